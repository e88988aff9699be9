import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from frontrank.cli.app import run
from tests.support.site import Reply, Site, linked, redirect

W = "http://w.test/"
FARM = [f"prop{n}" for n in range(40)]
LINKS = [
    *[("", "a"), ("a", ""), ("a", "b"), ("b", ""), ("b", "gone"), ("b", "paper.pdf")],
    *[("a", f"note{n}") for n in range(20)],
    *[("lone", ""), ("b", "spam")],
    *[link for prop in FARM for link in [("spam", prop), (prop, "spam")]],
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges").write_text("".join(f"{W}{a},{W}{b}\n" for a, b in LINKS))
    (tmp_path / "statuses").write_text(f"{W}gone,404\n")
    return tmp_path


@pytest.fixture
def analyze(capsys):
    def analyze(*arguments):
        capsys.readouterr()
        assert run(["analyze", *arguments, "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return analyze


def sizes(portions):
    return {portion["name"]: portion["urls"] for portion in portions if portion["urls"]}


def test_an_edge_file_of_known_shape_is_described(analyze, capsys):
    found = analyze("--edges", "edges", "--statuses", "statuses")
    assert (found["urls"], found["pages_with_links"], found["links"]) == (67, 45, 108)
    assert sizes(found["bow_tie"]) == {"core": 41, "in": 4, "tendrils": 22}
    assert sum(part["rank"] for part in found["bow_tie"]) == pytest.approx(1)
    assert sizes(found["frontier"]) == {"no links": 21, "dead": 1}
    assert (found["in_degree"]["max"], found["in_degree"]["max_url"]) == (41, f"{W}spam")
    assert found["hop_plot"]["pairs"][0] == 108
    assert found["crawled_links"]["some"] == pytest.approx(2 / 45)
    assert found["penalty_rate"] == {"penalty_pages": 1, "rate": 1 / 46, "over_crawl": []}
    assert [(farm["url"], farm["supporters"]) for farm in found["link_farms"]] == [(f"{W}spam", 40)]
    run(["rank", "--edges", "edges", "--statuses", "statuses"])
    assert f"holds {found['virtual_share']:.1%}" in capsys.readouterr().err


def test_a_farm_that_is_trusted_is_no_finding(analyze):
    found = analyze("--edges", "edges", "--seed", "/prop*")
    assert (found["trusted_pages"], found["link_farms"]) == (40, [])


def test_only_the_ratio_of_trusted_weights_counts(analyze, folder):
    (folder / "huge").write_text(f"url,weight\n{W}spam,1e308\n{W}gone,1e308\n")
    (folder / "plain").write_text(f"{W}spam\n{W}gone\n")
    huge, plain = (analyze("--edges", "edges", "--seeds-file", name) for name in ("huge", "plain"))
    assert huge == plain


def test_a_crawl_is_described_without_its_redirects(analyze):
    links = {
        "/": ["/old", "/gone", "/shut", "/end", "/t1", "http://elsewhere.invalid/"],
        "/a": ["/"],
        "/end": [],
        "/t1": ["/t2"],
        "/t2": ["/t1"],
    }
    robots = Reply("User-agent: *\nDisallow: /shut", headers={"Content-Type": "text/plain"})
    with Site(linked(links) | {"/old": redirect("/a"), "/robots.txt": robots}) as site:
        crawl = [sys.executable, "-m", "frontrank", "crawl", site.url(), "--delay", "0"]
        subprocess.run(crawl, check=True, capture_output=True)
    found = analyze()
    assert sizes(found["frontier"]) == {"no links": 1, "dead": 1, "robots": 1, "external": 1}
    assert sizes(found["bow_tie"]) == {"core": 2, "out": 6}
    assert [page["url"] for page in found["dead_ends"]["top"]] == [site.url("/end")]
    assert (found["spider_traps"]["count"], found["spider_traps"]["pages"]) == (1, 2)
    assert found["penalty_rate"]["over_crawl"] == [{"fetches": 7, "rate": 1 / 7}]
    assert found["crawled_links"]["at_most"][66:68] == [0, 0.25]
    assert found["trusted_pages"] == 1


def test_plots_are_svg_files_that_can_share_a_page(folder, capsys):
    assert run(["analyze", "--edges", "edges", "--plot", "new/plots"]) == 0
    assert re.search(r"core +41 +61.2%", capsys.readouterr().out)
    pictures = {path.stem: path.read_text() for path in (folder / "new/plots").iterdir()}
    assert pictures.keys() == {"bow-tie", "frontier", "degrees", "ranks", "hops", "crawled-links"}
    ids = []
    for svg in pictures.values():
        own = [node.get("id") for node in ElementTree.fromstring(svg).iter() if node.get("id")]
        assert set(re.findall(r'(?:href="|url\()#([^")]+)', svg)) <= set(own)
        assert "style" not in svg
        ids += own
    assert len(ids) == len(set(ids))


@pytest.mark.parametrize("edges", ["a,b\n", "a,b\nb,a\n", "a\x1b[2J,a\x1b[2J\n"])
def test_the_smallest_graphs_can_be_printed_and_drawn(folder, capsys, edges):
    (folder / "edges").write_text(edges)
    (folder / "frontrank.toml").write_text("[rank]\nkeep_self_links = true\n")
    assert run(["analyze", "--edges", "edges", "--plot", "."]) == 0
    text = capsys.readouterr().out
    assert "Not looked for" in text
    assert "\x1b" not in text


def test_a_graph_without_links_is_a_failed_job(folder, capsys):
    (folder / "edges").write_text("a,a\n")
    assert run(["analyze", "--edges", "edges"]) == 1
    assert "no links" in capsys.readouterr().err
