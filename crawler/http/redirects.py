"""Following redirects, for requests that do not go through the queue."""

from collections.abc import Callable

from frontrank.crawler.http.messages import Request, Response, Send


async def follow(
    send: Send, request: Request, may_ask: Callable[[str], bool], most_redirects: int
) -> Response:
    """Return the last answer, which is still a redirect if that could not be followed."""
    response = await send(request)
    for _ in range(most_redirects):
        target = response.location
        if target is None or not may_ask(target):
            break
        response = await send(request._replace(url=target))
    return response
