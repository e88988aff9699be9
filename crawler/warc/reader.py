"""Reading WARC files as if they were the site: the best capture of each URL, on demand."""

import io
import zlib
from collections.abc import Iterator, Sequence
from contextlib import redirect_stderr
from pathlib import Path
from typing import Any, NamedTuple

from warcio.archiveiterator import ArchiveIterator
from warcio.bufferedreaders import ChunkedDataReader
from warcio.exceptions import ArchiveLoadFailed
from warcio.statusandheaders import StatusAndHeadersParserException

from frontrank.common.dates import parse_since
from frontrank.common.errors import UsageError
from frontrank.config.limits import Limits
from frontrank.crawler.http.bodies import refuse_size, set_body
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.parse.media import content_type
from frontrank.crawler.urls import resolve

_SUFFIXES = (".warc", ".warc.gz", ".warc.gz.open", ".warc.open")
# warcio raises any of these for a damaged record, or one that lacks a field.
_DAMAGE = (
    ArchiveLoadFailed,
    StatusAndHeadersParserException,
    AttributeError,
    EOFError,
    ValueError,
    zlib.error,
)
Place = tuple[Path, int]  # A record's file, and its offset there.


class Capture(NamedTuple):
    url: str
    status: int
    media_type: str | None
    at: float
    place: Place
    is_whole: bool
    record_id: str
    body_digest: str | None  # For a revisit, whose body is that of a record with this digest.

    @property
    def preference(self) -> tuple[bool, float]:
        """Prefer the latest capture, but never a failure to a good response before it."""
        return self.is_whole and self.status < 500 and self.status not in (401, 429), self.at


class Captures:
    """`by_url` is in the order of first capture. `damage` says which files end too soon."""

    def __init__(self, paths: Sequence[Path]) -> None:
        self.by_url: dict[str, Capture] = {}
        self.damage: list[str] = []
        self._not_for_get: set[str] = set()
        self._bodies: dict[str, Place] = {}  # By digest.
        found = [capture for file in _files(paths) for capture in self._scan(file)]
        for capture in found:
            has_body = capture.body_digest is None or capture.body_digest in self._bodies
            if has_body and capture.status != 304 and capture.record_id not in self._not_for_get:
                best = self.by_url.get(capture.url)
                if best is None or capture.preference >= best.preference:
                    self.by_url[capture.url] = capture

    def response(self, request: Request, limits: Limits) -> Response:
        """Return the response as the HTTP client would have, within the same limits."""
        capture = self.by_url[request.url]
        # A crawl cuts off a body without a type once it has seen that it does not want it.
        media_type = capture.media_type or (None if capture.is_whole else "unknown/unknown")
        with_body = request.wants_body(capture.status, media_type)
        max_bytes = max(request.first_bytes or 0, limits.body_bytes)
        file, offset = capture.place
        if capture.body_digest and with_body:
            file, offset = self._bodies[capture.body_digest]
        with file.open("rb") as stream:
            stream.seek(offset)
            record = next(ArchiveIterator(stream))
            headers = record.http_headers.headers
            response = Response.received(request.url, capture.status, headers, None, capture.at)
            if not with_body:
                return response
            body = record.raw_stream.read(max_bytes + 1)
        if len(body) > max_bytes:
            refuse_size(response, max_bytes, "body_bytes")
            return response
        length = response.headers.get("Content-Length", "")
        if "chunked" in response.headers.get("Transfer-Encoding", "").lower():
            body, length = ChunkedDataReader(io.BytesIO(body)).read(), ""
        is_short = length.isdecimal() and len(body) < float(length)
        if is_short or not capture.is_whole:
            response.problem = "the archive holds only a part of the body"
        else:
            set_body(response, body, limits, request.first_bytes)
        return response

    def _scan(self, file: Path) -> list[Capture]:
        captures, count = [], 0
        try:
            # warcio prints its own warnings, with whole lines of the file.
            with file.open("rb") as stream, redirect_stderr(io.StringIO()):
                records = ArchiveIterator(stream)
                for record in records:
                    place = (file, records.get_record_offset())  # Reads to the record's end.
                    if not _was_whole(record):
                        raise EOFError
                    count += 1
                    if capture := self._capture(record, place):
                        captures.append(capture)
                if records.offset < file.stat().st_size:
                    raise EOFError
        except OSError as error:
            raise UsageError(f"cannot read {file}: {error.strerror}. Check the path") from None
        except _DAMAGE as error:
            if "non-chunked gzip" in str(error):
                raise UsageError(
                    f"{file} is packed as a whole, not record by record. Unpack it with gunzip"
                ) from None
            if not count:
                raise UsageError(f"{file} is not a WARC file. Give a .warc or .warc.gz") from None
            self.damage.append(f"{file} is cut off or damaged after {count:,} records")
        return captures

    def _capture(self, record: Any, place: Place) -> Capture | None:
        field, head = record.rec_headers.get_header, record.http_headers
        if head is None:
            return None
        # A request and its response name one another, but writers differ in which way round.
        pair = {field("WARC-Record-ID"), field("WARC-Concurrent-To")} - {None}
        if record.rec_type == "request" and head.protocol != "GET":
            self._not_for_get |= pair
        url, status = resolve("about:blank", field("WARC-Target-URI", "")), head.get_statuscode()
        is_response = record.rec_type in ("response", "revisit") and status.isdecimal()
        if url is None or not is_response or len(status) != 3 or pair & self._not_for_get:
            return None
        types = [value for name, value in head.headers if name.lower() == "content-type"]
        is_revisit, digest = record.rec_type == "revisit", field("WARC-Payload-Digest", "")
        if digest and not is_revisit:
            self._bodies[digest] = place
        try:
            at = parse_since(field("WARC-Date", ""))
        except UsageError:  # A record without a valid date still has its page.
            at = place[0].stat().st_mtime
        return Capture(
            url,
            int(status),
            content_type(*types)[0],
            at,
            place,
            is_whole=is_revisit or not field("WARC-Truncated"),
            record_id=field("WARC-Record-ID"),
            body_digest=digest if is_revisit else None,
        )


def _was_whole(record: Any) -> bool:
    """Return whether the record was complete. warcio does not notice a file that ends in one."""
    has_length = record.rec_headers.get_header("Content-Length", "").isdecimal()
    return record.format == "warc" and has_length and not record.raw_stream.limit


def _files(paths: Sequence[Path]) -> Iterator[Path]:
    for path in paths:
        if not path.is_dir():
            yield path
        elif inside := sorted(f for f in path.rglob("*") if f.name.lower().endswith(_SUFFIXES)):
            yield from inside
        else:
            raise UsageError(f"{path} holds no .warc or .warc.gz file. Check the path")
