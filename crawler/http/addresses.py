"""Which addresses a crawl keeps away from, and which hosts it reaches without the proxy.

A cloud machine's metadata service hands its keys to whoever asks, and any page can link to it.
Services on the loopback interface trust their callers in the same way.
"""

from collections.abc import Collection
from fnmatch import fnmatchcase
from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

_METADATA_NAMES = {"metadata.google.internal", "metadata.goog", "instance-data.ec2.internal"}
# Those outside the link-local ranges: AWS and Google on IPv6, Alibaba, Oracle, Azure.
_METADATA_RANGES = [
    ip_network(text)
    for text in ("fd00:ec2::/32", "fd20:ce::254", "100.100.100.200", "192.0.0.192", "168.63.129.16")
]
_EMBEDDING_IPV4 = [ip_network(text) for text in ("::ffff:0:0/96", "64:ff9b::/96")]


def refusal(
    host: str, address: str, allowed: Collection[str], *, refuse_loopback: bool = False
) -> str | None:
    """Return why `host` may not be reached at `address`, which is the host before a DNS lookup."""
    if refuse_loopback and is_loopback(address):
        what = "on this machine, which pages elsewhere may not lead to"
    elif _is_metadata_address(address):
        what = "a link-local or cloud metadata address"
    else:
        return None
    host, ip = host.lower().rstrip("."), _address(address)
    if any(name.lower() == host or (ip and _address(name) == ip) for name in allowed):
        return None
    return f"{address} is {what}. To request it all the same, add {host} to network.allow_addresses"


def is_loopback(host: str) -> bool:
    """Return whether a name or an address stands for this machine, without a DNS lookup."""
    if ip := _address(host):
        return ip.is_loopback or ip.is_unspecified
    return f".{host.lower().rstrip('.')}".endswith(".localhost")


@lru_cache(maxsize=4096)  # It is asked before every request.
def _is_metadata_address(address: str) -> bool:
    if ip := _address(address):
        return ip.is_link_local or any(ip in network for network in _METADATA_RANGES)
    return address.lower().rstrip(".") in _METADATA_NAMES


def bypasses_proxy(host: str, no_proxy: Collection[str]) -> bool:
    ip = _address(host)
    for entry in no_proxy:
        if "/" in entry:
            if ip and ip in ip_network(entry, strict=False):
                return True
        elif fnmatchcase(host, entry) or f".{host}".endswith(f".{entry.lstrip('.')}"):
            return True
    return False


def _address(text: str) -> IPv4Address | IPv6Address | None:
    try:
        ip = ip_address(text.strip("[]").partition("%")[0])
    except ValueError:
        return None
    return IPv4Address(ip.packed[-4:]) if any(ip in network for network in _EMBEDDING_IPV4) else ip
