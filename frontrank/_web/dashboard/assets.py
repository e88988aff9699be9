"""The style sheet, the script and the icon."""

import zlib
from functools import cache
from importlib.resources import files

from aiohttp import web

from frontrank._web.access import Role
from frontrank._web.service import Route

_MEDIA_TYPES = {"style.css": "text/css", "live.js": "text/javascript", "icon.svg": "image/svg+xml"}


def asset_url(name: str) -> str:
    """It changes with the file, which browsers may therefore keep for ever."""
    return f"/static/{name}?{zlib.crc32(_content(name)):08x}"


@cache
def _content(name: str) -> bytes:
    return files(__package__).joinpath("static", name).read_bytes()


async def _asset(request: web.Request) -> web.Response:
    if (name := request.match_info["name"]) not in _MEDIA_TYPES:
        raise web.HTTPNotFound
    headers = {"Cache-Control": "max-age=31536000, immutable"}
    return web.Response(body=_content(name), content_type=_MEDIA_TYPES[name], headers=headers)


ROUTE = Route("GET", "/static/{name}", Role.ANYONE, _asset)
