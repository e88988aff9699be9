"""One plain line for a wrong setting: where it is, what is wrong, and the nearest right name."""

import difflib
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import get_args

from pydantic import BaseModel, ValidationError

Place = tuple[str | int, ...]


def complaint(
    error: ValidationError, model: type[BaseModel], sources: Mapping[Place, str], file: str
) -> str:
    """Return one line that says which setting is wrong, and where.

    `sources` names the flag or variable behind a setting. The rest came from `file`.
    """
    problem = error.errors()[0]
    place, value = problem["loc"], problem["input"]
    source = next((s for at, s in sources.items() if at[: len(place)] == place[: len(at)]), file)
    name = ".".join(key for key in place if isinstance(key, str))
    if problem["type"] == "extra_forbidden":
        return f"{source}: there is no setting {name}. {_nearest_setting(model, name)}"
    subject = source if source.startswith("--") else f"{source}: {name or 'the file'}"
    if problem["type"] == "missing":
        return f"{subject} is missing. Add it."
    cause = re.sub(r"^(Value error, |Input |\w+ (?=should))", "", problem["msg"]).rstrip(".")
    if problem["type"] == "list_type":
        cause = "should be a list in [brackets], or tables headed with [[two brackets]]"
    # Tables may hold secrets, and so may anything that was put among the credentials by mistake.
    if isinstance(value, dict | list) or place[:1] == ("credentials",) or "@" in str(value):
        return f"{subject}: {cause}."
    if problem["type"] == "literal_error":
        nearest = _nearest(str(value), re.findall(r"'([^']*)'", cause))
        suggestion = f" Did you mean {nearest}?" if nearest else ""
        return f"{subject} is {value!r}, but {cause}.{suggestion}"
    return f"{subject} is {value!r}{', but' if cause.startswith('should') else ':'} {cause}."


def section_in(annotation: object) -> type[BaseModel] | None:
    """Return the kind of table that a field holds, alone or in a list or map."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(section_in, get_args(annotation))), None)


def _nearest_setting(model: type[BaseModel], name: str) -> str:
    table, _, key = name.rpartition(".")
    known = list(_names(model))
    siblings = [n for n in known if n.rpartition(".")[0] == table.partition(".")[0]]
    if misplaced := [n for n in known if n.rpartition(".")[2] == key.lower().replace("-", "_")]:
        return f"Did you mean {next((n for n in misplaced if n in siblings), misplaced[0])}?"
    for names in (siblings, known):
        by_key = {n.rpartition(".")[2]: n for n in reversed(names)}
        if nearest := _nearest(key, by_key):
            return f"Did you mean {by_key[nearest]}?"
    return "`frontrank init --stdout` lists them all."


def _names(model: type[BaseModel], prefix: str = "") -> Iterator[str]:
    for name, field in model.model_fields.items():
        yield prefix + name
        if section := section_in(field.annotation):
            yield from _names(section, f"{prefix}{name}.")


def _nearest(word: str, known: Iterable[str]) -> str | None:
    return next(iter(difflib.get_close_matches(word.lower(), list(known), n=1)), None)
