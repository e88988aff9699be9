import gzip
from xml.sax.saxutils import escape

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.config.limits import Limits
from frontrank.crawler.parse.sitemaps import parse_sitemap

NAMESPACE = "http://www.sitemaps.org/schemas/sitemap/0.9"
NEW_YEAR = 1_577_836_800  # 2020


def read(body, **limits):
    body = body.encode() if isinstance(body, str) else body
    return parse_sitemap("http://a/maps/s.xml", body, Limits(**limits))


def urls(sitemap):
    return [entry.url for entry in sitemap.pages]


def urlset(*locations):
    entries = "".join(f"<url><loc>{location}</loc></url>" for location in locations)
    return f'<urlset xmlns="{NAMESPACE}">{entries}</urlset>'


PLAIN = urlset("http://a/é?x=1&amp;y=2")


@pytest.mark.parametrize(
    "body",
    [
        PLAIN,
        urlset("\n <![CDATA[http://a/é?x=1&y=2]]> "),
        urlset("http://a/&eacute;?x=1&y=2"),
        urlset("../&#233;?x=1&#38;y=2#part"),
        f"\n\n<?xml version='1.0'?><!-- made by hand -->{PLAIN}".encode("utf-8-sig"),
        f"<?xml version='1.0' encoding='UTF-16'?>{PLAIN}".encode("utf-16"),
        f"<?xml version='1.0' encoding='ISO-8859-1'?>{PLAIN}".encode("latin-1"),
        gzip.compress(gzip.compress(PLAIN.encode())),
        gzip.compress(PLAIN[:70].encode()) + gzip.compress(PLAIN[70:].encode()) + b"\n",
        '<s:urlset xmlns:s="s" xmlns:i="i"><s:url><i:loc>/no</i:loc><i:x><s:loc>/no</s:loc></i:x>'
        "<s:loc>/é?x=1&amp;y=2</s:loc></s:url></s:urlset>",
        "\ufeff\r\n# pages\r\n http://a/é?x=1&y=2 \r\nhttp://a/é?x=1&y=2",
        "<rss><channel><link>/no</link><item><guid>http://a/no</guid>"
        "<link>/é?x=1&amp;y=2</link></item></channel></rss>",
        "<rss><channel><item><guid>http://a/é?x=1&amp;y=2</guid></item>"
        '<item><guid isPermaLink="false">http://a/no</guid></item></channel></rss>',
        '<feed xmlns="http://www.w3.org/2005/Atom" xml:base="/"><link href="no"/><entry>'
        '<link rel="edit" href="no"/><link href="é?x=1&amp;y=2"/></entry></feed>',
    ],
)
def test_every_form_of_sitemap_is_read(body):
    sitemap = read(body)
    assert (urls(sitemap), sitemap.problem) == (["http://a/%C3%A9?x=1&y=2"], None)


def test_an_index_lists_sitemaps_and_no_pages():
    sitemap = read("<sitemapindex><sitemap><loc>b.xml</loc></sitemap></sitemapindex>")
    assert (sitemap.pages, sitemap.sitemaps) == ([], ["http://a/maps/b.xml"])


@pytest.mark.parametrize(
    ("date", "moment"),
    [
        ("2019", NEW_YEAR - 1),
        ("2019-12", NEW_YEAR - 1),
        ("2019-12-31", NEW_YEAR - 1),
        ("2019-13", None),
        ("2020-01-01T02:00+02:00", NEW_YEAR),
        ("Wed, 01 Jan 2020 00:00:00 GMT", NEW_YEAR),
        ("yesterday", None),
    ],
)
def test_dates_are_read(date, moment):
    sitemap = read(f"<urlset><url><loc>/</loc><lastmod>{date}</lastmod></url></urlset>")
    assert sitemap.pages[0].modified_at == moment


@pytest.mark.parametrize(
    "body", ["<!DOCTYPE html><html>Not found", "Not found", b"\x1f\x8bnonsense"]
)
def test_what_is_no_sitemap_is_a_problem(body):
    sitemap = read(body)
    assert sitemap.problem
    assert not sitemap.pages


def test_a_limit_keeps_the_whole_urls_before_it():
    too_long = read("http://a/one\nhttp://a/two", sitemap_bytes=23)
    too_many = read(urlset("/one", "/two"), sitemap_urls=1)
    assert urls(too_long) == urls(too_many) == ["http://a/one"]
    assert "limits.sitemap_bytes" in too_long.problem
    assert "limits.sitemap_urls" in too_many.problem


@settings(derandomize=True, deadline=None)
@given(st.lists(st.text("ab&=;1", min_size=1), unique=True), st.integers(0, 400), st.binary())
def test_a_damaged_sitemap_gives_its_first_urls_and_no_others(queries, cut, noise):
    listed = [f"http://a/?{query}" for query in queries]
    body = urlset(*map(escape, listed)).encode()
    assert urls(read(body)) == listed
    found = urls(read(body[:cut] + b"\0" + noise))
    assert found == listed[: body[:cut].count(b"</url>")]
