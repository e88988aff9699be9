"""The messages to and from a parser process: a length, and then a pickle.

A job's body follows as it is, which spares three copies of it.
"""

import pickle
import struct
from dataclasses import fields
from io import BytesIO
from operator import attrgetter
from typing import Any

from frontrank.crawler.parse.jobs import Parsed
from frontrank.storage.records import Content, Sitemap

LENGTH = struct.Struct("<Q")

_content_values = attrgetter(*(field.name for field in fields(Content)))
_other_values = attrgetter(*(field.name for field in fields(Parsed)[1:]))


def flattened(parsed: Parsed | Sitemap) -> tuple[Any, ...]:
    """Tuples are pickled several times as fast as the records that they stand for."""
    if isinstance(parsed, Sitemap):
        return (parsed,)
    return (parsed.content and _content_values(parsed.content), *_other_values(parsed))


def rebuilt(values: tuple[Any, ...]) -> Parsed | Sitemap:
    if isinstance(values[0], Sitemap):
        return values[0]
    return Parsed(values[0] and Content(*values[0]), *values[1:])


def framed(message: object) -> bytes:
    pickler = pickle.Pickler(data := BytesIO(), pickle.HIGHEST_PROTOCOL)
    pickler.fast = True  # No message refers to itself, so its strings need not be remembered.
    pickler.dump(message)
    return LENGTH.pack(data.tell()) + data.getvalue()
