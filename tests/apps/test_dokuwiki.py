"""Crawls of a real, closed DokuWiki."""

import re

import pytest

from tests.support.crawling import Crawl
from tests.support.dokuwiki import PASSWORD, USER, DokuWiki
from tests.support.mediawiki import prose

TOPICS = [f"it:topic{n}" for n in range(20)]
PAGES = {id: f"{prose(id)} [[:start]]" for id in [*TOPICS, "logout", "hr:orphan", "board:pay"]}
PAGES["start"] = " ".join(f"[[:{id}]]" for id in [*TOPICS, "logout", "unwritten", "board:pay"])
HARMFUL = re.compile(r"do=(?:logout|edit|revert|draftdel|profile)|sectok=")


@pytest.fixture(scope="module")
def wiki(tmp_path_factory):
    with DokuWiki(tmp_path_factory.mktemp("dokuwiki"), PAGES, recent=["it:topic3"]) as wiki:
        yield wiki


def signed_in_crawl(wiki, tmp_path, more=""):
    (tmp_path / "password").write_text(PASSWORD)
    crawl, before = Crawl(tmp_path / "crawl.db"), len(wiki.requests)
    crawl.configure(f"""{more}
        [[credentials]]
        origin = "{wiki.origin}"
        kind = "form"
        login_url = "/doku.php?do=login"
        username = "{USER}"
        secret_file = "password"
    """)
    crawl.crawl(wiki.origin)
    asked = wiki.requests[before:]
    assert list(filter(HARMFUL.search, asked)) == wiki.locks == []
    return crawl, asked


def test_with_its_preset_every_page_is_read_even_an_orphan_and_a_new_one(wiki, tmp_path):
    crawl, asked = signed_in_crawl(wiki, tmp_path)
    texts = dict(crawl.sql("SELECT url, body FROM urls JOIN texts USING (id)"))
    assert [id for id in PAGES if prose(id) not in texts.get(wiki.url(id), "")] == [
        "board:pay",
        "start",
    ]
    assert crawl.states()["/doku.php?id=board:pay"] == "forbidden"
    assert wiki.url("unwritten") in crawl.do("health", "wanted")
    assert len(asked) < 2 * len(PAGES)


def test_without_it_a_follow_rule_does_no_harm_and_the_views_are_learnt(wiki, tmp_path):
    follow = 'presets.recognise = false\n[[rules]]\naction = "follow"\nmatch = "*"'
    crawl, asked = signed_in_crawl(wiki, tmp_path, follow)
    assert {f"/doku.php?id={id}" for id in [*TOPICS, "logout"]} <= set(asked)
    assert wiki.origin + "/*?do=revisions" in [row["shape"] for row in crawl.ask("rules", "--all")]


@pytest.mark.parametrize("recognise", ["true", "false"])
def test_without_a_login_the_crawl_and_check_ask_for_one(wiki, tmp_path, recognise):
    crawl = Crawl(tmp_path / "crawl.db")
    crawl.configure(f"presets.recognise = {recognise}")
    assert "Add [[credentials]]" in crawl.crawl(wiki.origin, status=1)
    assert crawl.ask("status")["condition"] == "stuck"
    checked = crawl.run("check", wiki.origin)
    assert "Add [[credentials]]" in checked.err
    assert "render" not in checked.out
