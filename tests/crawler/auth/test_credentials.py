import asyncio
import base64
import hashlib
import ssl
import sys
import threading
from urllib.request import parse_http_list, parse_keqv_list

import pytest
import spnego
import trustme
from aiohttp import encode_basic_auth
from pydantic import ValidationError
from spnego.channel_bindings import GssChannelBindings
from spnego.exceptions import SpnegoError

from frontrank.common.errors import ConfigError
from frontrank.config.credentials import Credential
from frontrank.crawler.auth.schemes import digest_header
from frontrank.crawler.http.messages import Request, Response, challenges_in
from frontrank.crawler.policy.policy import Policy
from tests.support.site import Reply, Site, page, redirect
from tests.support.visiting import Tour, settings_for, visit_once, visiting

SECRET = "t0p-s3cret/Value+9"
FROM_ENV = {"secret_env": "THE_SECRET"}


@pytest.fixture(autouse=True)
def secret(monkeypatch):
    monkeypatch.setenv("THE_SECRET", SECRET)


def guarded(name, accepted):
    """Opens to a header, and then gives it away, as debugging pages do."""

    def reply(request):
        given = request.headers[name]
        if given not in accepted:
            return Reply("", 401)
        opened = page(f"/next?key={given}", text=f"You sent {given}")
        opened.headers = {"Set-Cookie": "session=1", "ETag": given}
        return opened

    return reply


def cookie_file(path, value, expires=0):
    path.write_text(
        "# Netscape HTTP Cookie File\r\n\r\n"
        f"#HttpOnly_127.0.0.1\tFALSE\t/\tFALSE\t{expires}\tsession\t{value}\r\n"
        ".bank.test\tTRUE\t/\tFALSE\t0\tother\t1\r\n"
    )
    return {"kind": "cookies", "secret_file": path}


@pytest.mark.parametrize("kind", ["basic", "bearer", "header", "command", "cookies"])
async def test_a_credential_opens_its_origin_and_goes_nowhere_else(kind, tmp_path):
    printing = [sys.executable, "-c", "import os; print('X-Token:', os.environ['THE_SECRET'])"]
    name, value, table = {
        "basic": ("Authorization", encode_basic_auth("me", SECRET), {"username": "me", **FROM_ENV}),
        "bearer": ("Authorization", f"Bearer {SECRET}", FROM_ENV),
        "header": ("X-Api-Key", SECRET, {"header": "X-Api-Key", **FROM_ENV}),
        "command": ("X-Token", SECRET, {"command": printing}),
        "cookies": ("Cookie", f"session={SECRET}", cookie_file(tmp_path / "jar", SECRET)),
    }[kind]
    with Site({"/": guarded(name, [value])}) as site, Site() as other:
        site.pages["/robots.txt"] = site.pages["/away"] = redirect(other.url("/there"))
        credentials = [{"origin": site.origin, "kind": kind, **table}]
        async with visiting(site, other, credentials=credentials) as visitor:
            visit = await visitor.visit(site.url())
            await visitor.robots(site.origin)
            await visitor.visit((await visitor.visit(site.url("/away"))).redirect_to)
    assert visit.state == "fetched"
    assert "REDACTED" in visit.content.text
    assert value[-16:] not in repr(visit)
    assert other.targets == ["/there", "/there"]
    assert not any(name in r.headers or "Cookie" in r.headers for r in other.requests)


async def test_a_wrong_password_is_a_login_problem_and_is_tried_sparingly():
    with Site({}, guarded("Authorization", [])) as site:
        credentials = [{"origin": site.origin, "kind": "basic", "username": "me", **FROM_ENV}]
        async with visiting(site, credentials=credentials) as visitor:
            visits = [await visitor.visit(site.url(f"/{n}")) for n in range(20)]
            problem = visitor.login_problem(site.origin)
    assert {(visit.state, visit.reason) for visit in visits} == {("login", problem)}
    assert "THE_SECRET" in problem
    assert len(site.requests) < 10


@pytest.mark.parametrize("kind", ["bearer", "command", "cookies"])
async def test_a_token_that_expires_is_replaced(kind, tmp_path):
    file, accepted = tmp_path / "token", []

    def issue(token):
        accepted[:] = [f"Bearer {token}", f"session={token}"]
        if kind == "cookies":
            return cookie_file(file, token)
        file.write_text(f"{'Authorization: Bearer ' * (kind == 'command')}{token}\n", "utf-8-sig")
        return {"command": ["cat", str(file)]} if kind == "command" else {"secret_file": file}

    with Site({}, guarded("Cookie" if kind == "cookies" else "Authorization", accepted)) as site:
        credentials = [{"origin": site.origin, "kind": kind, **issue("first")}]
        async with visiting(site, credentials=credentials) as visitor:
            assert (await visitor.visit(site.url("/a"))).state == "fetched"
            issue("second")
            assert (await visitor.visit(site.url("/b"))).state == "fetched"
            accepted.clear()
            assert (await visitor.visit(site.url("/c"))).state == "login"
            assert kind in visitor.login_problem(site.origin)


@pytest.mark.parametrize(
    ("script", "problem"),
    [("echo $THE_SECRET >&2; exit 3", "exited with 3"), ("echo $THE_SECRET", "'Name: value'")],
)
async def test_a_failing_command_is_explained_without_its_output(script, problem):
    with Site() as site:
        table = {"origin": site.origin, "kind": "command", "command": ["sh", "-c", script]}
        visit = await visit_once(site, credentials=[table])
    assert (visit.state, site.requests) == ("login", [])
    assert problem in visit.reason
    assert SECRET not in visit.reason


async def test_expired_cookies_are_named_as_the_problem(tmp_path):
    with Site() as site:
        table = {"origin": site.origin, **cookie_file(tmp_path / "jar", "1", expires=1000)}
        assert "have expired" in (await visit_once(site, credentials=[table])).reason


@pytest.mark.parametrize(
    ("algorithm", "expected"),
    [
        ("MD5", "8ca523f5e9506fed4657c9700eebdbec"),
        ("SHA-256", "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1"),
    ],
)
def test_digest_gives_the_answers_of_rfc_7616(algorithm, expected):
    nonce = "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v"
    line = (
        'Negotiate abc==, Basic realm="a, \\"b\\"", Digest realm="http-auth@example.org", '
        f'qop="auth, auth-int", algorithm={algorithm}, nonce="{nonce}"'
    )
    offers = challenges_in(Response.received("http://a/", 401, [("WWW-Authenticate", line)], b""))
    assert (offers[0].token, offers[1].parameters) == ("abc==", {"realm": 'a, "b"'})
    request, login = Request("http://www.example.org/dir/index.html"), ("Mufasa", "Circle of Life")
    cnonce = "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ"
    assert f'response="{expected}"' in digest_header(
        offers[2].parameters, request, login, 1, cnonce
    )


async def test_digest_answers_a_later_challenge_and_a_new_nonce():
    nonces = ["one"]

    def md5(*parts):
        return hashlib.md5(":".join(parts).encode()).hexdigest()

    def reply(request):
        if given := request.headers["Authorization"]:
            said = parse_keqv_list(parse_http_list(given.removeprefix("Digest ")))
            parts = (nonces[-1], said["nc"], said["cnonce"], "auth", md5("GET", request.target))
            if said["response"] == md5(md5("me", "corp", SECRET), *parts):
                return page()
        offer = f'Negotiate\r\nWWW-Authenticate: Digest realm="corp", qop=auth, nonce={nonces[-1]}'
        return Reply("", 401, {"WWW-Authenticate": offer})

    with Site({}, reply) as site:
        credentials = [{"origin": site.origin, "kind": "digest", "username": "me", **FROM_ENV}]
        async with visiting(site, credentials=credentials) as visitor:
            visits = [await visitor.visit(site.url(target)) for target in ("/a?x=1", "/b")]
            nonces.append("two")
            visits.append(await visitor.visit(site.url("/c")))
    assert [visit.state for visit in visits] == ["fetched"] * 3
    assert site.targets == ["/a?x=1", "/a?x=1", "/b", "/c", "/c"]
    assert visitor.turns.count(site.url("/c")) == 1


def windows_server(scheme, bindings):
    connection = threading.local()  # The server has a thread for each connection.

    def reply(request):
        offer = scheme
        if token := request.headers.get("Authorization", "").removeprefix(f"{scheme} "):
            if not hasattr(connection, "context"):
                connection.context = spnego.server(
                    protocol=scheme.lower(), channel_bindings=bindings
                )
            try:
                answer = connection.context.step(base64.b64decode(token))
                offer += f" {base64.b64encode(answer or b'').decode()}"
            except SpnegoError:
                del connection.context
        if hasattr(connection, "context") and connection.context.complete:
            return page()
        return Reply("Sign in", 401, {"WWW-Authenticate": offer})

    return reply


@pytest.mark.parametrize(
    ("kind", "scheme", "password", "state"),
    [
        ("ntlm", "NTLM", SECRET, "fetched"),
        ("negotiate", "Negotiate", SECRET, "fetched"),
        ("ntlm", "Negotiate", SECRET, "fetched"),
        ("ntlm", "NTLM", "another", "login"),
    ],
)
async def test_windows_logins_hold_to_their_connection_and_its_certificate(
    kind, scheme, password, state, tmp_path, monkeypatch
):
    (tmp_path / "users").write_text(f"CORP:me:{password}\n")
    monkeypatch.setenv("NTLM_USER_FILE", str(tmp_path / "users"))
    ca, tls = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    certificate = ca.issue_cert("127.0.0.1")
    certificate.configure_cert(tls)
    der = ssl.PEM_cert_to_DER_cert(certificate.cert_chain_pems[0].bytes().decode())
    end_point = b"tls-server-end-point:" + hashlib.sha256(der).digest()
    bindings = GssChannelBindings(application_data=end_point)
    with Site({}, windows_server(scheme, bindings), tls) as site:
        credentials = [{"origin": site.origin, "kind": kind, "username": "CORP\\me", **FROM_ENV}]
        network = {"ca_file": tmp_path / "ca.pem"}
        async with visiting(site, credentials=credentials, network=network) as visitor:
            visits = await asyncio.gather(*(visitor.visit(site.url(f"/{n}")) for n in range(4)))
            visits.append(await visitor.visit(site.url("/last")))
    assert {visit.state for visit in visits} == {state}
    assert site.targets.count("/last") <= 1


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"kind": "basic", "username": "me", "password": "x"}, "do not belong"),
        ({"kind": "basic", **FROM_ENV}, "needs username"),
        ({"kind": "basic", "username": "me:word", **FROM_ENV}, "holds a colon"),
        ({"kind": "bearer"}, "needs secret_env or secret_file"),
        ({"kind": "bearer", "username": "me", **FROM_ENV}, "takes no username"),
        ({"kind": "bearer", "origin": "wiki.test", **FROM_ENV}, "with its scheme"),
        (
            {"kind": "form", "username": "u", "login_url": "http://b.test/", **FROM_ENV},
            "must be on",
        ),
    ],
)
def test_a_wrong_table_is_refused(table, message):
    with pytest.raises(ValidationError, match=message):
        Credential(**{"origin": "http://a.test"} | table)


def test_a_secret_put_where_its_name_belongs_is_not_repeated():
    table = {"origin": "http://a.test", "kind": "bearer", "secret_env": SECRET}
    with pytest.raises(ConfigError, match="is not set") as caught:
        Tour(settings_for("http://a.test/", credentials=[table]))
    assert SECRET not in str(caught.value)


async def test_new_settings_take_effect_whole_or_not_at_all(monkeypatch):
    with Site({}, guarded("Authorization", ["Bearer new"])) as site:
        bearer = {"origin": site.origin, "kind": "bearer"}
        async with visiting(site, credentials=[bearer | FROM_ENV]) as visitor:
            assert (await visitor.visit(site.url())).state == "login"
            monkeypatch.setenv("THE_SECRET", "new")
            good = settings_for(site, credentials=[bearer | FROM_ENV])
            await visitor.reconfigure(good, Policy(good))
            bad = settings_for(
                site, credentials=[bearer | {"secret_env": "UNSET"}], network={"user_agent": "bad"}
            )
            with pytest.raises(ConfigError, match="UNSET"):
                await visitor.reconfigure(bad, Policy(bad))
            assert (await visitor.visit(site.url())).state == "fetched"
    assert site.requests[-1].headers["User-Agent"] == "frontrank"
