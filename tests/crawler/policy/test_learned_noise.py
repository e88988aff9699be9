"""Learning which of a host's URLs bring nothing new, and checking those rules again."""

import asyncio
import random
from urllib.parse import parse_qsl, urlsplit

import pytest

from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.service.orphans import mark_orphans
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
from tests.support.crawling import Crawl
from tests.support.mediawiki import prose
from tests.support.model_crawl import HOST, ModelCrawl
from tests.support.site import Reply, Site

SIGNED_IN = {"credentials": [{"origin": HOST, "kind": "bearer", "secret_env": "X"}]}


def html(title, text, *links):
    anchors = "".join(f'<li><a href="{href}">more</a>' for href in links)
    return f"<title>{title}</title><p>{text}</p><ul>{anchors}</ul>"


def by_target(site):
    return lambda target: site(urlsplit(target).path, dict(parse_qsl(urlsplit(target).query)))


@pytest.fixture
def explore(tmp_path_factory):
    """Crawl `site(path, query)`, and return the targets requested and the patterns learned."""

    def run(site, **tables):
        crawl = ModelCrawl(tmp_path_factory.mktemp("crawl"), **tables)
        return crawl.run(by_target(site), budget=2000), crawl.rules

    return run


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
        ("{}?fassung=alt", "/doc/**?fassung=alt"),
        ("{}/history", "/doc/*/history"),
        ("{}/drucken", "/doc/*/drucken"),
        ("{}.atom", "/doc/<n>.atom"),
    ],
)
def test_a_view_of_each_page_is_paid_for_only_on_a_sample(explore, view, shape):
    asked, rules = explore(chain(60, lambda path: [view.format(path)]))
    assert {f"/doc/{n}" for n in range(1, 61)} <= set(asked)
    assert len(asked) <= 61 + 8
    assert shape in rules


def test_nothing_is_learnt_with_the_guard_off_or_against_an_allow_rule(explore):
    site = chain(20, lambda path: [f"{path}?version=1"])
    off = {"crawl": {"seeds": [f"{HOST}/"], "traps": False}}
    for tables in (off, {"rules": [{"action": "allow", "params": "version"}]}):
        assert len(explore(site, **tables)[0]) == 42


@pytest.mark.parametrize("name", ["sid", "s", "besucher"])
@pytest.mark.parametrize("is_random", [True, False])
def test_a_session_id_under_any_name_goes(explore, name, is_random):
    sessions = iter(range(1, 10_000))

    def forum(path, query):
        n, topic = next(sessions), query.get("t", "")
        tag = f"{name}={n * 7919**9:032x}" if is_random else f"{name}={1000 + n}"
        links = [f"/topic.php?t={n}&{tag}" for n in range(8)]
        return html(
            f"Topic {topic}", f"{prose(topic)}. Generated in 0.{n if is_random else 1} s", *links
        )

    asked, _ = explore(forum)
    assert {f"/topic.php?t={n}" for n in range(8)} <= set(asked)
    assert len(asked) < 60


@pytest.mark.parametrize("name", ["sid", "id", "version", "q", "format"])
def test_a_parameter_that_names_a_page_is_kept_whatever_it_is_called(explore, name):
    targets = [f"/show?{name}={random.Random(n).getrandbits(128):032x}" for n in range(40)]

    def site(path, query):
        return html("Portal", prose(str(query)), "/show", *targets)

    asked, rules = explore(site)
    assert set(targets) <= set(asked)
    assert rules == set()


def test_pages_that_differ_only_in_numbers_are_kept(explore):
    def site(path, query):
        n = int(query.get("invoice", 0))
        return html(
            f"Invoice {n}", f"{prose('terms')}. Sum: {n * 7}", f"/?invoice={min(n + 1, 40)}"
        )

    assert len(explore(site)[0]) == 41


@pytest.mark.parametrize("paging", ["page", "seite"])
def test_a_list_is_paged_to_its_end_but_not_in_every_order(explore, paging):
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

    asked, rules = explore(tracker)
    assert {f"/issue/{n}" for n in range(130)} <= set(asked)
    assert rules == {"/*?sort"}
    assert len(asked) < 130 + 60  # Every order in full would be 133 lists.


def test_copies_of_a_manual_are_all_crawled(explore):
    languages = ["da", "de", "en", "es", "fr", "ja", "ko", "tr"]

    def manuals(path, query):
        if path == "/":
            return html("Manuals", "", *(f"/manual/{language}/mod/" for language in languages))
        name = path.rpartition("/")[2]
        return html(name, prose(name), "core", "ssl")

    assert len(explore(manuals)[0]) == 1 + 3 * len(languages)


@pytest.mark.parametrize("ignores_case", [True, False])
def test_letter_case_goes_only_where_it_makes_no_difference(explore, ignores_case):
    def site(path, query):
        if path == "/":
            return html("Home", "", "/sites/page0")
        name = path.lower() if ignores_case else path
        n = min(int(path[len("/sites/page") :]) + 1, 40)
        return html(name, prose(name), *(f"/sites/{word}{n}" for word in ("page", "Page", "PAGE")))

    asked, _ = explore(site)
    assert len(asked) < 60 if ignores_case else len(asked) == 122


def test_a_rule_is_listed_outlasts_the_run_and_can_be_released(store_location):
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


def test_windows_on_a_timeline_are_given_up(explore):
    def site(path, query):
        at = int(query.get("c", 0))
        rows = "".join(f"<p>{prose(n)[:40]}" for n in range(100)[at : at + 20 if query else None])
        return html("Timeline", rows, *(f"/?c={n}" for n in range(80)))

    assert len(explore(site)[0]) < 15


def test_short_articles_are_kept_in_a_folder_that_is_named_like_a_view(explore):
    names = [prose(n)[:6] for n in range(20)]

    def site(path, query):
        return html(path, f"{prose('menu')}. Ask {path}", *(f"/info/{name}" for name in names))

    assert len(explore(site)[0]) == 21


def test_closed_records_do_not_make_their_parameter_noise(explore):
    def site(path, query):
        n = int(query.get("id", 0))
        return html(
            "Portal", "Closed" if 2 < n < 40 else prose(n), *(f"/?id={n}" for n in range(50))
        )

    assert len(explore(site)[0]) == 51


@pytest.mark.parametrize("name", ["ticket", "day"])
def test_short_records_in_a_long_frame_under_one_title_are_kept(explore, name):
    frame = ". ".join(map(prose, range(100, 120)))

    def site(path, query):
        record = prose(query.get(name))[:110]
        return html("Tracker", f"{frame}. {record}", *(f"/?{name}={n}" for n in range(40)))

    assert len(explore(site)[0]) == 41


@pytest.mark.parametrize("name", ["id", "seite_nr"])
def test_a_page_name_that_comes_along_to_a_list_is_not_blamed_for_it(explore, name):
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


def test_an_empty_value_says_nothing_of_the_other_values(explore):
    plain = chain(20, lambda path: [f"{path}?part="] + [f"{path}?part=notes"] * (path == "/doc/20"))
    asked, rules = explore(plain)
    assert "/doc/**?part=" in rules
    assert "/doc/20?part=notes" in asked


def word(key):
    return "".join(random.Random(key).choices("abcdefghijklmnopqrstuvwxyz", k=8))


NAMES = [word(n) for n in range(30)]


def wiki_with(prefix, view, *others):
    """Each page links to its own name behind the prefix, where `view(name)` is shown."""

    def site(target):
        name = target.rpartition("/")[2]
        if target == "/":
            return html("Home", "Welcome", *(f"/{name}" for name in NAMES), *others)
        if target in others or not target.startswith(prefix):
            return html(name, prose(name), prefix + name)
        return view(name)

    return site


def details(name):
    return html(f"Details of {name}", f"Saved {random.Random(name).random()} by the editor")


@pytest.mark.parametrize("prefix", ["/+meta/", "/angaben/", "/angaben?name="])
def test_a_known_name_behind_a_prefix_is_a_view_of_its_page(tmp_path, prefix):
    def site(target):
        return wiki_with(prefix, details)(target) if "?" not in target else details(target[-8:])

    crawl = ModelCrawl(tmp_path)
    assert len(crawl.run(site)) <= 31 + 8
    fetched = {target for target, state in crawl.states.items() if state is State.FETCHED}
    assert {f"/{name}" for name in NAMES} <= fetched
    assert len(fetched) == 31


def test_a_page_under_the_prefix_of_a_view_is_still_fetched(tmp_path):
    crawl = ModelCrawl(tmp_path)
    crawl.run(wiki_with("/angaben/", details))
    asked = crawl.run(wiki_with("/angaben/", details, "/angaben/lunch"), again=["/"])
    assert (crawl.rules, asked[:2]) == ({"/angaben/*"}, ["/", "/angaben/lunch"])


def test_pages_with_words_of_their_own_behind_a_prefix_are_kept(tmp_path):
    crawl = ModelCrawl(tmp_path)
    asked = crawl.run(wiki_with("/talk/", lambda name: html(f"Talk {name}", word(name))))
    assert (len(asked), crawl.rules) == (61, set())


def test_views_are_learned_two_a_night(tmp_path):
    site = wiki_with("/druck/", lambda name: html(name, prose(name)))
    crawl = ModelCrawl(tmp_path)
    crawl.run(site, budget=31)
    assert sum(len(crawl.run(site, budget=2)) for _ in range(6)) == 5


@pytest.mark.parametrize(
    ("status", "tables", "requests"), [(303, SIGNED_IN, 1), (301, SIGNED_IN, 30), (302, {}, 30)]
)
def test_one_redirect_back_to_the_page_shows_an_action(tmp_path, status, tables, requests):
    site, crawl = (
        wiki_with("/merken/", lambda name: (status, f"/{name}")),
        ModelCrawl(tmp_path, **tables),
    )
    asked = crawl.run(site, budget=31) + crawl.run(site) + crawl.run(site, days_later=100)
    assert sum("merken" in target for target in asked) == requests


def test_a_folder_that_has_moved_is_no_action(tmp_path):
    def site(target):
        if target == "/":
            return html("Home", "Welcome", *(f"/old/{name}" for name in NAMES))
        return (302, target[4:]) if target.startswith("/old") else html(target, prose(target))

    assert len(ModelCrawl(tmp_path, **SIGNED_IN).run(site)) == 61


def terms(target):
    if target == "/":
        return html("Home", "Welcome", *(f"/t/{n}{q}" for q in ("", "?in=dk") for n in NAMES))
    path = target.partition("?")[0]
    return html(path, prose(path))


def test_a_rule_is_sampled_ever_less_often_and_its_samples_are_not_kept(tmp_path):
    crawl = ModelCrawl(tmp_path)
    crawl.run(terms)
    rules, states = crawl.rules, crawl.states
    nights = [crawl.run(terms, days_later=1) for _ in range(16)]
    assert [night for night, asked in enumerate(nights, 1) if asked] == [1, 3, 7, 15]
    assert (crawl.rules, crawl.states) == (rules, states)


def test_a_rule_keeps_its_samples_though_no_link_leads_to_them_any_more(tmp_path):
    model = ModelCrawl(tmp_path)
    model.run(terms)
    model.run(terms, again=["/"])

    async def mark():
        async with open_store(model.location) as db:
            await mark_orphans(db, (await UrlFilter.load(db, model.settings)).policy, 1)

    asyncio.run(mark())
    kept = "SELECT count(*) FROM urls WHERE state = 'redirect' AND orphaned_at IS NULL"
    assert Crawl(model.location).sql(kept) == [(10,)]


def test_a_rule_expires_when_a_sample_contradicts_it(tmp_path):
    crawl = ModelCrawl(tmp_path)
    assert len(crawl.run(terms)) < 45
    crawl.run(lambda t: terms(t) if "?" not in t else html(word(t), prose(t)), days_later=2)
    assert crawl.rules == set()
    assert set(crawl.states.values()) == {State.FETCHED}


def sharepoint(target):
    head = '<meta name="generator" content="Microsoft SharePoint">' * (target != "/static")
    return head + html(target, prose(target), "/a", "/static", "/Docs")


def test_a_preset_ends_with_its_sign_but_not_for_a_page_that_never_had_it(tmp_path):
    crawl = ModelCrawl(tmp_path)
    assert "/docs" in crawl.run(sharepoint)
    assert "/Docs" not in crawl.run(sharepoint, days_later=400, again=["/static", "/"])

    def plain(target):
        return html(target, prose(target), "/Docs")

    crawl.run(plain, again=["/", "/a", "/docs"])
    crawl.run(plain, again=["/"])
    assert crawl.states["/Docs"] is State.FETCHED
