"""Classifying a response by its status line and headers alone (RFC 9110 15)."""

import re
from http.client import responses

from frontrank.common.dates import http_time
from frontrank.crawler.http.failures import CERTIFICATE_REFUSED, CERTIFICATE_WANTED, PROXY_LOGIN
from frontrank.crawler.http.messages import REDIRECTS, Response, challenges_in
from frontrank.crawler.parse.directives import robots_words
from frontrank.storage.records import State, Visit

_STATES = {
    401: State.LOGIN,
    403: State.FORBIDDEN,
    404: State.DEAD,
    410: State.DEAD,
    451: State.FORBIDDEN,
}
_TRANSIENT = {408, 421, 425, 429}
_KNOWN_SCHEMES = {"basic", "bearer", "digest", "negotiate", "ntlm"}
_TLS_COMPLAINTS = {
    b"No required SSL certificate": f"TLS: {CERTIFICATE_WANTED}",
    b"The SSL certificate error": f"TLS: {CERTIFICATE_REFUSED}",
    b"plain HTTP": "TLS: the server takes nothing else on this port. Try https:// instead",
}
_CODING_IN_ETAG = re.compile(r'[-;](?:gzip|br|deflate|zstd)"$')
_MAX_VALIDATOR_LENGTH = 1024
_MAX_RETRY_AFTER = 1e9


def verdict_by_status(response: Response) -> Visit:
    status = response.status
    visit = Visit(response.url, State.FAILED, response.at, status, seconds=response.seconds)
    visit.signed_in = response.signed_in
    if status is None or (response.problem and 200 <= status < 300):
        visit.reason, visit.lasting = response.problem, response.lasting
    elif 200 <= status < 300 or (status == 304 and response.conditional):
        _describe_page(visit, response)
    elif target := response.redirect_to:
        visit.state, visit.redirect_to = State.REDIRECT, target
    elif status in REDIRECTS:
        fault = "to no web address" if "Location" in response.headers else "with no Location"
        visit.reason, visit.lasting = f"a redirect {fault}", True
    elif status in _STATES:
        visit.state = _STATES[status]
        visit.reason = _phrase(status) + (_wanted_login(response) if status == 401 else "")
    else:
        visit.reason = PROXY_LOGIN if status == 407 else tls_complaint(response) or _phrase(status)
        visit.retry_after = retry_after(response)
        visit.throttled = status in (429, 503)
        visit.lasting = status < 500 and status not in _TRANSIENT and visit.retry_after is None
    return visit


def external_verdict(response: Response) -> Visit:
    """Classify an outside link. Sites block crawlers in many ways, so only 404 and 410 count."""
    status = response.status
    state = State.DEAD if status in (404, 410) else State.EXTERNAL
    reason = response.problem if status is None else _phrase(status)
    visit = Visit(response.url, state, response.at, status, reason, response.seconds)
    if status == 429:
        visit.throttled, visit.retry_after = True, retry_after(response)
    return visit


def conditional_headers(etag: str | None, last_modified: str | None) -> dict[str, str]:
    """Return the headers of a conditional request.

    Apache adds a suffix to the ETag of a page that it compresses, and then fails to match that
    ETag, so the plain one is sent too.
    """
    if etag and (plain := _CODING_IN_ETAG.sub('"', etag)) != etag:
        etag = f"{etag}, {plain}"
    validators = {"If-None-Match": etag, "If-Modified-Since": last_modified}
    return {name: value for name, value in validators.items() if value}


def retry_after(response: Response) -> float | None:
    """Return the seconds to wait. A date is compared with the server's clock, not with ours."""
    written = response.headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", written):
        return min(float(written), _MAX_RETRY_AFTER)
    until = http_time(written)
    if until is None:
        return None
    return max(0.0, until - (http_time(response.headers.get("Date")) or response.at))


def _describe_page(visit: Visit, response: Response) -> None:
    visit.state = State.FETCHED
    visit.etag = _validator(response, "ETag")
    visit.last_modified = _validator(response, "Last-Modified")
    robots = robots_words(response.headers.getall("X-Robots-Tag", ())) & {"noindex", "nofollow"}
    visit.robots = " ".join(sorted(robots)) or None
    if response.status == 304:
        visit.not_modified = True
        return
    visit.media_type = response.media_type
    length = response.headers.get("Content-Length", "")
    if response.body is not None:
        visit.size = len(response.body)
    elif re.fullmatch(r"[0-9]{1,18}", length):
        visit.size = int(length)


def _validator(response: Response, name: str) -> str | None:
    """Return the header's value, if it can be stored and sent back unchanged."""
    value = response.headers.get(name, "")
    usable = 0 < len(value) <= _MAX_VALIDATOR_LENGTH and value.isascii() and value.isprintable()
    return value if usable else None


def tls_complaint(response: Response) -> str | None:
    """Return the TLS fault that nginx or Apache reports after the handshake, with status 400."""
    page = (response.as_sent or b"") if response.status == 400 else b""
    return next((reason for words, reason in _TLS_COMPLAINTS.items() if words in page), None)


def _wanted_login(response: Response) -> str:
    schemes = sorted(_KNOWN_SCHEMES & {challenge.scheme for challenge in challenges_in(response)})
    return f": it takes {' or '.join(schemes)} credentials" if schemes else ""


def _phrase(status: int) -> str:
    return f"{status} {responses[status]}" if status in responses else f"status {status}"
