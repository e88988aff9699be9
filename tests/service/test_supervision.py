"""What the daemon tells systemd, and that no pattern or boost makes it fail."""

import os
import shutil
import signal
import socket
import subprocess
import uuid
from pathlib import Path

import pytest

from frontrank.client import ApiError, Client
from tests.support.crawling import Crawl, eventually
from tests.support.site import Site, linked

UNIT = Path(__file__).parents[2] / "deploy/frontrank.service"


def test_systemd_hears_ready_then_signs_of_life_then_stopping():
    name = uuid.uuid4().hex
    environment = os.environ | {"NOTIFY_SOCKET": f"@{name}", "WATCHDOG_USEC": "400000"}
    environment["PYTHONWARNINGS"] = "default::DeprecationWarning"
    with Site(linked({"/": []})) as site, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as ear:
        ear.bind(f"\0{name}")
        ear.settimeout(60)
        with Crawl("crawl.db").running("serve", site.url(), env=environment) as daemon:
            assert ear.recv(99) == b"READY=1"
            assert Client(daemon.origin).status()["urls"] == 1
            assert {ear.recv(99) for _ in range(3)} == {b"WATCHDOG=1"}
            daemon.send(signal.SIGTERM)
            eventually(lambda: ear.recv(99) == b"STOPPING=1")
            assert daemon.process.wait(60) == 0
    assert "DeprecationWarning" not in daemon.log


@pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="it needs systemd")
def test_systemd_finds_no_fault_in_the_unit():
    text = UNIT.read_text().replace("/opt/frontrank/bin/frontrank", "/bin/true")
    Path("frontrank.service").write_text(text.replace("/bin/kill", "/bin/true"))
    done = subprocess.run(["systemd-analyze", "verify", "./frontrank.service"], capture_output=True)
    assert done.returncode == 0
    assert b"frontrank.service" not in done.stderr


def test_status_says_why_the_archive_holds_the_crawl_up():
    crawl = Crawl("crawl.db")
    with (
        Site(linked({"/": [], "/later": []})) as site,
        crawl.running("serve", site.url(), "--warc", "archive") as daemon,
    ):
        eventually(lambda: (crawl.ask("status") or {}).get("states") == {"fetched": 1})
        Path("archive").rename("elsewhere")
        Path("archive").touch()  # Unlike a permission, this also stops root.
        crawl.do("add", site.url("/later"))
        eventually(lambda: daemon.get("status")["condition"] == "stuck")
        assert "cannot write WARC files" in crawl.do("status")
        Path("archive").unlink()
        eventually(lambda: crawl.states()["/later"] == "fetched")


def test_bad_patterns_are_refused_and_overlapping_boosts_stay_finite():
    long = "/handbook/human-resources/holiday-and-leave-policy.html"
    crawl = Crawl("crawl.db")
    with Site(linked({"/": [long]})) as site:
        crawl.crawl(site.url(), "--max-pages", 1)
        crawl.do("pause")
        with crawl.running("serve") as daemon:
            client = Client(daemon.origin)
            for pattern in (r"re:^(?:.|\w|\S)+\d[a-z]$|\.pdf$", "re:a{99999999999}", "re:(?a)(?u)"):
                with pytest.raises(ApiError) as raised:
                    client.post("boost", pattern=pattern, factor=2)
                assert raised.value.status == 400
            for stars in range(1, 9):
                client.post("boost", pattern=f"/handbook/{'*' * stars}", factor=1e6)
            assert eventually(lambda: daemon.get("next")["rows"][0]["priority"] > 1e12)


AS_IN_PYTHON_3_14 = """
import asyncio, warnings

def deprecated(real):
    def call(*arguments):
        warnings.warn(f"asyncio.{real.__name__} is deprecated", DeprecationWarning, 2)
        return real(*arguments)
    return call

for name in ("get_event_loop_policy", "set_event_loop_policy"):
    setattr(asyncio, name, deprecated(getattr(asyncio, name)))
"""


def test_no_process_prints_a_warning_also_where_loop_policies_are_deprecated(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(AS_IN_PYTHON_3_14)
    crawl, env = Crawl("crawl.db"), os.environ | {"PYTHONPATH": str(tmp_path)}
    with Site(linked({"/": []})) as site, crawl.running("serve", site.url(), env=env) as daemon:
        eventually(lambda: daemon.get("status")["generation"])
        assert daemon.stop() == 0
    assert "Warning" not in daemon.log
