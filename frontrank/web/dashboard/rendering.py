"""The templates, and the ways in which they write figures. Everything is escaped by default."""

import re
from collections.abc import Callable
from functools import cache, partial
from urllib.parse import unquote, urlencode

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from frontrank.common.text import (
    counted,
    duration,
    percent,
    printable,
    relative,
    share,
    timestamp,
    visits,
)
from frontrank.queries.ranks import describe_ranking
from frontrank.service.steering import only
from frontrank.web.access import Role
from frontrank.web.dashboard.assets import PACKAGES, asset_url
from frontrank.web.dashboard.forms import form_fields
from frontrank.web.service import ROLE, SERVICE


def render(
    request: web.Request, template: str, status: int = 200, **values: object
) -> web.Response:
    """Render a template with these values, and with those that every screen needs."""

    def here(path: str = request.path, **changes: object) -> str:
        """Return this screen's address with other parameters, at the start of its list."""
        return address(path, **{**request.query, "page": None, "notice": None, **changes})

    role, service = request[ROLE], request.app[SERVICE]
    shared = {
        "path": request.path,
        "query": request.query,
        "here": here,
        "may_search": role >= Role.SEARCH,
        "may_read": role >= Role.READ,
        "may_control": role >= Role.CONTROL,
        "has_tokens": bool(service.access.tokens),
        "form_fields": partial(form_fields, settings=service.settings),
        "ranking": None,
        "crawl": None,
        "notice": None,
    }
    text = _templates().get_template(f"{template}.html").render(shared | values)
    return web.Response(text=text, status=status, content_type="text/html")


def address(path: str, /, **parameters: object) -> str:
    """Return the path with a query string of the parameters that have a value."""
    given = {name: value for name, value in parameters.items() if value not in (None, "", False)}
    return f"{path}?{urlencode(given, safe=':/', errors='replace')}" if given else path


def host_and_path(url: str) -> tuple[str, str]:
    host, slash, path = url.partition("://")[2].partition("/")
    return host, slash + unquote(path)


def exactly(url: str) -> str:
    """Return what names this URL alone, where a star or a last slash could make it a pattern."""
    return only(url) if "*" in url or url.endswith("/") else url


def sentence(message: str) -> Markup:
    """Give a command line's message a capital and a full stop, and mark its `code`."""
    if re.match(r"[a-z]+,? ", message):  # Not an address, a file or a setting.
        message = message[0].upper() + message[1:]
    return with_code(message if message.endswith((".", "?", "…")) else f"{message}.")


def with_code(message: str) -> Markup:
    """Escape a message, and turn what is between backticks into <code>."""
    parts = enumerate(re.split("`([^`]+)`", printable(message)))
    return Markup().join(Markup("<code>%s</code>") % part if n % 2 else part for n, part in parts)


def _harmless(value: object) -> object:
    """Replace control characters and overrides of the writing direction, which escaping keeps."""
    return printable(value) if isinstance(value, str) and not isinstance(value, Markup) else value


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in PACKAGES]),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_harmless,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    templates.globals |= {"address": address, "asset_url": asset_url}
    write: Callable[..., object]
    for write in (share, relative, host_and_path, exactly, counted, duration, percent, timestamp):
        templates.filters[write.__name__] = write
    for write in (sentence, with_code, visits, describe_ranking):
        templates.filters[write.__name__] = write
    templates.filters["number"] = "{:,.0f}".format
    return templates
