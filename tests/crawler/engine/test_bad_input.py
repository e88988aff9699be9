"""Bad input gets one line with the cause and the fix, and harms nothing."""

import socket
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.support.crawling import Crawl, eventually
from tests.support.site import Reply, Site, linked, redirect


@pytest.fixture
def crawl():
    return Crawl("crawl.db")


def one_line(text):
    [line] = text.splitlines()
    return line


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ([], "Give a URL"),
        (["ftp://files.test/"], "not an http or https URL"),
        (["127.0.0.1:1", "--delay", "soon"], "--delay is 'soon'"),
        (["127.0.0.1:1", "--per-host", "0"], "--per-host is 0"),
        (["127.0.0.1:1", "--until-coverage", "90"], "less than or equal to 1"),
        (["127.0.0.1:1", "--allow", "a b"], "should be a host"),
        (["127.0.0.1:1", "--dealy", "1"], "--delay"),
        (["127.0.0.1:1", "--config", "absent.toml"], "cannot read absent.toml"),
    ],
)
def test_wrong_usage_leaves_no_file(crawl, arguments, words):
    result = crawl.run("crawl", *arguments)
    assert result.status == 2
    assert words in one_line(result.err)
    assert not Path(crawl.db).exists()


def test_a_seed_where_nothing_listens(crawl):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        line = one_line(crawl.crawl(f"127.0.0.1:{unused.getsockname()[1]}", status=1))
    assert "refused" in line
    assert "frontrank check" in line


def test_a_seed_that_robots_txt_excludes_works_once_that_is_changed(crawl):
    closed = Reply("User-agent: *\nDisallow: /", headers={"Content-Type": "text/plain"})
    with Site(linked({"/": []}) | {"/robots.txt": closed}) as site:
        assert "excluded by robots.txt" in one_line(crawl.crawl(site.url(), status=1))
        assert site.targets == ["/robots.txt"]
        del site.pages["/robots.txt"]
        crawl.crawl(site.url())
    assert crawl.states() == {"/": "fetched"}


def test_nothing_is_requested_while_robots_txt_is_unreachable(crawl):
    with Site(linked({"/": []}) | {"/robots.txt": Reply(status=500)}) as site:
        assert "robots.txt" in one_line(crawl.crawl(site.url(), status=1))
    assert set(site.targets) == {"/robots.txt"}


def test_a_seed_that_redirects_out_of_scope_names_the_flag_that_mends_it(crawl):
    with Site(linked({"/": []})) as other, Site({"/": redirect(other.url())}) as site:
        host = other.origin.removeprefix("http://")
        assert f"--allow '{host}'" in one_line(crawl.crawl(site.url(), status=1))
        assert not other.requests
        crawl.crawl("--allow", host)
    assert "/" in other.targets


@pytest.mark.parametrize("db", ["absent/crawl.db", "/proc/crawl.db", "."])
def test_a_file_that_cannot_be_written(db):
    assert "--db" in one_line(Crawl(db).crawl("127.0.0.1:1", status=1))


def test_a_reading_command_makes_no_file(crawl):
    assert "there is no crawl at crawl.db" in crawl.run("top").err
    assert not list(Path().iterdir())


def text_file(path):
    path.write_text("Minutes of the meeting.\n" * 100)


def foreign_database(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript("PRAGMA journal_mode = WAL; CREATE TABLE urls (name);")


def newer_crawl(path):
    with closing(sqlite3.connect(path)) as db:
        db.executescript(
            f"PRAGMA application_id = {int.from_bytes(b'FRNK')}; PRAGMA user_version = 999;"
        )


@pytest.mark.parametrize(
    ("make", "words"),
    [(text_file, "not a frontrank"), (foreign_database, "not a frontrank"), (newer_crawl, "newer")],
)
def test_a_file_that_is_not_for_us_is_left_untouched(crawl, make, words):
    make(path := Path(crawl.db))
    before = path.read_bytes()
    assert words in one_line(crawl.crawl("127.0.0.1:1", status=1))
    assert words in one_line(crawl.run("status").err)
    assert path.read_bytes() == before
    assert list(Path().iterdir()) == [path]


def test_a_second_crawl_on_the_same_file_is_refused_and_changes_no_scope(crawl):
    with Site(linked({"/": []})) as site, crawl.running("crawl", site.url(), "--delay", 60):
        eventually(lambda: (crawl.ask("status") or {}).get("condition") == "running")
        assert "another frontrank" in one_line(crawl.crawl("127.0.0.1:1", status=1))
        assert list(crawl.states()) == ["/"]
