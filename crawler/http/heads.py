"""Repairing a response's headers where browsers are more forgiving than aiohttp's parser."""

import re
from typing import Any

from aiohttp.client_proto import ResponseHandler

_END_OF_HEAD = re.compile(rb"\n\r?\n")
_LENGTH = re.compile(rb"(?i)\ncontent-length:([^\r\n]*)\r?")
_MAX_HEAD_BYTES = 64 * 1024


class ForgivingHandler(ResponseHandler):
    """Holds back each response's first bytes until its headers are complete."""

    _head: bytes | None = None

    def set_response_params(self, **options: Any) -> None:
        super().set_response_params(**options)
        self._head = b""

    def data_received(self, data: bytes) -> None:
        if self._head is not None and data:
            data, self._head = self._head + data, None
            if end := _END_OF_HEAD.search(data):
                head = data[: end.start()]
                if (repaired := with_one_length(head)) is not head:
                    data = repaired + data[end.start() :]
            elif len(data) < _MAX_HEAD_BYTES and b"HTTP/".startswith(data[:5]):
                self._head = data
                return
        super().data_received(data)


def with_one_length(head: bytes) -> bytes:
    """Merge the equal Content-Length values that a proxy may have repeated (RFC 9110 8.6)."""
    values = [value.strip() for line in _LENGTH.findall(head) for value in line.split(b",")]
    if len(values) < 2 or len(set(values)) > 1:
        return head
    return _LENGTH.sub(b"", head) + b"\nContent-Length: %b\r" % values[0]
