import asyncio
import socket
from contextlib import ExitStack

import aiohttp
import pytest

from frontrank.common.errors import ConfigError
from frontrank.crawler.auth.accounts import Totp
from frontrank.crawler.http.redirects import is_sso_request
from tests.support.site import Reply, Site, linked, redirect
from tests.support.sso import PASSWORD, SCRIPT, TOTP_SECRET, Client, Provider, query_of
from tests.support.visiting import visiting

PAGES = linked({path: ["/"] for path in ["/", "/1", "/2", "/3", "/hr/1", "/wiki/1"]})
ONE_AT_A_TIME = (("username",), ("password",), ("otp",))


@pytest.fixture(autouse=True)
def secrets(monkeypatch):
    monkeypatch.setenv("SSO_PASSWORD", PASSWORD)
    monkeypatch.setenv("SSO_TOTP", TOTP_SECRET)


async def states(visitor, sites, paths=("/1", "/2", "/3")):
    visits = await asyncio.gather(*(visitor.visit(s.url(path)) for s in sites for path in paths))
    return {visit.state for visit in visits}


@pytest.mark.parametrize("starter", [None, "/oauth2/authorization/corp"])
@pytest.mark.parametrize("steps", [(("username", "password"),), ONE_AT_A_TIME[:2]])
async def test_one_password_opens_every_site_and_sessions_are_renewed(steps, starter):
    with ExitStack() as stack:
        provider = stack.enter_context(Provider(steps))
        sites = [stack.enter_context(Client(provider, PAGES, starter)) for _ in range(3)]
        async with visiting(*sites, credentials=[provider.credential()]) as visitor:
            assert await states(visitor, sites) == {"fetched"}
            for _ in range(3):
                sites[0].sessions.clear()
                assert await states(visitor, sites) == {"fetched"}
            assert provider.tries == [PASSWORD]
            for each in (provider, *sites):
                each.sessions.clear()
            assert await states(visitor, sites) == {"fetched"}
            assert (await visitor.visit(sites[0].url("/1"))).signed_in
    assert provider.tries == [PASSWORD] * 2
    assert not any(s in str(r.headers) for s in sites[0].sessions for r in provider.requests)
    assert not any("sso=" in str(r.headers) for site in sites for r in site.requests)


async def test_robots_txt_is_read_through_the_sign_in_also_after_an_expiry():
    rules = "User-agent: *\nDisallow: /hr/"
    private = {"/robots.txt": Reply(rules, headers={"Content-Type": "text/plain"})}
    with Provider() as provider, Client(provider, private) as site:
        async with visiting(site, credentials=[provider.credential()]) as visitor:
            assert (await visitor.robots(site.origin)).text == rules
            site.sessions.clear()
            assert (await visitor.robots(site.origin)).text == rules


async def test_a_wrong_password_is_tried_once_for_all_sites():
    with ExitStack() as stack:
        provider = stack.enter_context(Provider())
        provider.password = "changed"
        sites = [stack.enter_context(Client(provider, PAGES)) for _ in range(4)]
        async with visiting(*sites, credentials=[provider.credential()]) as visitor:
            assert await states(visitor, sites) | await states(visitor, sites) == {"login"}
            assert all("password again" in visitor.login_problem(site.origin) for site in sites)
    assert len(provider.tries) == 1


async def test_a_site_or_an_application_that_is_not_ours_closes_no_other():
    with Provider() as provider, Client(provider, PAGES) as site, Client(provider) as closed:
        provider.refused_sites = {closed.url(), site.url("/hr/")}
        async with visiting(site, closed, credentials=[provider.credential()]) as visitor:
            assert await states(visitor, [closed]) == {"login"}
            assert await states(visitor, [site]) == {"fetched"}
            assert await states(visitor, [site], ["/hr/1"]) == {"login"}
            assert await states(visitor, [site], ["/wiki/1", "/1"]) == {"fetched"}
            assert visitor.login_problem(site.origin) is None
            assert "answered 403" in visitor.login_problem(closed.origin)


async def test_neither_the_password_nor_a_code_goes_to_an_origin_that_was_not_named():
    with Provider() as provider, Client(provider, PAGES) as site, Site() as other:
        provider.action = other.url("/collect")
        async with visiting(site, other, credentials=[provider.credential()]) as visitor:
            assert "posts to another origin" in (await visitor.visit(site.url())).reason
        query = f"response_type=code&client_id=x&state=1&redirect_uri={other.url()}"
        site.pages["/bait"] = redirect(provider.url(f"/auth?{query}"), 302)
        async with visiting(site, credentials=[provider.credential()]) as visitor:
            assert "nor in scope" in (await visitor.visit(site.url("/bait"))).reason
    assert (other.requests, provider.tries) == ([], [])


async def test_without_a_credential_the_provider_is_named_and_no_state_cookie_is_kept():
    with Provider() as provider, Client(provider, PAGES) as site:
        async with visiting(site) as visitor:
            visits = [await visitor.visit(site.url(path)) for path in PAGES]
    reason = f"it leads to single sign-on at {provider.origin}"
    assert {(visit.state, visit.reason) for visit in visits} == {("login", reason)}
    assert not provider.requests


async def test_a_saml_request_in_a_form_is_a_sign_in():
    form = (
        "<form method=post action='https://idp.test/a'><input type=hidden name=SAMLRequest></form>"
    )
    with Site({"/": Reply(form), "/howto": Reply(form.replace("<", "&lt;"))}) as site:
        async with visiting(site) as visitor:
            assert (await visitor.visit(site.url())).reason.endswith("https://idp.test")
            assert (await visitor.visit(site.url("/howto"))).state == "fetched"


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("/x?SAMLRequest=abc", True),
        ("/x?client_id=a&response_type=code", True),
        ("/x?client_id=a&request_uri=urn:b", True),
        ("/?wa=wsignin1.0&wtrealm=a", True),
        ("/cas/login?service=https%3A%2F%2Fwiki.test", True),
        ("/invoices?client_id=7", False),
        ("/oauth2/authorize", False),
    ],
)
def test_a_sign_in_is_known_by_its_protocol(target, expected):
    assert is_sso_request(f"https://a.test{target}") is expected


async def test_a_second_factor_needs_its_secret():
    with Provider(ONE_AT_A_TIME) as provider, Client(provider, PAGES) as site:
        async with visiting(site, credentials=[provider.credential()]) as visitor:
            assert "Set totp_env or totp_file" in (await visitor.visit(site.url())).reason
        credentials = [provider.credential(totp_env="SSO_TOTP")]
        async with visiting(site, credentials=credentials) as visitor:
            assert await states(visitor, [site]) == {"fetched"}


def test_one_time_codes_are_those_of_rfc_6238():
    uri = f"otpauth://totp/Corp:me?secret={TOTP_SECRET}&digits=8"
    assert [Totp(uri).code_at(at) for at in (59, 1111111109)] == ["94287082", "07081804"]
    assert Totp("gezd gnbv gy3t qojq " * 2).code_at(59) == "287082"
    with pytest.raises(ConfigError, match="base32"):
        Totp("not a key!")


@pytest.mark.parametrize(("password", "state"), [(PASSWORD, "fetched"), ("changed", "login")])
async def test_a_form_that_scripts_build_is_filled_in_a_browser(password, state):
    script = Reply(SCRIPT, headers={"Content-Type": "text/javascript"})
    with (
        Site({"/a.js": script}) as cdn,
        Provider(ONE_AT_A_TIME, cdn) as provider,
        Client(provider, PAGES) as site,
        Client(provider, PAGES) as second,
    ):
        provider.password = password
        credentials = [provider.credential(totp_env="SSO_TOTP")]
        async with visiting(site, second, credentials=credentials) as visitor:
            assert await states(visitor, [site, second]) == {state}
            assert state == "fetched" or "password again" in visitor.login_problem(site.origin)
    assert provider.tries.count(PASSWORD) == 1
    assert {(r.target, r.headers["Cookie"]) for r in cdn.requests} == {("/a.js", None)}


async def test_single_sign_on_is_reached_through_a_page_that_a_crawl_keeps_off():
    rules = [{"action": "login", "match": "/start"}]
    for starter in ("/private/login", "/start"):
        with Provider() as provider, Client(provider, PAGES, starter) as site:
            async with visiting(site, credentials=[provider.credential()], rules=rules) as visitor:
                assert await states(visitor, [site]) == {"fetched"}


async def test_a_redirect_to_a_closed_page_stays_a_redirect():
    with Provider() as provider, Client(provider, PAGES) as site, Site() as short_links:
        short_links.pages["/go"] = redirect(site.url("/2"), 302)
        site.pages["/go"] = redirect("/1", 302)
        async with visiting(site, short_links, credentials=[provider.credential()]) as visitor:
            for each in (short_links, site):
                assert await states(visitor, [each], ["/go"]) == {"redirect"}
            assert await states(visitor, [site]) == {"fetched"}


async def test_a_gateway_hands_its_session_over_by_a_cookie_for_the_domain(monkeypatch):
    async def resolve(_, name, port, family):
        found = {"hostname": name, "host": "127.0.0.1", "port": port}
        return [found | {"family": socket.AF_INET, "proto": 0, "flags": 0}]

    def gateway(request):
        if request.method == "GET" and not request.headers["Cookie"]:
            return Reply("<form><input name=user><input name=word type=password></form>")
        cookie = {"Set-Cookie": "pass=1; Domain=corp.test; Path=/"}
        return redirect(query_of(request)["rd"], 302, **cookie)

    def guarded(request):
        back = f"http://{request.headers['Host']}{request.target}"
        to_provider = redirect(provider.url(f"/?rd={back}"), 302)
        return PAGES[request.target] if request.headers["Cookie"] == "pass=1" else to_provider

    monkeypatch.setattr(aiohttp.ThreadedResolver, "resolve", resolve)
    with (
        Provider() as provider,
        Site({}, guarded) as wiki,
        Site({}, guarded) as hr,
        Site(PAGES) as public,
    ):
        provider.fallback = gateway
        for name, each in {"auth": provider, "wiki": wiki, "hr": hr, "public": public}.items():
            each.origin = each.origin.replace("127.0.0.1", f"{name}.corp.test")
        async with visiting(wiki, hr, public, credentials=[provider.credential()]) as visitor:
            assert await states(visitor, [wiki, hr]) | await states(visitor, [public]) == {
                "fetched"
            }
    assert [request.method for request in provider.requests].count("POST") == 1
    assert not any(request.headers["Cookie"] for request in public.requests)
