"""However a credential is wrong, it is not tried often enough to lock its account."""

import asyncio
import json
import time
from contextlib import ExitStack
from itertools import accumulate

import pytest
from aiohttp import encode_basic_auth

from frontrank.config.credentials import Credential
from frontrank.crawler.auth import accounts
from frontrank.crawler.auth.accounts import Account, SignInDelayed, SignInHistory, delay_after
from tests.support.crawling import Crawl
from tests.support.portal import Portal
from tests.support.site import Reply, Site, linked, page
from tests.support.sso import PASSWORD, Client, Provider
from tests.support.visiting import visiting

PAGES = linked({"/": ["/1", "/2"], "/1": [], "/2": []})


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("SSO_PASSWORD", "stale-4711")


def basic(origin):
    return {"origin": origin, "kind": "basic", "username": "me", "secret_env": "SSO_PASSWORD"}


def behind_basic(password, public=None):
    def respond(request):
        if request.headers["Authorization"] != encode_basic_auth("me", password):
            return Reply("", 401)
        return PAGES.get(request.target, Reply("", 404))

    return Site(public, respond)


def toml(table):
    return "[[credentials]]\n" + "".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items())


def test_no_half_hour_has_five_tries():
    times = [0, *accumulate(delay_after(tries) for tries in range(1, 50))]
    assert min(later - earlier for earlier, later in zip(times, times[4:], strict=False)) > 1800


def test_a_site_that_always_refuses_an_account_does_not_keep_it_from_others(monkeypatch):
    history, now = SignInHistory(), [1000.0]
    monkeypatch.setattr(accounts.time, "time", lambda: now[0])
    bad, good = (Account(Credential(**basic(o)), history) for o in ("http://bad", "http://good"))
    bad.record_failure("http://bad", "refused")
    with pytest.raises(SignInDelayed, match="failed elsewhere"):
        good.raise_if_delayed("http://good")
    now[0] += 86400
    bad.record_failure("http://bad", "refused")
    good.raise_if_delayed("http://good")
    with pytest.raises(SignInDelayed):
        bad.raise_if_delayed("http://bad")


@pytest.mark.parametrize("public", [{}, {"/robots.txt": Reply("", 404)}])
async def test_a_wrong_basic_password_is_sent_twice_for_five_hosts(public):
    with ExitStack() as stack:
        sites = [stack.enter_context(behind_basic("right", public)) for _ in range(5)]
        async with visiting(*sites, credentials=[basic(s.origin) for s in sites]) as visitor:

            async def crawl(site):
                await visitor.robots(site.origin)
                await visitor.probe(site.origin)
                return {(await visitor.visit(site.url(path))).state for path in PAGES}

            assert await asyncio.gather(*map(crawl, sites)) == [{"login"}] * 5
    tried = [r for s in sites for r in s.requests if r.headers["Authorization"]]
    assert len([request for request in tried if request.target not in public]) == 2


async def test_a_password_that_is_changed_in_mid_crawl_fails_fewer_than_five_times():
    accepted, refused = [encode_basic_auth("me", "stale-4711")], []

    def respond(request):
        if request.headers["Authorization"] in accepted:
            return page()
        refused.append(request.target)
        time.sleep(0.2)  # So that other requests are under way.
        return Reply("", 401)

    with Site({}, respond) as one, Site({}, respond) as two:
        urls = [site.url(f"/{n}") for n in range(8) for site in (one, two)]
        async with visiting(
            one, two, credentials=[basic(one.origin), basic(two.origin)]
        ) as visitor:
            visits = await asyncio.gather(*map(visitor.visit, urls))
            assert {visit.state for visit in visits} == {"fetched"}
            accepted.clear()
            visits = await asyncio.gather(*map(visitor.visit, urls))
            assert {visit.state for visit in visits} == {"login"}
            with pytest.raises(SignInDelayed) as caught:
                visitor.logins.accounts[one.origin].raise_if_delayed(one.origin)
    assert len(refused) < 5
    assert caught.value.until > time.time() + 1800


async def test_failures_that_were_under_way_together_delay_the_account_s_other_hosts():
    with Site({}) as one, Site({}) as two:
        credentials = [basic(one.origin), basic(two.origin)]
        async with visiting(one, two, credentials=credentials) as visitor:
            accounts = visitor.logins.accounts
            for _ in range(2):
                accounts[one.origin].record_failure(one.origin, "refused", tries=2)
            with pytest.raises(SignInDelayed, match="failed elsewhere"):
                accounts[two.origin].raise_if_delayed(two.origin)


async def test_closed_pages_do_not_count_against_a_right_password():
    closed = {f"/closed/{n}": Reply("", 401) for n in range(8)} | {"/robots.txt": Reply("", 401)}
    with behind_basic("stale-4711", closed) as site:
        async with visiting(site, credentials=[basic(site.origin)]) as visitor:
            assert not (await visitor.robots(site.origin)).problem
            await visitor.visit(site.url())
            visits = await asyncio.gather(*(visitor.visit(site.url(path)) for path in closed))
            assert {visit.reason for visit in visits} == {"401 Unauthorized"}
            assert (await visitor.visit(site.url("/1"))).state == "fetched"


async def test_public_pages_do_not_excuse_a_form_that_fails_in_silence():
    with Portal(PAGES) as portal:
        tries = []
        portal.pages["/gate/enter?step=2"] = lambda _: tries.append(1) or page(text="Hello")
        portal.pages |= {f"/public/{n}": page(text=f"News {n}") for n in range(9)}
        async with visiting(portal, credentials=[portal.credential("SSO_PASSWORD")]) as visitor:
            for n in range(9):
                await visitor.visit(portal.url(f"/public/{n}"))
                await visitor.visit(portal.url("/1"))
    assert len(tries) == 2


async def test_a_failing_command_runs_once_for_all_its_hosts(tmp_path):
    with Site() as one, Site() as two:
        command = {"kind": "command", "command": ["sh", "-c", "echo >> runs; exit 1"]}
        credentials = [command | {"origin": site.origin} for site in (one, two)]
        async with visiting(one, two, credentials=credentials) as visitor:
            await asyncio.gather(*(visitor.visit(site.url()) for site in (one, two) * 3))
    assert (tmp_path / "runs").read_text() == "\n"


def test_the_backoff_outlasts_a_run_and_ends_with_a_new_password(store_location, monkeypatch):
    work = Crawl(store_location)
    with Provider() as provider, Client(provider, PAGES) as site:
        assert f'kind = "sso" and origin = "{provider.origin}"' in work.crawl(site.url(), status=1)
        work.configure(toml(provider.credential()))
        for _ in range(4):
            assert "did not accept the login" in work.crawl(
                site.url(), "--max-time", "20s", status=1
            )
        assert 1 <= len(provider.tries) <= 2
        monkeypatch.setenv("SSO_PASSWORD", PASSWORD)
        work.crawl()
    assert work.states() == dict.fromkeys(PAGES, "fetched")


@pytest.mark.parametrize("status", [401, 403, 404])
def test_a_credential_that_is_added_opens_what_was_closed(status, tmp_path):
    def guarded(request):
        return page(text="Salaries") if request.headers["Authorization"] else Reply("", status)

    work = Crawl(tmp_path / "crawl.db")
    with Site(PAGES | {"/2": guarded}) as site:
        work.crawl(site.url())
        assert work.states()["/2"] != "fetched"
        work.configure(toml(basic(site.origin)))
        work.crawl()
    assert work.states()["/2"] == "fetched"
    assert site.targets.count("/1") <= 2  # It may be a canary, but it is not queued again.
    assert site.targets.count("/") == 1
