import os
import signal
import socket
from pathlib import Path

import pytest

from frontrank.cli.serve import check_serve
from frontrank.common.errors import ConfigError
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.web.access import SESSION_SECONDS, Access, Role, Sessions
from frontrank.web.guard import peer_uid
from frontrank.web.server import ROUTES
from tests.support.crawling import Crawl, eventually
from tests.support.site import Site, page, redirect
from tests.support.web import CONTROL, READ, Web, web_server

FORM = "application/x-www-form-urlencoded"
PUBLIC = {"/api/v1/openapi.json", "/healthz", "/readyz", "/sign-in", "/sign-out", "/static/{name}"}


def turned_away(web, **headers):
    """The paths of the routes that refuse this caller."""
    answers = {r.path: web.ask(r.path, method=r.method, **headers) for r in ROUTES}
    return {
        path
        for path, answer in answers.items()
        if (answer.status in (401, 403) and path != "/sign-in")
        or answer.headers.get("Location", "").startswith(("/sign-in", "/search"))
    }


def cookie_for(web, token):
    answer = web.ask("/sign-in", f"token={token}", Content_Type=FORM, Origin=web.origin)
    return answer.headers["Set-Cookie"]


def test_it_listens_on_loopback_by_default():
    assert Settings().serve.listen.startswith("127.0.0.1:")
    check_serve(Settings())


@pytest.mark.parametrize(
    "serve", [{"listen": "0.0.0.0:0"}, {"listen": "[::]:0"}, {"hostnames": ["search.test"]}]
)
def test_a_server_that_others_could_reach_needs_a_token(serve, monkeypatch):
    with pytest.raises(ConfigError, match="needs a token"):
        check_serve(Settings(serve=serve))
    monkeypatch.setenv("FRONTRANK_READ_TOKEN", READ)
    check_serve(Settings(serve=serve))


def test_serve_says_in_one_line_why_it_will_not_listen(db):
    refused = Crawl(db).run("serve", "--listen", "0.0.0.0:0")
    assert (refused.status, refused.err.count("\n")) == (2, 1)
    assert "FRONTRANK_READ_TOKEN" in refused.err
    with socket.create_server(("127.0.0.1", 0)) as taken:
        busy = Crawl(db).run("serve", "--listen", f"127.0.0.1:{taken.getsockname()[1]}")
    assert (busy.status, busy.err.count("\n")) == (1, 1)
    assert "already in use" in busy.err


@pytest.mark.parametrize(("token", "why"), [("", "not set"), ("tiny", "16"), (CONTROL, "same")])
def test_an_empty_short_or_shared_token_is_refused(tokens, monkeypatch, token, why):
    monkeypatch.setenv("FRONTRANK_READ_TOKEN", token)
    with pytest.raises(ConfigError, match=why) as refusal:
        check_serve(Settings())
    assert not token or token not in str(refusal.value)


def test_a_token_in_the_config_file_is_refused_without_being_shown():
    Path("frontrank.toml").write_text(f'[serve]\nread_token = "{READ}"')
    with pytest.raises(ConfigError, match="do not belong") as refusal:
        load_settings()
    assert READ not in str(refusal.value)


def test_without_a_token_only_the_public_routes_answer(locked):
    assert turned_away(locked) == {route.path for route in ROUTES} - PUBLIC
    assert locked.ask("/api/v1/top").headers["WWW-Authenticate"].startswith("Bearer")
    for wrong in (READ[:-1], READ + "0", "é" * 20):
        assert locked.ask("/api/v1/top", token=wrong).status == 401


def test_the_read_token_reads_and_only_the_control_token_steers(locked):
    orders = ("add", "recheck", "pause", "resume", "forget", "boost", "release")
    refused = turned_away(locked, token=READ)
    assert refused >= {f"/api/v1/{name}" for name in orders}
    assert refused >= {route.path for route in ROUTES if route.path.startswith("/controls")}
    assert refused == {route.path for route in ROUTES if route.needs is Role.CONTROL}
    assert locked.client(READ).status()["condition"] == "finished"
    assert turned_away(locked, token=CONTROL) == set()


def test_with_only_a_read_token_nobody_steers(db, monkeypatch):
    monkeypatch.setenv("FRONTRANK_READ_TOKEN", READ)
    with web_server(db) as web:
        assert web.ask("/api/v1/pause", {}).status == 401
        assert web.ask("/api/v1/pause", {}, token=READ).status == 403


def test_staff_may_search_the_chosen_pages_and_do_nothing_else(open_to_staff, intranet):
    web, searching = open_to_staff, {"/search", "/api/v1/search"}
    assert turned_away(web) == {route.path for route in ROUTES} - PUBLIC - searching
    found = web.ask("/api/v1/search?q=holiday").json
    assert [row["url"] for row in found["rows"]] == [intranet.wiki.url("/public/leave")]
    assert found["total"] == 1
    assert web.client().search("tangerine") == []
    assert "Salaries" not in web.ask("/search?q=holiday").text
    assert "Salaries" in web.ask("/search?q=holiday", token=READ).text


def test_a_stranger_is_not_told_where_the_store_is(tokens, tmp_path):
    with web_server(tmp_path / "hidden.db") as web:
        answer = web.ask("/readyz")
    assert answer.status == 503
    assert "hidden" not in answer.text


def test_a_name_that_is_not_ours_is_refused(web):
    for ours in ("localhost:9", "LOCALHOST", "[::1]:8700", "127.0.0.1"):
        assert web.ask("/api/v1/top", Host=ours).status == 200
    for other in ("rebound.test", "127.0.0.1.rebound.test", "localhost@rebound.test", "a:b:c"):
        assert web.ask("/api/v1/top", Host=other).status == 421
        assert web.ask("/", Host=other).status == 421


def test_off_loopback_it_is_our_name_addresses_and_listed_names(tokens):
    access = Access.of(Settings(serve={"hostnames": ["Search.Test"]}), "0.0.0.0")
    assert access.is_our_name("search.test:443")
    assert access.is_our_name("192.0.2.7:8700")
    assert not access.is_our_name("other.test")


@pytest.mark.parametrize("origin", ["http://other.test", "http://127.0.0.1:1", "null"])
def test_a_page_of_another_origin_can_neither_read_nor_steer(web, origin):
    assert turned_away(web, Origin=origin) == {route.path for route in ROUTES} - {"/sign-in"}
    assert "Access-Control-Allow-Origin" not in web.ask("/api/v1/top", Origin=origin).headers
    assert web.client().status()["condition"] == "finished"
    assert web.ask("/api/v1/pause", {}, Origin=web.origin).status == 200


def test_other_sites_may_link_to_a_page_but_not_embed_it(web):
    def status_as(destination):
        return web.ask("/top", Sec_Fetch_Site="cross-site", Sec_Fetch_Dest=destination).status

    assert [status_as(kind) for kind in ("document", "iframe", "script")] == [200, 403, 403]
    policy = web.ask("/top").headers["Content-Security-Policy"]
    assert "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy


def test_a_session_stands_for_its_token_without_holding_it(locked):
    header = cookie_for(locked, CONTROL)
    cookie = header.partition(";")[0]
    assert "HttpOnly" in header and "SameSite=Lax" in header and CONTROL not in header
    assert locked.ask("/api/v1/top", Cookie=cookie).status == 200
    assert locked.ask("/api/v1/pause", {}, Cookie=cookie).status == 401
    assert locked.ask("/api/v1/pause", {}, Cookie=cookie, Origin=locked.origin).status == 200
    reader = cookie_for(locked, READ).partition(";")[0]
    assert locked.ask("/api/v1/pause", {}, Cookie=reader, Origin=locked.origin).status == 403
    assert cookie_for(locked, "wrong") is None


def test_a_session_ends_in_time():
    sessions = Sessions()
    cookie = sessions.begin(Role.READ, None, now=1000)
    assert sessions.role_of(cookie, None, now=1000 + SESSION_SECONDS) is Role.READ
    assert sessions.role_of(cookie, None, now=1001 + SESSION_SECONDS) is None
    assert sessions.role_of("", None, now=0) is None


def test_signing_out_revokes_that_session_alone_and_a_restart_does_not_revive_it(db, tokens):
    with web_server(db) as web:
        ours, theirs = (cookie_for(web, CONTROL).partition(";")[0] for _ in range(2))
        web.ask("/sign-out", "", Content_Type=FORM, Origin=web.origin, Cookie=ours)
        assert web.ask("/api/v1/top", Cookie=ours).status == 401
        assert web.ask("/api/v1/top", Cookie=theirs).status == 200
    with web_server(db) as again:
        same = ours.replace(f"_{web.port}=", f"_{again.port}=")
        assert again.ask("/api/v1/top", Cookie=same).status == 401


@pytest.mark.parametrize(
    "header", ["Forwarded", "X_Forwarded_For", "x_forwarded_proto", "X_Real_IP", "Via"]
)
def test_with_no_token_set_a_request_through_a_proxy_is_refused(web, header):
    proxied = {header: "192.0.2.7"}
    assert turned_away(web, **proxied) == {route.path for route in ROUTES} - PUBLIC
    assert "FRONTRANK_READ_TOKEN" in web.ask("/", **proxied).text


@pytest.mark.parametrize("uid", [54321, None])
def test_with_no_token_set_another_or_an_unknown_account_is_refused(web, monkeypatch, uid):
    monkeypatch.setattr("frontrank.web.guard.peer_uid", lambda peer, ours: uid)
    assert turned_away(web) == {route.path for route in ROUTES} - PUBLIC


def test_a_peer_has_an_account_only_while_its_socket_is_open():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        client = socket.create_connection(listener.getsockname())
        with listener.accept()[0] as accepted:
            ends = accepted.getpeername(), accepted.getsockname()
            assert peer_uid(*ends) == os.geteuid()
            client.close()
            assert peer_uid(*ends) is None


def test_staff_search_needs_a_token_for_all_else(monkeypatch):
    settings = Settings(search={"staff_urls": ["/public/*"]})
    with pytest.raises(ConfigError, match="needs a token"):
        check_serve(settings)
    monkeypatch.setenv("FRONTRANK_READ_TOKEN", READ)
    check_serve(settings)


@pytest.mark.parametrize("back", ["//other.test/", "/%5Cother.test", "http://other.test", "/%09/a"])
def test_signing_in_never_leads_to_another_site(locked, back):
    answer = locked.ask("/sign-in", f"token={READ}&back={back}", Content_Type=FORM)
    assert answer.headers["Location"] == "/"


def test_bodies_have_a_size_limit_and_must_be_json(db, monkeypatch):
    monkeypatch.setattr("frontrank.web.guard._BODY_BYTES", 100)
    with web_server(db) as web:
        assert web.ask("/api/v1/priority", {"urls": ["a" * 50]}).status == 200
        assert web.ask("/api/v1/priority", {"urls": ["a" * 100]}).status == 413
        assert web.ask("/api/v1/priority", iter([b" " * 60] * 2)).status == 413
        assert web.ask("/api/v1/pause", "{}", Content_Type="text/plain").status == 415
        assert web.ask("/api/v1/pause", "{}", Content_Encoding="gzip").status == 415
        assert web.ask("/api/v1/search?q=" + "a" * 40_000).status == 400


@pytest.mark.parametrize(
    ("rest", "answer"),
    [
        (b"", b""),
        (b"Content-Type: application/json\r\nContent-Length: 9\r\n\r\n{", b"HTTP/1.1 408"),
    ],
)
def test_a_request_that_never_ends_is_cut_off(db, monkeypatch, rest, answer):
    monkeypatch.setattr("frontrank.web.guard._BODY_SECONDS", 0.1)
    monkeypatch.setattr("frontrank.web.server._IDLE_SECONDS", 0.5)
    with (
        web_server(db) as web,
        socket.create_connection(("127.0.0.1", web.port), timeout=30) as connection,
    ):
        connection.sendall(b"POST /api/v1/pause HTTP/1.1\r\nHost: localhost\r\n" + rest)
        assert connection.recv(12) == answer


def test_a_question_that_takes_too_long_is_given_up_but_an_order_is_finished(db, monkeypatch):
    monkeypatch.setattr("frontrank.web.guard._RESPONSE_SECONDS", 0)
    with web_server(db) as web:
        assert web.client().forget("/notes/*") == 60
        for _ in range(10):  # More than there are connections, so none may be lost.
            answer = web.ask("/api/v1/top")
            assert (answer.status, "too long" in answer.json["detail"]) == (503, True)
        assert web.client().forget("/secret/*") == 1


def test_the_api_cannot_make_it_fetch_outside_its_scope():
    with (
        Site() as outside,
        Site({"/": page(outside.url("/linked")), "/away": redirect(outside.url("/moved"))}) as ours,
        Crawl("c.db").running("serve", ours.url()) as daemon,
    ):
        api = Web.at(daemon.origin).client()
        eventually(lambda: api.status()["states"].get("external"))
        strangers = [outside.url(), f"{ours.origin}@{outside.origin[7:]}/", "ftp://a.test/"]
        assert not any(row["accepted"] for row in api.add(strangers))
        assert api.recheck(outside.url("/linked")) == 0
        api.boost(outside.url(), 1000)
        api.add([ours.url("/away")])
        eventually(lambda: api.status()["states"].get("external") == 2)
        assert daemon.stop() == 0
        assert outside.requests == []


def test_a_reload_changes_the_token_but_never_the_address():
    Path("frontrank.toml").write_text('[serve]\nread_token_file = "token"')
    Path("token").write_text(READ + "\n")
    with Site({"/": page()}) as ours, Crawl("c.db").running("serve", ours.url()) as daemon:
        web = Web.at(daemon.origin)
        assert web.ask("/api/v1/status", token=READ).status == 200
        Path("token").write_text("tiny")
        daemon.send(signal.SIGHUP)
        eventually(lambda: web.client(READ).status()["config_error"])
        Path("token").write_text(READ + "new")
        daemon.send(signal.SIGHUP)
        eventually(lambda: "read again" in daemon.log)
        assert web.ask("/api/v1/status", token=READ + "new").status == 200
        assert web.ask("/api/v1/status", token=READ).status == 401
    with pytest.raises(ConfigError, match="Restart"):
        check_serve(Settings(), running=Settings(serve={"listen": "0.0.0.0:8700"}))


@pytest.mark.parametrize("browser", [1000, None])
def test_another_account_on_the_machine_cannot_use_a_cookie_that_it_has_seen(browser):
    sessions = Sessions()
    cookie = sessions.begin(Role.CONTROL, browser, now=0)
    assert sessions.role_of(cookie, browser, now=1) is Role.CONTROL
    assert sessions.role_of(cookie, 1001, now=1) is None
