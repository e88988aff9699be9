"""The parameters of a query, declared once as a pydantic model.

    class TopParams(Ranked):
        state: State | None = Field(None, description="Only URLs in this state.")

The command's flags (`cli/flags.py`), the API's parameters (`web/api/endpoints.py`) and the
dashboard's form (`filters` in `parts.html`) all come from such a model. Each of the three adds its
own way of paging.
"""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from enum import Enum
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Self, Union, get_args, get_origin

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, ValidationError
from pydantic.fields import FieldInfo

from frontrank.common.dates import parse_since
from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT

MAX_ROWS = 10_000
_NO_NUL = r"^[^\x00]*$"  # PostgreSQL cannot store one.
_SURROGATE = re.compile("[\ud800-\udfff]")


@dataclass(frozen=True)
class Flag:
    """How a field appears on the command line, where `--field-name VALUE` will not do."""

    name: str | None = None
    metavar: str | None = None
    hidden: bool = False  # The command has no such flag, or declares it by hand.


def _check_date(text: str) -> str:
    parse_since(text)
    return text


Text = Annotated[str, Field(min_length=1, max_length=8192, pattern=_NO_NUL)]
# A date stays text until it is used, so that a form can show it again and a cursor outlives `7d`.
Date = Annotated[Text, AfterValidator(_check_date)]
Host = Annotated[
    Text | None, Field(description="Only this host: wiki.test, wiki.test:8080 or *.test.")
]
Owner = Annotated[Text | None, Field(description="Only this team's pages."), Flag(metavar="NAME")]
Directory = Annotated[
    Text | None, Field(description="Only pages directly in this directory."), Flag(metavar="URL")
]
RankingName = Annotated[
    Text,
    Field(description="A ranking, such as content. `status` lists them."),
    Flag(metavar="NAME"),
]


class Params(BaseModel):
    """Validated parameters. An unknown name is refused, so a misspelt filter cannot be ignored."""

    # Validators are built on first use, which keeps the start of a command quick.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @property
    def reads_all(self) -> bool:
        """Whether the query goes over the whole crawl, even at an endpoint that is quick."""
        return False

    @classmethod
    def from_pairs(cls, pairs: Iterable[tuple[str, str]]) -> Self:
        """Validate the names and values of a query string."""
        given: dict[str, str] = {}
        for name, value in pairs:
            if name in given:
                raise UsageError(f"{name} is given twice. Give it once.")
            given[name] = value
        return cls.from_values(given)

    @classmethod
    def from_values(cls, given: Mapping[str, object], label: Callable[[str], str] = str) -> Self:
        """Validate values. `label` turns a field's name into the one that an error shows."""
        values = {
            name: _SURROGATE.sub("\ufffd", value) if isinstance(value, str) else value
            for name, value in given.items()
        }
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise UsageError(cls._describe(error, label)) from None

    @classmethod
    def from_json(cls, body: bytes) -> Self:
        try:
            return cls.model_validate_json(body.removeprefix(b"\xef\xbb\xbf") or b"{}", strict=True)
        except ValidationError as error:
            raise UsageError(cls._describe(error, str)) from None

    @classmethod
    def _describe(cls, error: ValidationError, label: Callable[[str], str]) -> str:
        """Describe one fault. An unknown name comes first, since it often explains the others."""
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        place = label(".".join(map(str, first["loc"]))[:100])
        if first["type"] == "extra_forbidden":
            known = ", ".join(cls.model_fields)
            return f"{place} is unknown here. " + (f"Choose from {known}." if known else "Omit it.")
        message = first["msg"].removeprefix("Value error, ").rstrip(".")
        if not place and first["type"] == "value_error":  # A rule about several fields.
            return f"{message}."
        return f"{place or 'the body'}: {message}."


class Ranked(Params):
    """Parameters of a query that shows ranks. The dashboard fills in the ranking it has chosen."""

    ranking: RankingName = DEFAULT


class UrlParams(Ranked):
    url: Text = Field(description="The URL. Its scheme may be left out.")


def value_type(annotation: Any) -> Any:
    """Return a field's type without its constraints, and without `| None`."""
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        return value_type(arguments[0])
    if origin in (Union, UnionType):
        return value_type(next(kind for kind in arguments if kind is not NoneType))
    return annotation


def choices_of(field: FieldInfo) -> list[str]:
    """Return the values of a Literal or an Enum, and none for a field of any other type."""
    kind = value_type(field.annotation)
    if get_origin(kind) is Literal:
        return list(get_args(kind))
    if isinstance(kind, type) and issubclass(kind, Enum):
        return [member.value for member in kind]
    return []


def is_date(field: FieldInfo) -> bool:
    return Date in get_args(field.annotation) or AfterValidator(_check_date) in field.metadata
