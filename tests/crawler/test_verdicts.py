import secrets
from urllib.parse import quote

import pytest

from frontrank.crawler.classify.statuses import verdict_by_status
from frontrank.crawler.http.messages import Response
from tests.support.site import Reply, Site, page, redirect
from tests.support.visiting import visiting

DATE = ("Date", "Sun, 06 Nov 1994 08:49:37 GMT")
FORM = "<form><input name=u><input type=password name=p></form>"
MENU = " ".join(f"department{letter}" for letter in "abcdefghijklmnopqrstuvwxyz") * 3


async def states(site, *targets, probe=True, **tables):
    async with visiting(site, **tables) as visitor:
        if probe:
            await visitor.probe(site.origin)
        return [(await visitor.visit(site.url(target))).state for target in targets]


@pytest.mark.parametrize(
    ("status", "state", "lasting"),
    [
        (204, "fetched", False),
        (302, "failed", True),
        (400, "failed", True),
        (401, "login", False),
        (403, "forbidden", False),
        (404, "dead", False),
        (408, "failed", False),
        (410, "dead", False),
        (451, "forbidden", False),
        (429, "failed", False),
        (500, "failed", False),
        (999, "failed", False),
    ],
)
def test_each_status_has_its_state(status, state, lasting):
    visit = verdict_by_status(Response.received("http://a/", status, [], b""))
    assert (visit.state, visit.http_status, visit.lasting) == (state, status, lasting)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (" 120 ", 120),
        ("Sun, 06 Nov 1994 08:49:39 GMT", 2),
        ("Sun Nov  6 08:00:00 1994", 0),
        ("-1", None),
        ("nan", None),
        ("9" * 400, 1e9),
    ],
)
def test_retry_after_is_seconds_or_a_date_on_the_servers_clock(value, seconds):
    visit = verdict_by_status(
        Response.received("http://a/", 503, [DATE, ("retry-after", value)], b"")
    )
    assert (visit.retry_after, visit.throttled) == (seconds, True)


async def test_headers_reach_the_parser():
    pages = {
        "/prompt": Reply("", headers={"Refresh": "0; url=/b"}),
        "/slow": Reply("", headers={"Refresh": "600; url=/b"}),
        "/tagged": Reply("<a href=/b>b</a>", headers={"X-Robots-Tag": "none"}),
    }
    with Site(pages) as site:
        async with visiting(site) as visitor:
            prompt, slow, tagged = [await visitor.visit(site.url(target)) for target in pages]
    assert (prompt.state, prompt.redirect_to) == ("redirect", site.url("/b"))
    assert slow.content.links == [site.url("/b")]
    assert (tagged.content.links, tagged.content.noindex) == ([], True)


async def test_rules_classify_urls_and_the_targets_of_redirects():
    rules = [{"action": "dead", "match": "/gone*"}, {"action": "throttle", "match": "/busy"}]
    pages = {
        "/a": redirect("/gone?x"),
        "/b": redirect("/busy"),
        "/c": redirect("/?SAMLRequest=k3y"),
    }
    with Site(pages) as site:
        async with visiting(site, rules=rules) as visitor:
            visits = [await visitor.visit(site.url(target)) for target in [*pages, "/gone"]]
    assert [visit.state for visit in visits] == ["dead", "failed", "login", "dead"]
    assert visits[1].throttled
    assert "k3y" not in visits[2].reason
    assert site.targets == list(pages)


async def test_an_honest_host_is_probed_once_and_robots_txt_can_forbid_even_that():
    with Site() as site:
        async with visiting(site) as visitor:
            assert "404" in await visitor.probe(site.origin)
        async with visiting(site, crawl={"exclude": ["/frontrank*"]}) as visitor:
            assert "not probed" in await visitor.probe(site.origin)
    assert len(site.requests) == 1


@pytest.mark.parametrize("full_text", [True, False])
async def test_a_soft_404_is_known_though_it_repeats_the_url_and_varies(full_text):
    def sorry(request):
        text = f"{MENU} We found nothing at {request.target}. Request {secrets.token_hex(8)}1"
        return page("/", "help", f"/report?url={request.target}", title="Corp", text=text)

    pages = {
        "/short": page("/", "help", title="Corp", text=f"{MENU} Lunch is at noon."),
        "/about": page("/", "help", title="Corp", text=f"{MENU} We found nothing to report today."),
    }
    with Site(pages, sorry) as site:
        targets = ["/old/annual-report.html", "/x?id=7", "/short", "/about"]
        found = await states(site, *targets, content={"full_text": full_text})
    assert found == ["dead", "dead", "fetched", "fetched"]


async def test_the_real_home_page_is_no_soft_404():
    home = page("/news", "/staff", title="Welcome", text="All about our company")
    with Site({"/": redirect("/start"), "/news": page(title="News")}, home) as site:
        found = await states(site, "/start", "/index.html", "/news", "/nonsense")
    assert found == ["fetched", "fetched", "fetched", "dead"]


async def test_a_redirect_to_where_missing_pages_go_is_dead():
    pages = {"/wiki/Main": page(text="Main"), "/moved": redirect("/new")}
    with Site(pages, redirect("/wiki/Main")) as site:
        found = await states(site, "/nonsense", "/", "/wiki/", "/moved", "/wiki/Main")
    assert found == ["dead", "redirect", "redirect", "redirect", "fetched"]


async def test_a_cookie_bounce_teaches_the_probe_nothing():
    def bounce(request):
        return Reply("", 404) if request.headers["Cookie"] else redirect("/start", 302)

    pages = {"/start": redirect("/", 302, **{"Set-Cookie": "a=1"}), "/": page(text="Home")}
    with Site(pages | {"/again": redirect("/start", 302)}, bounce) as site:
        assert await states(site, "/again") == ["redirect"]


async def test_the_empty_shell_of_an_application_is_no_soft_404():
    with Site({}, Reply("<title>App</title><div id=root></div>")) as site:
        assert await states(site, "/orders") == ["fetched"]


async def test_a_probe_that_met_an_outage_is_repeated():
    with Site({"/": page(text="Home")}, Reply("", 503)) as site:
        async with visiting(site) as visitor:
            await visitor.probe(site.origin)
            site.fallback = page(text="Nothing here")
            assert (await visitor.visit(site.url("/nonsense"))).state == "dead"


async def test_sign_in_pages_are_told_from_pages_about_signing_in():
    pages = {
        "/a": Reply(f"<title>Sign in · Corp</title>{FORM}<a href=/help>Help</a>"),
        "/b": Reply("<title>Corp</title><p>Your session has expired. <a href=/x>Go on</a>"),
        "/c": Reply(f"<title>Canteen</title><nav>{FORM}</nav><p>Soup <a href=/>Home</a>"),
        "/d": Reply(f"<title>Login</title><nav>{FORM}</nav><p>{MENU * 2}"),
        "/e": page(title="How to log in", text="Use your badge."),
    }
    with Site(pages) as site:
        assert await states(site, *pages) == ["login", "login", "fetched", "fetched", "fetched"]


async def test_a_redirect_to_a_sign_in_page_is_login_but_a_bounce_or_an_article_is_not():
    pages = {
        "/a": redirect("/login?next=/a", 302),
        "/b": redirect("/login?next=/b", 302),
        "/login?next=/a": Reply(FORM),
        "/d": redirect("/signin", 302),
        "/signin": redirect("/d", 302, **{"Set-Cookie": "a=1"}),
        "/e": redirect("/wiki/Login", 302),
        "/wiki/Login": page(title="Login", text="How our login works."),
    }
    with Site(pages) as site, Site() as outside:
        site.pages["/c"] = redirect(outside.url(f"/auth?back={quote(site.url('/c'))}"), 302)
        found = await states(site, "/a", "/b", "/c", "/d", "/e")
    assert found == ["login", "login", "login", "redirect", "redirect"]
    assert "/login?next=/b" not in site.targets
    assert not outside.requests


async def test_an_answer_from_elsewhere_is_judged_without_any_request():
    with Site() as site:
        async with visiting(site) as visitor:
            moved = Response.received(site.url("/a"), 302, [("Location", "/login")], None)
            bare = Response.received(site.url("/b"), 200, [], b"<html><a href=c>c</a>")
            assert (await visitor.judge(moved)).state == "login"
            assert (await visitor.judge(bare)).content.links == [site.url("/c")]
    assert not site.requests


async def test_an_extension_may_have_a_soft_404_of_its_own():
    def missing(request):
        if request.target.endswith(".aspx"):
            return redirect(f"/Error.aspx?aspxerrorpath={request.target}", 302)
        return page(text="Nichts da") if request.target.endswith(".php") else Reply("", 404)

    pages = {"/moved.aspx": redirect("/new.aspx", 302), "/new.aspx": page(text="News")}
    pages["/menu.php"] = page(text="Soup of the day")
    with Site(pages) as site:
        site.fallback = lambda r: page(text="Oops") if "/Error" in r.target else missing(r)
        found = await states(site, "/hr/old.aspx", "/old.aspx", "/old.php", "/old.pdf", *pages)
    assert found == ["dead"] * 4 + ["redirect", "fetched", "fetched"]


async def test_an_application_in_a_folder_may_have_a_soft_404_of_its_own():
    def missing(request):
        sorry = page(title="Shop", text="Sorry, we have no such article")
        return sorry if request.target.startswith("/shop/") else Reply("", 404)

    pages = {"/shop/": page(text="Welcome"), "/help/404": page(text="What a 404 means")}
    with Site(pages, missing) as site:
        assert await states(site, "/shop/pens", *pages) == ["dead", "fetched", "fetched"]


async def test_an_outage_is_not_learned_as_the_soft_404_of_a_folder():
    with Site({"/holding": page(text="Back soon")}) as site:
        async with visiting(site) as visitor:
            await visitor.probe(site.origin)
            site.fallback = redirect("/holding", 302)
            assert (await visitor.visit(site.url("/docs/a"))).state == "redirect"
