"""The engine's side of the web server. It holds the socket, so a restart refuses no connection."""

import socket
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from frontrank.common.errors import JobError
from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.config.serve import split_address
from frontrank.config.settings import Settings
from frontrank.service.children import Child
from frontrank.web.access import Access


def check_serve(settings: Settings, running: Settings | None = None) -> None:
    """Raise ConfigError for unsafe settings. Before a reload, give those in use as `running`."""
    if running and running.serve.listen != settings.serve.listen:
        raise ConfigError("serve.listen cannot change on a reload. Restart frontrank instead.")
    Access.of(settings, _resolve(settings.serve.listen)[1][0])


@contextmanager
def web_server(settings: Settings) -> Iterator[Callable[[Settings], Child]]:
    check_serve(settings)
    family, address = _resolve(settings.serve.listen)
    try:
        listener = socket.create_server(address, family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise JobError(
            f"cannot listen on {settings.serve.listen}: {cause}. Choose another address with "
            "--listen, or stop what is using it."
        ) from None

    def start(current: Settings) -> Child:
        host, port = listener.getsockname()[:2]
        log.info("Listening on http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        number = listener.fileno()
        return Child("web server", "frontrank.web.server:serve", current, number, listener=number)

    with listener:
        yield start


def _resolve(listen: str) -> tuple[socket.AddressFamily, tuple[Any, ...]]:
    host, port = split_address(listen)
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError):
        raise ConfigError(
            f"cannot listen on {listen}: {host} has no address. Try 127.0.0.1:{port}."
        ) from None
    family, _, _, _, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, address
