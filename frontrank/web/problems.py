"""Why a request failed, in the terms of RFC 9457."""

from dataclasses import dataclass
from http import HTTPStatus

from aiohttp import web

from frontrank.common.errors import JobError, UsageError
from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.crawler.errors import CrawlError
from frontrank.queries.backlinks import UnknownUrl
from frontrank.queries.ranks import NoRanksYet
from frontrank.storage.errors import StoreError
from frontrank.web.access import Role
from frontrank.web.service import ROLE

MEDIA_TYPE = "application/problem+json"


@dataclass(frozen=True)
class ProblemDetails:
    type: str
    title: str
    status: int
    detail: str


class HttpError(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.problem = ProblemDetails("about:blank", HTTPStatus(status).phrase, status, detail)
        self.headers = headers or {}


def unavailable(detail: str) -> HttpError:
    return HttpError(503, detail, {"Retry-After": "2"})


def http_error_for(error: Exception, request: web.Request) -> HttpError:
    """Map an error to a response. Any unexpected one is our own bug, and is logged."""
    match error:
        case HttpError():
            return error
        case web.HTTPNotFound():
            return HttpError(404, "There is nothing here. /api/v1/openapi.json lists the API.")
        case web.HTTPMethodNotAllowed():
            allowed = ", ".join(sorted(error.allowed_methods))
            return HttpError(405, f"This address takes only {allowed}.", {"Allow": allowed})
        case web.HTTPClientError():
            return HttpError(error.status, error.text or error.reason)
        case UnknownUrl():
            return HttpError(404, str(error))
        case NoRanksYet():
            return unavailable("No ranks have been published yet. Try again in a few seconds.")
        case StoreError() if request[ROLE] >= Role.READ:  # Only they may learn where the store is.
            return unavailable(str(error))
        case StoreError():
            return unavailable("The store is unavailable. Try again shortly.")
        case TimeoutError():
            return unavailable("The query took too long. Ask for less, or try again.")
        case UsageError() | ConfigError() | CrawlError():
            return HttpError(400, str(error))
        case JobError():
            return HttpError(409, str(error))
    log.error("A fault in frontrank itself, at %s:", request.path, exc_info=error)
    return HttpError(500, "This is a fault in frontrank itself. Its log has the details.")
