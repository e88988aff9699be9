"""Sites that scripts build, and what a crawl says when it could not get past a page."""

import pytest

from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, page

ROUTER = """<title>App</title><div id=app></div><script>
customElements.define("staff-card", class extends HTMLElement { connectedCallback() {
    const root = this.attachShadow({mode: "closed"});
    root.innerHTML = "<p>Book the <slot></slot></p><a href=#/gone>x</a>";
}});
const views = {"": "<a href=#/rooms>Rooms</a>", "#/rooms": "<staff-card>boardroom</staff-card>"};
app.innerHTML = views[location.hash] ?? "Sorry, we have nothing of that name here";
</script>"""


@pytest.fixture
def crawl(tmp_path):
    return Crawl(tmp_path / "crawl.db")


def advice_of_check(crawl, site):
    return next(row["detail"] for row in crawl.ask("check", site.url()) if row["check"] == "links")


def test_a_shell_is_named_and_the_advice_leads_to_its_routes(crawl):
    with Site({"/": Reply(ROUTER)}) as site:
        setting = f'render.patterns = ["{site.origin}/*"]'
        assert setting in crawl.crawl(site.url())
        assert setting in crawl.ask("status")["warnings"][0]
        assert setting in advice_of_check(crawl, site)

        crawl.configure(f"{setting}\nrender.timeout = 90")
        crawl.do("recheck", f"{site.origin}/*")
        crawl.crawl()
    assert crawl.states() == {"/": "fetched", "/#/rooms": "fetched", "/#/gone": "dead"}
    assert [hit["url"] for hit in crawl.ask("search", '"the boardroom"')] == [site.url("/#/rooms")]
    assert crawl.ask("status")["warnings"] == []


def test_nofollow_is_named_and_the_advice_gets_past_it(crawl):
    def home(request):
        body = f"<meta name=robots content=nofollow>{page('/a').body}"
        return Reply(body, 304 if "If-None-Match" in request.headers else 200, {"ETag": '"1"'})

    with Site({"/": home, "/a": page(title="A")}) as site:
        assert 'action = "follow"' in crawl.crawl(site.url())
        assert 'action = "follow"' in advice_of_check(crawl, site)
        crawl.configure(f'[[rules]]\naction = "follow"\nmatch = "{site.origin}/"')
        crawl.do("recheck", f"{site.origin}/*")
        assert "marks most links" not in crawl.crawl()
    assert crawl.states()["/a"] == "fetched"


def test_a_wall_behind_an_open_start_page_is_named(crawl):
    wall = "<title>{}</title><h1>Permission Denied</h1><a href=/>Home</a><input type=password>"
    pages = {
        "/": page("/a", "/b"),
        "/a": Reply(wall.format("Pay")),
        "/b": Reply(wall.format("Cars")),
    }
    with Site(pages) as site:
        assert "asked for a sign-in on 2 of 3 pages. Add [[credentials]]" in crawl.crawl(site.url())


def test_a_shell_is_no_soft_404_but_a_home_page_for_missing_urls_is(crawl):
    shell = Reply("<title>App</title><div id=root>Loading</div><script src=/app.js></script>")
    home = page("/gone", "/news", title="Portal", text="Welcome, all staff")
    with Site({"/": page("/rooms")}, shell) as app, Site({"/news": page()}, home) as portal:
        crawl.crawl(app.url(), portal.url())
    assert [row["url"] for row in crawl.ask("broken")] == [portal.url("/gone")]
