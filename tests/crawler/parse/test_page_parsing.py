import html
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.crawler.parse import media
from frontrank.crawler.parse.directives import read_refresh, robots_words
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.policy.scope import Scope

URL = "http://a/dir/page"


def read(body, options=None, **job):
    body = body.encode() if isinstance(body, str) else body
    return parse(ParseJob(URL, body, options=ParseOptions(**options or {}), **job))


def links(body, options=None, **job):
    return [url.removeprefix("http://a") for url in read(body, options, **job).content.links]


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (
            "<a href=b#1>x</a><a href=/c></a><a href=b#2></a><a href=#t></a><a href>",
            ["/dir/b", "/c"],
        ),
        ("<a href='/p?a&amp;b&copy=1'>", ["/p?a&b&copy=1"]),
        ("<!-- <a href=/x> --><script>'<a href=/x>'</script><template><a href=/x></template>", []),
        ("<noscript><a href=/n>x</a></noscript><svg><a xlink:href=/s /></svg>", ["/n", "/s"]),
        ("<frameset><frame src=/f><frame src=''></frameset>", ["/f"]),
        ("<iframe src=/i></iframe><iframe srcdoc=x src=/x></iframe><area href=/m>", ["/i", "/m"]),
        ("<link rel=stylesheet href=/x><link rel=Next href=/n><img src=/x>", ["/n"]),
        ("<base target=t><a href=x></a><base href=/b/><base href=/c/>", ["/b/x"]),
        ("<base href=/b/><a href=#top></a>", ["/b/"]),
        ("<base href='http://]'><a href=x></a>", ["/dir/x"]),
        ("<base href='file:///c/'><a href=x></a><a href=http://a/y></a>", ["/y"]),
        ("<a rel='x NoFollow' href=/n></a><a rel=not-nofollow href=/y></a>", ["/y"]),
        ("<a rel=nofollow href=/n>x</a><a href=/n>x</a>", ["/n"]),
        ("<a data-method=DELETE href=/x></a><a data-method=get href=/y></a>", ["/y"]),
        ("<a href=/x></a><meta name=ROBOTS content=none>", []),
        ("<meta name=frontrank content=nofollow><a href=/x></a>", []),
        ("<meta name=otherbot content=nofollow><a href=/y></a>", ["/y"]),
        ("<a href=/y></a><a href=/cut-of", ["/y"]),
    ],
)
def test_links_are_those_that_a_browser_would_offer(body, expected):
    assert links(body) == expected


def test_an_anchor_is_the_first_text_that_says_anything():
    body = "<a href=/a><img></a><a href=/a> Fire\n<b>drill</b></a><a href=/a>x</a>"
    assert read(body + "<a href=/b><img alt=Map></a>").content.anchors == ["Fire drill", "Map"]


def test_nofollow_is_lifted_only_inside_the_scope():
    body = "<a rel=nofollow href=/in></a><a rel=nofollow href=//b/out></a>"
    assert links(body, {"follow": True, "scope": Scope([URL])}) == ["/in"]


@pytest.mark.parametrize(
    ("head", "codec", "label", "text"),
    [
        ("", "utf-8-sig", "koi8-r", "é"),
        ("", "utf-16", "utf-8", "é"),
        ("", "utf-16-be", "UTF-16BE", "é"),
        ("", "utf-8", None, "é"),
        ("", "cp1252", None, "é€"),
        ("<meta charset=utf-8>", "cp1252", "latin1", "€"),
        ("<meta charset=koi8-r>", "koi8-r", "base64", "ж"),
        ("<meta charset=utf-7><meta charset='koi8-r'/>", "koi8-r", None, "ж"),
        ("<meta charset=utf-16>", "utf-8", None, "ж"),
        ("<!-- <meta charset=gbk> --><p title='<meta charset=gbk>'>", "utf-8", None, "ж"),
        ("<meta name=x content='charset=gbk'>", "utf-8", None, "ж"),
        (
            "<p>" * 999 + "<META content='a;charset=cp1251' http-equiv=Content-Type>",
            "cp1251",
            None,
            "ж",
        ),
        ("<?xml version='1.0' encoding='iso-8859-2'?>", "iso-8859-2", None, "ł"),
        ("", "cp932", "x-sjis", "①表"),
        ("", "euc_jis_2004", "euc-jp", "①表"),
        ("", "iso2022_jp", "iso-2022-jp", "表"),
        ("", "gb18030", "gb2312", "镕€😀"),
        ("", "cp949", "ks_c_5601-1987", "똠"),
        ("", "cp950", "big5", "表€"),
        ("", "cp874", "tis-620", "ก€"),
        ("", "cp1254", "iso-8859-9", "ğ€"),
        ("", "iso8859_8", "iso-8859-8-i", "א"),
        ("", "latin-1", "ascii", "\x81"),
    ],
)
def test_the_encoding_is_found_as_a_browser_finds_it(head, codec, label, text):
    assert read(f"{head}<title>{text}</title>".encode(codec), charset=label).content.title == text


@pytest.mark.parametrize(
    ("codec", "label", "href", "expected"),
    [
        ("cp1252", "latin1", "/é?é=%FC#é", "/%C3%A9?%E9=%FC"),
        ("cp1252", "latin1", "/?&#x436;", "/?%26%231078%3B"),
        ("cp932", "shift_jis", "/?表", "/?%95\\"),
        ("utf-16", None, "/?é", "/?%C3%A9"),
    ],
)
def test_a_query_is_escaped_in_the_encoding_of_its_page(codec, label, href, expected):
    assert links(f'<a href="{href}">'.encode(codec), charset=label) == [expected]


def test_xhtml_is_read_by_the_rules_of_xml():
    body = (
        '<?xml version="1.0" encoding="koi8-r"?><h:html xmlns:h="http://www.w3.org/1999/xhtml">'
        '<h:title/><h:script src="a/b"/><![CDATA[ > <a href="/no"> ]]><h:a href="/ж"/>ж</h:html>'
    )
    content = read(body.encode("koi8-r"), media_type=media.XHTML).content
    assert content.links == ["http://a/%D0%B6"]
    assert content.text == '> <a href="/no"> ж'


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        (['TEXT/HTML;; Charset="UTF-8"'], ("text/html", "UTF-8")),
        (["text/html;charset=gbk", "text/html"], ("text/html", "gbk")),
        (["text/plain;charset=gbk, text/html, */*"], ("text/html", None)),
        (['text/html; x="a,b;charset=no"; charset=big5; charset=no'], ("text/html", "big5")),
        (["html"], (None, None)),
        (["unknown/unknown"], (None, None)),
    ],
)
def test_content_type_is_read_as_fetch_says(lines, expected):
    assert media.content_type(*lines) == expected


@pytest.mark.parametrize(
    ("start", "media_type"),
    [
        (b"\n <!doctype HTML>", media.HTML),
        (b"<P>", media.HTML),
        ("<html>".encode("utf-16"), media.HTML),
        (b"<?xml version='1.0'?><html xmlns=", media.XHTML),
        (b"<?xml version='1.0'?><rss>", "text/xml"),
        (b"%PDF-1.7", media.PDF),
        (b"see <a href=x>", "text/plain"),
        (b"\x89PNG\x1a", media.BINARY),
    ],
)
def test_a_body_without_a_type_is_sniffed(start, media_type):
    assert media.sniff(start) == media_type


@pytest.mark.parametrize(
    ("value", "expected"),
    [
        ("0;url=a", (0, "a")),
        (" 3.9 , URL = 'a b'c", (3, "a b")),
        (".5 a", (0, "a")),
        ('1; "a', (1, "a")),
        ("1;urls", (1, "urls")),
        ("7", (7, "")),
        ("url=a", None),
        ("-1;url=a", None),
        ("1x;url=a", None),
    ],
)
def test_a_refresh_is_read_by_its_grammar(value, expected):
    assert read_refresh(value) == expected


def test_only_a_prompt_refresh_of_a_page_without_other_links_is_a_redirect():
    meta = "<meta http-equiv=Refresh content='{};url=/new'>".format
    assert read(meta(0) + "<a href=/new>Moved</a>").redirect_to == "http://a/new"
    assert read(meta(0), refresh="0; /first").redirect_to == "http://a/first"
    for body in (meta(600), meta(0) + "<a href=/other>", f"<noscript>{meta(0)}</noscript>"):
        assert read(body).redirect_to is None
        assert "/new" in links(body)


@pytest.mark.parametrize(
    ("line", "forbids"),
    [
        ("noarchive,NoFollow", True),
        ("noindex nofollow", True),
        ("otherbot: noindex, nofollow", False),
        ("otherbot: noindex, FrontRank: none", True),
        ("max-image-preview: none", False),
        ("unavailable_after: Wed, 01 Jan 2020 00:00:00 GMT, nofollow", True),
    ],
)
def test_robots_directives_count_unless_they_are_for_another_crawler(line, forbids):
    assert ("nofollow" in robots_words([line])) == forbids


def test_noindex_keeps_the_links_and_drops_the_text():
    content = read("Secret <a href=/x>", robots_tags=("noindex",)).content
    assert (content.noindex, content.text, content.links) == (True, None, ["http://a/x"])


def test_a_canonical_link_counts_unless_another_contradicts_it():
    link = "<link rel=canonical href={}>".format
    assert read(link("/c")).content.canonical == "http://a/c"
    assert read(link("/c") + link("/d")).content.canonical is None
    header = '</x>; title="a, b"; rel=next, </c>; rel="canonical"'
    assert read("", link_header=header).content.canonical == "http://a/c"


@pytest.mark.parametrize(
    ("layout", "options"),
    [
        ("<p>{menu}</p><main><nav>{menu}</nav>{text}</main>", {}),
        ("<p>{menu}</p><div role=main>{text}<script>{menu}</script></div>", {}),
        ("<p>{menu}</p><article>{text}</article>", {}),
        ("<header>{menu}</header><ul class=menu>{menu}</ul>{text}<footer>{menu}</footer>", {}),
        ("<main>{menu}</main><p id=c>{text}<i>{menu}</i></p>", {"main": "#c", "ignore": "i"}),
        ("<main>{text}</main>{menu}", {"main": "#absent"}),
    ],
)
def test_menus_stay_out_of_the_text_and_of_change_detection(layout, options):
    def version(menu="old", word="often", href="/rules", keep_text=True):
        text = f"Wash <b>hands</b>, {word} (<a href={href}>rules</a>)."
        body = layout.format(menu=f"<a href=/{menu}>{menu}</a>", text=text)
        return read(body, options | {"keep_text": keep_text}).content

    assert version().text == "Wash hands, often (rules)."
    assert "http://a/old" in version().links
    assert version("new", keep_text=False).content_hash == version().content_hash
    assert version(word="never").content_hash != version().content_hash
    assert version(href="/laws").content_hash != version().content_hash


def test_a_new_session_id_is_no_change():
    one, two = (read(f"<a href='/x;jsessionid={n}?PHPSESSID={n}'>").content for n in (1, 2))
    assert one.content_hash == two.content_hash
    assert one.body_hash != two.body_hash


def test_a_drawing_does_not_lend_the_page_its_title():
    assert read("<svg><title>Icon</title></svg>").content.title is None


def test_images_and_fragments_are_listed_only_on_request():
    body = "<img src=i.png><h1 id='é'></h1><a name=old href='b#%C3%A9'></a><a href=#x><a href=#top>"
    content = read(body, {"images": True, "fragments": True}).content
    assert content.images == ["http://a/dir/i.png"]
    assert content.fragment_links == ["http://a/dir/b#%C3%A9", f"{URL}#x"]
    assert content.fragment_ids == ["é", "old"]
    assert read(body).content.images == read(body).content.fragment_links == []


def test_words_are_listed_only_if_the_text_is_not_kept():
    assert read("No events: 3f2a, no").content.words is None
    assert read("No events: 3f2a, no", {"keep_text": False}).content.words == "events no"


def test_the_case_of_a_tag_does_not_decide_whether_it_ends_a_word():
    assert read("<B>W</B>o<Span>r</Span>d<Div>ends</Div>").content.text == "Word\nends"


@pytest.mark.parametrize(
    ("head", "platform"),
    [
        ("<meta name=generator content='MediaWiki 1.39'>", "mediawiki"),
        ("<body id=com-atlassian-confluence>", "confluence"),
        ("<meta content=GitLab property=og:site_name>", "gitlab"),
        ("<meta name=GENERATOR content='Microsoft SharePoint'>", "sharepoint"),
        ("<meta content='GitLab tips' property=og:site_name><body class=tag-mediawiki>", None),
    ],
)
def test_a_platform_gives_itself_away(head, platform):
    assert read(head).content.platform == platform
    assert read(head, {"recognise": False}).content.platform is None


SOUP = [
    *(f"<{end}{tag}>" for end in ("", "/") for tag in ["main", "nav", "article", "table", "svg"]),
    *["<a href=x>", "<a href>", "<base href=", "<meta ", "<title>", "<frameset>", "<iframe src=y>"],
    *["charset=", "gbk", "<![CDATA[", "<!--", "/>", ">", "'", "\0", "é", "&#xD800;", "role=main"],
    *["<body class=mediawiki>", "<form action>", "<input name=title>", "<input name=search>"],
]
soups = st.lists(st.sampled_from(SOUP).map(str.encode) | st.binary(max_size=3)).map(b"".join)


@settings(derandomize=True, max_examples=400, deadline=None)
@given(soups, st.sampled_from(sorted(media.PAGES)), st.sampled_from([None, "euc-jp", "hz-gb-2312"]))
def test_any_bytes_give_content_that_can_be_stored(body, media_type, label):
    options = {"images": True, "fragments": True}
    content = read(body, options, media_type=media_type, charset=label).content
    assert len(set(content.links)) == len(content.anchors)
    assert all(url.startswith("http") and url.isascii() for url in content.links)
    assert b"\n" not in f"{content.title}{content.anchors}".encode()
    assert not re.search("[\0-\b]", content.text + content.body.markdown())
    assert -(2**63) <= content.content_hash < 2**63


@settings(derandomize=True, deadline=None)
@given(st.text("aé表ж€<& ", min_size=1), st.sampled_from(["utf-8", "gbk", "euc-kr", "koi8-r"]))
def test_a_title_survives_any_declared_encoding(title, codec):
    body = f"<meta charset={codec}><title>{html.escape(title)}</title>"
    content = read(body.encode(codec, "xmlcharrefreplace")).content
    assert content.title == (" ".join(title.split()) or None)


@settings(derandomize=True, deadline=None)
@given(st.text("0.;,:=\"'<>/ urlnoe\\"))
def test_any_header_value_leaves_the_page_readable(value):
    parsed = read("<title>Kept</title>", refresh=value, link_header=value, robots_tags=(value,))
    assert parsed.content.title == "Kept"
    assert media.content_type(value, "text/html")[0] in (None, "text/html") or '"' in value


@pytest.mark.parametrize("unclosed", ["<font size=2>", "<div>", "<div><B>"])
def test_a_tag_left_open_in_every_row_costs_no_anchor_and_no_text(unclosed):
    rows = (f"{unclosed}<a href=/{n}>Form {n}</a> (new)<br>" for n in range(700))
    content = read("".join(rows) + "<script>run()</script>The end").content
    assert content.anchors == [f"Form {n}" for n in range(700)]
    assert content.text.split("\n")[-2:] == ["Form 699 (new)", "The end"]
