"""The `usage` ranking and `frontrank pages`, through the real commands."""

import gzip
import time
from pathlib import Path

import networkx
import numpy as np
import pytest

from frontrank.ranker.graph.compact import Graph
from frontrank.ranker.methods.link_values import usage_weights
from frontrank.ranker.rankings.labelled import LabelledGraph
from frontrank.ranker.solvers.pagerank import pagerank
from tests.support.crawling import Crawl, eventually, path_of
from tests.support.site import Reply, Site, linked, page, redirect

PATHS = [f"/p/{n}" for n in range(12)]


def visits(path, count, referrer="-"):
    when = time.strftime("%d/%b/%Y:%T +0000", time.gmtime())
    line = f'- mlindqvist [{when}] "GET {path} HTTP/1.1" 200 9 "{referrer}" "Mozilla/5.0"'
    return "".join(f"192.0.2.{n % 200} {line}\n" for n in range(count))


def listed(crawl, *arguments):
    return [path_of(row["url"]) for row in crawl.ask(*arguments) or []]


@pytest.fixture
def site():
    with Site(linked({"/": PATHS, **{path: ["/"] for path in PATHS}})) as site:
        yield site


@pytest.fixture
def crawl(site):
    crawl = Crawl("crawl.db")
    crawl.configure(
        f'[[usage]]\norigin = "{site.origin}"\nlog = "access.log*"\n'
        '[priority]\nranking = "usage"\npublish_every = 0.2\n'
    )
    return crawl


def test_the_walk_is_that_of_the_formula():
    graph = Graph.from_edges([0, 0, 1, 2, 2], [1, 2, 0, 0, 1], 3)
    # Two clicks on 0 → 2; entries at 1, of which one names a page that has no such link; a reload.
    seen = np.array([0, -1, 1, 2]), np.array([2, 1, 2, 2]), np.array([2.0, 7, 3, 50])
    values, teleport = usage_weights(LabelledGraph(graph, list, [], usage=lambda: seen))
    walk = networkx.DiGraph()
    walk.add_weighted_edges_from([(0, 1, 2.5), (0, 2, 4.5), (1, 0, 5), (2, 0, 2.5), (2, 1, 2.5)])
    expected = networkx.pagerank(walk, personalization={0: 1, 1: 8, 2: 4}, tol=1e-12, max_iter=999)
    scores = pagerank(graph, teleport=teleport / teleport.sum(), values=values).scores
    assert scores == pytest.approx([expected[node] for node in range(3)], abs=1e-8)


def test_a_log_steers_a_first_crawl_within_robots_txt_and_leaves_no_visitor(site, crawl):
    site.pages |= {
        "/robots.txt": Reply(
            "User-agent: *\nDisallow: /closed", headers={"Content-Type": "text/plain"}
        ),
        "/unlinked": page("/", title="Only in bookmarks"),
    }
    Path("access.log").write_text(
        visits("/unlinked", 50) + visits("/p/9", 30) + visits("/closed", 90)
    )
    said = crawl.crawl(site.url(), "--max-pages", 3, "--per-host", 1)
    assert "170 visits by people" in said
    assert {t for t in site.targets if t in site.pages} == {"/robots.txt", "/", "/unlinked", "/p/9"}
    assert "/closed" not in site.targets
    assert crawl.ask("explain", site.url("/unlinked"))["visits"] == 50
    stored = b"".join(path.read_bytes() for path in Path().glob("crawl.db*"))
    assert b"mlindqvist" not in stored and b"192.0.2" not in stored


def test_visits_follow_redirects_and_not_what_pages_load(site, crawl):
    site.pages |= {
        "/old": redirect("/p/4"),
        "/poll": Reply("{}", headers={"Content-Type": "application/json"}),
    }
    Path("access.log").write_text(visits("/old", 40) + visits("/poll", 900, site.url()))
    crawl.crawl(site.url())
    assert set(listed(crawl, "pages", "-n", 2)) == {"/", "/p/4"}
    assert listed(crawl, "search", "about", "--ranking", "usage", "-n", 2).count("/p/4") == 1
    ranks = crawl.do("export", "ranks", "--ranking", "usage", "--format", "csv").splitlines()
    assert any("/p/4" in line for line in ranks[1:3])


def test_serve_follows_a_log_as_it_grows(site, crawl):
    Path("access.log").write_text(visits("/p/1", 20))
    with crawl.running("serve", site.url()) as daemon:
        eventually(lambda: len(listed(crawl, "pages", "--all")) == 13)
        assert "/p/1" in listed(crawl, "pages", "-n", 2)
        Path("access.log").rename("access.log.1")
        Path("access.log").write_text(visits("/p/2", 200))
        eventually(lambda: "/p/2" in listed(crawl, "pages", "-n", 2))
        with Path("access.log").open("a") as log:
            log.write(visits("/unlinked", 5))
        eventually(lambda: "/unlinked" in site.targets)
        assert site.url("/p/2") in [row["url"] for row in daemon.get("pages?limit=2")["rows"]]


@pytest.mark.parametrize(
    ("content", "message"), [(None, "no file fits"), ("a,b\n", "common, combined")]
)
def test_a_wrong_log_is_refused_before_any_request(site, crawl, content, message):
    if content:
        Path("access.log").write_text(content)
    assert message in crawl.crawl(site.url(), status=2)
    assert site.targets == []


def test_a_damaged_log_stops_no_run(site, crawl):
    Path("access.log.1.gz").write_bytes(gzip.compress(visits("/p/1", 300).encode())[:-40])
    Path("access.log").write_text(visits("/p/2", 20))
    said = crawl.crawl(site.url())
    assert "access.log.1.gz is damaged" in said and "20 visits by people" in said


def test_a_log_of_a_site_out_of_scope_is_refused_and_kept_for_later(site, crawl):
    Path("access.log").write_text(visits("/p/1", 20))
    with Site({"/": page()}) as other:
        assert "out of scope" in crawl.crawl(other.url(), status=2)
        assert "20 visits by people" in crawl.crawl(site.url())


def test_without_a_log_pages_go_by_what_authors_link_to(site):
    footer = ["/imprint", "/gone", "http://cms.invalid/"]
    cited = {path: [PATHS[7 if n % 3 == 0 else n - 1], *footer] for n, path in enumerate(PATHS)}
    site.pages = linked({"/": PATHS + footer, "/imprint": [], **cited})
    crawl = Crawl("crawl.db")
    assert "frontrank pages" in crawl.crawl(site.url())
    assert set(listed(crawl, "top", "-n", 3)) == {"/imprint", "/gone", "/"}
    assert sorted(listed(crawl, "pages", "--all")) == sorted(["/", "/imprint", *PATHS])
    assert listed(crawl, "pages", "-n", 1, "--host", "127.0.0.1*") == ["/p/7"]
    assert listed(crawl, "pages", "--state", "dead") == ["/gone"]
    assert listed(crawl, "pages", "--state", "external") == []
    assert "usage" not in crawl.ask("status")["rankings"]
