import gzip

import pytest

from frontrank.config.limits import Limits
from frontrank.crawler.site_files import ROBOTS_BYTES, fetch_source
from tests.support.site import Reply, Site, redirect
from tests.support.visiting import visiting

RULES = "User-agent: *\nDisallow: /a\n"
MAP = '<urlset xmlns="http://www.sitemaps.org/schemas/sitemap/0.9">{}</urlset>'


async def robots_of(pages):
    with Site(pages) as site:
        async with visiting(site) as visitor:
            file = await visitor.robots(site.origin)
    assert len(visitor.turns) == len(site.requests)
    return file


@pytest.mark.parametrize("status", [301, 400, 401, 403, 404, 410])
async def test_an_unavailable_robots_txt_allows_all(status):
    file = await robots_of({"/robots.txt": Reply(RULES, status)})
    assert (file.text, file.problem) == ("", None)


@pytest.mark.parametrize(
    "reply",
    [
        Reply(RULES, 500),
        Reply(RULES, 503),
        Reply(RULES, 429),
        Reply(gzip.compress(RULES.encode())[:20], headers={"Content-Encoding": "gzip"}),
    ],
)
async def test_an_unreachable_one_is_a_problem(reply):
    assert (await robots_of({"/robots.txt": reply})).problem


@pytest.mark.parametrize(("hops", "text"), [(5, RULES), (6, "")])
async def test_five_redirects_are_followed(hops, text):
    chain = {f"/{n}": redirect(f"/{n + 1}") for n in range(1, hops)}
    file = await robots_of({"/robots.txt": redirect("/1"), **chain, f"/{hops}": Reply(RULES)})
    assert (file.text, file.problem) == (text, None)


async def test_no_redirect_is_followed_out_of_scope_or_to_a_sign_out_link():
    with Site() as outside:
        assert not (await robots_of({"/robots.txt": redirect(outside.url())})).problem
    assert not outside.requests
    assert not (await robots_of({"/robots.txt": redirect("/logout"), "/logout": Reply(RULES)})).text


@pytest.mark.parametrize("packed", [False, True])
async def test_a_huge_one_is_cut_at_a_line_end(packed):
    body = (RULES * 100_000).encode()
    reply = Reply(gzip.compress(body), 200, {"Content-Encoding": "gzip"}) if packed else Reply(body)
    text = (await robots_of({"/robots.txt": reply})).text
    assert ROBOTS_BYTES - 20 < len(text) <= ROBOTS_BYTES
    assert text.splitlines()[-1] in RULES.splitlines()


@pytest.mark.parametrize(
    ("body", "text"),
    [(RULES.encode("utf-16"), RULES), (b"\xef\xbb\xbfDisallow: /\xe9\0", "Disallow: /%E9")],
)
async def test_its_text_can_be_stored_whatever_its_bytes(body, text):
    assert (await robots_of({"/robots.txt": Reply(body)})).text == text


async def sitemap_at(visitor, url, **limits):
    def may_ask(target):
        return not target.endswith("/private")

    send, parser = visitor.send_signed_in, visitor.parser
    return await fetch_source(send, url, {}, may_ask, Limits(**limits), parser)


async def test_a_sitemap_is_followed_only_where_we_may_go_and_an_outage_is_temporary():
    pages = {"/a.xml": redirect("/b.xml"), "/c.xml": redirect("/private"), "/d.xml": Reply("", 503)}
    with Site(pages) as site:
        site.pages["/b.xml"] = Reply(MAP.format(f"<url><loc>{site.url('/p')}</loc></url>"))
        async with visiting(site) as visitor:
            moved, barred, down, gone = [
                await sitemap_at(visitor, site.url(f"/{n}.xml")) for n in "acde"
            ]
    assert [entry.url for entry in moved.pages] == [site.url("/p")]
    assert "/private" not in site.targets
    assert [(bool(m.problem), m.temporary) for m in (barred, down, gone)] == [
        (1, 0),
        (1, 1),
        (1, 0),
    ]


async def test_a_sitemap_past_its_limit_gives_what_came_before():
    with Site() as site:
        entries = "".join(f"<url><loc>{site.url(f'/{n}')}</loc></url>" for n in range(1000))
        site.pages["/map"] = Reply(MAP.format(entries))
        async with visiting(site) as visitor:
            sitemap = await sitemap_at(visitor, site.url("/map"), sitemap_bytes=2000)
    assert 20 < len(sitemap.pages) < 50
    assert "sitemap_bytes" in sitemap.problem
