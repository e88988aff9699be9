"""Which addresses a crawl keeps away from, and which hosts it reaches without the proxy.

A cloud machine's metadata service hands its keys to whoever asks, and any page can link to it.
"""

from collections.abc import Collection
from fnmatch import fnmatchcase
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

_METADATA_NAMES = {"metadata.google.internal", "metadata.goog", "instance-data.ec2.internal"}
# Those outside the link-local ranges: AWS and Google on IPv6, Alibaba, Oracle, Azure.
_METADATA_RANGES = [
    ip_network(text)
    for text in ("fd00:ec2::/32", "fd20:ce::254", "100.100.100.200", "192.0.0.192", "168.63.129.16")
]
_HOLD_IPV4 = [ip_network(text) for text in ("::ffff:0:0/96", "64:ff9b::/96")]


def refusal(host: str, address: str, allowed: Collection[str]) -> str | None:
    """Why `host` may not be reached at `address`, which is the host itself before a look-up."""
    host, ip = host.lower().rstrip("."), _address(address)
    if ip is None:
        special = address.lower().rstrip(".") in _METADATA_NAMES
    else:
        special = ip.is_link_local or any(ip in network for network in _METADATA_RANGES)
    if not special:
        return None
    if any(name.lower() == host or (ip and _address(name) == ip) for name in allowed):
        return None
    return (
        f"{address} is a link-local or cloud metadata address. "
        f"To crawl it all the same, add {host} to network.allow_addresses"
    )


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
    return IPv4Address(ip.packed[-4:]) if any(ip in network for network in _HOLD_IPV4) else ip
