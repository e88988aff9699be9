"""The web server's process."""

import asyncio
import gc
import socket
import sys

import uvloop

from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.config.settings import Settings
from frontrank.service.children import work_for_parent
from frontrank.web.server import serving


async def _serve(settings: Settings, listener: int, finishing: asyncio.Event) -> None:
    try:
        async with serving(settings, socket.socket(fileno=listener)):
            gc.freeze()  # Or a full collection of all that was imported would stall an answer.
            await finishing.wait()
    except ConfigError as error:  # A token's file has gone since the engine checked it.
        log.error("The web server cannot start: %s", error)


if __name__ == "__main__":
    sys.setswitchinterval(0.001)  # Answers stay quick while a thread analyses the graph.
    work_for_parent(_serve, uvloop.run)
