import datetime
import ssl

import pytest
import trustme
from aiohttp import encode_basic_auth

from frontrank.common.errors import ConfigError
from tests.support.site import Reply, Site, page
from tests.support.visiting import Tour, settings_for, visit_once, visiting
from tests.support.wire import proxy

CA = trustme.CA()
PAGES = {"/": page(text="Inside")}


@pytest.fixture
def trusting(tmp_path):
    CA.cert_pem.write_to_path(tmp_path / "ca.pem")
    return {"ca_file": tmp_path / "ca.pem"}


def server(name="127.0.0.1", *, clients=None, **validity):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    CA.issue_cert(name, **validity).configure_cert(context)
    if clients:
        clients.configure_trust(context)
        context.verify_mode = ssl.CERT_REQUIRED
    return context


async def test_a_private_ca_is_trusted_once_it_is_named(trusting):
    with Site(PAGES, tls=server()) as site:
        refused = await visit_once(site)
        assert (await visit_once(site, network=trusting)).state == "fetched"
    assert (refused.state, refused.lasting) == ("failed", True)
    assert "unknown authority" in refused.reason
    assert "network.ca_file" in refused.reason


async def test_the_systems_trust_store_counts(trusting, monkeypatch):
    monkeypatch.setenv("SSL_CERT_FILE", str(trusting["ca_file"]))
    with Site(PAGES, tls=server()) as site:
        assert (await visit_once(site)).state == "fetched"


@pytest.mark.parametrize(
    ("certificate", "reason"),
    [
        ({"name": "other.test"}, "for another host name"),
        ({"not_after": datetime.datetime(2001, 1, 1)}, "has expired"),
        ({"not_before": datetime.datetime(2999, 1, 1)}, "not valid yet"),
    ],
)
async def test_a_failure_says_which_check_failed(trusting, certificate, reason):
    with Site(PAGES, tls=server(**certificate)) as site:
        assert reason in (await visit_once(site, network=trusting)).reason


async def test_https_to_a_plain_port_says_so():
    with Site(PAGES) as site:
        site.origin = site.origin.replace("http", "https")
        visit = await visit_once(site, limits={"fetch_seconds": 5})
    assert "Try http://" in visit.reason


async def test_a_client_certificate_is_shown_to_its_own_origin_only(trusting, tmp_path):
    CA.issue_cert("crawler.test").private_key_and_cert_chain_pem.write_to_path(tmp_path / "me.pem")
    with Site(PAGES, tls=server(clients=CA)) as site, Site(PAGES, tls=server(clients=CA)) as other:
        mine = [{"origin": site.origin, "certificate_file": tmp_path / "me.pem"}]
        async with visiting(
            site, other, network=trusting | {"client_certificates": mine}
        ) as visitor:
            assert (await visitor.visit(site.url())).state == "fetched"
            assert "network.client_certificates" in (await visitor.visit(other.url())).reason
    assert not other.requests


async def test_nginx_asking_for_a_client_certificate_is_no_missing_robots_txt():
    with Site({}, Reply("<center>No required SSL certificate was sent</center>", 400)) as site:
        async with visiting(site) as visitor:
            assert "network.client_certificates" in (await visitor.robots(site.origin)).problem


def test_unusable_files_are_refused_at_the_start(tmp_path):
    (tmp_path / "junk").write_text("junk")
    certificate = {"origin": "https://a.test", "certificate_file": tmp_path / "junk"}
    for network, message in [
        ({"ca_file": tmp_path / "none"}, "cannot read"),
        ({"ca_file": tmp_path / "junk"}, "holds no certificate"),
        ({"client_certificates": [certificate]}, "not PEM"),
    ]:
        with pytest.raises(ConfigError, match=message):
            Tour(settings_for("https://a.test/", network=network))


@pytest.mark.parametrize("secure", [False, True])
async def test_a_proxy_carries_the_request_and_keeps_its_password(trusting, monkeypatch, secure):
    monkeypatch.setenv("PROXY_PASSWORD", "pr0xy-word")
    login = {"proxy_username": "me", "proxy_secret_env": "PROXY_PASSWORD"}
    with (
        Site(PAGES, tls=server() if secure else None) as site,
        proxy(encode_basic_auth("me", "pr0xy-word")) as (origin, heads),
    ):
        network = trusting | {"proxy": origin}
        assert "network.proxy_username" in (await visit_once(site, network=network)).reason
        assert (await visit_once(site, network=network | login)).state == "fetched"
        assert heads[-1].startswith("CONNECT" if secure else f"GET {site.url()}")
        heads.clear()
        direct = await visit_once(site, network=network | login | {"no_proxy": ["127.0.0.0/8"]})
    assert (direct.state, heads) == ("fetched", [])
    assert not any("Proxy-Authorization" in request.headers for request in site.requests)
