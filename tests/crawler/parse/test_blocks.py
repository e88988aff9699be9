"""The main content as blocks, and the text and Markdown that are derived from them."""

import html

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from markdown_it import MarkdownIt
from selectolax.lexbor import LexborHTMLParser

from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.storage.content.blocks import Body


def read(markup, **options):
    job = ParseJob("http://a/dir/page", markup.encode(), options=ParseOptions(**options))
    return parse(job).content


@pytest.mark.parametrize(
    ("markup", "text", "markdown"),
    [
        ("<h2> A <i>b</i></h2><div><p>c\n  d<br>e", "A b\nc d\ne", "## A b\n\nc d\n\ne"),
        (
            "<ol><li><p>a<ul><li>b</ul><p>c<li>d</ol><p>e",
            "a\nb\nc\nd\ne",
            "1. a\n    - b\n\n    c\n\n2. d\n\ne",
        ),
        ("<ul><ul><ul><li>deep</ul></ul></ul>", "deep", "- deep"),
        ("<blockquote>a</blockquote>b", "a\nb", "> a\n\nb"),
        (
            "<pre>if <b>a</b>:<br>\n  <a href=x>b</a> ```</pre><pre>c</pre>",
            "if a:\n\n  b ```\nc",
            "````\nif a:\n\n  b ```\n````\n\n```\nc\n```",
        ),
        (
            "<pre>2<sup>8</sup></pre><xmp><img a < b</xmp>",
            "2^8\n<img a < b",
            "```\n2^8\n```\n\n```\n<img a < b\n```",
        ),
        ("Run <code>a_b *</code>.", "Run a_b *.", "Run `a_b *`."),
        ("<a href='../x (1)'> a </a> b", "a b", "[a](http://a/x%20%281%29) b"),
        ("<a href=/x><p>a<p>b</a>", "a\nb", "[a](http://a/x)\n\n[b](http://a/x)"),
        ("<a href=/x><img src=/i alt=A></a>", "", "[![A](http://a/i)](http://a/x)"),
        ("<base href=/b/><a href=c>d</a>", "d", "[d](http://a/b/c)"),
        ("<a href='javascript:go()'>a</a> <a href=//u:p@b/>c</a>", "a c", "a [c](http://b/)"),
        (
            "<p><img src=a alt='[A]'><p>b<p><img src=c><p>d",
            "b\nd",
            "![\\[A\\]](http://a/dir/a)\n\nb\n\n![](http://a/dir/c)\n\nd",
        ),
        ("2<sup>31</sup> 2<sup class=x>n-1</sup>", "2^31 2^(n-1)", "2^31 2^(n-1)"),
        ("1<sup>st</sup> 101<sub>2</sub> H<sub>2</sub>O", "1st 101_2 H2O", "1st 101_2 H2O"),
        ("is <del>25</del><ins>30</ins>", "is ~~25~~ 30", "is ~~25~~ 30"),
        ("<s><p>a<p>b</s>", "~~a~~\n~~b~~", "~~a~~\n\n~~b~~"),
        ("<ruby>規則<rp>(</rp><rt>きそく</rt><rp>)</rp></ruby>です", "規則です", "規則です"),
        ("<h1>A<a href=#a>¶</a></h1>", "A", "# A"),
    ],
)
def test_structure_is_kept(markup, text, markdown):
    body = read(markup).body
    assert (body.text, body.markdown()) == (text, markdown)


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("a&#13;\nb<pre>c&#13;\nd</pre>", "a b\nc \nd"),
        ("Hand<?php echo 1 ?>book", "Handbook"),
        ("<svg><template shadowrootmode=open></template></svg>a", "a"),
        ('<a href="/x"<b>Rules</a> and more<p>b', "Rules and more\nb"),
        ("<div>" * 600 + "<script>key = 1</script><style>b {}</style><p>a", "a"),
    ],
    ids=["carriage return", "instruction", "template in a drawing", "tag left open", "deep"],
)
def test_odd_markup_neither_adds_nor_loses_text(markup, text):
    assert read(markup).text == text


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("<p>a<!-- <pre> --> b<p>c<pre>d</pre>", "a b\nc\nd"),
        ("<pre>a<!-- x > old -->b</pre>", "ab"),
        ("<xmp><!-- a</xmp><p>b<!-- c -->", "<!-- a\nb"),
    ],
)
def test_what_a_comment_holds_is_neither_text_nor_tags(markup, text):
    assert read(markup).text == text


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ('is <span style="text-decoration: line-through;">25</span> 30', "is ~~25~~ 30"),
        (
            "<table><tr><th>a<th>b<tr style=text-decoration:line-through><td>c<td>d</table>",
            "a\tb\n~~c~~\t~~d~~",
        ),
        ("<s>a <s>b</s> c</s> d", "~~a b c~~ d"),
        ("<s>" * 500 + "a", "~~a~~"),
        ("<pre>port <del>80</del><ins>443</ins></pre>", "port ~~80~~443"),
        ("10<span style=vertical-align:super>6</span> rows", "10^6 rows"),
        ("2<span style=vertical-align:super><sup>8</sup></span>", "2^8"),
        ("<math><msup> <mn>2</mn> <mn>31</mn> </msup><msup></msup></math>", "2 ^31"),
        ('<pre><span class="linenos"> 9</span>x = 1\n<span class=linenos>10</span>y', "x = 1\ny"),
        ("<b>101</b><sub>2</sub>, 10<sup>3 </sup>kg", "101_2, 10^3 kg"),
        ("30<sup><span><a href=#note>1</a></span></sup>", "30 1"),
        (
            "<li><input type=checkbox disabled checked>a<li><input type=checkbox disabled>b",
            "☑ a\nb",
        ),
    ],
    ids=lambda value: value[:40],
)
def test_words_keep_their_meaning_however_an_editor_marks_them(markup, text):
    assert read(markup).text == text


@pytest.mark.parametrize(
    "picture", ["src=blank data-lazy-src=/a", "src=blank data-original=/a", "srcset='/a 1x, /b 2x'"]
)
def test_a_picture_is_known_by_its_real_source(picture):
    assert read(f"<img {picture}>").body.markdown() == "![](http://a/a)"


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("<header>Site</header><section><header><h2>Leave</h2></header>a</section>", "Leave\na"),
        (
            "<div id=menu><a href=/>Home</a></div><div class=menu>Soup, 3 euros</div>",
            "Soup, 3 euros",
        ),
        (f"<div class='page sidebar'>{'a' * 300}<div class=sidebar>b</div></div>", "a" * 300),
        ("a<div class=sidebar><div class=titlepage>Tip</div>b</div>", "a\nTip\nb"),
    ],
    ids=["header of a section", "menu of a canteen", "page with a sidebar", "note in DocBook"],
)
def test_content_with_the_name_of_a_menu_is_kept(markup, text):
    assert read(markup).text == text


@pytest.mark.parametrize(
    "cell", ["<h2>a b</h2>", "<table><tr><td>a b</table>", "<table><tr><th>a<th>b</table>"]
)
def test_a_table_with_column_headings_keeps_its_columns_whatever_a_cell_holds(cell):
    assert read(f"<table><tr><th>A<th>B<tr><td><td>{cell}</table>").text == "A\tB\n\ta b"


def test_steps_are_counted_on_after_a_table():
    markdown = read("<ol><li>a<table><tr><th>b<th>c</table><li>d</ol>").body.markdown()
    assert markdown == "1. a\n\n    | b | c |\n    | --- | --- |\n\n2. d"


def test_an_anchor_has_no_style_sheet_or_script_in_it():
    markup = "<a href=/x><svg><style>b {}</style></svg><script>a < b</script>Home</a>"
    assert read(markup).anchors == ["Home"]


def test_a_parameter_does_not_run_into_its_type():
    markup = '<dt><strong>nu</strong><span class="classifier">int</span><dd><b>O</b>rder'
    assert read(markup).text == "nu int\nOrder"


def test_a_table_keeps_each_cell_in_its_column():
    body = read(
        "<table><caption>Rates</caption><tr><th>A<th>B<th>C"
        "<tr><td rowspan=2>a<td> <td><p>b<p><a href=/x>c|d</a>"
        "<tr><td>e<td>f<tr><td colspan=2>g<td>h<tr><td><td>i<td></table>"
    ).body
    assert body.text == "Rates\nA\tB\tC\na\t\tb c|d\n\te\tf\ng\t\th\n\ti\t"
    assert body.markdown().splitlines()[2:6] == [
        "| A | B | C |",
        "| --- | --- | --- |",
        r"| a |  | b [c\|d](http://a/x) |",
        "|  | e | f |",
    ]


@pytest.mark.parametrize(
    "markup",
    [
        "<table><tr><td>Menu<td><p>a<p>b</table>",
        "<table><tr><td colspan=2>Logo<tr><td>Menu<td><p>a<p>b</table>",
        "<table role=presentation><tr><td>a<td>b<tr><td>c<td>d</table>",
        "<table><tr><td>Logo<td>Name<tr><td>Menu<td><h3>a</h3>b</table>",
        "<table><tr><td>a<td>b<tr><td>c<td><table><tr><td>d</table></table>",
    ],
)
def test_a_table_that_lays_a_page_out_is_no_table(markup):
    assert "|" not in read(markup).body.markdown()


HOSTILE = [*"\\`*_[]()<>|~&#!+-=.1a \x01\x0f", "&amp;", "<script>", "1. ", "---", "```"]


@settings(derandomize=True, max_examples=300, deadline=None)
@given(
    st.lists(st.sampled_from(HOSTILE), min_size=1, max_size=8).map("".join),
    st.sampled_from(
        [
            "<p>{0}",
            "<h2>{0}</h2>",
            "<ul><li>{0}</ul>",
            "<pre>{0}</pre>",
            "x <code>{0}</code>",
            "{0}<a href=/x>{0}</a>",
            "<table><tr><th>a<th>b<tr><td>{0}<td>c</table>",
        ]
    ),
)
def test_no_text_of_a_page_becomes_markup(words, layout):
    body = read(layout.format(html.escape(words))).body
    rendered = MarkdownIt().enable(["table", "strikethrough"]).render(body.markdown())
    assert LexborHTMLParser(rendered).text().split() == body.text.split()


def test_text_without_markup_is_paragraphs():
    assert Body("# a\nb").markdown() == "\\# a\n\nb"


def test_a_text_that_is_cut_short_keeps_its_structure():
    body = read("<h1>Café</h1><a href=/x>au lait</a><img src=i>", max_characters=7).body
    assert (body.text, body.markdown()) == ("Café\nau", "# Café\n\n[au](http://a/x)")


def test_the_head_is_kept_without_tokens_and_is_no_part_of_the_content():
    def version(token, description):
        return read(
            f"<html lang=ja-JP><meta name=csrf-token content={token}>"
            f"<meta name=state content={'x' * 5000}><meta name=Description content={description}>"
            "<link rel=alternate type=application/atom+xml href=/feed><link rel=alternate "
            "type=application/rss+xml href=/rss?token=0123456789abcdef><p>規則"
        )

    content = version("a1", "Rules")
    assert content.body.meta() == {"description": "Rules"}
    assert (content.language, content.feeds) == ("ja", ["http://a/feed"])
    assert content.content_hash == version("b2", "Laws").content_hash


def test_markdown_holds_no_key_and_no_session():
    key = "0123456789abcdef"
    body = read(f"<a href='/rss?token={key}'>{key}</a> <a href='/x;jsessionid=AB12'>x</a>").body
    assert key not in body.markdown()
    assert "AB12" not in body.markdown()


def test_each_link_knows_where_it_stands_and_how_it_is_written():
    content = read(
        "<nav><a href=/a>a</a><a href=b>b</a></nav>"
        "<main><a href=/dir/b#c>b</a><pre><a href='http://a/d?e&amp;f'>d</a></pre></main>"
    )
    assert (list(content.in_content), list(content.href_forms)) == ([0, 1, 1], [2, 3, 4])


@pytest.mark.parametrize(
    ("markup", "text"),
    [
        ("<main><p>Loading…</p></main><div hidden><p>Sign in here</div>", "Sign in here"),
        (
            '<p>Menu<main><h1>Guests</h1><!--$?--><template id="B:0"></template><p>Wait<!--/$-->'
            '</main><div hidden id="S:0"><p>Sign <template id="P:1"></template></div>'
            '<div hidden id="S:1">in</div><script>$RS("S:1","P:1");$RC("B:0","S:0")</script>',
            "Guests\nSign in",
        ),
    ],
)
def test_content_that_is_streamed_after_its_placeholder_is_read(markup, text):
    assert read(markup).text.endswith(text)
