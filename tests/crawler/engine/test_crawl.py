"""`frontrank crawl` from end to end, on both stores."""

import itertools

import pytest

from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site, linked, page, redirect


@pytest.fixture
def crawl(store_location):
    return Crawl(store_location)


@pytest.fixture
def local():
    return Crawl("crawl.db")


def plain(text):
    return Reply(text, headers={"Content-Type": "text/plain"})


def test_every_kind_of_url_gets_its_state(crawl):
    links = "/a", "/gone", "/closed", "/private/x", "/moved", "/copy", "/down", "/members", "/skip"
    pages = {
        "/robots.txt": plain("User-agent: *\nDisallow: /private/"),
        "/": page(*links, "http://outside.invalid/far", title="Home"),
        "/a": page("/", title="A"),
        "/copy": page("/", title="A"),
        "/moved": redirect("/a"),
        "/closed": Reply(status=403),
        "/down": Reply(status=500),
        "/members": Reply(status=401),
    }
    with Site(pages) as site:
        summary = crawl.crawl(site.url(), "--exclude", "/skip")
    assert crawl.states() == {
        "/": "fetched",
        "/a": "fetched",
        "/copy": "duplicate",
        "/moved": "redirect",
        "/gone": "dead",
        "/closed": "forbidden",
        "/down": "failed",
        "/members": "login",
        "/private/x": "robots",
        "/skip": "skipped",
        "/far": "external",
    }
    assert not {"/private/x", "/skip"} & set(site.targets)
    assert "frontrank broken" in summary
    ranks = crawl.ranks()
    assert sum(ranks.values()) == pytest.approx(1)
    assert ranks["/copy"] == ranks["/moved"] == 0 < ranks["/private/x"]
    status = crawl.ask("status")
    assert status["condition"] == "finished"
    assert status["states"]["fetched"] == 2
    assert [row["url"] for row in crawl.ask("top", "--state", "dead")] == [site.url("/gone")]
    assert crawl.sql("SELECT count(*) FROM broken_links") == [(2,)]
    assert crawl.sql("SELECT title FROM pages ORDER BY coalesce(rank, 0) DESC LIMIT 1") == [
        ("Home",)
    ]


def test_a_budget_ends_a_run_and_the_next_goes_on_without_being_told_the_scope(crawl):
    # Empty pages whose titles differ only by a number would pass for a holding page.
    with Site({f"/{n}": page(title=name) for n, name in enumerate("ABCDEFGHIJ")}) as other:
        home = page(*(other.url(f"/{n}") for n in range(10)))
        with Site({"/": home}) as site:
            crawl.crawl(site.url(), "--allow", other.origin, "--max-pages", 4)
            assert crawl.ask("status")["condition"] == "stopped"
            waiting = crawl.ask("next", "--all")
            assert len(waiting) == 7
            assert waiting[0]["priority"] > 0
            assert waiting[0]["why"] == f"found on {site.url()}"
            crawl.crawl()
    assert set(crawl.states().values()) == {"fetched"}
    assert [other.targets.count(f"/{n}") for n in range(10)] == [1] * 10
    assert other.targets.count("/robots.txt") == 1


@pytest.mark.parametrize("rotten", ["left", "right"])
def test_of_two_mirror_sections_the_one_full_of_dead_links_is_crawled_later(local, rotten):
    """Each section's index has 8 pages, each with 4 notes and a link to each of 6 annexes."""
    graph = {"/": ["/left/", "/right/"]}
    for side in ("left", "right"):
        annexes = [f"/{side}/annex{n}" for n in range(6)]
        graph[f"/{side}/"] = [f"/{side}/page{n}" for n in range(8)]
        for n in range(8):
            notes = [f"/{side}/note{n}{k}" for k in "abcd"]
            graph[f"/{side}/page{n}"] = annexes + notes
            graph |= {note: [] for note in notes}
        graph |= {annex: [] for annex in annexes if side != rotten}
    with Site(linked(graph)) as site:
        # The first run ends once the annexes are known for what they are, whatever its timing.
        local.crawl(site.url(), "--exclude", "*/note*")
        local.crawl(site.url(), "--reset-scope", "--max-pages", 1, "--per-host", 1)
        site.requests.clear()
        local.crawl("--per-host", 1)
    first_visits = dict.fromkeys(site.targets)  # The notes look alike, so one is requested again.
    sides = [target.split("/")[1] for target in first_visits if "note" in target]
    sound = "right" if rotten == "left" else "left"
    assert [side for side, _ in itertools.groupby(sides)] == [sound, rotten]


@pytest.mark.parametrize(
    ("order", "first"), [("rank", "/y"), ("opic", "/y"), ("indegree", "/z"), ("bfs", "/x0")]
)
def test_each_order_has_its_own_idea_of_what_comes_next(local, order, first):
    xs = [f"/x{n}" for n in range(8)]
    graph = {"/": ["/a", "/b", "/c"], "/a": [*xs, "/z"], "/b": [*xs[4:], "/z", "/w"], "/c": ["/y"]}
    graph["/"].append("/d")
    graph["/d"] = [*(f"/v{n}" for n in range(8)), "/z"]
    with Site(linked(graph)) as site:
        local.crawl(site.url(), "--order", order, "--per-host", 1, "--exclude", "re:/[v-z]\\d?$")
        local.crawl(site.url(), "--order", order, "--reset-scope", "--max-time", 0, "--rate", 0.01)
    waiting = [path_of(row["url"]) for row in local.ask("next", "--all")]
    assert waiting[0] == first


def test_until_coverage_ends_the_run_with_at_least_that_much(local):
    graph = {f"/{n}": ["/0", f"/{n + 1}"] for n in range(2000)}
    local.configure("[crawl]\ntraps = false")
    with Site(linked(graph)) as site:
        summary = local.crawl(site.url("/0"), "--until-coverage", 0.9, "--delay", 0.02)
    status = local.ask("status")
    assert "--until-coverage is reached" in summary
    assert status["coverage"] >= 0.9
    assert status["states"]["queued"] == 1


def test_requests_to_a_host_keep_their_distance_and_crawl_delay_is_capped(local):
    pages = linked({"/": [f"/{n}" for n in range(4)]})
    pages["/robots.txt"] = plain("User-agent: *\nCrawl-delay: 9999")
    local.configure("[crawl]\nmax_crawl_delay = 0.2")
    with Site(pages) as site:
        local.crawl(site.url(), "--per-host", 8)
    times = [request.at for request in site.requests[1:]]
    assert len(times) >= 5
    assert times[-1] - times[0] >= 0.2 * (len(times) - 2)


def test_a_failure_is_retried_in_the_same_run(crawl):
    answers = iter([Reply(status=503, headers={"Retry-After": 1}), page("/behind", title="Back")])
    pages = linked({"/": ["/busy"], "/behind": []}) | {"/busy": lambda _: next(answers)}
    with Site(pages) as site:
        crawl.crawl(site.url())
    first, second = (request.at for request in site.requests if request.target == "/busy")
    assert second - first >= 0.95
    history = crawl.ask("explain", site.url("/busy"))["history"]
    assert [(line["state"], line["http_status"]) for line in history] == [
        ("fetched", 200),
        ("failed", 503),
    ]


def test_loops_and_endless_chains_are_dead_but_a_bounce_for_a_cookie_is_not(crawl):
    def needs_cookie(name):
        return lambda request: (
            page(title=name) if request.headers["Cookie"] == "seen=1" else redirect("/start", 302)
        )

    pages = {
        "/": page("/ping", "/chain?0", "/a", "/b"),
        "/ping": redirect("/pong", 302),
        "/pong": redirect("/ping", 302),
        "/a": needs_cookie("A"),
        "/b": needs_cookie("B"),
        "/start": redirect("/a", 302, **{"Set-Cookie": "seen=1"}),
    } | {f"/chain?{n}": redirect(f"/chain?{n + 1}") for n in range(100)}
    with Site(pages) as site:
        crawl.crawl(site.url())
    states = crawl.states()
    assert [states[path] for path in ("/ping", "/pong", "/a", "/b")] == [
        "dead",
        "dead",
        "fetched",
        "fetched",
    ]
    assert states["/chain?20"] == "dead"
    assert "/chain?21" not in site.targets


def test_explain_tells_where_rank_comes_from_and_what_dead_links_cost(crawl):
    graph = {"/": ["/a", "/b"], "/a": ["/deep", "/"], "/b": ["/"], "/deep": ["/gone", "/"]}
    with Site(linked(graph)) as site:
        crawl.crawl(f"  {site.origin.removeprefix('http://')}/#top ")
    deep = crawl.ask("explain", site.url("/deep#part"))
    assert list(map(path_of, deep["path"])) == ["/", "/a", "/deep"]
    assert [(path_of(link["url"]), link["anchor"]) for link in deep["backlinks"]] == [
        ("/a", "/deep")
    ]
    assert deep["penalty"]["dead_links"] == 1
    assert deep["penalty"]["own_loss"] > 0
    assert "1 of its 2 links broken" in crawl.do("explain", site.url("/deep"))
    assert "out of scope" in crawl.run("explain", "http://elsewhere.invalid/").err


def test_a_focused_crawl_prefers_its_topic(local):
    graph = {"/": ["/hr/", "/it/"], "/hr/": ["/hr/a", "/hr/b", "/hr/c"], "/it/": ["/it/a"]}
    with Site(linked(graph)) as site:
        seed = site.url("/hr/")
        local.configure(
            f'[priority]\nranking = "hr"\n[rankings.hr]\nteleport = "seeds"\nseeds = ["{seed}"]'
        )
        local.crawl(site.url(), "--exclude", "re:/[abc]$")
        local.crawl(site.url(), "--reset-scope", "--max-time", 0, "--rate", 0.01)
    assert path_of(local.ask("next", "--all")[-1]["url"]) == "/it/a"
    assert path_of(local.ask("top", "--ranking", "hr")[0]["url"]) == "/hr/"
