"""Following redirects, for requests that do not go through the queue."""

from collections.abc import Awaitable, Callable
from typing import Protocol, TypeVar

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
