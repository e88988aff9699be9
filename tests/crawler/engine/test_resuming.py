"""A crawl that is killed, interrupted or short of disk loses nothing."""

import random
import resource
import signal
import time
from collections import Counter

import psutil
import pytest

from tests.support.crawling import Crawl, eventually
from tests.support.site import Site, linked, page, redirect


def word_for(target):
    """Pages that differ only in their numbers would be taken for a trap."""
    return target.translate(str.maketrans("0123456789", "abcdefghij"))


def tangled_site(size):
    """Only four pages are missing: after five 404s in a row, a page is asked again as a witness.

    Such a run needs no more than a slow parser, since a 404 does not wait for it.
    """
    draw = random.Random(1)
    graph = {
        f"/{n}": [f"/{n + 1}", *(f"/{draw.randrange(size + 4)}" for _ in range(5))]
        for n in range(size)
    }
    pages = {target: page(*links, title=word_for(target)) for target, links in graph.items()}
    for n in range(10, size, 25):
        pages[f"/{n}"] = redirect(f"/{n + 1}")
        pages[f"/{n + 3}"] = pages[f"/{n + 2}"]
    return pages


def page_requests(site):
    return [target for target in site.targets if target[1:].isdigit()]


def test_a_crawl_that_is_killed_again_and_again_ends_like_an_undisturbed_one(store_location):
    calm, killed, draw = Crawl("calm.db"), Crawl(store_location), random.Random(2)
    killed.configure("[fleet]\nlease = 1")
    with Site(tangled_site(400)) as site:
        calm.crawl(site.url("/0"))
        site.requests.clear()
        for _ in range(5):
            stored = {url for (url,) in visited(killed)} if site.requests else set()
            before = len(site.requests)
            with killed.running("crawl", site.url("/0"), "--rate", 200) as running:
                wait_for_requests(site, before + draw.randrange(5, 70))
                running.send(signal.SIGKILL)
            assert not stored & {site.url(target) for target in site.targets[before:]}
        killed.crawl()
    assert killed.states() == calm.states()
    assert killed.graph() == calm.graph()
    assert killed.ranks() == pytest.approx(calm.ranks(), abs=1e-8)
    assert killed.ask("status")["states"] == Counter(killed.states().values())


def visited(crawl):
    return crawl.sql("SELECT url FROM urls WHERE visited_at IS NOT NULL")


def wait_for_requests(site, count):
    eventually(lambda: len(site.requests) >= count)


@pytest.mark.parametrize("command", ["crawl", "serve"])
def test_a_kill_leaves_no_process_behind(command):
    with (
        Site(tangled_site(400)) as site,
        Crawl("crawl.db").running(command, site.url("/0"), "--rate", 20) as running,
    ):
        wait_for_requests(site, 10)
        children = psutil.Process(running.process.pid).children(recursive=True)
        running.send(signal.SIGKILL)
        assert len(children) >= 2
        eventually(lambda: not any(map(is_at_work, children)))


def is_at_work(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_ctrl_c_does_not_wait_for_a_server_that_hangs_and_keeps_what_was_fetched():
    crawl = Crawl("crawl.db")
    pages = linked({"/": ["/a", "/hangs"], "/a": []}) | {"/hangs": lambda _: time.sleep(300)}
    with Site(pages) as site:
        with crawl.running("crawl", site.url()) as running:
            eventually(lambda: {"/a", "/hangs"} <= set(site.targets) and len(visited(crawl)) == 2)
            running.send(signal.SIGINT)
            assert running.process.wait(20) == 130
        assert crawl.states() == {"/": "fetched", "/a": "fetched", "/hangs": "queued"}
        site.pages["/hangs"] = page(title="At last")
        crawl.crawl()
    assert crawl.states()["/hangs"] == "fetched"
    assert site.targets.count("/a") == 1


def test_a_crawl_pauses_while_its_file_cannot_grow_and_goes_on_when_it_can():
    crawl = Crawl("crawl.db")
    with (
        Site(tangled_site(300)) as site,
        crawl.running("crawl", site.url("/0"), "--rate", 100) as running,
    ):
        wait_for_requests(site, 20)
        engine = psutil.Process(running.process.pid)
        # Small enough to refuse every write to the store, and large enough for the log.
        engine.rlimit(resource.RLIMIT_FSIZE, (4000, resource.RLIM_INFINITY))
        eventually(lambda: "Paused: cannot write" in running.log)
        engine.rlimit(resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert running.process.wait(60) == 0
        assert "goes on" in running.log
    assert "queued" not in crawl.states().values()
    assert max(Counter(page_requests(site)).values()) == 1
    assert crawl.sql("PRAGMA integrity_check") == [("ok",)]
