"""Rules, limits, documents and the trap guard, from the config file to the store."""

import pytest

from frontrank.crawler.parse import media
from tests.support import documents
from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, linked, page, redirect


@pytest.fixture
def crawl(tmp_path):
    return Crawl(tmp_path / "crawl.db")


def test_rules_keep_urls_from_being_requested_and_explain_names_them(crawl):
    crawl.configure("""
        [[rules]]
        name = "print views"
        action = "skip"
        params = "print"
    """)
    links = ["/logout", "/a?print=1", "/a?utm_source=mail", "/wiki/Logout"]
    with Site(linked({"/": links, "/a": [], "/wiki/Logout": []})) as site:
        crawl.crawl(site.url())
    assert set(site.targets) & {*links, "/a"} == {"/a", "/wiki/Logout"}
    assert "rule 1: print views" in crawl.do("explain", site.url("/a?print=1"))
    assert "preset any-site: sign-out" in crawl.do("explain", site.url("/logout"))


def test_a_page_past_a_limit_is_recorded_with_the_reason_and_the_crawl_goes_on(crawl):
    crawl.configure("[limits]\nparse_seconds = 1\nlinks = 4\nurl_length = 100")
    long = "/" + "x" * 100
    pages = linked({"/": ["/deep", "/many", long], "/many": [*"abcde"], "/a": []})
    slow = Reply("<aside>" * 400 + "<a href=/a>x</a>" * 100_000)
    with Site(pages | {"/deep": slow}) as site:
        crawl.crawl(site.url())
    states = crawl.states()
    assert [states.get(each) for each in ("/deep", "/a", "/e")] == ["failed", "fetched", None]
    assert site.targets.count("/deep") == 1
    for target, limit in [("/deep", "parse_seconds"), ("/many", "links"), (long, "url_length")]:
        assert f"limits.{limit}" in crawl.do("explain", site.url(target))


def test_documents_are_searchable_and_their_links_are_followed(crawl):
    crawl.configure("[content]\ndocuments = true")
    files = {
        "/plan": Reply(documents.pdf_file("/a"), headers={"Content-Type": media.PDF}),
        "/plan.docx": Reply(documents.word_file("/b"), headers={"Content-Type": media.BINARY}),
    }
    with Site(linked({"/": list(files), "/a": [], "/b": []}) | files) as site:
        crawl.crawl(site.url())
    assert {"/a", "/b"} <= set(site.targets)
    assert {row["url"] for row in crawl.ask("search", "car park")} == set(map(site.url, files))


def test_a_calendar_is_parked_without_full_text_and_can_be_released(crawl):
    def calendar(request):
        day = request.target.partition("/cal/")[2]
        return page((f"/cal/{int(day) + 1}", "next"), text=day) if day else Reply(status=404)

    crawl.configure("[content]\nfull_text = false")
    with Site({"/": page("/cal/1")}, fallback=calendar) as site:
        crawl.crawl(site.url(), "--max-pages", 1000)
        asked = len(site.requests)
        (parked,) = crawl.ask("status")["parked"]
        assert asked < 250
        crawl.do("release", parked["shape"])
        crawl.crawl("--max-pages", 300)
    assert len(site.requests) >= asked + 300


def test_endless_chains_of_sitemaps_and_of_redirects_end_at_their_limits(crawl):
    def next_in_chain(request):
        kind, _, number = request.target.partition("?")
        following = f"{kind}?{int(number or 0) + 1}"
        if kind == "/map":
            return Reply(f"<sitemapindex><sitemap><loc>{following}</loc></sitemap></sitemapindex>")
        return redirect(following) if kind == "/hop" else Reply(status=404)

    crawl.configure("[limits]\nsitemap_depth = 3\nredirects = 4")
    pages = {"/": page("/hop?1"), "/robots.txt": Reply("Sitemap: /map?1")}
    with Site(pages, fallback=next_in_chain) as site:
        log = crawl.crawl(site.url())
    asked = sorted({target for target in site.targets if target.startswith(("/hop", "/map"))})
    # Three indexes are followed, so a fourth sitemap is read.
    assert asked == [f"/hop?{n}" for n in range(1, 6)] + [f"/map?{n}" for n in range(1, 5)]
    assert "limits.sitemap_depth" in log
    assert "limits.redirects" in crawl.do("explain", site.url("/hop?6"))
