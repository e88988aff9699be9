"""`frontrank serve`. It holds the web server's socket, so a restart of that refuses no caller."""

import gc
import socket
from functools import partial
from typing import Annotated, Any

import typer

from frontrank.cli.flags import setting
from frontrank.cli.running import RunFlags, run_engine
from frontrank.common.errors import ConfigError, JobError
from frontrank.common.logs import log, start_logging
from frontrank.config.serve import split_address
from frontrank.config.settings import Settings
from frontrank.service.children import GC_THRESHOLDS, Child
from frontrank.service.run import RunOptions
from frontrank.service.startup import check_settings
from frontrank.service.webhooks import check_webhooks
from frontrank.web.access import Access


def serve(
    flags: RunFlags,
    listen: Annotated[str | None, setting("serve.listen", metavar="HOST:PORT")] = None,
    no_fetch: Annotated[
        bool, typer.Option("--no-fetch", help="Leave pages to an outside fetcher, such as Scrapy.")
    ] = False,
) -> None:
    """Crawl and recrawl for ever, and answer over HTTP. SIGHUP reads the settings again."""
    start_logging(as_json=flags.json_logs)
    load = flags.loader(listen=listen, fetch=False if no_fetch else None)
    given, settings = flags.given(), load()
    check_serve(settings)
    gc.set_threshold(*GC_THRESHOLDS)

    def start_web(current: Settings) -> list[Child]:
        host, port = listener.getsockname()[:2]
        log.info("Listening on http://%s:%d/", f"[{host}]" if ":" in host else host, port)
        number = listener.fileno()
        return [Child("web server", "frontrank.web.server:serve", current, number, listener=number)]

    with _listen(settings.serve.listen) as listener:
        check = partial(check_serve, running=settings)
        options = RunOptions(load, given, serving=True, check=check, more_children=start_web)
        log.info("Stopped: %s.", run_engine(settings, options).ended)


def check_serve(settings: Settings, running: Settings | None = None) -> None:
    """Raise ConfigError for unsafe settings. Before a reload, give those in use as `running`."""
    check_settings(settings)
    check_webhooks(settings)
    if running and running.serve.listen != settings.serve.listen:
        raise ConfigError("serve.listen cannot change on a reload. Restart frontrank instead.")
    Access.of(settings, _resolve(settings.serve.listen)[1][0])
    for name in ("max_pages", "max_time", "until_coverage"):
        if getattr(settings.crawl, name) is not None:
            log.warning(
                "crawl.%s is for `frontrank crawl`, and `serve` does not use it. "
                "To limit the daemon, set serve.requests_per_day.",
                name,
            )


def _listen(listen: str) -> socket.socket:
    family, address = _resolve(listen)
    try:
        return socket.create_server(address, family=family, backlog=1024)
    except OSError as error:
        cause = str(error.strerror).partition(" (")[0]
        raise JobError(
            f"cannot listen on {listen}: {cause}. Choose another address with --listen, or stop "
            "what is using it."
        ) from None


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
