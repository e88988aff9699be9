import gzip
import json

import networkx as nx
import pytest
from scipy import stats

from frontrank.cli.app import run

W = "http://wiki.test"
LINKS = [
    *[(f"{W}/", f"{W}/{name}") for name in ("legal", "hr/", "view?id=1", "caf%C3%A9")],
    *[(f"{W}/{name}", f"{W}/legal") for name in ("hr/", "view?id=1", "caf%C3%A9")],
    (f"{W}/legal", f"{W}/"),
    (f"{W}/hr/", f"{W}/hr/lunch"),
    (f"{W}/hr/", "http://docs.test/"),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "edges").write_text("".join(f"{a} {b}\n" for a, b in LINKS))
    return tmp_path


@pytest.fixture
def compare(capsys):
    def compare(*arguments):
        assert run(["compare", *arguments, "--all", "--format", "json"]) == 0
        return json.loads(capsys.readouterr().out)

    return compare


def hit(path, status=200, client="10.0.0.1", agent="Firefox", method="GET"):
    tail = f' "-" "{agent}"' if agent else ""
    stamp = "[10/Oct/2025:13:55:36 +0200]"
    return f'{client} - ann lee {stamp} "{method} {path} HTTP/1.1" {status} 512{tail}\n'


def visits(found):
    return {move["url"]: move["score_b"] for move in found["risers"] + found["fallers"]}


def test_two_score_files_are_compared_on_the_urls_that_they_share(folder, compare):
    (folder / "a").write_text(f"{W}/a,4\n{W}/b,3\n{W}/x/c,2\n{W}/x/d,1\n{W}/old,9\n")
    (folder / "b").write_text(f"URL;Score\nHTTP://WIKI.test/a;1\n{W}/b;3\n{W}/x/c;4,5\n{W}/x/d;2\n")
    found = compare("a", "b", "-k", "2")
    assert found["pages"] == 4
    assert found["kendall_tau"] == pytest.approx(stats.kendalltau([4, 3, 2, 1], [1, 3, 4, 2])[0])
    assert found["spearman_rho"] == pytest.approx(-0.4)
    assert (found["intersection_metric"], found["shared_in_top_k"]) == (0.75, 1)
    assert found["a"]["best_unmatched"] == [{"url": f"{W}/old", "score": 9}]
    assert [move["url"] for move in found["risers"]] == [f"{W}/x/c", f"{W}/x/d"]
    assert {"group": f"{W}/x/", "pages": 2, "adiff": -1.5, "hdiff": -2} in found["groups"]
    [group] = compare("a", "b", "--group", "/a")["groups"]
    assert (group["adiff"], group["hdiff"]) == (3, 3)


def test_a_named_ranking_agrees_with_networkx_scores(folder, compare):
    (folder / "frontrank.toml").write_text('[rankings.book]\ndangling = "uniform"\n')
    scores = nx.pagerank(nx.DiGraph(LINKS), tol=1e-12)
    (folder / "nx.json").write_text(json.dumps(scores))
    found = compare("book", "nx.json", "--edges", "edges")
    assert (found["pages"], found["kendall_tau"]) == (7, pytest.approx(1))


@pytest.mark.parametrize("format", ["csv", "json", "jsonl"])
def test_our_own_output_is_a_side(folder, compare, capsys, format):
    run(["rank", "--edges", "edges", "--all", "--format", format])
    (folder / "saved").write_text(capsys.readouterr().out)
    found = compare("saved", "default", "--edges", "edges")
    assert (found["pages"], found["intersection_metric"], found["risers"]) == (7, 0, [])


def test_a_log_counts_the_pages_served_to_people(folder, compare):
    people = [
        hit("/hr/lunch") * 5,
        hit("/hr/lunch?from=mail", 304),
        hit("/caf\\xC3\\xA9") * 2,
        hit("/view?id=2") * 3,
    ]
    others = [hit("/legal", 404), hit("/legal", method="POST"), hit("/site.css?v=1"), "garbage\n"]
    robots = [
        hit("/legal", agent="frontrank"),
        hit("/legal", agent="Mozilla/5.0 (compatible; Googlebot/2.1)"),
        hit("/legal", client="10.0.0.9", agent=None),
        hit("/robots.txt", 404, client="10.0.0.9", agent=None),
    ]
    (folder / "log").write_bytes(gzip.compress("".join(people + others + robots).encode()))
    found = compare("default", "log", "--edges", "edges")
    assert (found["site"], found["pages"]) == ("wiki.test", 6)
    assert found["risers"][0]["url"] == f"{W}/hr/lunch"
    assert [visits(found)[f"{W}/{name}"] for name in ("hr/lunch", "caf%C3%A9", "legal")] == [
        6,
        2,
        0,
    ]
    assert found["b"]["best_unmatched"] == [{"url": "/view?id=2", "score": 3}]
    assert "3 by robots, 4 for assets or not served, 1 unreadable" in found["b"]["note"]
    kept = compare("default", "log", "--edges", "edges", "--keep-robots")
    assert visits(kept)[f"{W}/legal"] == 3


@pytest.mark.parametrize("sides", [("default", "log"), ("log", "default")])
def test_the_text_names_what_is_used_but_little_linked(folder, capsys, sides):
    (folder / "log").write_text(hit("/hr/lunch") * 3 + hit("/") + hit("/\x1b[2Jx"))
    assert run(["compare", *sides, "--edges", "edges", "-n", "1"]) == 0
    text = capsys.readouterr().out
    assert text.split("Much used, little linked\n")[1].splitlines()[1].endswith("/hr/lunch")
    assert text.split("Much linked, little used\n")[1].splitlines()[1].endswith("/legal")
    assert "\x1b" not in text


def test_paths_that_fit_two_hosts_need_a_site(folder, compare, capsys):
    (folder / "log").write_text(hit("/"))
    assert run(["compare", "default", "log", "--edges", "edges"]) == 2
    assert "--site" in capsys.readouterr().err
    assert (
        compare("default", "log", "--edges", "edges", "--site", "https://docs.test/")["pages"] == 1
    )
    (folder / "log").write_text("docs.test:443 " + hit("/") + "wiki.test:80 " + hit("/hr/lunch"))
    found = compare("default", "log", "--edges", "edges")
    assert (found["pages"], visits(found)["http://docs.test/"]) == (7, 1)


def test_page_views_by_path_are_put_on_their_host(folder, compare):
    (folder / "views").write_text("Page path,Views\n/hr/lunch,90\n/legal,2\n/hr/,7\n")
    found = compare("views", "default", "--edges", "edges")
    assert (found["site"], found["pages"], found["kendall_tau"]) == ("wiki.test", 3, -1)


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        ("", ["contnet"], "neither a file nor a ranking"),
        ("x,1\n", ["file"], "no page in common"),
        (f"{W}/,1\n", ["file", "--group", "/none/"], "fits none"),
        (hit("/"), ["file", "--site", "other.test"], "no page is on other.test"),
        (hit("/", agent="frontrank"), ["file"], "--keep-robots"),
        (hit("/") + "a\nb\n", ["file"], "line 2: 'a' and 1 more"),
    ],
)
def test_a_comparison_without_meaning_is_refused(folder, capsys, content, arguments, message):
    (folder / "file").write_text(content)
    assert run(["compare", "default", *arguments, "--edges", "edges"]) == 2
    assert message in capsys.readouterr().err
