"""Files that other programs write are read rightly, refused by name, or read with a warning."""

import gzip
import io
import json
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy.io import mmwrite
from scipy.sparse import coo_array

from frontrank.common.errors import ConfigError, UsageError
from frontrank.config.loading import load_settings
from frontrank.formats.edges import read_edges
from frontrank.formats.lists import read_scores, read_urls

A, B, C = "http://w.test/a", "http://w.test/b", "http://w.test/c"
MATRIX = np.array([[0, 1, 1, 0], [0, 0, 1, 0], [1, 0, 0, 1], [0, 0, 1, 0]])
GRAPH = nx.relabel_nodes(nx.DiGraph(MATRIX), dict(enumerate("abcd")))


def saved(content):
    Path("file").write_bytes(content if isinstance(content, bytes) else content.encode())
    return "file"


def written(write, *arguments, **options):
    write(file := io.BytesIO(), *arguments, **options)
    return file.getvalue()


def links(content):
    edges = read_edges(saved(content))
    ends = zip(edges.sources, edges.targets, strict=True)
    return {(edges.labels[source], edges.labels[target]) for source, target in ends}


@pytest.mark.parametrize(
    "pack", [bytes, gzip.compress, lambda data: data.decode().encode("utf-16")]
)
@pytest.mark.parametrize(
    ("matrix", "options"),
    [
        (MATRIX, {}),
        (coo_array(MATRIX * 0.5), {}),
        (coo_array(MATRIX), {"field": "pattern"}),
        (coo_array(MATRIX + MATRIX.T), {"symmetry": "symmetric"}),
        (coo_array(MATRIX - MATRIX.T), {"symmetry": "skew-symmetric"}),
    ],
)
def test_matrix_market_is_read_as_scipy_writes_it(matrix, options, pack, caplog):
    expected = {(str(i + 1), str(j + 1)) for i, j in zip(*matrix.nonzero(), strict=True)}
    assert links(pack(written(mmwrite, matrix, **options))) == expected
    assert not caplog.text


@pytest.mark.parametrize("first_lines", ["% sym unweighted\n% 2 3 3", "# Undirected graph: x.txt"])
def test_links_go_both_ways_where_konect_or_snap_say_so(first_lines):
    assert links(f"{first_lines}\n1 2\n2 3\n") == {("1", "2"), ("2", "1"), ("2", "3"), ("3", "2")}


@pytest.mark.parametrize(
    ("content", "name"),
    [
        ("\n".join(nx.generate_pajek(GRAPH)), "Pajek"),
        ("\n".join(nx.generate_gml(GRAPH)), "GML"),
        ("\n".join(nx.generate_graphml(GRAPH)), "GraphML"),
        ("\n".join(nx.generate_gexf(GRAPH)), "GEXF"),
        ("\n".join(nx.generate_adjlist(nx.path_graph("abc", nx.DiGraph))), "adjacency list"),
        (json.dumps(nx.to_dict_of_lists(GRAPH)), "adjacency list"),
        (json.dumps({"nodes": [{"id": 1}], "links": [{"source": 1, "target": 1}]}), "node-link"),
        ("a: b c\nb: c\nc:\n", "adjacency list"),
        (written(np.savetxt, MATRIX), "adjacency matrix"),
        (written(np.savetxt, MATRIX, fmt="%d", delimiter=","), "adjacency matrix"),
        (",a,b,c\na,0,2,1\nb,0,0,1\nc,1,0,0\n", "adjacency matrix"),
        ('"a" "b" "c"\n"a" 0 1 1\n"b" 0 0 1\n"c" 1 0 0\n', "adjacency matrix"),
        ("digraph site {\n  a -> b;\n}\n", "DOT"),
        ("c roads\np sp 2 1\na 1 2 7\n", "DIMACS"),
        ("DL n=3\nformat = edgelist1\ndata:\n1 2\n", "UCINET"),
        (f"<{A}> <http://w.test/links> <{B}> .\n", "N-Triples"),
        ("% bip unweighted\n1 1\n1 2\n", "bipartite KONECT"),
        (written(mmwrite, coo_array(MATRIX[:3])), "not square"),
        (written(mmwrite, coo_array(MATRIX))[:-12], "no valid Matrix Market"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 25 else "",
)
def test_another_format_is_refused_by_name(content, name):
    with pytest.raises(UsageError, match=name):
        links(content)


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        ("from,to,weight\n1,2,3\n", "'weight' is ignored"),
        (f"Type,Source,Destination,Code HTTP\nHyperlien,{A},{B},404\n", "'Code HTTP' is ignored"),
        (f"Source,Destination,Suivre\n{A},{B},false\n", "'Suivre' is ignored"),
        ("a b c\nb c d\n", "adjacency list"),
    ],
)
def test_a_guess_at_the_columns_is_made_known(content, warning, caplog):
    assert links(content)
    assert warning in caplog.text


@pytest.mark.parametrize("content", ["graph,edge\np,dl\n", "a -> b\n", "from,to,note\n1,2,x\n"])
def test_a_plain_list_is_read_without_a_word(content, caplog):
    assert links(content)
    assert not caplog.text


@pytest.mark.parametrize(
    "content",
    [
        f"Name,Website\nPeople,{A}\nHelp,{B}\n",
        f"ID;Name;Address\n1;People;{A}\n2;Help;{B}\n",
        json.dumps([{"name": "People", "homepage": A}, {"name": "Help", "homepage": B}]),
    ],
)
def test_the_seeds_are_the_urls_and_not_their_names(content):
    assert read_urls(saved(content)) == [A, B]


@pytest.mark.parametrize("name", ["Page path and screen class", "Page path + query string"])
@pytest.mark.parametrize("total", ["", ",170,700,Grand total\n"])
def test_page_views_are_read_from_their_column(name, total):
    text = f"# Pages and screens\n\n{name},Active users,Views\n{total}/,80,400\n/hr,90,300\n"
    assert read_scores(saved(text)) == {"/": 400, "/hr": 300}


def test_columns_under_an_unknown_header_are_made_known(caplog):
    assert read_scores(saved(f"Aufrufe;Seite\n400;{A}\n")) == {A: 400}
    assert "column 1 is taken for the score" in caplog.text


def test_a_list_of_another_kind_is_refused_too():
    with pytest.raises(UsageError, match="2 columns of URLs"):
        read_urls(saved(f"Name,Start,Logo\nPeople,{A},{C}\n"))
    with pytest.raises(UsageError, match="XML sitemap"):
        read_urls(saved(f'<?xml version="1.0"?>\n<urlset><url><loc>{A}</loc></url></urlset>'))
    with pytest.raises(UsageError, match="Matrix Market"):
        read_scores(saved(written(mmwrite, MATRIX)))


@pytest.mark.parametrize("name", ["frontrank", "tom", "bob", "svc", "user"])
@pytest.mark.parametrize(
    "table",
    [
        '[[credentials]]\norigin = "http://w.test"\nkind = "ntlm"\nsecret_env = "S"\nusername = ',
        '[network]\nproxy_secret_env = "S"\nproxy_username = ',
    ],
)
def test_a_domain_user_in_double_quotes_is_told_to_use_single_ones(table, name):
    with pytest.raises(ConfigError, match="single quotes"):
        load_settings(Path(saved(f'{table}"CORP\\{name}"')))
    assert load_settings(Path(saved(f"{table}'CORP\\{name}'")))
