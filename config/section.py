"""The base of every table in the config file, and the kinds of value that they share."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

_SECONDS_IN = {"": 1, "ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400, "w": 604800}


class Section(BaseModel):
    """A table of settings. Unknown names are refused, so that a typo never passes in silence."""

    # Validators are built on first use, which keeps the start of a command quick.
    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True, allow_inf_nan=False)


def parse_duration(value: object) -> object:
    """Turn "90s", "15m", "2h", "7d" or "1w" into seconds. Numbers are seconds already."""
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"\s*(-?\d+\.?\d*|\.\d+)\s*(ms|[smhdw]?)\s*", value.lower())
    if match is None:
        raise ValueError("should be a number of seconds, or a time such as 90s, 15m, 2h or 7d")
    return float(match[1]) * _SECONDS_IN[match[2]]


Seconds = Annotated[float, BeforeValidator(parse_duration), Field(ge=0)]
