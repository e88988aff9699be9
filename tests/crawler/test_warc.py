import gzip
import io
import random
import subprocess
import sys

import pytest
from warcio.archiveiterator import ArchiveIterator
from warcio.statusandheaders import StatusAndHeaders
from warcio.warcwriter import WARCWriter

from frontrank.common.errors import UsageError
from frontrank.config.limits import Limits
from frontrank.crawler.http.messages import Request
from frontrank.crawler.warc.reader import Captures
from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, linked, page, redirect

HTML = ("Content-Type", "text/html")


def varied_site():
    draw = random.Random(1)
    targets = [f"/p{n}" for n in range(30)]
    odd = ["/moved", "/gone", "/closed", "/private/x", "/film", "/zipped", "/loop", "/p1?utm_id=1"]
    graph = {target: draw.sample(targets + odd, 5) for target in targets}
    pages = linked(graph | {"/": [*targets[:4], *odd, "http://127.0.0.1:1/outside"]})
    pages["/"].body += "<img src=/logo.png><img src=/lost.png><link rel=stylesheet href=/s.css>"
    zipped = gzip.compress(page("/p2", title="Zipped").body.encode())
    return pages | {
        "/robots.txt": Reply("User-agent: *\nDisallow: /private\n"),
        "/p1?utm_id=1": pages["/p1"],
        "/moved": redirect("/p3"),
        "/loop": redirect("/loop"),
        "/closed": Reply("", 403),
        "/film": Reply(bytes(200_000), headers={"Content-Type": "video/mp4"}),
        "/logo.png": Reply(b"\x89PNG", headers={"Content-Type": "image/png"}),
        "/s.css": Reply("p {}", headers={"Content-Type": "text/css"}),
        "/zipped": Reply(zipped, headers={"Content-Encoding": "gzip"}),
    }


def assert_same_crawl(live, imported):
    assert imported.states() == live.states()
    assert imported.ranks() == pytest.approx(live.ranks(), abs=1e-7)


def test_an_archive_from_wget_gives_the_ranks_of_a_live_crawl(tmp_path, store_location):
    live, imported = Crawl("live.db"), Crawl(store_location)
    with Site(varied_site()) as site:
        live.crawl(site.url())
        wget = ["wget", "-q", "-r", "-l", "inf", "--no-proxy", "--compression=auto"]
        subprocess.run([*wget, "--warc-file=site", site.url()], cwd=tmp_path, timeout=60)
        site.requests.clear()
        imported.do("import", tmp_path / "site.warc.gz")
        assert "Imported 0 URLs" in imported.do("import", tmp_path / "site.warc.gz")
    assert not site.requests
    assert imported.ask("search", "zipped")[0]["url"] == site.url("/zipped")
    assert {"fetched", "dead", "robots", "redirect"} <= set(live.states().values())
    assert_same_crawl(live, imported)


def test_our_archive_passes_warcio_check_and_gives_the_crawl_back(tmp_path):
    live, imported = Crawl("live.db"), Crawl("imported.db")
    with Site(varied_site(), page(text="No such page")) as site:
        site.pages["/sitemap.xml"] = Reply(site.url("/orphan"))
        site.pages["/orphan"] = page("/p1", title="Orphan")
        live.crawl(site.url(), "--warc", tmp_path / "archive")
    [file] = (tmp_path / "archive").iterdir()
    check = [sys.executable, "-m", "warcio.cli", "check", "-v", file]
    assert "digest pass" in subprocess.run(check, capture_output=True, text=True, check=True).stdout
    with file.open("rb") as stream:
        kinds = [record.rec_type for record in ArchiveIterator(stream)]
    assert kinds[0] == "warcinfo"
    assert kinds.count("request") == kinds.count("response") == len(site.requests)
    imported.do("import", tmp_path / "archive")
    assert imported.states()["/gone"] == "dead"
    assert_same_crawl(live, imported)


def test_a_sitemap_larger_than_any_page_may_be_is_imported(tmp_path):
    config = tmp_path / "small.toml"
    config.write_text("[limits]\nbody_bytes = 2000\n")
    live, imported = Crawl("live.db"), Crawl("imported.db")
    with Site({"/": page(), "/orphan": page(title="Orphan")}) as site:
        site.pages["/sitemap.xml"] = Reply(f"{site.url('/orphan')}\n" * 100 + site.url("/gone"))
        live.crawl(site.url(), "--warc", tmp_path / "archive", "--config", config)
    imported.do("import", tmp_path / "archive", "--config", config)
    assert "dead" in live.states().values()
    assert_same_crawl(live, imported)


def archive(path, *records, packed=True):
    """Each record is (kind, URL, first line, headers, body, WARC fields), as Heritrix has them."""
    with path.open("wb") as file:
        writer = WARCWriter(file, gzip=packed)
        for kind, url, line, headers, body, fields in records:
            protocol = "" if kind == "request" else "HTTP/1.1"
            head = StatusAndHeaders(line, headers, protocol) if line else None
            payload = io.BytesIO(body)
            writer.write_record(
                writer.create_warc_record(
                    url, kind, payload, len(body), http_headers=head, warc_headers_dict=fields
                )
            )
    return path


def answer(name, body, line="200 OK", headers=(HTML,), **fields):
    named = {f"WARC-{key.replace('_', '-')}": value for key, value in fields.items()}
    return ("response", f"http://a.test/{name}", line, list(headers), body, named)


@pytest.mark.parametrize("packed", [True, False])
def test_the_best_capture_of_each_url_is_read(tmp_path, packed):
    path = archive(
        tmp_path / "a.warc",
        ("response", "dns:a.test", None, [], b"a.test. 60 IN A 127.0.0.1", {}),
        answer("new", b"new", Date="2024-02-01T00:00:00Z"),
        answer("new", b"old", Date="2024-01-01T00:00:00Z", Payload_Digest="sha1:OLD"),
        answer("new", b"", "503 Busy", Date="2024-03-01T00:00:00Z"),
        ("revisit", *answer("copy", b"", Payload_Digest="sha1:OLD")[1:]),
        answer("chunked", b"2\r\nab\r\n0\r\n\r\n", headers=[("Transfer-Encoding", "chunked")]),
        answer("posted", b"thanks", Record_ID="<urn:1>"),
        ("request", *answer("posted", b"", "POST /posted HTTP/1.1", Concurrent_To="<urn:1>")[1:]),
        answer("cut", b"<a href=/hal", Truncated="time"),
        answer("huge", b"x" * 101),
        ("metadata", "http://a.test/new", None, [], b"outlink: http://a.test/x", {}),
        packed=packed,
    )
    captures, limits = Captures([path]), Limits(body_bytes=100)
    read = {url[14:]: captures.response(Request(url), limits) for url in captures.by_url}
    bodies = {name: response.body for name, response in read.items()}
    assert bodies == {"new": b"new", "copy": b"old", "chunked": b"ab", "cut": None, "huge": None}
    assert "only a part" in read["cut"].problem
    assert "body_bytes" in read["huge"].problem
    assert not captures.damage


@pytest.mark.parametrize("packed", [True, False])
def test_a_file_cut_off_anywhere_gives_its_whole_records_and_says_so(tmp_path, packed):
    body = random.Random(0).randbytes(300)
    first = archive(tmp_path / "1", answer("1", body), packed=packed).read_bytes()
    second = archive(tmp_path / "2", answer("2", body), packed=packed).read_bytes()
    for length in range(1, len(second) - 30, 7):
        (tmp_path / "cut").write_bytes(first + second[:length])
        captures = Captures([tmp_path / "cut"])
        assert (list(captures.by_url), len(captures.damage)) == (["http://a.test/1"], 1), length


def test_a_record_without_a_valid_date_loses_no_page(tmp_path):
    path = archive(tmp_path / "a.warc", answer("1", b"a", Date="unknown"), answer("2", b"b"))
    captures = Captures([path])
    assert [each.at > 0 for each in captures.by_url.values()] == [True, True]
    assert not captures.damage


def test_what_is_no_archive_is_refused_with_the_fix(tmp_path):
    plain = archive(tmp_path / "plain", answer("1", b"a"), answer("2", b"b"), packed=False)
    (tmp_path / "whole.gz").write_bytes(gzip.compress(plain.read_bytes()))
    (tmp_path / "notes").write_text("these are my five words\n")
    (tmp_path / "empty").mkdir()
    for name, message in [
        ("whole.gz", "gunzip"),
        ("notes", "not a WARC file"),
        ("empty", "holds no"),
        ("missing", "cannot read"),
    ]:
        with pytest.raises(UsageError, match=message):
            Captures([tmp_path / name])
    assert Crawl(tmp_path / "new.db").run("import", tmp_path / "notes").status == 2
    assert not (tmp_path / "new.db").exists()
