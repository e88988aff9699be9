"""Typed rows as plain JSON values."""

from dataclasses import is_dataclass
from datetime import datetime
from typing import Any

from frontrank.common.text import timestamp

_SCALARS = (str, int, float, type(None))


def plain(value: Any) -> Any:
    """Turn dataclasses into dicts, and the Unix time in a field `at` or `…_at` into RFC 3339."""
    if isinstance(value, _SCALARS):
        return value
    if isinstance(value, datetime):
        return timestamp(value.timestamp())
    if is_dataclass(value):
        value = {name: getattr(value, name) for name in value.__dataclass_fields__}
    if isinstance(value, dict):
        return {
            name: timestamp(item) if isinstance(item, float) and _is_time(name) else plain(item)
            for name, item in value.items()
        }
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value


def _is_time(name: object) -> bool:
    return isinstance(name, str) and (name == "at" or name.endswith("_at"))
