"""The rule is a pure function, and is tested as one: nothing here opens a socket."""

import pytest

from frontrank.crawler.http.addresses import bypasses_proxy, refusal
from frontrank.crawler.urls import resolve


@pytest.mark.parametrize(
    "address",
    [
        "169.254.169.254",
        "169.254.0.1",
        "fe80::1%eth0",
        "fd00:ec2::254",
        "::ffff:a9fe:a9fe",
        "64:ff9b::a9fe:a9fe",
        "100.100.100.200",
        "Metadata.Google.Internal.",
    ],
)
def test_link_local_and_metadata_addresses_are_refused(address):
    assert "network.allow_addresses" in refusal(address, address, [])
    assert "add wiki.test" in refusal("wiki.test", address, ["other.test"])


@pytest.mark.parametrize("address", ["10.0.0.1", "127.0.0.1", "::1", "fd12::1", "wiki.test"])
def test_the_private_addresses_of_an_intranet_are_not(address):
    assert refusal(address, address, []) is None


def test_one_is_allowed_by_its_host_name_or_by_the_address_itself():
    assert refusal("printer.test", "169.254.7.7", ["Printer.test"]) is None
    assert refusal("printer.test", "169.254.7.7", ["169.254.7.7"]) is None
    assert refusal("printer.test", "169.254.7.8", ["169.254.7.7", "*"])


@pytest.mark.parametrize("spelling", ["2852039166", "0xa9.0xfe.0xa9.0xfe", "0251.254.43518"])
def test_other_spellings_are_normalised_before_the_rule_sees_them(spelling):
    host = resolve("http://wiki.test/", f"//{spelling}/").split("/")[2]
    assert refusal(host, host, [])


@pytest.mark.parametrize(
    ("host", "is_direct"),
    [("corp.test", 1), ("a.corp.test", 1), ("mycorp.test", 0), ("10.1.2.3", 1), ("db7", 1)],
)
def test_no_proxy_takes_domains_ranges_and_globs(host, is_direct):
    assert bypasses_proxy(host, [".corp.test", "10.0.0.0/8", "db*"]) == is_direct


@pytest.mark.parametrize(
    "address", ["127.0.0.9", "::1", "0.0.0.0", "::ffff:7f00:1", "a.localhost."]
)
def test_loopback_addresses_are_refused_on_request(address):
    assert "on this machine" in refusal("link.test", address, [], refuse_loopback=True)
    assert refusal("link.test", address, ["link.test"], refuse_loopback=True) is None
    assert refusal("link.test", "10.0.0.1", [], refuse_loopback=True) is None
