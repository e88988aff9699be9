"""Writing what is fetched to WARC files. Credentials and cookies never get there."""

import asyncio
import io
import os
import secrets
import time
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from http.client import responses
from importlib.metadata import version
from pathlib import Path
from typing import BinaryIO, Self

from frontrank.common.logs import log
from frontrank.config.errors import ConfigError
from frontrank.crawler.errors import CrawlError
from frontrank.crawler.http.messages import Request, Response
from frontrank.crawler.urls import origin_of

try:
    from warcio.statusandheaders import StatusAndHeaders
    from warcio.warcwriter import WARCWriter
except ImportError:
    raise ConfigError("writing WARC files needs warcio. Install frontrank[warc]") from None

_FILE_BYTES = 1_000_000_000  # The size that the standard recommends.
_RETRY_SECONDS = 1.0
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
        self._file: BinaryIO | None = None
        self._thread = ThreadPoolExecutor(1)

    def __enter__(self) -> Self:
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise self._cannot_write(error.strerror) from None
        if not os.access(self._folder, os.W_OK):
            raise self._cannot_write("Permission denied")
        return self

    def __exit__(self, *_: object) -> None:
        self._thread.shutdown()
        if self._file:
            self._file.close()

    async def add(self, request: Request, common: Mapping[str, str], response: Response) -> None:
        """`request` is as it was before any credential or cookie was added."""
        if response.status is None or request.method != "GET":
            return
        plain = {k: v for k, v in request.headers.items() if k in _PLAIN_REQUEST_HEADERS}
        loop = asyncio.get_running_loop()
        records = await loop.run_in_executor(self._thread, _records, {**common, **plain}, response)
        while True:
            try:
                await loop.run_in_executor(self._thread, self._append, records)
                break
            except OSError as error:
                if not self.problem:
                    self.problem = f"cannot write WARC files in {self._folder}: {error.strerror}"
                    log.warning("The crawl waits, since it %s. Make room there.", self.problem)
                await asyncio.sleep(_RETRY_SECONDS)
        if self.problem:
            self.problem = None
            log.info("WARC files are being written again.")

    def _append(self, records: bytes) -> None:
        """Whole records or none."""
        file = self._current_file()
        start = file.tell()
        unwritten = memoryview(records if start else _warcinfo(Path(file.name).name) + records)
        try:
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
        except OSError:
            file.seek(start)
            file.truncate()
            raise

    def _current_file(self) -> BinaryIO:
        file = self._file
        if file is None or file.tell() >= _FILE_BYTES or not Path(file.name).exists():
            self._folder.mkdir(parents=True, exist_ok=True)  # It may have been moved, to make room.
            name = f"frontrank-{self._run}-{self._serial:05d}.warc.gz"
            file, former = (self._folder / name).open("xb", buffering=0), file
            self._file, self._serial = file, self._serial + 1
            if former:
                former.close()
        return file

    def _cannot_write(self, cause: str | None) -> CrawlError:
        return CrawlError(
            f"cannot write WARC files in {self._folder}: {cause}. Give --warc a folder that can "
            "be written and has room"
        )


def _warcinfo(name: str) -> bytes:
    writer = WARCWriter(buffer := io.BytesIO(), warc_version="1.1")
    about = {"software": f"frontrank/{version('frontrank')}", "robots": "obey"}
    writer.write_record(writer.create_warcinfo_record(name, about))
    return buffer.getvalue()


def _records(sent: dict[str, str], response: Response) -> bytes:
    url, origin, buffer = response.url, origin_of(response.url), io.BytesIO()
    writer = WARCWriter(buffer, warc_version="1.1")
    fields = {"WARC-Date": datetime.fromtimestamp(response.at, UTC).strftime("%FT%T.%fZ")}
    asked = StatusAndHeaders(
        f"GET {url[len(origin) :]} HTTP/1.1",
        [("Host", origin.partition("://")[2]), *sent.items()],
        is_http_request=True,
    )
    request = writer.create_warc_record(
        url, "request", http_headers=asked, warc_headers_dict=fields
    )
    body = response.body if response.as_sent is None else response.as_sent
    if body is None or response.cut_short:
        cause = "length" if response.lasting or response.cut_short else "disconnect"
        fields["WARC-Truncated"] = cause if response.problem or body else "unspecified"
    answer = writer.create_warc_record(
        url,
        "response",
        io.BytesIO(body or b""),
        len(body or b""),
        http_headers=_answer_head(response),
        warc_headers_dict=fields,
    )
    writer.write_request_response_pair(request, answer)
    return buffer.getvalue()


def _answer_head(response: Response) -> StatusAndHeaders:
    """The headers that are safe to keep, and true of the body as it is stored."""
    untrue = {"transfer-encoding"}
    added = []
    if response.as_sent is None and response.body is not None:
        untrue |= {"content-encoding", "content-length"}
        added.append(("Content-Length", str(len(response.body))))
    headers = [
        (_escaped(name), _escaped(value))
        for name, value in response.headers.items()
        if name.lower() not in untrue and not any(word in name.lower() for word in _PRIVATE)
    ]
    status = f"{response.status} {responses.get(response.status or 0, 'Unknown')}"
    return StatusAndHeaders(status, headers + added, protocol="HTTP/1.1")


def _escaped(text: str) -> str:
    """warcio writes only ASCII. Other bytes are percent-encoded, as they would be in a URL."""
    if text.isascii():
        return text
    data = text.encode(errors="surrogateescape")
    return "".join(chr(byte) if byte < 128 else f"%{byte:02X}" for byte in data)
