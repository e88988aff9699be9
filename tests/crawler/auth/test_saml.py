"""A whole crawl through real SAML."""

import gzip
import re
import time

from tests.support.crawling import Crawl
from tests.support.saml import PASSWORD, saml_in_front_of
from tests.support.site import Reply, Site, page

SESSION_SECONDS = 4


def test_a_crawl_signs_in_across_an_expiry_and_leaks_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("PASSWORD", PASSWORD)
    work, has_expired = Crawl(tmp_path / "crawl.db"), []

    def outlast_all_sessions(request):
        if not has_expired:
            has_expired.append(True)
            time.sleep(SESSION_SECONDS + 1)
            saml.end_provider_sessions()
        return page("/late", title="Slow", text="This took its time.")

    def show_request(request):
        return page(title="Debugging", text=f"Your cookies are {request.headers['Cookie']}")

    with (
        Site() as wiki,
        Site() as tracker,
        Site({"/": page(title="Public", text="Open to all.")}) as public,
        Site({"/": page()}) as outside,
        saml_in_front_of(wiki, tracker, seconds=SESSION_SECONDS) as saml,
    ):
        wiki.pages = {
            "/robots.txt": Reply(
                "User-agent: *\nDisallow: /hr", 200, {"Content-Type": "text/plain"}
            ),
            "/": page("/slow", "/hr", public.url(), outside.url(), title="Wiki", text="Welcome."),
            "/slow": outlast_all_sessions,
            "/late": page("/debug", title="Late", text="After the expiry."),
            "/debug": show_request,
        }
        tracker.pages = {"/": page(title="Tracker", text="No open issues.")}
        work.configure(
            f'[[credentials]]\nkind = "sso"\norigin = "{saml.provider}"\n'
            'username = "crawler"\nsecret_env = "PASSWORD"\n'
        )
        printed = work.crawl(*saml.sites, public.url(), "--check-external", "--warc", "archive")
        assert saml.password_posts() == 2
        printed += (steps := work.do("check", saml.sites[1], "--format", "json"))

    rows = work.ask("top", "--all")
    titles = {row["title"] for row in rows if row["state"] == "fetched"}
    assert titles == {"Wiki", "Slow", "Late", "Debugging", "Tracker", "Public"}
    assert "/hr" not in wiki.targets
    assert not any(row["url"].startswith(saml.provider) for row in rows)
    assert re.search("filled in the user name and the password.*postResponse", steps, re.DOTALL)

    # The public site and the outside one share the provider's address, on other ports.
    assert {request.headers["Cookie"] for request in public.requests + outside.requests} == {None}
    wikis, trackers = ({r.headers["Cookie"] for r in site.requests} for site in (wiki, tracker))
    assert len(wikis) >= 2
    assert not wikis & trackers
    assert all(re.fullmatch(r"mellon-cookie=\w+", cookie) for cookie in wikis | trackers)
    received = [r for site in (wiki, tracker, public, outside) for r in site.requests]
    assert not any(PASSWORD in f"{r.target}{r.headers}{r.body}" for r in received)

    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    kept = [gzip.decompress(f.read_bytes()) if f.suffix == ".gz" else f.read_bytes() for f in files]
    everything = b"".join(kept) + printed.encode()
    assert b"mellon-cookie=REDACTED" in everything
    for secret in (PASSWORD, "SAMLResponse", *(c.partition("=")[2] for c in wikis | trackers)):
        assert secret.encode() not in everything
