"""Telling systemd that the daemon is ready, alive or stopping, as sd_notify(3) describes."""

import asyncio
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_HEARTBEATS_PER_PERIOD = 4


def notify(message: str) -> None:
    """Send a message to systemd, if it is listening."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            is_abstract = address.startswith("@")
            channel.sendto(message.encode(), f"\0{address[1:]}" if is_abstract else address)


@contextmanager
def supervised() -> Iterator[None]:
    """Report readiness, and then send heartbeats for as long as the event loop runs.

    A site or a store that is away is no reason to restart, so the heartbeats ignore both.
    """
    notify("READY=1")
    heartbeats = asyncio.create_task(_feed_watchdog())
    try:
        yield
    finally:
        heartbeats.cancel()
        notify("STOPPING=1")


async def _feed_watchdog() -> None:
    microseconds = os.environ.get("WATCHDOG_USEC", "")
    is_for_us = os.environ.get("WATCHDOG_PID", str(os.getpid())) == str(os.getpid())
    while is_for_us and microseconds.isdecimal() and int(microseconds):
        notify("WATCHDOG=1")
        await asyncio.sleep(int(microseconds) / 1e6 / _HEARTBEATS_PER_PERIOD)
