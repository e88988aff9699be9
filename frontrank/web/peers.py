"""Finds the account at the other end of a loopback connection, in Linux's table of sockets."""

import ipaddress
import struct
from contextlib import suppress
from pathlib import Path
from typing import Any

Address = tuple[Any, ...]  # As a socket gives it: the IP address, the port, and more for IPv6.


def peer_uid(peer: Address, ours: Address) -> int | None:
    """Return the user id that owns the peer's socket, or None if the system does not tell."""
    tables = {"/proc/net/tcp6": ""}
    if ipaddress.ip_address(peer[0]).version == 4:
        # An IPv6 socket can connect to an IPv4 address too, as Java's do.
        tables = {"/proc/net/tcp": "", "/proc/net/tcp6": "::ffff:"}
    for path, prefix in tables.items():
        ends = f" {_as_listed(prefix + peer[0], peer[1])} {_as_listed(prefix + ours[0], ours[1])} "
        with suppress(OSError), Path(path).open() as table:
            for line in table:
                if ends in line:
                    uid, _, inode = line.split()[7:10]
                    # A socket that its process has closed has no inode, and is listed as root's.
                    if inode != "0":
                        return int(uid)
    return None


def _as_listed(host: str, port: int) -> str:
    """Write an address as the table does: 32-bit words in the machine's byte order, in hex."""
    words = struct.iter_unpack("=I", ipaddress.ip_address(host).packed)
    return "".join(f"{word:08X}" for (word,) in words) + f":{port:04X}"
