"""The table of dead links and its events, through `broken`."""

import random

import pytest

from frontrank.storage.records import State, Visit
from tests.support.crawling import path_of
from tests.support.rot import OWNERS, Story, at, dead, forbidden, moved, works


class Tracked(Story):
    """The job runs after each telling, as it does under `serve`."""

    def tell(self, *visits, track=True, **more):
        super().tell(*visits, track=track, **more)

    def links(self, *flags):
        rows = self.ask("broken", "--by", "link", "--all", *flags)
        return sorted((path_of(r["page"]), path_of(r["via"] or r["target"])) for r in rows)

    def mended(self, *flags):
        rows = self.ask("broken", "--mended", "--by", "link", "--all", *flags)
        return sorted((path_of(row["page"]), path_of(row["target"]), row["how"]) for row in rows)

    def trend(self, *flags):
        return [tuple(row.values())[1:] for row in self.ask("broken", "--trend", *flags)]


def crashing(target):
    return Visit(at(target), State.FAILED, 0, 500, "500 Internal Server Error")


def started(location):
    story = Tracked(location)
    story.configure(OWNERS)
    pages = works("/", "/hr/", "/a"), works("/hr/", "/gone"), works("/a", "/old")
    story.tell(*pages, moved("/old", "/gone"), dead("/gone"), days_ago=3)
    return story


@pytest.fixture
def story(tmp_path):
    return started(tmp_path / "crawl.db")


@pytest.mark.parametrize("track", [True, False])
def test_the_owner_of_the_page_gets_the_credit_whether_or_not_the_job_has_run(
    store_location, track
):
    story = started(store_location)
    story.tell(works("/hr/", "/"), days_ago=1, track=track, publish=False)
    assert story.links() == [("/a", "/old")]
    assert story.mended("--owner", "People") == [("/hr/", "/gone", "no longer linked")]
    assert story.mended("--owner", "unowned") == []
    assert story.trend("--owner", "People") == [(1, 1, 0), (1, 0, 0), (0, 0, 1), (0, 0, 0)]
    assert story.trend("-n", 2) == [(1, 0, 1), (1, 0, 0)]


@pytest.mark.parametrize(
    ("visits", "mended"),
    [
        ([works("/gone")], [("/a", "/gone", "works"), ("/hr/", "/gone", "works")]),
        ([moved("/old", "/")], [("/a", "/gone", "redirects")]),
        ([moved("/gone", "/new"), crashing("/new")], []),
        ([moved("/gone", "/new"), dead("/new")], []),
        ([moved("/gone", "http://elsewhere.invalid/")], []),
        ([forbidden("/gone")], []),
        ([works("/a", "/gone")], []),
        ([works("/", "/hr/")], []),
        ([dead("/a"), dead("/a")], []),
        ([works("/gone"), dead("/gone"), dead("/gone")], []),
    ],
)
def test_a_link_is_mended_only_if_it_is_taken_out_or_works(story, visits, mended):
    for visit in visits:
        story.tell(visit)
    assert story.mended() == mended


def test_a_redirect_mends_once_its_target_is_seen_to_work(story):
    story.tell(moved("/gone", "/new"), days_ago=2)
    story.tell(crashing("/new"), days_ago=2)
    assert story.links() == story.mended() == []
    story.tell(works("/new"), days_ago=1)
    [row] = story.ask("broken", "--mended")
    assert (row["url"], row["how"], row["pages"]) == (at("/gone"), "redirects", 2)
    assert story.trend() == [(2, 2, 0), (2, 0, 0), (0, 0, 2), (0, 0, 0)]


def test_a_copy_has_only_the_dead_links_that_its_original_lacks(story):
    copies = [works(path, "/gone", f"{path}form", body="same") for path in ("/da/", "/en/")]
    story.tell(works("/", "/da/", "/en/"), *copies, dead("/da/form"))
    story.tell(dead("/en/form"))
    assert [link for link in story.links() if link[0] in ("/da/", "/en/")] == [
        ("/da/", "/da/form"),
        ("/da/", "/gone"),
        ("/en/", "/en/form"),
    ]


def test_a_forgotten_page_leaves_the_lists_and_the_log(story):
    story.tell(works("/hr/", "/legal"), dead("/legal"))
    story.do("forget", at("/hr/"))
    story.tell()
    assert (story.links(), story.mended(), story.trend()[-1]) == ([("/a", "/old")], [], (1, 0, 0))
    sql = "SELECT url_id FROM events JOIN urls ON id = url_id WHERE kind >= 20 AND url = ?"
    assert story.sql(sql, at("/hr/")) == []


def test_other_statuses_can_be_made_to_count(story):
    story.tell(works("/a", "/crash"), crashing("/crash"))
    story.configure("[rank]\npenalty_statuses = [404, 500]")
    assert story.links() == [("/a", "/crash"), ("/hr/", "/gone")]


@pytest.mark.parametrize("seed", range(3))
def test_after_any_history_the_list_is_the_sites_and_the_trend_adds_up(tmp_path, seed):
    draw, story, site = random.Random(seed), Tracked(tmp_path / "crawl.db"), {}
    paths = [f"/{letter}" for letter in "abcdefgh"]

    def is_dead(path):
        return is_dead(site[path]) if isinstance(site.get(path), str) else site.get(path, 1) is None

    site["/"] = paths
    story.tell(works("/", *paths))
    for _ in range(25):
        n, kind = draw.randrange(len(paths) - 1), draw.random()
        if kind < 0.3:
            site[paths[n]], visits = None, [dead(paths[n]), dead(paths[n])]
        elif kind < 0.5:
            site[paths[n]] = draw.choice(paths[n + 1 :])
            visits = [moved(paths[n], site[paths[n]])]
        else:
            site[paths[n]] = draw.sample(paths[:n] + paths[n + 1 :], 3)
            visits = [works(paths[n], *site[paths[n]])]
        story.tell(*visits, publish=draw.random() < 0.2, track=draw.random() < 0.6)
        pages = {page: links for page, links in site.items() if isinstance(links, list)}
        assert story.links() == sorted((p, to) for p in pages for to in pages[p] if is_dead(to))
    story.tell()
    [(logged,)] = story.sql(
        "SELECT sum(CASE kind WHEN 20 THEN 1 ELSE -1 END) FROM events WHERE kind >= 20"
    )
    assert logged == len(story.sql("SELECT * FROM dead_links")) == story.trend()[-1][0]


def test_a_dead_url_that_becomes_forbidden_is_not_new(story):
    story.tell(forbidden("/gone"), days_ago=1)
    assert story.trend() == [(2, 2, 0), (2, 0, 0), (2, 0, 0), (2, 0, 0)]
    assert story.trend("--since", "2d") == [(2, 0, 0), (2, 0, 0)]
    assert story.trend("--state", "dead")[-3:] == [(2, 0, 0), (0, 0, 0), (0, 0, 0)]
    assert story.links("--since", "2d") == []


@pytest.mark.parametrize("redirect_first", [True, False])
def test_the_dead_links_of_a_moved_section_are_not_new(story, redirect_first):
    story.tell(works("/hr/", "/gone", "/hr/form"), dead("/hr/form"), days_ago=3)
    arrival = [
        works("/", "/hr/", "/a", "/people/"),
        works("/people/", "/gone", "/people/form", "/typo"),
        dead("/people/form"),
        dead("/typo"),
    ]
    steps = [[moved("/hr/", "/people/")], arrival]
    for visits in steps if redirect_first else steps[::-1]:
        story.tell(*visits, days_ago=1)
    assert story.trend() == [(3, 3, 0), (3, 0, 0), (4, 1, 0), (4, 0, 0)]
