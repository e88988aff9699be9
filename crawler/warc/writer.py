"""Writing what is fetched to WARC files. Credentials, cookies and keys in links are left out."""

import asyncio
import io
import os
import secrets
import string
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import UTC, datetime
from http.client import responses
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryFile
from urllib.parse import quote

from warcio.statusandheaders import StatusAndHeaders
from warcio.warcwriter import WARCWriter

from frontrank.common.errors import UsageError
from frontrank.common.logs import log
from frontrank.common.tokens import secrets_in_markup
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.http.secrets import redact
from frontrank.crawler.urls import origin_of

_FILE_BYTES = 1_000_000_000  # The size that the standard recommends.
_RETRY_SECONDS = 1.0
_FILE_MODE, _FOLDER_MODE = 0o660, 0o770  # Less the umask. Other accounts get nothing.
_TEXT_TYPES = ("text/", "html", "xml", "json")
_PRIVATE = ("auth", "cookie", "token", "api-key", "session")  # In the name of a header.
_PLAIN_REQUEST_HEADERS = ("Accept", "If-None-Match", "If-Modified-Since")


class Archive:
    """Each record is a gzip member of its own, so a file reads up to where a crash cut it.

    While nothing can be written, `add` waits and `problem` says why. So the crawl stores no page
    that the archive lacks, and goes on once there is room.
    """

    def __init__(self, folder: Path) -> None:
        self.problem: str | None = None
        self._folder = folder.expanduser()
        self._run = f"{time.strftime('%Y%m%d%H%M%S', time.gmtime())}-{secrets.token_hex(3)}"
        self._serial = 0
        self._path: Path | None = None
        self._thread = ThreadPoolExecutor(1)
        try:
            self._folder.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)
            TemporaryFile(dir=self._folder).close()
        except OSError as error:
            advice = "Give --warc a folder that can be written and has room"
            raise UsageError(f"{self._cannot_write(error)}. {advice}") from None

    async def add(
        self, request: Request, common: Mapping[str, str], response: Response, *, mask_keys: bool
    ) -> None:
        """Write an exchange. `request` is as it was before any credential or cookie was added."""
        if response.status is None or request.method != "GET":
            return
        plain = {k: v for k, v in request.headers.items() if k in _PLAIN_REQUEST_HEADERS}
        loop = asyncio.get_running_loop()
        if mask_keys:
            response = await loop.run_in_executor(self._thread, _without_keys, response)
        records = await loop.run_in_executor(self._thread, _records, {**common, **plain}, response)
        while True:
            try:
                await loop.run_in_executor(self._thread, self._append, records)
                break
            except OSError as error:
                if not self.problem:
                    self.problem = self._cannot_write(error)
                    log.warning("The crawl waits, since it %s. Make room there.", self.problem)
                await asyncio.sleep(_RETRY_SECONDS)
        if self.problem:
            self.problem = None
            log.info("WARC files are being written again.")

    def _append(self, records: bytes) -> None:
        """Append the records completely or not at all."""
        self._folder.mkdir(_FOLDER_MODE, parents=True, exist_ok=True)  # It may have been moved.
        if not (self._path and self._path.exists() and self._path.stat().st_size < _FILE_BYTES):
            path = self._folder / f"frontrank-{self._run}-{self._serial:05d}.warc.gz"
            path.touch(_FILE_MODE)
            self._path, self._serial = path, self._serial + 1
        start = self._path.stat().st_size
        try:
            with self._path.open("r+b") as file:  # "ab" might create it, open to all.
                file.seek(start)
                file.write(records if start else _warcinfo(self._path.name) + records)
        except OSError:
            os.truncate(self._path, start)
            raise

    def _cannot_write(self, error: OSError) -> str:
        return f"cannot write WARC files in {self._folder}: {error.strerror}"


def _warcinfo(name: str) -> bytes:
    writer = WARCWriter(buffer := io.BytesIO(), warc_version="1.1")
    about = {"software": f"frontrank/{version('frontrank')}", "robots": "obey"}
    writer.write_record(writer.create_warcinfo_record(name, about))
    return buffer.getvalue()


def _without_keys(response: Response) -> Response:
    """Return a copy without the keys that its links and headers carry."""
    is_text = any(word in (response.media_type or "") for word in _TEXT_TYPES)
    copy = replace(response)
    if copy.body is None and "Content-Encoding" in copy.headers and copy.as_sent:
        copy.as_sent = None  # It was never decoded, so it cannot be searched.
    elif copy.body is None and is_text and "Content-Encoding" not in copy.headers:
        copy.body = copy.as_sent
    body = (copy.body or b"").decode("latin-1") if is_text else ""
    keys = secrets_in_markup(" ".join([*copy.headers.values(), body]))
    redact(copy, sorted(keys, key=len, reverse=True))
    return copy


def _records(sent: dict[str, str], response: Response) -> bytes:
    url, origin, buffer = response.url, origin_of(response.url), io.BytesIO()
    writer = WARCWriter(buffer, warc_version="1.1")
    fields = {"WARC-Date": datetime.fromtimestamp(response.at, UTC).strftime("%FT%T.%fZ")}
    request_head = StatusAndHeaders(
        f"GET {url[len(origin) :]} HTTP/1.1",
        [("Host", origin.partition("://")[2]), *sent.items()],
        is_http_request=True,
    )
    request = writer.create_warc_record(
        url, "request", http_headers=request_head, warc_headers_dict=fields
    )
    body = response.body if response.as_sent is None else response.as_sent
    if body is None or response.cut_short:
        cause = "length" if response.lasting or response.cut_short else "disconnect"
        fields["WARC-Truncated"] = cause if response.problem or body else "unspecified"
    record = writer.create_warc_record(
        url,
        "response",
        io.BytesIO(body or b""),
        len(body or b""),
        http_headers=_response_head(response),
        warc_headers_dict=fields,
    )
    writer.write_request_response_pair(request, record)
    return buffer.getvalue()


def _response_head(response: Response) -> StatusAndHeaders:
    """Return the headers that are safe to keep and that fit the body as it is stored."""
    outdated = {"transfer-encoding"}
    added = []
    if response.as_sent is None and response.body is not None:
        outdated |= {"content-encoding", "content-length"}
        added.append(("Content-Length", str(len(response.body))))
    headers = [
        (_escaped(name), _escaped(value))
        for name, value in response.headers.items()
        if name.lower() not in outdated and not any(word in name.lower() for word in _PRIVATE)
    ]
    status = f"{response.status} {responses.get(response.status or 0, 'Unknown')}"
    return StatusAndHeaders(status, headers + added, protocol="HTTP/1.1")


def _escaped(text: str) -> str:
    """Percent-encode bytes outside ASCII, as in a URL, because warcio cannot write them."""
    return quote(text, safe=string.printable, errors="surrogateescape")
