import asyncio
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path
from urllib.parse import quote

import pytest
from prometheus_client.parser import text_string_to_metric_families

from frontrank.client import ApiError, Client
from frontrank.service.steering import only
from frontrank.storage.opening import open_store
from frontrank.web.server import ENDPOINTS
from tests.support.crawling import Crawl, eventually
from tests.support.site import Site, linked, page
from tests.support.web import Web, web_server

DOCS = Path(__file__).parents[2] / "docs"


def metrics_of(text):
    families = text_string_to_metric_families(text)
    return {(s.name, *s.labels.values()): s.value for f in families for s in f.samples}


def test_the_api_and_the_command_line_give_the_same_rows(web, db, intranet):
    api, crawl, home = web.client(), Crawl(db), intranet.wiki.url()
    assert api.top(limit=None) == crawl.ask("top", "--all")
    assert api.top(ranking="content") == crawl.ask("top", "--all", "--ranking", "content")
    assert api.top(ranking="content") != api.top()
    assert api.backlinks(home) == crawl.ask("backlinks", home, "--all")
    assert api.backlinks(home, out=True) == crawl.ask("backlinks", "--out", home, "--all")
    assert {row["state"] for row in api.broken()} == {"dead", "forbidden"}
    assert [row["url"] for row in api.broken(state="forbidden")] == [home + "closed"]
    assert api.explain(home + "old")["stands_for"] == home + "public/leave"
    assert api.search("annual leave")[0]["url"] == home + "public/leave"
    assert len(api.hosts()) == 2
    assert len(api.hosts(outside=True)) == 3


def test_the_queue_and_the_controls_work_on_either_store(store_location):
    graph = {"/": ["/a", "/b", "/c"], "/a": ["/c", "/d"], "/b": ["/c", "/d"], "/c": ["/d", "/e"]}
    with Site(linked(graph)) as site:
        Crawl(store_location).crawl(site.url(), "--max-pages", 2, "--per-host", 1)
    with web_server(store_location) as web:
        api = web.client()
        queue = api.next(host="127.0.0.1")
        home, first, unknown, odd = api.priority(
            [site.url(), queue[0]["url"], site.url("/z"), "\0"]
        )
        assert home["state"] == "fetched"
        assert home["place"] > first["place"]
        assert (first["state"], first["place"]) == ("queued", 1)
        assert first["priority"] == queue[0]["priority"] > 0
        assert home["rank"] > 0
        assert not unknown["known"] and not odd["known"]
        assert api.add([site.url("/z")])[0]["accepted"]
        assert api.next()[0]["url"] == site.url("/z")
        assert api.recheck(site.url()) == 1
        api.pause()
        assert api.status()["condition"] == "paused"
        api.resume()
        api.boost("/b*", 5)
        assert api.status()["boosts"] == {"/b*": 5}
        assert api.search("about\0")
        assert api.forget(only(site.url())) == 1
        assert site.url() not in [row["url"] for row in api.top()]
        for target in ("/", "/queue", "/top/hosts", "/map", "/broken", "/metrics"):
            assert web.ask(target).status == 200


@pytest.mark.parametrize("endpoint", ["top", "hosts", "broken", "broken/pages", "search"])
def test_cursors_lead_through_a_whole_list_once(web, endpoint):
    api, asked = web.client(), {"q": "minutes"} if endpoint == "search" else {}
    whole = api.get(endpoint, **asked, limit=100)
    size, rows, cursor = 1 + len(whole["rows"]) // 10, [], None
    while cursor or not rows:
        answer = api.get(endpoint, **asked, limit=size, cursor=cursor)
        assert 0 < len(answer["rows"]) <= size
        rows, cursor = rows + answer["rows"], answer["next_cursor"]
    assert rows == whole["rows"]
    assert len(rows) > size


def test_a_cursor_fits_only_the_list_that_it_came_from(web):
    cursor = web.ask("/api/v1/top?limit=1").json["next_cursor"]
    assert web.ask(f"/api/v1/top?limit=5&cursor={cursor}").status == 200
    assert web.ask(f"/api/v1/top?state=dead&cursor={cursor}").status == 400
    assert web.ask(f"/api/v1/next?cursor={cursor}").status == 400


def test_answers_name_the_generation_and_its_age(web):
    for answer in (web.ask("/api/v1/next"), web.ask("/api/v1/pause", {})):
        generation = answer.json["generation"]
        assert generation["number"] >= 1
        assert generation["age_seconds"] > 0
        assert generation["published_at"].endswith("Z")


@pytest.mark.parametrize(
    ("target", "body", "status", "words"),
    [
        ("top?limit=0", None, 400, "limit"),
        ("top?hots=wiki", None, 400, "hots is unknown"),
        ("top?limit=1&limit=2", None, 400, "twice"),
        ("top?ranking=best", None, 400, "Choose from default"),
        ("top?cursor=%FF", None, 400, "cursor"),
        ("next?host=nowhere", None, 400, "no host"),
        ("broken?since=yesterday", None, 400, "not a date"),
        ("explain", None, 400, "url"),
        ("explain?url=http://elsewhere.invalid/", None, 404, "out of scope"),
        ("priority", "{", 400, "JSON"),
        ("priority", {"urls": "http://a.test/"}, 400, "urls"),
        ("priority", {"urls": ["http://a.test/"] * 10_001}, 400, "10000"),
        ("priority", None, 405, "POST"),
        ("pause?host=wiki", {}, 400, "host is unknown"),
        ("pause", {"hosts": "wiki"}, 400, "hosts is unknown"),
        ("boost", {"pattern": "re:(", "factor": 2}, 400, "regular expression"),
        ("nothing", None, 404, "openapi.json"),
    ],
)
def test_a_bad_request_gets_a_problem_that_says_why(web, target, body, status, words):
    answer = web.ask(f"/api/v1/{target}", body)
    assert (answer.status, answer.json["status"]) == (status, status)
    assert answer.headers["Content-Type"] == "application/problem+json"
    assert words in answer.json["detail"]
    assert web.client().status()["condition"] == "finished"


def test_any_number_of_urls_get_their_priority_in_order(web, intranet):
    urls = [intranet.wiki.url(f"/notes/{n}") for n in range(10_005, -1, -1)]
    rows = web.client().priority(urls)
    assert [row["url"] for row in rows] == urls
    assert [row["known"] for row in rows] == [False] * 9946 + [True] * 60


def test_it_is_alive_but_not_ready_without_a_store_or_ranks(tmp_path):
    async def create():
        async with open_store(tmp_path / "new.db", create=True):
            pass

    with web_server(tmp_path / "new.db") as web:
        assert web.ask("/healthz").status == 200
        assert web.ask("/readyz").status == 503
        assert str(tmp_path) in web.ask("/api/v1/status").json["detail"]
        asyncio.run(create())
        assert web.ask("/api/v1/status").json["generation"] is None
        for target in ("/readyz", "/api/v1/top", "/top", "/map", "/analysis"):
            answer = web.ask(target)
            assert (answer.status, answer.headers["Retry-After"]) == (503, "2")
        assert {web.ask(path).status for path in ("/", "/queue", "/search?q=a", "/controls")} == {
            200
        }


def test_a_running_daemon_is_steered_and_measured():
    with Site({"/": page("/gone")}) as site, Crawl("c.db").running("serve", site.url()) as daemon:
        api = Client(daemon.origin)
        site.pages["/new"] = page(title="New")
        api.add([site.url("/new")])
        eventually(lambda: api.status()["states"] == {"fetched": 2, "dead": 1})
        web = Web.at(daemon.origin)
        eventually(lambda: web.ask("/readyz").status == 200)
        eventually(lambda: 'outcome="dead"' in web.ask("/metrics").text)
        text = web.ask("/metrics").text
        assert daemon.stop() == 0
    metrics = metrics_of(text)
    assert metrics["frontrank_urls", "fetched"] == 2
    assert metrics["frontrank_build_info", version("frontrank")] == 1
    assert 0 < time.time() - metrics[("process_start_time_seconds",)] < 600
    assert metrics["frontrank_hosts", "ok"] == metrics[("frontrank_engines",)] == 1
    assert metrics["frontrank_http_request_duration_seconds_count", "/api/v1/add", "200"] == 1
    guide = (DOCS / "api.md").read_text()
    assert [f.name for f in text_string_to_metric_families(text) if f"`{f.name}" not in guide] == []


def test_the_client_raises_what_the_daemon_said(web):
    with pytest.raises(ApiError, match="no shape") as refusal:
        web.client().release("/calendar")
    assert refusal.value.status == 400
    with Site() as stranger, pytest.raises(ApiError, match="not as frontrank does"):
        Client(stranger.origin).status()
    with pytest.raises(ApiError, match="gave no answer"):
        Client(stranger.origin).status()


def test_the_client_passes_on_parameters_that_it_does_not_name(web, intranet):
    rows = web.client().pages(limit=None, directory=intranet.wiki.url("/public"))
    assert [row["title"] for row in rows] == ["Annual leave"]
    with pytest.raises(ApiError, match="hots is unknown"):
        web.client().top(hots="wiki")


class Reranked(Client):
    """Gets one row at a time, from a list that is reversed by each new generation."""

    def __init__(self, generations):
        super().__init__()
        self.generations = iter(generations)

    def get(self, endpoint, cursor=0, **parameters):
        number = next(self.generations)
        rows = ["a", "b", "c"] if number % 2 else ["c", "b", "a"]
        following = cursor + 1 if cursor < 2 else None
        return {"generation": {"number": number}, "rows": [rows[cursor]], "next_cursor": following}


def test_the_client_never_mixes_two_generations_in_one_list():
    assert Reranked([1, 1, 2, 2, 2, 2]).top(limit=None) == ["c", "b", "a"]
    assert Reranked([1, 1, 2]).top(limit=2) == ["a", "b"]
    with pytest.raises(ApiError, match="keep changing"):
        Reranked(range(100)).top(limit=None)


def test_the_client_needs_only_the_standard_library():
    code = (
        "import sys; before = set(sys.modules); import frontrank.client;"
        "print(*{m.split('.')[0] for m in set(sys.modules) - before} - sys.stdlib_module_names)"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["frontrank"]


def test_the_guide_covers_every_endpoint():
    guide = (DOCS / "api.md").read_text()
    assert [e.name for e in ENDPOINTS if f"`{e.route.method} {e.name}`" not in guide] == []


def test_a_long_url_can_be_asked_about(web, intranet):
    url = intranet.wiki.url("/" + "%C3%A9" * 1000)
    assert web.ask(f"/api/v1/explain?url={quote(url)}").status == 404
