"""Following redirects outside the queue, and recognising those that lead to single sign-on."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar
from urllib.parse import parse_qsl, urlsplit

from frontrank.crawler.http.messages import Request, Response, Send


class MayRedirect(Protocol):
    @property
    def redirect_to(self) -> str | None: ...


Result = TypeVar("Result", bound=MayRedirect)


async def redirect_chain(
    get: Callable[[str], Awaitable[Result]],
    url: str,
    may_follow: Callable[[str], bool],
    max_redirects: int,
) -> list[Result]:
    """Return the result of `get` for the URL, and for each redirect that was followed from it.

    The last result is still a redirect if `may_follow` refused it, or at the limit, or in a loop.
    A URL may come round once, because a site may set a cookie and redirect back to it.
    """
    requested, results = [url], [await get(url)]
    while (target := results[-1].redirect_to) and len(results) <= max_redirects:
        if requested.count(target) > 1 or not may_follow(target):
            break
        requested.append(target)
        results.append(await get(target))
    return results


async def follow(
    send: Send, request: Request, may_follow: Callable[[str], bool], max_redirects: int
) -> Response:
    """Send a request, repeat it at each redirect's target, and return the last response."""
    chain = await redirect_chain(
        lambda url: send(request._replace(url=url)), request.url, may_follow, max_redirects
    )
    return chain[-1]


def is_sso_request(url: str) -> bool:
    """Return whether the URL asks an identity provider to sign the visitor in."""
    if "?" not in url:
        return False
    parts = urlsplit(url)
    query = {name.lower(): value for name, value in parse_qsl(parts.query)}
    is_saml = "samlrequest" in query
    is_openid = "client_id" in query and ("response_type" in query or "request_uri" in query)
    is_ws_federation = query.get("wa") == "wsignin1.0"
    is_cas = parts.path.endswith("/login") and query.get("service", "").startswith("http")
    return is_saml or is_openid or is_ws_federation or is_cas
