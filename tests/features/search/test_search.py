"""Searching one finished crawl, on each store."""

import asyncio
import csv
import io
import random
import subprocess
import sys

import pytest

from frontrank.config.settings import Settings
from frontrank.features.search.query.finding import SearchOptions, matching_ids, search
from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site, page, redirect

HOSTILE = '=cmd|x \x1b[31m &lt;script&gt;alert(1)&lt;/script&gt; "NEAR(a b)" \u202e gremlin'
STAFF = ["/hr/*", "/it/*"]
CONFIG = f"""
[search]
staff_urls = {STAFF}
[rankings.zoo]
seeds = ["/zoo/*"]
"""


def modified(reply, date):
    return Reply(reply.body, headers={"Last-Modified": f"{date} 00:00:00 GMT"})


def pages(other):
    long_text = " ".join(f"the w{n % 977}" for n in range(12_000))
    listed = {
        "/hr/leave": modified(
            page(("/it/vpn", "tunnel guide"), title="Annual leave", text="Ask for annual leave."),
            "Mon, 01 Mar 2021",
        ),
        "/hr/sick": page("/hr/leave", title="Illness", text="Sick leave is not annual. Policies."),
        "/it/vpn": page(title="VPN", text="Connect from home by e-mail request."),
        "/board/plans": page(("/it/vpn", "takeover channel"), title="Plans", text="Secret leave."),
        "/fr": page(title="Sécurité", text="Règles de sécurité du réseau."),
        "/ja": page(title="経費", text="社内の旅費規程について説明します。"),
        "/hidden": Reply('<meta name="robots" content="noindex"><title>Unicorn</title>Unicorn'),
        "/twin-a": page(title="Twin", text="Doppelganger"),
        "/twin-b": page(title="Twin", text="Doppelganger"),
        "/TravelRules.pdf": Reply(b"%PDF-1.4", headers={"Content-Type": "application/pdf"}),
        "/hostile": page(title=HOSTILE, text=HOSTILE),
        "/long": page(title="Long", text=f"{long_text} the final words"),
        "/zoo/jaguar": page("/zoo/keeper", title="Jaguar one", text="The jaguar."),
        "/zoo/keeper": page(title="Keeper", text="Feeding."),
        "/cars/jaguar": page(title="Jaguar two", text="The jaguar."),
        **{
            f"/n/{n}": page(
                *[("/cars/jaguar", "car")] * (n < 4), title=f"Memo {n}", text="memo " * n
            )
            for n in range(30)
        },
    }
    links = [(target, "more") for target in listed] + [
        ("/gone", "unicorn stable"),
        ("/hidden?", "unicorn"),
        ("/private/pay.xlsx", "salary bands"),
        ("http://outside.test/x", "pension provider"),
        ("/moved", "wormhole"),
        (other.url("/"), "branch"),
    ]
    return listed | {
        "/": page(*links, title="Home"),
        "/moved": redirect("/it/vpn"),
        "/robots.txt": Reply("User-agent: *\nDisallow: /private/\n"),
    }


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def crawl(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("search")
    is_file = request.param == "sqlite"
    crawl = Crawl(
        folder / "c.db" if is_file else request.getfixturevalue("postgres").new_database()
    )
    (folder / "c.toml").write_text(CONFIG)
    with Site({"/": page(title="Branch", text="Branch memo")}) as other, Site(pages(other)) as site:
        crawl.crawl(site.url(), other.url(), "--config", folder / "c.toml")
    crawl.site, crawl.other = site, other
    return crawl


def results(crawl, query, settings=None, **options):
    paging = {name: options.pop(name) for name in ("limit", "offset", "within") if name in options}

    async def ask():
        async with open_store(crawl.db) as db:
            return await search(
                db,
                Settings.model_validate(settings or {}),
                query,
                SearchOptions(**options),
                **paging,
            )

    return asyncio.run(ask())


def paths(crawl, query, settings=None, **options):
    return [path_of(hit.url) for hit in results(crawl, query, settings, **options).rows]


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("annual leave", ["/hr/leave", "/hr/sick", "/board/plans"]),
        ('"annual leave"', ["/hr/leave"]),
        ("annual leave -sick", ["/hr/leave", "/board/plans"]),
        ("policy", ["/hr/sick"]),
        ('"policy"', []),
        ("securite RESEAU", ["/fr"]),
        ("旅費規程", ["/ja"]),
        ("規旅", []),
        ("travel rules", ["/TravelRules.pdf"]),
        ("tunnel connect", ["/it/vpn", "/hr/leave"]),
        ("wormhole -title -salary", ["/it/vpn"]),
        ('"the final words"', ["/long"]),
        ('"guide takeover" OR "channel tunnel"', []),
        ("more type:pdf", ["/TravelRules.pdf"]),
        ("salary type:xlsx", ["/private/pay.xlsx"]),
        ("leave before:2022", ["/hr/leave"]),
        ("annual after:2022", ["/hr/sick"]),
        ("annual after:7d", ["/hr/sick"]),
        ("leave site:127.0.0.1/board", ["/board/plans"]),
        ("pension site:test", ["/x"]),
        ("pension site:side.test", []),
    ],
)
def test_queries_find_just_these_pages_in_this_order(crawl, query, found):
    assert paths(crawl, query) == found


def test_urls_that_were_never_fetched_are_found_by_their_links_and_marked(crawl):
    for query, state in ("salary bands", "robots"), ("pension provider", "external"):
        hit = next(hit for hit in results(crawl, query).rows if not hit.fetched)
        assert (hit.title, hit.state) == (query, state)
        assert f"[{'spreadsheet, ' * (state == 'robots')}not fetched: {state}]" in crawl.do(
            "search", query
        )


def test_noindex_dead_and_duplicate_pages_are_left_out(crawl):
    unicorns = results(crawl, "unicorn")
    assert ([path_of(hit.url) for hit in unicorns.rows], unicorns.total) == (["/"], 1)
    assert results(crawl, "doppelganger").total == 1


def test_if_no_page_has_all_words_those_with_most_come_first(crawl):
    found = results(crawl, "annual sick xylophone")
    assert [path_of(hit.url) for hit in found.rows] == ["/hr/sick", "/hr/leave"]
    assert found.partial
    assert paths(crawl, "旅費の規程") == ["/ja"]


def test_rank_decides_between_equal_texts_and_a_named_ranking_can_turn_it(crawl):
    assert paths(crawl, "jaguar one OR two", ranking="default") == ["/cars/jaguar", "/zoo/jaguar"]
    assert paths(crawl, "jaguar", ranking="zoo")[0] == "/zoo/jaguar"
    assert "no ranking called 'no'" in crawl.run("search", "x", "--ranking", "no").err


def test_the_topic_is_guessed_only_from_words_that_its_pages_use(crawl):
    topics = {"rankings": {"zoo": {"seeds": ["/zoo/*"]}}}
    guessed = results(crawl, "jaguar one OR two", topics)
    assert (guessed.topic, path_of(guessed.rows[0].url)) == ("zoo", "/zoo/jaguar")
    assert results(crawl, "leave", topics).topic is None
    assert results(crawl, "jaguar one", topics | {"search": {"guess_topic": False}}).topic is None


def test_title_search_lists_in_rank_order(crawl):
    hits = results(crawl, "jaguar OR illness OR feeding", titles_only=True).rows
    assert {hit.title for hit in hits} == {"Jaguar one", "Jaguar two", "Illness"}
    assert [hit.rank for hit in hits] == sorted((hit.rank for hit in hits), reverse=True)


def test_pages_of_results_join_up_also_past_those_that_are_read_closely(crawl, monkeypatch):
    monkeypatch.setattr("frontrank.features.search.query.scoring._READ", 5)
    pins = {"search": {"pins": [{"query": "memo", "url": crawl.site.url("/n/3")}]}}
    whole = results(crawl, "memo", pins, limit=None)
    paged = [
        h for n in range(0, 35, 7) for h in results(crawl, "memo", pins, limit=7, offset=n).rows
    ]
    assert paged == whole.rows
    assert len({hit.url for hit in paged}) == whole.total == 31
    relevances = [hit.relevance for hit in paged[1:]]
    assert relevances == sorted(relevances, reverse=True)


def test_grouping_gives_each_host_its_best_three_and_its_count(crawl):
    found = results(crawl, "memo", by_host=True)
    main, branch = (site.origin.removeprefix("http://") for site in (crawl.site, crawl.other))
    assert found.hosts == {main: 30, branch: 1}
    assert [hit.host for hit in found.rows] == [main] * 3 + [branch]


def test_synonyms_come_from_the_config(crawl):
    assert paths(crawl, "holiday", {"search": {"synonyms": [["holiday", "annual leave"]]}}) == [
        "/hr/leave"
    ]


def test_pins_come_first_follow_redirects_and_skip_dead_pages(crawl):
    urls = [crawl.site.url("/gone"), crawl.site.url("/moved"), "https://desk.test/new"]
    pins = {"search": {"pins": [{"query": "Leave, annual", "url": url} for url in urls]}}
    assert paths(crawl, "annual leave", pins)[:4] == ["/it/vpn", "/new", "/hr/leave", "/hr/sick"]
    assert paths(crawl, "annual leave site:127.0.0.1/hr", pins) == ["/hr/leave", "/hr/sick"]
    assert paths(crawl, "annual leave", pins, within=["/hr/"]) == ["/hr/leave", "/hr/sick"]


def test_staff_learn_nothing_of_other_pages_nor_of_what_their_links_say(crawl):
    assert "takeover" in results(crawl, "takeover site:127.0.0.1/it").rows[0].snippet
    for within in STAFF, ["/it/*"]:
        for query in "takeover", "secret", "wormhole", "leave site:127.0.0.1/board":
            assert results(crawl, query, within=within).total == 0
        assert paths(crawl, "vpn -takeover", within=within) == ["/it/vpn"]
        assert "takeover" not in repr(results(crawl, "vpn", within=within))
    assert results(crawl, "leave", within=STAFF, by_host=True).hosts.popitem()[1] == 2
    assert "/it/vpn" in paths(crawl, "tunnel", within=STAFF)
    assert paths(crawl, "tunnel", within=["/it/*"]) == []
    assert paths(crawl, "leave", within=[]) == []


def test_any_string_is_a_valid_query(crawl):
    chance = random.Random(0)
    bits = [
        *"\"'\\()*:-^+&|!<>{}[]%_?,.\0\n\ud800¶😀゙ัé漢½",
        *["OR", "AND", "NOT", "NEAR", "<->", "site:", "type:", "after:", "re:(", "9" * 400 + "d"],
        *["leave", "0000", "x" * 3000, "漢" * 900, *" " * 12],
    ]
    queries = ["", " ".join(f"w{n}" for n in range(500)), "site:", "type:/", "after:9999"]
    queries += ["".join(chance.choices(bits, k=chance.randint(1, 9))) for _ in range(200)]

    async def totals():
        async with open_store(crawl.db) as db:
            plain = [(await search(db, Settings(), query)).total for query in queries]
            for value in queries[:50]:
                await search(
                    db, Settings(), "leave", SearchOptions.model_construct(site=value, type=value)
                )
            return plain

    assert any(asyncio.run(totals()))


def test_hits_method_gets_the_ids_of_the_matches(crawl):
    async def ids():
        async with open_store(crawl.db) as db:
            return await matching_ids(db, Settings(), "annual leave", limit=1)

    [(id,)] = crawl.sql("SELECT id FROM urls WHERE url = ?", crawl.site.url("/hr/leave"))
    assert asyncio.run(ids()) == [id]


def test_crawled_text_stays_text_in_the_terminal_and_in_csv(crawl):
    shown = crawl.do("search", "gremlin", '"NEAR(a b)"')
    assert "<script>alert(1)</script>" in shown
    assert not {"\x1b", "\u202e"} & set(shown)
    [row] = csv.DictReader(io.StringIO(crawl.run("search", "gremlin", "--format", "csv").out))
    assert row["title"].startswith("'=cmd")


def test_a_bad_date_flag_is_wrong_usage_and_no_match_is_no_error(crawl):
    refused = crawl.run("search", "leave", "--after", "spring")
    assert (refused.status, "'spring' is not a date" in refused.err) == (2, True)
    assert crawl.ask("search", "xylophone") == []


def test_the_command_imports_neither_scipy_nor_numba(crawl):
    command = [sys.executable, "-X", "importtime", "-m", "frontrank", "search", "leave"]
    done = subprocess.run([*command, "--db", crawl.db], capture_output=True, text=True, check=True)
    assert "Annual leave" in done.stdout
    assert not [name for name in ("scipy", "numba", "aiohttp") if name in done.stderr]
