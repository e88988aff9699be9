import pytest

from tests.support.crawling import Crawl, path_of
from tests.support.rot import Story, at, dead, moved, works
from tests.support.site import Reply, Site, page

LONG_AGO = "Wed, 01 Mar 2017 14:41:11 GMT"


@pytest.fixture
def story(store_location):
    return Story(store_location)


def test_stale_pages_go_by_last_modified_until_a_change_is_seen(story):
    story.tell(works("/undated"), works("/changed"), days_ago=400, publish=False)
    story.tell(
        works("/", "/old", "/older", "/undated", "/changed", "/built", "/garbled"),
        works("/old", "/older", last_modified=LONG_AGO),
        works("/older", "/", last_modified="Sun Nov  6 08:49:37 1994"),
        works("/changed", "/", last_modified=LONG_AGO),
        works("/built", last_modified="Thu, 01 Jan 1970 00:00:01 GMT"),
        works("/garbled", last_modified="Fri, 99 Foo 99999999999999"),
    )
    assert story.column("url", "health", "stale") == ["/older", "/old", "/undated"]
    assert story.column("detail", "health", "stale")[1] == "unchanged since 2017-03-01"
    story.configure('[report]\nstale_after = "500d"')
    assert story.column("url", "health", "stale") == ["/older", "/old"]


def test_orphans_are_pages_that_no_reader_can_reach(story):
    story.tell(
        moved("/", "/home"),
        works("/home", "/left", "/linked", "/a", "/sub/a"),
        works("/a", body="same"),
        works("/sub/a", "/sub/only-from-a-copy", body="same"),
        works("/left", "/behind-it"),
        works("/hidden", noindex=True),
        *map(works, ["/behind-it", "/linked", "/listed", "/sub/only-from-a-copy"]),
        works("/home", "/linked", "/a", "/sub/a"),
        sitemap=["/linked", "/listed", "/hidden"],
    )
    details = {path_of(row["url"]): row["detail"] for row in story.ask("health", "orphans")}
    assert set(details) == {"/left", "/behind-it", "/listed"}
    assert details["/listed"] == "only a sitemap lists it" and "out of reach" in details["/left"]


def test_duplicates_titles_and_chains_are_one_finding_each(story):
    story.configure('[[report.owners]]\nname = "Print"\nmatch = "/print/"')
    links = ["/index.html", "/a", "/print/a", "/b", "/c", "/bare", "/r1", "/once"]
    story.tell(
        works("/", *links, body="home"),
        works("/index.html", *links, body="home"),
        works("/a", "/c", title="Copied", body="a"),
        works("/print/a", "/c", title="Copied", body="a"),
        works("/b", title="Same"),
        works("/c", title="Same"),
        works("/bare", title=None),
        moved("/r1", "/r2"),
        moved("/r2", "/r3"),
        moved("/r3", "/c"),
        moved("/once", "/a"),
    )
    rows = story.ask("health")
    assert [(r["check"], path_of(r["url"]), list(map(path_of, r["related"]))) for r in rows] == [
        ("duplicates", "/a", ["/print/a"]),
        ("missing-titles", "/bare", []),
        ("repeated-titles", "/c", ["/b"]),
        ("redirects", "/r1", ["/r2", "/r3", "/c"]),
    ]
    assert rows[-1]["rank"] == story.ranks()["/c"]
    assert story.column("check", "health", "--owner", "print") == ["duplicates"]
    assert "None found: stale pages, orphans, links that get no answer" in story.do("health")


def test_wanted_pages_go_by_the_rank_of_the_pages_that_want_them(story):
    story.tell(
        works("/", "/a", "/Deleted", "/Written", wanted=[at("/Both"), at("/Written")]),
        works("/a", "/", wanted=[at("/Deleted"), at("/Both")]),
        works("/Written"),
        works("/Deleted"),
        dead("/Deleted"),
        dead("/Deleted"),
    )
    both, deleted = story.ask("health", "wanted")
    assert (both["url"], both["detail"]) == (at("/Both"), "not written yet; on 2 pages")
    assert both["rank"] == pytest.approx(story.ranks()["/"] + story.ranks()["/a"])
    assert deleted["detail"].startswith("deleted") and deleted["related"] == [at("/a")]


def test_images_and_fragments_are_checked_on_request(tmp_path):
    images = '<img src="/here.png"><img src="/gone.png"><img src="/moved.png">'
    pages = {
        "/": page(
            "/a#there",
            "/a#lost",
            "/old#lost-too",
            "/a#readme",
            "#top",
            "/x#y",
            "/bare#z",
            text=images,
        ),
        "/a": page(title="A", text='<i id="there"></i><i id="user-content-readme"></i>'),
        "/bare": page(title="Bare"),
        "/old": Reply(status=301, headers={"Location": "/a"}),
        "/moved.png": Reply(status=301, headers={"Location": "/nowhere.png"}),
        "/here.png": Reply(b"\x89PNG", headers={"Content-Type": "image/png"}),
    }
    crawl = Crawl(tmp_path / "crawl.db")
    crawl.configure("[content]\nimages = true\nfragments = true")
    with Site(pages) as site:
        crawl.crawl(site.url())
    assert [(row["check"], path_of(row["url"])) for row in crawl.ask("health")] == [
        ("images", "/gone.png"),
        ("images", "/moved.png"),
        ("fragments", "/a#lost"),
        ("fragments", "/bare#z"),
        ("fragments", "/old#lost-too"),
    ]


def test_a_check_that_is_switched_off_says_how_to_switch_it_on(tmp_path):
    story = Story(tmp_path / "crawl.db")
    story.tell(works("/"))
    said = story.do("health", "images")
    assert "content.images = true" in said and "None found" not in said
