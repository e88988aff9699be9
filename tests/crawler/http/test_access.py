"""Logins and outside links, through the crawl command."""

import gzip
import html
import json
from urllib.parse import quote_plus

import pytest
from aiohttp import encode_basic_auth

from tests.support.crawling import Crawl
from tests.support.portal import PASSWORD, Portal
from tests.support.site import Reply, Site, page, redirect

CHAIN = {"/": ["/1"], **{f"/{n}": [f"/{n + 1}", "/"] for n in range(1, 12)}, "/12": []}
WORDS = "desks keys maps bikes lamps files cups phones plants coats tools books pens".split()  # noqa: SIM905


@pytest.fixture
def work(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", PASSWORD)
    return Crawl(tmp_path / "crawl.db")


def articles():
    """Pages with a text of their own, so that they are not taken for a holding page."""
    return {
        target: page(*links, title=f"About {WORDS[n]}", text=WORDS[n])
        for n, (target, links) in enumerate(CHAIN.items())
    }


def credentials(*tables):
    lines = ("".join(f"{k} = {json.dumps(v)}\n" for k, v in table.items()) for table in tables)
    return "".join(f"[[credentials]]\n{each}" for each in lines)


def column(work, name):
    return {row["url"]: row[name] for row in work.ask("top", "--all")}


def then(reply, action):
    """Serve the reply, and the first time also do something."""
    actions = [action]

    def serve(request):
        if actions:
            actions.pop()()
        return reply

    return serve


def test_a_login_that_expires_mid_crawl_is_renewed_and_no_secret_is_kept(work, tmp_path):
    token = encode_basic_auth("crawler", PASSWORD)

    def debugging_page(request):
        if request.headers["Authorization"] != token:
            return Reply("", 401)
        told = page(f"/?key={quote_plus(PASSWORD)}", text=f"{token} {html.escape(PASSWORD)}")
        return Reply(gzip.compress(told.body.encode()), headers={"Content-Encoding": "gzip"})

    with Portal(articles(), "notice") as portal, Site({"/": debugging_page}) as other:
        for target in ("/4", "/8"):
            portal.private[target] = then(portal.private[target], portal.sessions.clear)
        portal.private["/12"] = lambda request: page(title="About", text=request.headers["Cookie"])
        basic = {"origin": other.origin, "kind": "basic", "username": "crawler"}
        work.configure(
            credentials(portal.credential("PASSWORD"), basic | {"secret_env": "PASSWORD"})
        )
        printed = work.crawl(portal.url(), other.url(), "--warc", "archive")
        printed += work.do("check", portal.url()) + work.do("explain", other.url())
    titles = column(work, "title")
    assert all(titles[portal.url(target)].startswith("About") for target in CHAIN)
    assert titles[other.url()] == "Page"
    assert len(portal.attempts) == 4
    assert not any("Cookie" in request.headers for request in other.requests)

    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    kept = [gzip.decompress(f.read_bytes()) if f.suffix == ".gz" else f.read_bytes() for f in files]
    assert {".db", ".gz"} <= {file.suffix for file in files}
    everything = b"".join(kept) + printed.encode()
    assert b"REDACTED" in everything
    for secret in ("s3cret", token[6:], *portal.issued, "Set-Cookie", "Authorization"):
        assert secret.encode() not in everything


def test_a_revoked_login_pauses_the_host_and_a_later_run_goes_on(work, monkeypatch):
    with Portal(articles()) as portal:

        def revoke():
            portal.sessions.clear()
            portal.password = "changed-4711"

        portal.private["/4"] = then(portal.private["/4"], revoke)
        work.configure(credentials(portal.credential("PASSWORD")))
        assert "did not accept the login" in work.crawl(portal.url())
        assert sorted(column(work, "state").values()) == ["fetched"] * 5 + ["queued"]
        assert len(portal.attempts) <= 3
        monkeypatch.setenv("PASSWORD", "changed-4711")
        work.crawl()
    assert list(column(work, "state").values()) == ["fetched"] * len(CHAIN)


def test_outside_links_are_checked_only_on_request_and_without_credentials(work):
    answers = {"/ok": page("/deeper"), "/moved": redirect("/new"), "/closed": Reply("", 403)}
    answers["/robots.txt"] = Reply("User-agent: *\nDisallow: /private")
    with Site(answers) as outside:
        targets = ["/ok", "/moved", "/closed", "/gone", "/private", "/unsubscribe"]
        with Site({"/": page(*map(outside.url, targets))}) as site:
            bearer = {"origin": outside.origin, "kind": "bearer", "secret_env": "PATH"}
            work.configure(credentials(bearer))
            work.crawl(site.url())
            assert not outside.requests
            work.crawl("--check-external")
    states = column(work, "state")
    assert [states[outside.url(target)] for target in targets[:4]] == ["external"] * 3 + ["dead"]
    assert sorted(outside.targets) == sorted(["/robots.txt", *targets[:4]])
    assert not any("Authorization" in request.headers for request in outside.requests)
