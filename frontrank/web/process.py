"""The web server's process."""

import asyncio
import gc
import socket
import sys

from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.web.server import serving


async def serve(settings: Settings, listener: int, finishing: asyncio.Event) -> None:
    """Answer requests on the socket that the engine holds, until it says to finish."""
    sys.setswitchinterval(0.001)  # Responses stay quick while a thread reads the store.
    try:
        async with serving(settings, socket.socket(fileno=listener)):
            gc.freeze()  # Or a full collection of all that was imported would stall an answer.
            await finishing.wait()
    except ConfigError as error:  # A token's file has gone since the engine checked it.
        log.error("The web server cannot start: %s", error)
