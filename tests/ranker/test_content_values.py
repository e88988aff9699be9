"""`content` and `usage`: links are valued by where they stand."""

from dataclasses import replace

import numpy as np
import pytest

from frontrank.config.ranking import RankOptions, all_rankings
from frontrank.ranker.methods.link_values import content_values, usage_weights
from frontrank.ranker.rankings.labelled import ContentLinks, LabelledGraph, labelled
from frontrank.ranker.rankings.scores import publishable
from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site
from tests.support.solvers import graph_from

PAGES = 20
MENU = [(page, target) for page in range(PAGES) for target in (0, 1, 2) if page != target]


def site(in_text, known=range(PAGES)):
    """Every page has pages 0 to 2 in its menu, and some have the links `in_text`."""
    sources, targets = np.array(MENU + in_text).T
    web = labelled([f"http://a/{page}" for page in range(PAGES)], sources, targets)
    placed = np.array([link for link in in_text if link[0] in known]).reshape(-1, 2)
    places = ContentLinks(np.array(known, np.int32), *placed.astype(np.int32).T)
    return replace(web, alias=np.arange(PAGES), content_links=lambda: places)


def full_links(web):
    links = np.stack([web.graph.sources(), web.graph.indices], axis=1)
    return set(map(tuple, links[content_values(web) == 1].tolist()))


def test_a_link_in_the_text_counts_though_every_menu_has_it_too():
    in_text = [(page, 2) for page in range(5, 10)]
    assert full_links(site(in_text)) == set(in_text)


def test_a_link_that_most_pages_have_in_their_text_is_a_template():
    footer = [(page, 3) for page in range(PAGES) if page != 3]
    hub = [(page, 4) for page in range(7, PAGES)]
    assert full_links(site(footer + hub)) == set(hub)


def test_pages_without_any_link_count_against_a_template():
    in_text = [(page, 9) for page in range(6)]
    sources, targets = np.array(in_text, np.int32).T
    web = labelled([f"http://a/{page}" for page in range(PAGES)], sources, targets)
    places = ContentLinks(np.arange(PAGES, dtype=np.int32), sources, targets)
    web = replace(web, alias=np.arange(PAGES), content_links=lambda: places)
    assert full_links(web) == set(in_text)


def test_pages_without_places_are_judged_by_what_most_pages_link_to():
    assert full_links(site([(5, 2), (15, 2), (15, 7)], known=range(10))) == {(5, 2), (15, 7)}


def test_a_page_with_only_a_menu_passes_little_on():
    web = site([(page, 9) for page in (5, 6, 7)])
    ranking = publishable(web, "content", all_rankings(RankOptions(), {}))
    assert ranking.scores.argmax() == 9

    values = content_values(web)
    follow = np.zeros((PAGES, PAGES))
    follow[web.graph.indices, web.graph.sources()] = values
    follow *= 0.85 / np.maximum(follow.sum(axis=0), 1)
    expected = np.linalg.solve(np.eye(PAGES) - follow, np.ones(PAGES))
    assert ranking.scores == pytest.approx(expected / expected.sum(), abs=1e-8)
    assert ranking.shares == pytest.approx(follow[web.graph.indices, web.graph.sources()])


def test_a_crawl_ranks_a_linked_article_above_the_pages_of_the_footer():
    footer = '<footer><a href="/privacy">Privacy</a> <a href="/7">Seven</a></footer>'

    def article(number, *links):
        text = f"Article {number} is about the number {number}."
        anchors = "".join(f'<a href="{link}">More</a>' for link in links)
        return Reply(f"<title>{number}</title><main><p>{text}</p>{anchors}</main>{footer}")

    pages = {f"/{n}": article(n, *["/7"] * (n < 5)) for n in range(PAGES)}
    pages |= {"/": article(-1, *pages), "/privacy": article(-2)}
    crawl = Crawl("crawl.db")
    with Site(pages) as server:
        crawl.crawl(server.url())
    ranks = {path_of(row["url"]): row["rank"] for row in crawl.ask("pages", "--all")}
    assert ranks["/7"] > 4 * ranks["/privacy"]


def test_a_host_without_a_log_keeps_its_share_of_the_jumps():
    graph = graph_from([0, 1, 2, 3], [1, 0, 3, 2], 4, hosts=[0, 0, 1, 1])
    visits = np.array([-1]), np.array([0]), np.array([1e3])
    _, teleport = usage_weights(LabelledGraph(graph, list, [], usage=lambda: visits))
    assert teleport[2:].sum() == pytest.approx(teleport.sum() / 2)
    assert teleport[0] > 5 * teleport[1]
