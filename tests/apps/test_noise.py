"""Learning a host's noise. Most sites here are functions, crawled breadth first by a URL filter."""

import random
from collections import deque
from urllib.parse import parse_qsl, urlsplit

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.storage.records import State, Visit
from tests.support.crawling import Crawl
from tests.support.mediawiki import prose
from tests.support.site import Reply, Site

HOST = "http://a"


def html(title, text, *links):
    anchors = "".join(f'<li><a href="{href}">more</a>' for href in links)
    return f"<title>{title}</title><p>{text}</p><ul>{anchors}</ul>"


def explore(site, limit=2000, **tables):
    """`site(path, query)` gives a page or None. Return the targets asked for, and the lessons."""
    url_filter = UrlFilter(Settings(**{"crawl": {"seeds": [f"{HOST}/"]}} | tables))
    waiting, asked = deque([f"{HOST}/"]), {}
    while waiting and len(asked) < limit:
        url = url_filter.policy.rewrite(waiting.popleft())
        if url in asked or url_filter.admit(url).state is not State.QUEUED:
            continue
        asked[url], parts = None, urlsplit(url)
        body = site(parts.path, dict(parse_qsl(parts.query)))
        content = body and parse(ParseJob(url, body.encode())).content
        url_filter.learn_from(
            Visit(url, State.FETCHED if body else State.DEAD, 0, content=content), first=True
        )
        waiting += content.links if content else []
    lessons = {lesson.shape for url in asked for lesson in url_filter.policy.lessons.touching(url)}
    return [url.removeprefix(HOST) for url in asked], {s.removeprefix(HOST) for s in lessons}


def chain(count, view):
    """Each page links to the next, and to what `view` makes of its own path."""

    def site(path, query):
        n = int(path.split("/")[2].partition(".")[0]) if path != "/" else 0
        return html(f"Page {n}", prose(n), *view(f"/doc/{n}"), f"/doc/{min(n + 1, count)}")

    return site


@pytest.mark.parametrize(
    ("view", "shape"),
    [
        ("{}?version=1", "/doc/*?version"),
        ("{}?action=history", "/doc/*?action=history"),
        ("{}?fassung=alt", "/doc/*?fassung=alt"),
        ("{}/history", "/doc/*/history"),
        ("{}/drucken", "/doc/*/drucken"),
        ("{}.atom", "/doc/*.atom"),
    ],
)
def test_a_view_of_each_page_is_paid_for_only_on_a_sample(view, shape):
    asked, lessons = explore(chain(60, lambda path: [view.format(path)]))
    assert {f"/doc/{n}" for n in range(1, 61)} <= set(asked)
    assert len(asked) <= 61 + 8
    assert shape in lessons


def test_nothing_is_learnt_with_the_guard_off_or_against_an_allow_rule():
    site = chain(20, lambda path: [f"{path}?version=1"])
    off = {"crawl": {"seeds": [f"{HOST}/"], "traps": False}}
    for tables in (off, {"rules": [{"action": "allow", "params": "version"}]}):
        assert len(explore(site, **tables)[0]) == 42


@pytest.mark.parametrize("name", ["sid", "s", "besucher"])
@pytest.mark.parametrize("new_id", [lambda n: f"{n * 7919**9:032x}", lambda n: 1000 + n])
def test_a_session_id_under_any_name_goes(name, new_id):
    sessions = iter(range(1, 10_000))

    def forum(path, query):
        tag, topic = f"{name}={new_id(next(sessions))}", query.get("t", "")
        links = [f"/topic.php?t={n}&{tag}" for n in range(8)]
        return html(f"Topic {topic}", f"{prose(topic)}. Generated in 0.{next(sessions)} s", *links)

    asked, _ = explore(forum)
    assert {f"/topic.php?t={n}" for n in range(8)} <= set(asked)
    assert len(asked) < 60


@pytest.mark.parametrize("name", ["sid", "id", "version", "q", "format"])
def test_a_parameter_that_names_a_page_is_kept_whatever_it_is_called(name):
    targets = [f"/show?{name}={random.Random(n).getrandbits(128):032x}" for n in range(40)]

    def site(path, query):
        return html("Portal", prose(str(query)), "/show", *targets)

    asked, lessons = explore(site)
    assert set(targets) <= set(asked)
    assert lessons == set()


def test_pages_that_differ_only_in_numbers_are_kept():
    def site(path, query):
        n = int(query.get("invoice", 0))
        return html(
            f"Invoice {n}", f"{prose('terms')}. Sum: {n * 7}", f"/?invoice={min(n + 1, 40)}"
        )

    assert len(explore(site)[0]) == 41


@pytest.mark.parametrize("paging", ["page", "seite"])
def test_a_list_is_paged_to_its_end_but_not_in_every_order(paging):
    def tracker(path, query):
        if path.startswith("/issue/"):
            return html(path, prose(path), "/")
        issues = list(range(100, 130) if query.get("state") == "closed" else range(100))
        if "sort" in query:
            random.Random(query["sort"]).shuffle(issues)
        at = int(query.get(paging, 0))
        shown = issues[10 * at : 10 * at + 10]
        kept = "".join(f"{k}={v}&" for k, v in query.items() if k != paging)
        links = [f"/?sort={key}" for key in "abcdefghijkl"] + ["/?state=closed"]
        links += [f"/?{kept}{paging}={at + 1}"] * (10 * at + 10 < len(issues))
        rows = "".join(f"<p>Issue {prose(n)[:30]}" for n in shown)
        return html("Issues", rows, *(f"/issue/{n}" for n in shown), *links)

    asked, lessons = explore(tracker)
    assert {f"/issue/{n}" for n in range(130)} <= set(asked)
    assert lessons == {"/*?sort"}
    assert len(asked) < 130 + 60  # Every order in full would be 133 lists.


def test_copies_of_a_manual_are_all_crawled():
    languages = ["da", "de", "en", "es", "fr", "ja", "ko", "tr"]

    def manuals(path, query):
        if path == "/":
            return html("Manuals", "", *(f"/manual/{language}/mod/" for language in languages))
        name = path.rpartition("/")[2]
        return html(name, prose(name), "core", "ssl")

    assert len(explore(manuals)[0]) == 1 + 3 * len(languages)


@pytest.mark.parametrize("ignores_case", [True, False])
def test_letter_case_goes_only_where_it_makes_no_difference(ignores_case):
    def site(path, query):
        if path == "/":
            return html("Home", "", "/sites/page0")
        name = path.lower() if ignores_case else path
        n = min(int(path[len("/sites/page") :]) + 1, 40)
        return html(name, prose(name), *(f"/sites/{word}{n}" for word in ("page", "Page", "PAGE")))

    asked, _ = explore(site)
    assert len(asked) < 60 if ignores_case else len(asked) == 122


def test_a_lesson_is_listed_outlasts_the_run_and_can_be_released(store_location):
    def respond(request):
        path = urlsplit(request.target).path
        if path != "/" and not path.startswith("/doc/"):
            return Reply("", 404)
        n = int(path[5:].partition("/")[0] or 0)
        views = [f"/doc/{n}?version=1", f"/doc/{n}/history"] * bool(n)
        return Reply(html(f"Page {n}", prose(n), *views, f"/doc/{min(n + 1, last)}"))

    crawl, last = Crawl(store_location), 15
    with Site(fallback=respond) as site:
        crawl.crawl(site.url())
        shapes = [site.url("/doc/*/history"), site.url("/doc/*?version")]
        assert sorted(row["shape"] for row in crawl.ask("rules")) == shapes
        assert "brought nothing new" in crawl.do("rules")
        assert "learnt as noise" in crawl.do("explain", site.url("/doc/15/history"))

        last, before = 20, len(site.requests)
        crawl.do("recheck", site.url("/doc/15"))
        crawl.crawl()
        assert [t for t in site.targets[before:] if "/doc/" in t] == [
            f"/doc/{n}" for n in range(15, 21)
        ]

        for shape in shapes:
            crawl.do("release", shape)
        crawl.do("recheck", site.url("/doc/20"))
        crawl.crawl()
    assert {"/doc/19/history", "/doc/20?version=1"} <= set(site.targets)
    assert crawl.ask("rules") == []


def test_windows_on_a_timeline_are_given_up():
    def site(path, query):
        at = int(query.get("c", 0))
        rows = "".join(f"<p>{prose(n)[:40]}" for n in range(100)[at : at + 20 if query else None])
        return html("Timeline", rows, *(f"/?c={n}" for n in range(80)))

    assert len(explore(site)[0]) < 15


def test_short_articles_are_kept_in_a_folder_that_is_named_like_a_view():
    names = [prose(n)[:6] for n in range(20)]

    def site(path, query):
        return html(path, f"{prose('menu')}. Ask {path}", *(f"/info/{name}" for name in names))

    assert len(explore(site)[0]) == 21


def test_closed_records_do_not_make_their_parameter_noise():
    def site(path, query):
        n = int(query.get("id", 0))
        return html(
            "Portal", "Closed" if 2 < n < 40 else prose(n), *(f"/?id={n}" for n in range(50))
        )

    assert len(explore(site)[0]) == 51


@pytest.mark.parametrize("name", ["ticket", "day"])
def test_short_records_in_a_long_frame_under_one_title_are_kept(name):
    frame = ". ".join(map(prose, range(100, 120)))

    def site(path, query):
        record = prose(query.get(name))[:110]
        return html("Tracker", f"{frame}. {record}", *(f"/?{name}={n}" for n in range(40)))

    assert len(explore(site)[0]) == 41


@pytest.mark.parametrize("name", ["id", "seite_nr"])
def test_a_page_name_that_comes_along_to_a_list_is_not_blamed_for_it(name):
    def wiki(path, query):
        n = int(query.get(name, 0))
        if "idx" in query:
            rows = "".join(
                f"<p>{prose(row)}" for row in random.Random(str(query)).sample(range(9), 4)
            )
            return html("Index", rows)
        lists = [f"/?{name}={n}&idx={k}" for k in range(30)] * (n == 5)
        return html(f"Page {n}", prose(n), *lists, f"/?{name}={min(n + 1, 20)}")

    assert f"/?{name}=20" in explore(wiki)[0]


def test_an_empty_value_says_nothing_of_the_other_values():
    plain = chain(20, lambda path: [f"{path}?part="] + [f"{path}?part=notes"] * (path == "/doc/20"))
    asked, lessons = explore(plain)
    assert "/doc/*?part=" in lessons
    assert "/doc/20?part=notes" in asked
