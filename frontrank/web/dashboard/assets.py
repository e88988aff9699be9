"""The files in static/. A screen links a style sheet of its own in its `head` block."""

import zlib
from functools import cache
from importlib.resources import files

from aiohttp import web

from frontrank import feature_list
from frontrank.web.access import Role
from frontrank.web.service import Route

# Each has a templates/ folder, and may have a static/ one.
PACKAGES = ["frontrank.web.dashboard", *feature_list.packages_with_screens()]
_MEDIA_TYPES = {"css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def asset_url(name: str) -> str:
    """Return a URL that changes with the file, so that browsers may cache it for ever."""
    return f"/static/{name}?{zlib.crc32(_contents()[name]):08x}"


@cache
def _contents() -> dict[str, bytes]:
    folders = filter(lambda folder: folder.is_dir(), (files(name) / "static" for name in PACKAGES))
    return {file.name: file.read_bytes() for folder in folders for file in folder.iterdir()}


async def _asset(request: web.Request) -> web.Response:
    name = request.match_info["name"]
    body, kind = _contents().get(name), _MEDIA_TYPES.get(name.rpartition(".")[2])
    if body is None or kind is None:
        raise web.HTTPNotFound
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return web.Response(body=body, content_type=kind, headers=headers)


ROUTE = Route("GET", "/static/{name}", Role.ANYONE, _asset)
