import pytest

from tests.support.rot import Story, at, dead, moved, works


@pytest.fixture
def story(store_location):
    story = Story(store_location)
    story.tell(
        works("/", "/a", "/b", ("/guide", "The guide"), "/gone"),
        works("/a", "/", ("/old", "Old guide")),
        works("/b", "/a", ("/guide-copy", "A copy")),
        works("/guide", "/", body="guide"),
        works("/guide-copy", "/", body="guide"),
        moved("/old", "/guide"),
        dead("/gone"),
    )
    return story


def test_backlinks_are_in_rank_order_with_anchors_through_redirects_and_duplicates(story):
    rows, ranks = story.ask("backlinks", at("/guide")), story.ranks()
    assert [(row["url"], row["anchor"], row["via"]) for row in rows] == [
        (at("/"), "The guide", None),
        (at("/a"), "Old guide", at("/old")),
        (at("/b"), "A copy", at("/guide-copy")),
    ]
    assert [row["rank"] for row in rows] == [ranks["/"], ranks["/a"], ranks["/b"]]
    assert ranks["/"] > ranks["/a"] > ranks["/b"]
    assert story.ask("backlinks", "wiki.test/old") == rows
    assert story.ask("backlinks", at("/guide"), "-n", 2) == rows[:2]


def test_the_flows_into_a_frontier_url_add_up_to_its_rank(tmp_path):
    story = Story(tmp_path / "crawl.db")
    story.configure("[rank]\nalpha = 0.6")
    story.tell(works("/", "/a", "/later"), works("/a", "/later", "/", "/other"))
    flows = story.column("flow", "backlinks", at("/later"))
    assert sum(flows) == pytest.approx(story.ranks()["/later"])


def test_out_links_show_the_rank_and_state_of_where_each_ends(story):
    rows, ranks = story.ask("backlinks", "--out", at("/")), story.ranks()
    assert {row["url"]: row["state"] for row in rows}[at("/gone")] == "dead"
    assert [row["rank"] for row in rows] == sorted(
        (ranks[path] for path in ("/a", "/b", "/guide", "/gone")), reverse=True
    )
    [redirected] = [row for row in story.ask("backlinks", "--out", at("/a")) if row["via"]]
    assert (redirected["url"], redirected["rank"]) == (at("/guide"), ranks["/guide"])


def test_links_that_have_come_or_gone_since_the_ranks_are_as_they_are_now(story):
    story.tell(works("/a", "/", "/new"), publish=False)
    story.do("forget", at("/b"))
    assert story.column("url", "backlinks", at("/guide")) == ["/"]
    assert "/b" not in story.column("url", "backlinks", "--out", at("/"))
    assert story.column("url", "backlinks", at("/new")) == ["/a"]
    assert story.column("rank", "backlinks", "--out", at("/a"))[-1] == 0
    assert "does not know" in story.run("backlinks", at("/b")).err


def test_a_page_with_very_many_backlinks_gives_them_all(tmp_path, monkeypatch):
    monkeypatch.setattr("frontrank.queries.backlinks._BATCH", 16)
    story, pages = Story(tmp_path / "crawl.db"), [f"/{n}" for n in range(40)]
    story.tell(works("/", *pages), *(works(p, "/", *pages[:n]) for n, p in enumerate(pages)))
    assert story.column("url", "backlinks", at("/"), "--all") == pages
    assert story.column("url", "backlinks", at("/"), "-n", 2) == pages[:2]


def test_explain_lists_the_links_that_bring_most_rank_and_are_still_there(tmp_path, monkeypatch):
    monkeypatch.setattr("frontrank.ranker.graph.compact.LINKS_PER_RUN", 50)
    story, pages = Story(tmp_path / "crawl.db"), [f"/{n}" for n in range(40)]
    linking = [works(p, "/", *pages[: 7 * n % 40]) for n, p in enumerate(pages)]
    story.tell(works("/", *pages), *linking)
    story.tell(works("/0", "/1"), publish=False)
    by_rank = story.ask("backlinks", at("/"), "--all")
    by_flow = sorted(by_rank, key=lambda link: -link["flow"])
    assert story.ask("explain", at("/"))["backlinks"] == by_flow[:10] != by_rank[:10]
