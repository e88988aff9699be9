import asyncio
import threading
from contextlib import asynccontextmanager

import pytest

from frontrank.crawler.auth import accounts
from tests.support.portal import FORM, PASSWORD, WALLS, Portal
from tests.support.site import Reply, Site, linked, page, redirect
from tests.support.visiting import visiting

ARTICLES = linked({"/": [], **{f"/{n}": ["/"] for n in range(20)}})


@asynccontextmanager
async def signed_in(portal):
    async with visiting(portal, credentials=[portal.credential("PORTAL_PASSWORD")]) as visitor:
        await visitor.robots(portal.origin)
        await visitor.probe(portal.origin)

        async def states(*numbers):
            visits = await asyncio.gather(*(visitor.visit(portal.url(f"/{n}")) for n in numbers))
            return {visit.state for visit in visits}

        yield visitor, states


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("PORTAL_PASSWORD", PASSWORD)


@pytest.mark.parametrize("wall", WALLS)
async def test_an_expired_login_is_renewed_once_for_all_waiting_requests(wall):
    with Portal(ARTICLES, wall) as portal:
        async with signed_in(portal) as (visitor, states):
            assert await states(0, 1) == {"fetched"}
            for expiries in (1, 2):
                portal.sessions.clear()
                assert await states(*range(2, 12)) == {"fetched"}
                assert len(portal.attempts) == 1 + expiries
            assert visitor.login_problem(portal.origin) is None
    assert len(visitor.turns) >= len(portal.requests) - 22


@pytest.mark.parametrize("wall", WALLS)
async def test_a_revoked_login_is_a_problem_until_it_works_again(wall, monkeypatch):
    with Portal(ARTICLES, wall) as portal:
        async with signed_in(portal) as (visitor, states):
            await states(0, 1)
            portal.sessions.clear()
            portal.password = "changed-4711"
            assert await states(*range(2, 12)) | await states(12) == {"login"}
            assert "did not accept the login of crawler" in visitor.login_problem(portal.origin)
            assert len(portal.attempts) == 2
            monkeypatch.setattr(accounts, "delay_after", lambda tries: 0)
            portal.password = PASSWORD
            assert await states(2) == {"fetched"}
            assert visitor.login_problem(portal.origin) is None


@pytest.mark.parametrize("wall", ["redirect", "401", "403", "notice"])
async def test_pages_closed_to_a_working_login_are_no_login_problem(wall):
    with Portal(ARTICLES, wall) as portal:
        portal.closed = {f"/{n}" for n in range(10)}
        async with signed_in(portal) as (visitor, states):
            for n in range(10):
                assert await states(n) == {"forbidden" if wall == "403" else "login"}
                assert visitor.login_problem(portal.origin) is None
            assert await states(10) == {"fetched"}
            assert await states("missing") == {"dead"}
    assert len(portal.attempts) <= 2


async def test_a_rejected_password_backs_off_but_a_new_one_is_tried_at_once(monkeypatch):
    with Portal(ARTICLES) as portal:
        portal.password = "changed-4711"
        async with signed_in(portal) as (_, states):
            assert [await states(n) for n in range(5)] == [{"login"}] * 5
            assert len(portal.attempts) == 1
            monkeypatch.setenv("PORTAL_PASSWORD", "changed-4711")
            assert await states(1) == {"fetched"}


async def test_public_pages_do_not_hide_an_expired_login():
    with Portal(ARTICLES) as portal:
        portal.pages["/public"] = page(text="For all")
        async with signed_in(portal) as (_, states):
            await states("public")
            portal.sessions.clear()
            assert await states(1) == {"fetched"}


async def test_an_outage_of_the_sign_in_page_is_no_login_problem():
    with Portal(ARTICLES) as portal:
        form, portal.pages["/gate/form"] = portal.pages["/gate/form"], Reply("", 503)
        async with signed_in(portal) as (visitor, states):
            assert await states(1) == {"failed"}
            assert visitor.login_problem(portal.origin) is None
            portal.pages["/gate/form"] = form
            assert await states(1) == {"fetched"}


async def test_the_password_never_goes_to_another_origin():
    with Portal(ARTICLES) as portal, Site() as other:
        async with signed_in(portal) as (visitor, states):
            await states(0)
            portal.sessions.clear()
            portal.pages["/gate/enter?step=2"] = Reply("", 307, {"Location": other.url()})
            assert await states(1) == {"login"}
        portal.pages["/gate/form"] = Reply(FORM.replace("enter?step=2", other.url()))
        async with signed_in(portal) as (visitor, states):
            assert "another origin" in visitor.login_problem(portal.origin)
    assert not other.requests


async def test_a_page_without_a_form_names_the_setting():
    with Portal(ARTICLES) as portal:
        portal.pages["/gate/form"] = page()
        async with signed_in(portal) as (visitor, _):
            assert "login_url" in (await visitor.robots(portal.origin)).problem


async def test_missing_pages_cost_no_request_each_to_check_the_login():
    with Portal(ARTICLES) as portal:
        async with signed_in(portal) as (_, states):
            await states(0)
            before = len(portal.requests)
            assert [await states(f"missing{n}") for n in range(10)] == [{"dead"}] * 10
    assert len(portal.requests) - before == 12


async def test_a_session_id_that_the_site_replaces_is_redacted_too():
    fresh = "r2" + "5f" * 16

    def replace_the_session(request):
        portal.sessions.add(f"session={fresh}")
        return redirect("/debug", 302, **{"Set-Cookie": f"session={fresh}; Path=/"})

    pages = {"/0": replace_the_session, "/debug": lambda r: page(text=r.headers["Cookie"])}
    with Portal(pages) as portal:
        async with signed_in(portal) as (visitor, states):
            await states(0)
            visit = await visitor.visit(portal.url("/debug"))
    assert fresh in portal.requests[-1].headers["Cookie"]
    assert "session=REDACTED" in visit.content.text


async def test_a_redirect_that_arrives_during_a_renewal_is_no_login_problem():
    is_renewing, may_finish = threading.Event(), threading.Event()

    def slow_form(request):
        is_renewing.set()
        may_finish.wait(20)
        return form(request)

    with Portal(ARTICLES | {"/old": redirect("/2")}) as portal:
        async with signed_in(portal) as (visitor, states):
            response = await visitor.fetch(portal.url("/old"))
            form, portal.pages["/gate/form"] = portal.pages["/gate/form"], slow_form
            portal.sessions.clear()
            renewal = asyncio.create_task(states(1))
            assert await asyncio.to_thread(is_renewing.wait, 20)
            visit = await visitor.judge(response)
            may_finish.set()
            assert await renewal == {"fetched"}
    assert visit.state == "redirect"


async def test_a_refresh_to_no_valid_url_does_not_stop_a_sign_in():
    def with_refresh(request):
        reply = form(request)
        reply.body += '<meta http-equiv=refresh content="600; url=http://portal:PORT/expired">'
        return reply

    with Portal(ARTICLES) as portal:
        form, portal.pages["/gate/form"] = portal.pages["/gate/form"], with_refresh
        async with signed_in(portal) as (_, states):
            assert await states(0) == {"fetched"}
