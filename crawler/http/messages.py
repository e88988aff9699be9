"""HTTP requests and responses."""

import re
import time
from collections.abc import Awaitable, Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from multidict import CIMultiDict, MultiMapping

from frontrank.crawler.parse.media import content_type, sniff
from frontrank.crawler.urls import resolve

REDIRECTS = frozenset({301, 302, 303, 307, 308})
_ITEM = re.compile(r'(?:[^,"]|"(?:[^"\\]|\\.)*+"?)++')
_PARAMETER = re.compile(r'([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*+)"|([^\s="][^\s"]*))')


class Request(NamedTuple):
    url: str
    headers: Mapping[str, str] = {}
    method: str = "GET"
    data: bytes | None = None
    # Given the URL and the media type, says whether to download the body. None downloads any.
    wants: Callable[[str, str], object] | None = None
    # Replaces the usual size limits. A longer body is truncated, and does not fail.
    first_bytes: int | None = None
    signs_in: bool = False  # It is a step of a sign-in, so a redirect to a provider is followed.
    refuse_loopback: bool = False  # It must not reach this machine's own services.

    def with_headers(self, headers: Mapping[str, str]) -> "Request":
        return self._replace(headers={**self.headers, **headers})

    def wants_body(self, status: int, media_type: str | None) -> bool:
        """Return whether to download the body. One without a type must be read to learn that."""
        if self.wants is None:
            return True
        is_wanted_type = media_type is None or bool(self.wants(self.url, media_type))
        return 200 <= status < 300 and is_wanted_type


@dataclass(slots=True, weakref_slot=True, eq=False)  # So that a WeakSet can hold it.
class Response:
    """A server's response. If `problem` is set, there was none, or it was incomplete."""

    url: str
    status: int | None = None
    headers: MultiMapping[str] = field(default_factory=CIMultiDict, repr=False)
    body: bytes | None = field(default=None, repr=False)  # Decoded. None if not downloaded.
    at: float = field(default_factory=time.time)
    seconds: float = 0.0
    media_type: str | None = None
    charset: str | None = None
    problem: str | None = None
    lasting: bool = False  # A quick retry cannot fix the problem.
    cut_short: bool = False  # Truncated at `Request.first_bytes`.
    as_sent: bytes | None = field(default=None, repr=False)  # The body in its content codings.
    live: bool = False  # We fetched it, so we may make further requests to its server.
    conditional: bool = False
    signed_in: bool = False  # The request carried a credential, a session or a client certificate.
    login_generation: int = 0  # Identifies the sign-in under which it was requested.

    @classmethod
    def received(
        cls,
        url: str,
        status: int,
        headers: Iterable[tuple[str, str]],
        body: bytes | None,
        at: float | None = None,
    ) -> "Response":
        """Build a response that someone else fetched, from its decoded body."""
        response = cls(url, status, CIMultiDict(list(headers)), body, at or time.time())
        response.read_content_type()
        if response.media_type is None and body:
            response.media_type = sniff(body)
        return response

    def read_content_type(self) -> None:
        self.media_type, self.charset = content_type(*self.headers.getall("Content-Type", ()))

    @property
    def succeeded(self) -> bool:
        return self.problem is None and self.status is not None and 200 <= self.status < 300

    @property
    def redirect_to(self) -> str | None:
        """Return the target, if this is a redirect to a web URL."""
        written = self.headers.get("Location") if self.status in REDIRECTS else None
        return None if written is None else resolve(self.url, written)


Send = Callable[[Request], Awaitable[Response]]
WaitTurn = Callable[[str], Awaitable[None]]


class Challenge(NamedTuple):
    scheme: str  # In lower case.
    token: str  # What follows a scheme that has no parameters.
    parameters: dict[str, str]


def challenges_in(response: Response) -> list[Challenge]:
    """Return the challenges in WWW-Authenticate (RFC 9110 11.6.1), several to a line or not."""
    found: list[Challenge] = []
    for line in response.headers.getall("WWW-Authenticate", ()):
        for item in filter(None, map(str.strip, _ITEM.findall(line))):
            parameter = _PARAMETER.fullmatch(item)
            if parameter is None:
                scheme, _, rest = item.partition(" ")
                parameter = _PARAMETER.fullmatch(rest.strip())
                found.append(Challenge(scheme.lower(), "" if parameter else rest.strip(), {}))
            if parameter and found:
                value = parameter[3] or re.sub(r"\\(.)", r"\1", parameter[2])
                found[-1].parameters[parameter[1].lower()] = value
    return found
