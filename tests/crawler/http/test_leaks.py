"""What a crawl must not reach, pass on or keep."""

import gzip
import os
import socket
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import pytest
from warcio.archiveiterator import ArchiveIterator

from frontrank.crawler.http import chromium
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.secrets import redact, spellings
from tests.support.documents import pdf_file, word_file
from tests.support.site import Reply, Site, page, redirect
from tests.support.visiting import visit_once, visiting

KEY = "fbaeeb7c41d09a5e3b6f28c7d1904e5a7c3b21f0"


@pytest.mark.parametrize("host", ["127.0.0.1", "link.test"])
async def test_an_outside_link_reaches_this_machine_only_from_a_crawl_of_it(host, monkeypatch):
    async def resolve(_, name, port, family):
        found = {"hostname": name, "host": "127.0.0.1", "port": port}
        return [found | {"family": socket.AF_INET, "proto": 0, "flags": 0}]

    monkeypatch.setattr(aiohttp.ThreadedResolver, "resolve", resolve)
    with Site({"/": page()}) as service, Site() as local:
        url = service.url().replace("127.0.0.1", host)
        for seeds, allow in [(["http://wiki.test/", local], []), ([local], ["*.corp.test"])]:
            async with visiting(*seeds, crawl={"allow": allow}) as visitor:
                assert "on this machine" in (await visitor.visit(url)).reason
                assert "on this machine" in (await visitor.robots(url[:-1])).problem
        assert not service.requests
        async with visiting(local, crawl={"allow": ["127.0.0.*:1"]}) as visitor:
            assert (await visitor.visit(url)).http_status == 200


@pytest.mark.parametrize(
    ("secret", "text", "expected"),
    [
        ("correcthorsebt", "pw=correcthorsebt.", "pw=REDACTED."),
        ("x7#qz", "You sent x7#qz, not ax7#qz.", "You sent REDACTED, not ax7#qz."),
        ("47114711", "PIN: 47114711", "PIN: REDACTED"),
        ('a"b\\c9', '{"pw": "a\\"b\\\\c9"}', '{"pw": "REDACTED"}'),
        (
            "intranet",
            "intranet, http://intranet/ intranets",
            "REDACTED, http://intranet/ intranets",
        ),
    ],
)
def test_a_password_that_a_page_repeats_is_redacted(secret, text, expected):
    response = Response("http://a/", body=text.encode())
    redact(response, spellings([secret]))
    assert response.body.decode() == expected


async def test_an_archive_keeps_no_key_and_is_closed_to_other_accounts():
    session = "0123456789ABCDEF0123456789ABCDEF"
    links = f"/feed?a=1&amp;key={KEY}", f"/next;jsessionid={session}", "/issue?key=HR-12"
    moved = redirect(f"/b?token={KEY}")
    moved.body = f'<a href="/b?token={KEY}">Moved</a>'
    with Site({"/": page(*links, text=f"Your key is {KEY}."), "/a": moved}) as site:
        async with visiting(site, crawl={"warc": "archive"}) as visitor:
            assert site.url("/issue?key=HR-12") in (await visitor.visit(site.url())).content.links
            await visitor.visit(site.url("/a"))
    [file] = Path("archive").iterdir()
    text = gzip.decompress(file.read_bytes()).decode()
    assert (KEY in text, session in text) == (False, False)
    assert 'key=REDACTED">' in text
    assert "key=HR-12" in text
    assert [path.stat().st_mode & 0o007 for path in (file, file.parent)] == [0, 0]


async def test_a_rendered_page_reads_nothing_that_our_login_opens_elsewhere(monkeypatch):
    monkeypatch.setenv("TOKEN", KEY)
    with Site() as site, Site() as payroll:
        payroll.pages = {
            "/plain": Reply("plain"),
            "/any": Reply("any", headers={"Access-Control-Allow-Origin": "*"}),
            "/ours": Reply("ours", headers={"Access-Control-Allow-Origin": site.origin}),
        }
        site.pages = {path: redirect(payroll.url(path), 302) for path in payroll.pages}
        script = f"""for (const url of {[*payroll.pages, payroll.url("/any")]})
            fetch(url).then(got => got.text()).then(text => document.body.append(text))"""
        site.pages["/"] = Reply(f"<body><script>{script}</script>")
        credentials = [{"origin": payroll.origin, "kind": "bearer", "secret_env": "TOKEN"}]
        tables = {"render": {"patterns": ["*"]}, "credentials": credentials}
        async with visiting(site, payroll, **tables) as visitor:
            assert (await visitor.visit(site.url())).content.text == "ours"


@pytest.mark.parametrize(("user", "has_sandbox"), [(0, False), (1000, True)])
async def test_chromium_gets_its_sandbox_unless_we_are_root(user, has_sandbox, monkeypatch):
    class Driver:
        async def __aenter__(self):
            return SimpleNamespace(chromium=self)

        async def __aexit__(self, *_):
            pass

        async def launch(self, **options):
            return options

    monkeypatch.setattr(chromium.playwright, "async_playwright", Driver)
    monkeypatch.setattr(os, "geteuid", lambda: user)
    monkeypatch.setenv("TOKEN", KEY)
    options = await chromium.Chromium().start("chromium", sandbox=True)
    assert options["chromium_sandbox"] is has_sandbox
    assert "TOKEN" not in options["env"]


@pytest.mark.parametrize(
    "echo",
    [
        "Password: {}",
        "<td>PHP_AUTH_PW </td><td class=v>{} </td>",
        '<input name="password" value="{}">',
        '{{"password": "{}"}}',
        "/login?user=a&pwd={}&next=/",
        "[passwd] => {}",
        '<input name="j_pin" value="{}">',
    ],
)
def test_a_short_password_is_replaced_where_a_page_names_it_and_nowhere_else(echo):
    def page_with(password):
        return f"The password is on the wiki. {echo.format(password)} Our wiki is open.".encode()

    response = Response("http://a/", 200, body=page_with("wiki"))
    redact(response, spellings(["wiki"]))
    assert response.body == page_with("REDACTED")


async def test_a_short_password_is_redacted_beside_its_name_and_in_its_header(monkeypatch):
    def echo(request):
        return page(text=f"Our wiki got me:wiki in {request.headers['Authorization']}")

    monkeypatch.setenv("PASSWORD", "wiki")
    with Site({"/": echo}) as site:
        table = {"origin": site.origin, "kind": "basic", "username": "me", "secret_env": "PASSWORD"}
        visit = await visit_once(site, credentials=[table])
    assert "Our wiki got REDACTED in Basic REDACTED" in visit.content.text


@pytest.mark.parametrize("are_read", [True, False])
@pytest.mark.parametrize(("ending", "make"), [("pdf", pdf_file), ("docx", word_file)])
async def test_an_archive_keeps_only_documents_that_were_read_and_hold_no_key(
    ending, make, are_read
):
    files = {
        f"/plain.{ending}": make("http://a.test/feed"),
        f"/keyed.{ending}": make(f"http://a.test/feed?key={KEY}"),
    }
    headers = {"Content-Type": "application/octet-stream"}
    with Site({path: Reply(body, headers=headers) for path, body in files.items()}) as site:
        tables = {"crawl": {"warc": "archive"}, "content": {"documents": are_read}}
        async with visiting(site, **tables) as visitor:
            for path in files:
                assert bool((await visitor.visit(site.url(path))).content) is are_read
    [file] = Path("archive").iterdir()
    with file.open("rb") as stream:
        bodies = [r.raw_stream.read() for r in ArchiveIterator(stream) if r.rec_type == "response"]
    assert bodies == [files[f"/plain.{ending}"] if are_read else b"", b""]


async def test_no_request_out_of_scope_carries_a_credential(monkeypatch):
    monkeypatch.setenv("TOKEN", "made-up-4711")
    with Site() as site, Site() as outside:
        credentials = [{"origin": outside.origin, "kind": "bearer", "secret_env": "TOKEN"}]
        async with visiting(site, credentials=credentials) as visitor:
            await visitor.send_signed_in(Request(outside.url("/sitemap.xml")))
    assert [request.headers["Authorization"] for request in outside.requests] == [None]
