"""Telling systemd that the daemon is ready, alive or stopping, as sd_notify(3) describes."""

import asyncio
import os
import socket
from contextlib import suppress

_HEARTBEATS_PER_PERIOD = 4


async def report_to_systemd() -> None:
    """Report readiness, then send heartbeats, and report stopping when cancelled.

    A site or a store that is away is no reason to restart, so the heartbeats ignore both.
    """
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    _notify("READY=1")
    try:
        while is_for_us and microseconds.isdecimal() and int(microseconds):
            _notify("WATCHDOG=1")
            await asyncio.sleep(int(microseconds) / 1e6 / _HEARTBEATS_PER_PERIOD)
        await asyncio.Event().wait()
    finally:
        _notify("STOPPING=1")


def _notify(message: str) -> None:
    """Send a message to systemd, if it is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            is_abstract = address.startswith("@")
            channel.sendto(message.encode(), f"\0{address[1:]}" if is_abstract else address)
