"""The checked parameters of a request."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from frontrank.common.errors import UsageError
from frontrank.config.ranking import DEFAULT

MAX_ROWS = 10_000
_NO_NUL = r"^[^\x00]*$"  # PostgreSQL cannot hold one.
Text = Annotated[str, Field(min_length=1, max_length=8192, pattern=_NO_NUL)]
Host = Annotated[
    Text | None, Field(description="Only this host: wiki.test, wiki.test:8080 or *.test.")
]
Ranking = Annotated[Text, Field(description="The name of a ranking. `status` lists them.")]


class Question(BaseModel):
    # An unknown name is refused: a misspelt filter must not pass for an answer.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @property
    def reads_all(self) -> bool:
        """Whether the answer goes over the whole crawl, even at an endpoint that is quick."""
        return False

    @classmethod
    def from_pairs(cls, pairs: Iterable[tuple[str, str]]) -> Self:
        given: dict[str, str] = {}
        for name, value in pairs:
            if name in given:
                raise UsageError(f"{name} is given twice. Give it once.")
            given[name] = re.sub("[\ud800-\udfff]", "\ufffd", value)
        return cls.from_values(given)

    @classmethod
    def from_values(cls, given: Mapping[str, object]) -> Self:
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise UsageError(cls._complaint(error)) from None

    @classmethod
    def from_json(cls, body: bytes) -> Self:
        try:
            return cls.model_validate_json(body.removeprefix(b"\xef\xbb\xbf") or b"{}", strict=True)
        except ValidationError as error:
            raise UsageError(cls._complaint(error)) from None

    @classmethod
    def _complaint(cls, error: ValidationError) -> str:
        first = min(error.errors(), key=lambda found: found["type"] != "extra_forbidden")
        place = ".".join(map(str, first["loc"]))[:100] or "the body"
        if first["type"] == "extra_forbidden":
            known = ", ".join(field.alias or name for name, field in cls.model_fields.items())
            return f"{place} is unknown here. " + (f"Choose from {known}." if known else "Omit it.")
        return f"{place}: {first['msg'].removeprefix('Value error, ').rstrip('.')}."


class Ranked(Question):
    ranking: Ranking = DEFAULT


class AboutUrl(Ranked):
    url: Text = Field(description="The URL. Its scheme may be left out.")
