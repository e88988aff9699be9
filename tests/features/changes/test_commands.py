"""`changes`, `export changes`, the API and the dashboard, on a real crawl."""

import csv
import gzip
import json
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

from frontrank.client import ApiError
from tests.support.crawling import COMMAND, Crawl
from tests.support.following import Follower, differences
from tests.support.site import Reply, Site, page
from tests.support.web import web_server

ODD = "/a|b[1]/100%?q={x}^"
FEED = "export", "changes", "--cursor-file"


@pytest.fixture(scope="module")
def crawl(tmp_path_factory):
    folder = tmp_path_factory.mktemp("changes")
    (folder / "empty.toml").touch()
    pages = {"/": page("/a", "/b", ODD), "/a": page(title="=cmd <b>", text="Quince")}
    with Site(pages | {"/b": Reply(status=404)}) as site:
        site.fallback = lambda r: page(title="Odd") if "100" in r.target else Reply(status=404)
        (crawl := Crawl(folder / "crawl.db")).crawl(site.url(), "--config", folder / "empty.toml")
    return crawl


def rows_of(result):
    assert result.status == 0, result.err
    return [json.loads(line) for line in result.out.splitlines()]


def test_an_upsert_has_every_field_of_the_export(crawl):
    reset, *upserts = rows_of(crawl.run(*FEED, "cursor.gz"))
    exported = {
        row["url"]: row for row in rows_of(crawl.run("export", "pages", "--format", "jsonl"))
    }
    assert (reset, len(upserts), len(exported)) == ({"op": "reset"}, 3, 3)
    assert all(row.items() >= exported[row["url"]].items() for row in upserts)
    assert rows_of(crawl.run(*FEED, "cursor.gz")) == []


@pytest.mark.parametrize("name", ["rows.jsonl", "rows.jsonl.gz"])
def test_rows_are_appended_until_their_reader_deletes_the_file(crawl, name):
    def ops():
        with (gzip.open if name.endswith(".gz") else open)(name) as file:
            return [json.loads(line)["op"] for line in file]

    whole_copy = ["reset", "upsert", "upsert", "upsert"]
    for cursor in ("one", "one", "other"):
        crawl.do(*FEED, cursor, "-o", name)
    assert ops() == whole_copy * 2
    Path(name).unlink()
    crawl.do(*FEED, "one", "-o", name)
    assert ops() == []


def test_a_cursor_of_another_ranking_gets_a_whole_copy_by_the_new_one(crawl):
    crawl.do(*FEED, "cursor")
    reset, *upserts = rows_of(crawl.run(*FEED, "cursor", "--ranking", "content"))
    pages = rows_of(crawl.run("export", "pages", "--format", "jsonl", "--ranking", "content"))
    assert reset == {"op": "reset"}
    assert {row["url"]: row["rank"] for row in upserts} == {p["url"]: p["rank"] for p in pages}
    assert rows_of(crawl.run(*FEED, "cursor", "--ranking", "content")) == []


@pytest.mark.parametrize("store_mode", [0o600, 0o644])
def test_exported_text_is_no_more_open_than_the_store(crawl, store_mode):
    Path(crawl.db).chmod(store_mode)
    Path("old.csv").touch(0o666)
    crawl.do("export", "pages", "-o", "old.csv")
    crawl.do("export", "links", "-o", "links.csv")
    crawl.do(*FEED, "cursor", "-o", "rows.jsonl")
    for name in ("old.csv", "links.csv", "rows.jsonl"):
        assert Path(name).stat().st_mode & 0o777 & ~(store_mode & 0o660) == 0


def test_a_cursor_file_may_have_been_through_an_editor(crawl):
    crawl.do(*FEED, "cursor")
    Path("cursor").write_bytes(b"\xef\xbb\xbf" + Path("cursor").read_bytes().strip() + b" \r\n")
    assert rows_of(crawl.run(*FEED, "cursor")) == []


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["notes.txt"], "holds no cursor"),
        (["no/such/cursor"], "cannot write no/such/cursor"),
        (["."], "cannot read"),
        (["cursor", "-o", "cursor"], "Name two files"),
        (["cursor", "-o", "rows.csv"], "can be written as jsonl"),
        (["cursor", "--host", "a.test"], "all hosts"),
    ],
)
def test_a_refused_export_writes_nothing(crawl, arguments, words):
    Path("notes.txt").write_text("mine")
    result = crawl.run(*FEED, *arguments)
    assert (result.status > 0, result.out, words in result.err) == (True, "", True)
    assert {file.name: file.read_text() for file in Path().iterdir()} == {"notes.txt": "mine"}


def test_no_row_is_written_if_the_cursor_cannot_be_replaced(crawl):
    Path("cursor").symlink_to("unmounted/cursor")
    result = crawl.run(*FEED, "cursor")
    assert (result.status, result.out, "cannot write cursor" in result.err) == (1, "", True)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="no device that is always full")
def test_the_cursor_stays_when_stdout_cannot_be_written(crawl):
    with Path("/dev/full").open("w") as full:
        command = [*COMMAND, *FEED, "cursor", "--db", crawl.db]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode > 0, Path("cursor").exists()) == (True, False)
    assert "No space left" in done.stderr


def test_the_list_has_a_summary_and_keeps_titles_as_text(crawl):
    assert crawl.do("changes").startswith("3 pages changed since ")
    result = crawl.run("changes", "--since", "1h", "--format", "csv")
    assert "'=cmd <b>" in [row["title"] for row in csv.DictReader(result.out.splitlines())]
    assert "3 new. That includes the first crawl" in result.err


def test_the_client_follows_the_api_and_the_dashboard_lists_the_changes(crawl):
    follower = Follower()
    with web_server(crawl.db) as web:
        parts = list(web.client().changes(limit=3))
        assert [len(part["rows"]) for part in parts] == [3, 1, 0]
        assert [part["rows"] for part in web.client().changes(parts[-1]["cursor"])] == [[]]
        with pytest.raises(ApiError, match="not from the change feed"):
            next(web.client().changes("nonsense"))
        assert "=cmd &lt;b&gt;" in web.ask("/changes").text
        assert "None of these changes is of this kind." in web.ask("/changes?change=gone").text
        assert web.ask("/changes?since=soon").status == 400
        assert web.ask("/changes?match=re:(").status == 400
        assert web.ask("/changes?since=1mo&page=9").status == 200
    follower.apply(row for part in parts for row in part["rows"])
    exported = rows_of(crawl.run("export", "pages", "--format", "jsonl"))
    assert differences(follower.pages.values(), exported) == []


def test_a_sitemap_escapes_urls_by_rfc_3986(crawl):
    places = ElementTree.fromstring(crawl.run("export", "sitemap").out).findall(".//{*}loc")
    assert "a%7Cb%5B1%5D/100%25?q=%7Bx%7D%5E" in [place.text.split("/", 3)[3] for place in places]
