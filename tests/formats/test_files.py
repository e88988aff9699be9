import bz2
import gzip
import json
import lzma
import subprocess
import sys

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from frontrank.common.errors import UsageError
from frontrank.formats.edges import read_edges
from frontrank.formats.labels import find_labels
from frontrank.formats.lists import read_scores, read_statuses, read_urls, read_weights

A, B, C = "http://w.test/a", "http://w.test/b", "http://w.test/c"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "list"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def links(path):
    edges = read_edges(path)
    return [
        (edges.labels[s], edges.labels[t])
        for s, t in zip(edges.sources, edges.targets, strict=True)
    ]


@pytest.mark.parametrize("labels", [(A, B, C), ("1", "2", "3"), ("ann", "bob", "cy")])
@pytest.mark.parametrize("separator", [",", ";", "\t", " ", ", ", "   ", "|"])
@pytest.mark.parametrize(
    "form",
    [
        "{a}~{b}\n{b}~{c}",
        "source~target\r\n{a}~{b}\r\n{b}~{c}\r\n",
        "TO~From\r{b}~{a}\r{c}~{b}\r",
        '"Source"~"Target"\n"{a}"~"{b}"\n"{b}"~"{c}"\n',
        "id~src~note~dst\n7~{a}~x~{b}\n8~{b}~y~{c}\n",
        "Links from home to office\n\nsource~target\n{a}~{b}\n\n# gone\n{b}~{c}\n  \n",
        "Exported:~today\nsource~target\n{a}~{b}\n{b}~{c}\n",
        "# Nodes: 3 Edges: 2\n# FromNodeId~ToNodeId\n{a}~{b}\n{b}~{c}\n",
        "Links\n{a}~{b}\n{b}~{c}\n",
        "# target~source\n{b}~{a}\n{c}~{b}\n",
        "% asym posweighted\n{a}~{b}~0.5\n{b}~{c}~2\n",
        "source~target~\n{a}~{b}~\n{b}~{c}~\n~~\n",
    ],
)
def test_edge_lists_are_read_in_every_layout(saved, form, separator, labels):
    a, b, c = labels
    text = form.format(a=a, b=b, c=c).replace("~", separator)
    assert set(links(saved(text))) == {(a, b), (b, c)}


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
)
def test_encodings_and_compression_are_told_from_the_bytes(saved, encoding, pack):
    text = "Source\tTarget\r\nZürich\t東京\r\n"
    assert links(saved(pack(text.encode(encoding)))) == [("Zürich", "東京")]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{A},1 {B},2\n", [(f"{A},1", f"{B},2")]),
        (f"{A};s=1,{B};s=2\n", [(f"{A};s=1", f"{B};s=2")]),
        (f"{A},1;{B},2\n", [(f"{A},1", f"{B},2")]),
        (f'"{A},1",{B}\n', [(f"{A},1", B)]),
        (f"1,{A},{B}\n2,{B},{C}\n", [(A, B), (B, C)]),
        (f"sep=;\nfrom;to\n{A};{B}\nTotal;\n", [(A, B)]),
        (f"from,to\n{A},{B}\n\ufefffrom,to\n{B},{C}\n", [(A, B), (B, C)]),
        ("New York,Boston\nBoston,Rome\n", [("New York", "Boston"), ("Boston", "Rome")]),
        ("source,pump\npump,target\n", [("source", "pump"), ("pump", "target")]),
        ("source,target\nfrom,to\nsource,target\n", [("from", "to"), ("source", "target")]),
        ("Source,Target,Type\na,b,Undirected\n", [("a", "b"), ("b", "a")]),
        ("source,target,status\na,b,active\n", [("a", "b")]),
        ("1,2.0\n2,1.0\n", [("1", "2"), ("2", "1")]),
        ("1.0,1.1\n", [("1.0", "1.1")]),
        ("a -> b\nb -> c\n", [("a", "b"), ("b", "c")]),
        ('from,to,note\na,b,5" disk\nb,c,"x"\n', [("a", "b"), ("b", "c")]),
        ("1,2,red,old\n", [("1", "2")]),
        (f"from,to\n{A},{B}  # new\n{B},Room # 5\n", [(A, B), (B, "Room # 5")]),
        ("Doe, J;Roe, A\n", [("Doe, J", "Roe, A")]),
        ("1;2;0,5\n", [("1", "2")]),
        ("007,7\nNA,null\n", [("007", "7"), ("NA", "null")]),
        (b"source,target,title\na,b,caf\xe9\n", [("a", "b")]),
        ('[["a", "b"], ["b", 3]]', [("a", "b"), ("b", "3")]),
    ],
)
def test_awkward_edge_lists_keep_their_labels(saved, text, expected):
    assert links(saved(text)) == expected


def test_screaming_frog_export_gives_followed_hyperlinks_and_statuses(saved):
    path = saved(
        '\ufeff"All Inlinks"\n'
        '"Type","Source","Destination","Anchor","Status Code","Status","Follow","Target","Rel"\n'
        f'"Hyperlink","{A}","{B}","two\n# lines, ""quoted""","200","OK","true","_blank",""\n'
        f'"Hyperlink","{B}","{A}/old","","301","Moved","true","",""\n'
        f'"HTTP Redirect","{A}/old","{C}","","404","Not Found","true","",""\n'
        f'"Hyperlink","{B}","{A}/loop","","302","Found","true","",""\n'
        f'"HTTP Redirect","{A}/loop","{B}/loop","","302","Found","true","",""\n'
        f'"HTTP Redirect","{B}/loop","{A}/loop","","302","Found","true","",""\n'
        f'"Hyperlink","{B}","{A}/ad","","200","OK","false","","nofollow"\n'
        f'"Hyperlink","{B}","{A}/shut","","0","Blocked by robots.txt","true","",""\n'
        f'"Image","{A}","{A}.png","","404","Not Found","true","",""\n'
        f'"HTML Canonical","{B}","{A}","","200","OK","true","",""\n'
    )
    assert links(path) == [(A, B), (B, C), (B, f"{A}/loop"), (B, f"{A}/shut")]
    assert read_edges(path).statuses == {A: 200, B: 200, C: 404, f"{A}/loop": 404}


def test_a_soft_404_in_an_export_of_links_is_dead(saved):
    header = "source,target,anchor,target_state,target_status"
    path = saved(f"{header}\n{A},{B},b,dead,200\n{A},{C},c,dead,410\n{B},{A},a,fetched,200\n")
    assert read_edges(path).statuses == {A: 200, B: 404, C: 410}


def test_ids_saved_as_floats_keep_their_statuses(saved):
    path = saved("source,target,status\n1,2.0,200\n2,3.0,404\n")
    assert read_edges(path).statuses == {"2": 200, "3": 404}


def test_line_numbers_hold_across_batches_and_cells_of_several_lines(saved):
    rows = "".join(f"{n},{n + 1},x\n" for n in range(9_999))
    text = f'from,to,note\n{rows}1,2,"a\nb"\n{rows}{rows}'
    assert len(links(saved(text))) == 29_998
    with pytest.raises(UsageError, match="line 30001: the target is missing"):
        read_edges(saved(text + "5,,x\n"))


def test_labels_in_brackets_are_no_units(saved):
    text = 'source,target\n"(0, 0)","(0, 1)"\n"(0, 1)","(1, 1)"\n'  # A grid from NetworkX.
    assert links(saved(text)) == [("(0, 0)", "(0, 1)"), ("(0, 1)", "(1, 1)")]


def test_an_ignored_column_of_parquet_may_be_in_any_encoding(tmp_path):
    titles = pa.array([b"Caf\xe9"]).view(pa.string())
    pq.write_table(pa.table({"source": [A], "target": [B], "title": titles}), tmp_path / "e")
    assert links(tmp_path / "e") == [(A, B)]


def test_parquet_is_read_by_column_name(tmp_path):
    pq.write_table(pa.table({"Dst": [2, 3], "w": [0.1, 0.2], "Src": [1.0, 2.0]}), tmp_path / "e")
    assert links(tmp_path / "e") == [("1", "2"), ("2", "3")]
    pq.write_table(pa.table({"url": [A], "rank": [1e-7]}), tmp_path / "s")
    assert read_scores(tmp_path / "s") == {A: 1e-7}
    pq.write_table(pa.table({"Abteilung": ["HR"], "Adresse": [A]}), tmp_path / "u")
    assert read_urls(tmp_path / "u") == [A]


@pytest.mark.parametrize(
    "text",
    [
        f"{A},0.5\n{B},1250",
        f"{A};0,5\n{B};1.250\n",
        f"{A} 0,5\n{B} 1250\n",
        f'url,score\n{A},50%\n{B},"1,250.0"\nTotal,1250.5\n',
        f"Seite;Wert\n{A};0,5\n{B};1250\n",
        f"Bericht\n\nNutzer,Seite,Views\n7,{A},0.5\n8,{B},1250\n",
        f"url,score\n,(points)\n{A},0.5\n{B},1250\n",
        json.dumps([{"wert": 0.5, "seite": A}, {"wert": 1250, "seite": B}]),
        f"Page;Value\n{A};5,0E-1\n{B};1\u00a0250\n",
        f"0.5\t{A}\n1250\t{B}\n",
        f"Rank,Page,Views\n2,{A},0.5\n1,{B},1250\n",
        f"url,rank,score,title\n{A},0.5,1,x\n{B},1250,2,y\n",
        json.dumps([{"url": A, "rank": 0.5, "score": 1}, {"url": B, "rank": 1250}], indent=1),
        f'{{"url": "{A}", "rank": 0.5}}\n\n{{"url": "{B}", "rank": 1250}}\n',
        json.dumps({A: 0.5, B: 1250}),
        f"```json\n// saved today\n{json.dumps({A: 0.5, B: 1250})}\n```\n",
    ],
)
def test_scores_are_read_in_every_form(saved, text):
    assert read_scores(saved(text)) == {A: 0.5, B: 1250}


def test_scores_may_have_odd_labels_or_be_positions(saved):
    assert read_scores(saved("page,3\nurl,4\nTotal,7\n")) == {"page": 3, "url": 4}
    assert read_scores(saved("url,rank\n'=a,0.5\n")) == {"=a": 0.5}
    assert read_scores(saved(f"position,url\n1,{A}\n2,{B}\n")) == {A: 1, B: 0.5}


def test_statuses_may_be_spelled_out_or_absent(saved):
    text = f"Address,Status,Status Code\n{A},OK,200.0\n{B},Gone,410 Gone\n{C},,\n"
    assert read_statuses(saved(text)) == {A: 200, B: 410}
    assert read_statuses(saved(f"{A},n/a\n{B},404\n")) == {B: 404}
    assert read_statuses(saved(f"{A} 4.04E+02\n")) == {A: 404}
    assert read_statuses(saved("url,status\r\n")) == read_statuses(saved("")) == {}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"{A}\n{B}\n{A}\n", {A: 1, B: 1}),
        (f"{A},2\n{B},0.5\n", {A: 2, B: 0.5}),
        (f"{A} 2  # home\n", {A: 2}),
        (f"Seeds\nURL;Weight\n{A};0,25\n", {A: 0.25}),
        (f"url\n{A},2\n", {f"{A},2": 1}),
        ("New York\nRome\n", {"New York": 1, "Rome": 1}),
        ("New York\nLos Angeles\n", {"New York": 1, "Los Angeles": 1}),
        (f"My seeds\n{A} 2\n{B} 1\n", {A: 2, B: 1}),
        (f"# My seeds\n{A} 2\n{B} 1\n", {A: 2, B: 1}),
        ("4\n17\n", {"4": 1, "17": 1}),
        ("4 2\n17 1\n", {"4": 2, "17": 1}),
    ],
)
def test_teleport_weights_are_optional(saved, text, expected):
    assert read_weights(saved(text)) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (f"# Where to start\n\n{A}  # home\n#{C}\n {B} \n", [A, B]),
        (f"{A},x;y\n{B}#top\n", [f"{A},x;y", f"{B}#top"]),
        (f"Team,URL\nHR,{A}\nIT,{B}\n", [A, B]),
        (f"{A}, Home page\n{B}, Our wiki\n", [A, B]),
        (f"{A},\n{B},\n", [A, B]),
        (f"Intranet\n\n{A}\n{B}\n", [A, B]),
        (f"Where to start\nHR,{A}\nIT,{B}\n", [A, B]),
        (f"{A} Home page\n{B} Wiki\n{C} Our own tools\n", [A, B, C]),
        (f"{A}\n{B}\tWiki\n{C}\n", [A, B, C]),
        (f"ID;Name;Adresse\n1;People;{A}\n", [A]),
        (f"{A}\n{B}/My Files/x.html\n", [A, f"{B}/My Files/x.html"]),
        (f"{A}\n{B}/My Files/2024/\n", [A, f"{B}/My Files/2024/"]),
        (f"{A}\n{B}/My Report (2).pdf\n", [A, f"{B}/My Report (2).pdf"]),
        (f"{A}\nwiki\n{B}\n", [A, "wiki", B]),
        (json.dumps([A, B]), [A, B]),
    ],
)
def test_seed_lists_give_their_urls(saved, text, expected):
    assert read_urls(saved(text)) == expected


@pytest.mark.parametrize(
    ("read", "content", "message"),
    [
        (read_edges, "", "holds no links"),
        (read_edges, "source,target\n", "holds no links"),
        (read_edges, f"{A}\n{B}\n", "lacks a column"),
        (read_edges, f"source,weight\n{A},1\n", "a header in unknown words"),
        (read_edges, f"{A},1\n", "lacks a column"),
        (read_edges, f"source,target\n{A},{B}\n{A},1,{C}\n", "line 3: .* more columns"),
        (read_edges, f"{A},x,{B}\n", "line 1: .* a URL that holds the delimiter"),
        (read_edges, "1,a,b\n2,b,c\n", "may or may not be a label"),
        (read_edges, "Links 2024\n1 2\n2 3\n", "line 1: .* could be a title"),
        (read_edges, "Our own links, 2024 and later\n\na,b\nb,c\n", "line 1: .* could be a title"),
        (read_edges, f"Quelle;Ziel\n{A};{B}\n", "line 1: .* a header in unknown words"),
        (read_edges, f"Broken URL,Found on\n{A},{B}\n", "line 1: .* a header in unknown words"),
        (read_edges, f"Typ,Quelle,Ziel\nBild,{A},{B}\n", "line 1: .* a header in unknown words"),
        (read_edges, json.dumps([{"von": A, "nach": B}]), "'von, nach' is a header in unknown"),
        (read_scores, f"Seite;Rang\n{A};1\n{B};2\n", "line 1: .* a column of positions"),
        (read_urls, f"1\t{A}\n2\t{B}\nwiki\n", "line 3: the url is missing"),
        (read_urls, f"wiki\n{A}\n{B}\n", "line 1: .* could be a title"),
        (read_urls, f"localhost:8080/hr/\n\n{A}\n{B}\n", "line 1: .* could be a title"),
        (read_urls, f"{A}\n{B}\n{C}/Shared Documents\n", "line 3: .* more columns"),
        (read_urls, f"{A}\n{C}/Shared Documents\n", "line 2: .* a URL that holds the delimiter"),
        (read_urls, f"{A}\n{B}\n{C},{A}\n", "line 3: .* more columns"),
        (read_urls, f"{A}, Home\n{B}?x=1,y, Wiki\n{C}, HR\n{A}, IT\n", "line 2: .* more columns"),
        (read_weights, f",Seite\n0,{A}\n1,{B}\n", "line 1: .* row numbers"),
        (read_edges, f"Ziel:,Quelle:\n{A},{B}\n", "line 1: .* a header in unknown words"),
        (read_edges, f"{A} {B} x\n{B} {C} x\n{C}/My Page {A} x\n{A} {C} x\n", "columns"),
        (read_edges, "a,b\nfrom,to\nb,c\n", "line 1: .* looks like data, but line 2"),
        (read_edges, "source_name,target_name\na,b\nb,c\n", "line 1: .* a header or a link"),
        (read_edges, "id,u,v\n0,1,2\n1,2,3\n", "line 1: .* unknown words"),
        (read_edges, f"target,other\n{A},{B}\n", "line 1: .* unknown words"),
        (read_edges, "from,to,to\na,b,c\n", "two columns named 'to'"),
        (read_edges, 'from,to\na,"b\nb,c\n', "line 2: a quote is not closed"),
        (read_edges, 'from,to\na,"b\nb,c"\n', "line 2: .* stray quote"),
        (read_edges, "from,to\n#a,#b\nc,#a\n", "line 3: '#a' is a label"),
        (read_edges, "from,to\na,b\n#N/A,b\n", "line 3: the source is missing"),
        (read_edges, b"from,to\na,caf\xe9\n", "line 2: .* not UTF-8"),
        (read_edges, gzip.compress(b"a,b\n" * 99)[:-9], "cut short"),
        (read_edges, b"PK\x03\x04....", "Save the sheet as CSV"),
        (read_edges, b"PAR1\x15....", "damaged"),
        (read_scores, f'{A},"1,234"\n{B},7\n', "line 1: '1,234' could be 1234 or 1.234"),
        (read_scores, f"{A};0,5\n{B};0.5\n", "line 1: .* decimal comma"),
        (read_scores, f"{A},0,5\n{B},0,25\n", "several numbers"),
        (read_scores, f"url,score\n{A},1\n{B},nan\n", "line 3: 'nan' is not a number"),
        (read_scores, f"{A},1\n{A},2\n", "line 2: .* 2.0 here, but 1.0"),
        (read_scores, f"url,rank\n{A},1\n{B},2\n", "'position' if 1 is best"),
        (read_scores, '[{"url": "a",\n "rank": }]', "line 2: this is not valid JSON"),
        (read_statuses, f"url,status\n{A},gone\n", "line 2: 'gone' is not an HTTP status"),
        (read_statuses, f"{A},200\n{A},404\n", "line 2: .* 404 here, but 200"),
        (read_weights, f"{A}\n{B},2\n{C}\n", "line 2: .* more columns"),
        (read_weights, f"{A} 2\n{B} 2\n{C}\n", "line 3: '' is not a number"),
        (read_weights, f"{A},-1\n", "line 1: .* negative"),
        (read_weights, f"url,wieght\n{A},2\n", "line 1: .* column of numbers"),
        (read_urls, f"{A},x\n", "a URL that holds the delimiter"),
        (read_urls, f"{A} {B}\n", "2 columns of URLs"),
        (read_urls, "# none yet\n", "lists nothing"),
    ],
)
def test_a_doubtful_file_is_refused_with_the_line_and_the_cause(saved, read, content, message):
    with pytest.raises(UsageError, match=message):
        read(saved(content))


def test_a_missing_file_is_a_usage_error(tmp_path):
    with pytest.raises(UsageError, match="No such file"):
        read_urls(tmp_path / "absent")


def test_a_url_is_found_in_another_spelling_but_not_as_another_url():
    labels = ["http://w.test/", "http://w.test/%7Eann/caf%C3%A9", "http://w.test/a/b"]
    same = {"HTTP://W.test:80": 0, "http://w.test/~ann/café#top": 1, "http://w.test/a/b": 2}
    assert find_labels([*same, "http://w.test/a%2Fb", "http://w.test/A/b"], labels) == same


def test_seeds_are_read_from_a_pipe_without_numpy():
    code = (
        "import sys; from frontrank.formats.lists import read_urls;"
        "print(read_urls('/dev/stdin'), 'numpy' in sys.modules)"
    )
    done = subprocess.run([sys.executable, "-c", code], input=A, capture_output=True, text=True)
    assert done.stdout == f"['{A}'] False\n"
