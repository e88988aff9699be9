"""The templates and static files, and how figures are written. Everything is escaped by default."""

import re
import zlib
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from urllib.parse import unquote, urlencode

from aiohttp import web
from jinja2 import ChoiceLoader, Environment, PackageLoader, StrictUndefined
from markupsafe import Markup

from frontrank import feature_list
from frontrank.common import text
from frontrank.config.report import UNOWNED
from frontrank.queries.params import choices_of, is_date
from frontrank.queries.ranks import describe_ranking
from frontrank.service.steering import only
from frontrank.web.access import Role
from frontrank.web.service import ROLE, SERVICE

# Each has a templates/ folder, and may have a static/ one.
_PACKAGES = ["frontrank.web.dashboard", *feature_list.packages_with_screens()]
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def render(
    request: web.Request, template: str, status: int = 200, **values: object
) -> web.Response:
    """Render a template with these values, and with those that every screen needs."""

    def here(path: str = request.path, **changes: object) -> str:
        """Return this screen's address with other parameters, at the start of its list."""
        return address(path, **{**request.query, "page": None, "notice": None, **changes})

    role, service = request[ROLE], request.app[SERVICE]
    owners = [owner.name for owner in service.settings.report.owners]
    shared = {
        "path": request.path,
        "query": request.query,
        "here": here,
        "may_search": role >= Role.SEARCH,
        "may_read": role >= Role.READ,
        "may_control": role >= Role.CONTROL,
        "has_tokens": bool(service.access.tokens),
        "owners": [*owners, UNOWNED] if owners else [],
        "ranking": None,
        "crawl": None,
        "notice": None,
    }
    html = _templates().get_template(f"{template}.html").render(shared | values)
    return web.Response(text=html, status=status, content_type="text/html")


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
    parts = enumerate(re.split("`([^`]+)`", text.printable(message)))
    return Markup().join(Markup("<code>%s</code>") % part if n % 2 else part for n, part in parts)


def _harmless(value: object) -> object:
    """Replace control characters and overrides of the writing direction, which escaping keeps."""
    if isinstance(value, str) and not isinstance(value, Markup):
        return text.printable(value)
    return value


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=ChoiceLoader([PackageLoader(package) for package in _PACKAGES]),
        autoescape=True,
        undefined=StrictUndefined,
        finalize=_harmless,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    functions = address, asset_url, choices_of, is_date
    templates.globals |= {function.__name__: function for function in functions}
    filters: list[Callable[..., object]] = [text.counted, text.duration, text.percent, text.share]
    filters += [text.relative, text.timestamp, text.visits, describe_ranking]
    filters += [host_and_path, exactly, sentence, with_code]
    templates.filters |= {write.__name__: write for write in filters}
    templates.filters["number"] = "{:,.0f}".format
    return templates


def asset_url(name: str) -> str:
    """Return a URL that changes with the static file, so that browsers may cache it for ever."""
    return f"/static/{name}?{zlib.crc32(_static_files()[name]):08x}"


async def static_file(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    body, kind = _static_files().get(name), _MEDIA_TYPES.get(name.rpartition(".")[2])
    if body is None or kind is None:
        raise web.HTTPNotFound
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return web.Response(body=body, content_type=kind, headers=headers)


@cache
def _static_files() -> dict[str, bytes]:
    folders = filter(lambda folder: folder.is_dir(), (files(name) / "static" for name in _PACKAGES))
    return {file.name: file.read_bytes() for folder in folders for file in folder.iterdir()}
