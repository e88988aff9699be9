"""What is read from pages as applications write them."""

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.classify.statuses import conditional_headers
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.records import Obstacle, State

URL = "http://a/page"


def read(body, url=URL, **options):
    return parse(ParseJob(url, body.encode(), options=ParseOptions(**options))).content


@pytest.mark.parametrize(
    ("body", "text"),
    [
        (
            "<b>P</b>ayroll Max<wbr>Retries CO<sub>2</sub> m<sup>2</sup>",
            "Payroll MaxRetries CO2 m²",
        ),
        ("<SPAN lang=en>Pay</SPAN><!-- -->ro<a href=/x>ll</a>", "Payroll"),
        (
            "<table><tr><td>a<td>b</table><dl><dt>c<dd>d</dl>e<BR>f<my-card>g</my-card>",
            "a b c d e f g",
        ),
        (
            "<a href=/a>Log</a><a href=/b>Tree</a> leave<sup><a href=#n>1</a></sup>",
            "Log Tree leave 1",
        ),
        ("<span class=k>Owner</span><span class=v>Ann</span> 1<2", "Owner Ann 1<2"),
        ("<x-y><template shadowrootmode=open><p>In</p></template></x-y>out", "In out"),
    ],
)
def test_words_end_where_a_reader_sees_them_end(body, text):
    assert read(body).text.split() == text.split()


def test_an_href_that_holds_a_tag_stays_as_written():
    assert read('<a href="/Vec<T>">x</a>').links == ["http://a/Vec%3CT%3E"]


def test_translations_are_links_and_file_shares_are_not():
    body = r"""<link rel=alternate hreflang=de href=/de/><a href="\\files\a.doc">a</a>
        <link rel=alternate hreflang=de type=application/rss+xml href=/rss>"""
    assert read(body).links == ["http://a/de/"]


def test_every_image_of_a_srcset_is_listed():
    body = (
        '<picture><source srcset="/w.png 2x,/c,d.png"><img src=/a.png srcset="/b.png, /e.png 9w">'
    )
    names = [url.removeprefix("http://a/") for url in read(body, images=True).images]
    assert names == ["w.png", "c,d.png", "a.png", "b.png", "e.png"]


def test_a_route_is_a_page_only_where_it_is_rendered():
    body = (
        "<h1 id=top><a href='#/a?id=top'>A</a></h1><a href=#/b>B</a><a href=#/></a><a href=#c></a>"
    )
    assert read(body, "http://a/#/a", routes=True).links == ["http://a/#/b", "http://a/"]
    assert read(body).links == []
    policy = Policy(Settings(render={"patterns": ["/app/"]}))
    assert policy.rewrite("http://a/app/#!/b") == "http://a/app/#!/b"
    assert policy.rewrite("http://a/other/#!/b") == "http://a/other/"
    assert policy.rewrite("http://a/hr/_layouts/15/start.aspx#/P/A.aspx") == "http://a/hr/P/A.aspx"


@pytest.mark.parametrize(
    ("body", "obstacle"),
    [
        (
            "<a href=/>Home</a><div id=root>Wird geladen</div><script src=a.js></script>",
            Obstacle.SHELL,
        ),
        ("<my-app></my-app><script src=a.js></script>", Obstacle.SHELL),
        ("<div id=app>Page not found</div><script src=a.js></script>", None),
        ("The canteen is shut.<script src=count.js></script>", None),
        ("<meta name=robots content=nofollow><a href=/a>a</a>", Obstacle.NOFOLLOW),
        ("<a href=/a>a</a><a href=/b rel=nofollow>b</a>", None),
    ],
)
def test_what_keeps_a_crawl_from_going_on_is_noted(body, obstacle):
    assert read(body).obstacle is obstacle


def test_confluences_page_tree_is_asked_for():
    body = """<body id=com-atlassian-confluence><div class=plugin_pagetree>
        <input name=treeRequestId value="/tree.action?a=1"><input name=rootPageId value=7></div>"""
    [url] = read(body).entry_points
    assert url == "http://a/tree.action?a=1&hasRoot=true&treeId=0&startDepth=100&pageId=7"


def test_scripts_may_load_an_api_but_not_sign_out():
    policy = Policy(Settings(crawl={"seeds": ["http://a/"]}), {"http://a": "gitlab"})
    assert policy.admit("http://a/api/v4/wikis").state is State.SKIPPED
    assert [policy.may_load(f"http://a/{x}") for x in ("api/v4/wikis", "users/sign_out")] == [
        True,
        False,
    ]


def test_apaches_etag_is_sent_with_and_without_its_suffix():
    assert conditional_headers('W/"1-gzip"', None) == {"If-None-Match": 'W/"1-gzip", W/"1"'}
    assert conditional_headers('"1"', None) == {"If-None-Match": '"1"'}
