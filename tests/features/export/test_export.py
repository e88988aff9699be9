import csv
import gzip
import io
import json
import os
import resource
import sqlite3
import subprocess
import sys
from contextlib import closing
from datetime import UTC, datetime
from xml.etree import ElementTree

import networkx as nx
import pyarrow.parquet as pq
import pytest

from frontrank.cli.app import run
from frontrank.features.export import rows, writers
from tests.support.site import Reply, Site, page, redirect

FRONTRANK = [sys.executable, "-m", "frontrank"]
TITLE = '=cmd|"x" <b>&\x1b[2J\uffff'


@pytest.fixture(scope="module")
def crawl(tmp_path_factory):
    db = tmp_path_factory.mktemp("export") / "crawl.db"
    dated = Reply(
        '<html lang="de"><title>Dated</title><meta name="author" content="Ann"><p>Über 東京</p>'
        '<p><a href="/">Start</a> <a href="/q?a=1&amp;b=2">Frage</a> <a href="/private">Privat</a>'
    )
    dated.headers["Last-Modified"] = "Wed, 21 Oct 2015 07:28:00 GMT"
    pages = {
        "/": page(
            ("/old", "@SUM(1)"), "/a", "/gone", "http://elsewhere.invalid/", title="Für alle"
        ),
        "/old": redirect("/a"),
        "/a": dated,
        "/q?a=1&b=2": page("/", title=TITLE.replace("<", "&lt;"), text="+1+1"),
        "/private": Reply('<meta name="robots" content="noindex"><a href="/">secret</a>'),
    }
    with Site(pages) as site:
        command = [*FRONTRANK, "crawl", site.url(), "--delay", "0", "--db", db]
        subprocess.run(command, check=True, capture_output=True)
    return str(db), site.origin


@pytest.fixture
def export(crawl, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(rows, "_URLS_A_BATCH", 3)
    monkeypatch.setattr(rows, "_PAGES_A_BATCH", 2)

    def export(*arguments, status=0):
        assert run(["export", *arguments, "--db", crawl[0]]) == status
        return capsys.readouterr()

    return export


def json_of(capsys, *arguments):
    assert run([*arguments, "--all", "--format", "json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_ranks_are_those_of_top(export, crawl, capsys):
    exported = list(map(json.loads, export("ranks", "--format", "jsonl").out.splitlines()))
    assert exported == json_of(capsys, "top", "--db", crawl[0])
    assert len(exported) == 7


def test_pages_hold_their_text_and_leave_out_what_may_not_be_indexed(export, crawl, tmp_path):
    export("pages", "-o", "pages.parquet")
    export("pages", "-o", "pages.JSONL.gz")
    table = pq.read_table("pages.parquet").to_pylist()
    lines = list(
        map(
            json.loads,
            gzip.decompress((tmp_path / "pages.JSONL.gz").read_bytes()).split(b"\n")[:-1],
        )
    )
    assert [row["text"] for row in table] == [row["text"] for row in lines]
    assert [row["rank"] for row in table] == sorted((row["rank"] for row in lines), reverse=True)
    by_path = {row["url"].removeprefix(crawl[1]): row for row in table}
    assert by_path.keys() == {"/", "/a", "/q?a=1&b=2"}
    assert "Über 東京" in by_path["/a"]["text"]
    assert [row["markdown"] for row in table] == [row["markdown"] for row in lines]
    assert f"]({crawl[1]}/private)" in by_path["/a"]["markdown"]
    assert (by_path["/a"]["language"], by_path["/a"]["meta"]) == ("de", [("author", "Ann")])
    assert by_path["/a"]["modified_at"] == datetime(2015, 10, 21, 7, 28, tzinfo=UTC)


@pytest.mark.parametrize("name", ["links.csv", "links.jsonl", "links.parquet", "links.csv.gz"])
def test_exported_links_rank_as_the_crawl_does(export, crawl, capsys, name):
    assert "8 links" in export("links", "-o", name).err
    again = {row["url"]: row["rank"] for row in json_of(capsys, "rank", "--edges", name)}
    published = {r["url"]: r["rank"] for r in json_of(capsys, "top", "--db", crawl[0]) if r["rank"]}
    assert again == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize("what", ["pages", "links", "ranks"])
def test_no_csv_cell_is_a_formula_or_drives_a_terminal(export, what):
    text = export(what).out
    cells = [cell for row in csv.reader(io.StringIO(text)) for cell in row]
    assert any(cell.startswith(("'=cmd", "'@SUM")) for cell in cells)
    assert not any(cell.startswith(("=", "+", "-", "@")) for cell in cells)
    assert "\x1b" not in text


def test_csv_keeps_paragraphs_and_accents_in_an_ascii_locale(crawl):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}

    def cells(*command):
        done = subprocess.run(
            [*FRONTRANK, *command, "--db", crawl[0]], env=ascii_only, capture_output=True
        )
        return [cell for row in csv.reader(io.StringIO(done.stdout.decode())) for cell in row]

    assert "Über 東京\nStart Frage Privat" in cells("export", "pages")
    assert "Für alle" in cells("changes", "--format", "csv")


def test_networkx_reads_the_graph(export, crawl):
    export("graph", "-o", "web.graphml")
    graph = nx.read_graphml("web.graphml")
    assert (len(graph), graph.number_of_edges()) == (6, 8)
    assert sum(rank for _, rank in graph.nodes(data="rank")) == pytest.approx(1)
    assert graph.nodes[f"{crawl[1]}/q?a=1&b=2"]["title"].startswith('=cmd|"x" <b>&')
    assert graph.edges[f"{crawl[1]}/", f"{crawl[1]}/a"]["anchor"] == "@SUM(1)"
    own = nx.parse_graphml(export("graph", "--host", "127.0.0.1").out)
    assert (len(own), own.number_of_edges()) == (5, 7)


def texts(xml, tag):
    namespace = "{http://www.sitemaps.org/schemas/sitemap/0.9}"
    return [node.text for node in ElementTree.fromstring(xml).iter(namespace + tag)]


def test_the_sitemap_lists_indexable_pages_by_falling_priority(export):
    xml = export("sitemap").out
    assert texts(xml, "loc") == [
        row["url"] for row in csv.DictReader(io.StringIO(export("pages").out))
    ]
    priorities = list(map(float, texts(xml, "priority")))
    assert 1 == priorities[0] > priorities[1] > priorities[2] >= 0.1
    assert texts(xml, "lastmod") == ["2015-10-21T07:28:00Z"]


@pytest.mark.parametrize(("limit", "value"), [("MAX_URLS", 2), ("MAX_BYTES", 320)])
def test_a_large_sitemap_is_split_under_an_index(export, tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(writers, limit, value)
    export("sitemap", "-o", "map.xml", "--base-url", "https://w.test/maps/")
    index = texts((tmp_path / "map.xml").read_text(), "loc")
    assert index == ["https://w.test/maps/map-1.xml", "https://w.test/maps/map-2.xml"]
    assert [len(texts((tmp_path / f"map-{n}.xml").read_text(), "loc")) for n in (1, 2)] == [2, 1]
    assert "-o" in export("sitemap", status=2).err


def test_a_sitemap_of_several_hosts_is_pointed_out(tmp_path, caplog):
    with Site({"/": page(title="One")}) as one, Site({"/": page(title="Two")}) as two:
        command = [*FRONTRANK, "crawl", one.url(), two.url(), "--db", tmp_path / "two.db"]
        subprocess.run([*command, "--delay", "0"], check=True, capture_output=True)
    for more, is_warned in ([], True), (["--host", one.origin.removeprefix("http://")], False):
        assert run(["export", "sitemap", "--db", str(tmp_path / "two.db"), *more]) == 0
        assert ("on 2 hosts" in caplog.text) == is_warned
        caplog.clear()


def test_a_failed_write_leaves_the_earlier_file_and_nothing_else(crawl, tmp_path):
    (tmp_path / "web.graphml").write_text("good")
    # An open connection keeps the store's side files in being, so the export need not grow them.
    with closing(sqlite3.connect(crawl[0])) as held:
        held.execute("SELECT * FROM clock").fetchall()
        done = subprocess.run(
            [*FRONTRANK, "export", "graph", "-o", tmp_path / "web.graphml", "--db", crawl[0]],
            preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (900, 900)),
            capture_output=True,
            text=True,
        )
    assert done.returncode == 1
    assert "web.graphml: File too large" in done.stderr
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [
        ("web.graphml", "good")
    ]


def test_the_draft_of_a_killed_export_goes_with_the_next(export, tmp_path):
    code = (
        "import os, pathlib; from frontrank.formats.destination import writing;"
        "file = writing(pathlib.Path('r.csv')); file.__enter__(); os._exit(0)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
    assert len(list(tmp_path.iterdir())) == 1
    export("ranks", "-o", "r.csv")
    assert [path.name for path in tmp_path.iterdir()] == ["r.csv"]


def test_an_export_that_is_told_to_end_leaves_nothing(crawl, tmp_path):
    code = """
import signal, frontrank.cli.app, frontrank.features.export.writers as writers
writers._csv_column = lambda name, values: signal.raise_signal(signal.SIGTERM) or values
frontrank.cli.app.main()"""
    command = [sys.executable, "-c", code, "export", "ranks", "-o", "r.csv", "--db", crawl[0]]
    assert subprocess.run(command, cwd=tmp_path).returncode == 143
    assert list(tmp_path.iterdir()) == []


def test_an_export_that_makes_no_sense_is_refused(export, crawl, tmp_path):
    assert "but not as .xlsx" in export("pages", "-o", "p.xlsx", status=2).err
    assert "but not as csv" in export("graph", "--format", "csv", status=2).err
    assert "crawl itself" in export("ranks", "--format", "csv", "-o", crawl[0], status=2).err
    assert "no ranking" in export("ranks", "--ranking", "x", "-o", "r.csv", status=2).err
    assert "cannot write" in export("ranks", "-o", "absent/r.csv", status=1).err
    assert "no page" in export("sitemap", "--host", "*.invalid", "-o", "s.xml", status=1).err
    assert list(tmp_path.iterdir()) == []
