from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, page


def test_explain_says_why_a_page_is_missing(tmp_path):
    home = '<a href="/a_b%20c" rel="nofollow">1</a><a href="/memo">2</a><a href="/plan.pdf">3</a>'
    pdf = Reply(b"%PDF-1.4", headers={"Content-Type": "application/pdf"})
    with Site({"/": Reply(home), "/memo": page(), "/plan.pdf": pdf}) as site:
        crawl = Crawl(tmp_path / "crawl.db")
        crawl.crawl(site.url())
    crawl.do("forget", site.url("/memo"))

    def refusal(path):
        return crawl.run("explain", site.url(path)).err

    assert f"on {site.url()} is marked nofollow" in refusal("/a_b%20c")
    assert "nofollow" not in refusal("/axb%20c")
    assert "erased with `frontrank forget`" in refusal("/memo")
    assert "content.documents = true" in crawl.ask("explain", site.url("/plan.pdf"))["unread"]
    assert crawl.ask("explain", site.url())["unread"] is None
