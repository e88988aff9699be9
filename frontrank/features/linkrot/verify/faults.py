"""Holding what pages refer to against what is there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Literal, NamedTuple

from frontrank.features.linkrot.verify.references import Kind, Page, has_fragment


class Answer(NamedTuple):
    """What is at the end of a URL's redirects."""

    verdict: Literal["works", "missing", "error", "unchecked"]
    reason: str = ""
    http_status: int | None = None
    ids: frozenset[str] | None = None  # None if fragments cannot be looked for.


OUTSIDE = Answer("unchecked", "outside the site")


@dataclass(frozen=True, order=True)
class Fault:
    page: str
    target: str
    kind: Kind
    reason: str
    http_status: int | None


@dataclass(frozen=True)
class Findings:
    pages: list[str]
    faults: list[Fault]
    checked: int  # Distinct URLs.
    unchecked: list[str]  # The reason, for each URL that was not.


def findings(
    pages: Mapping[str, Page], answers: Mapping[str, Answer], name_of: Callable[[str], str] = str
) -> Findings:
    """`answers` has every URL that the pages refer to. `name_of` words a URL for people."""
    faults: dict[tuple[str, str], Fault] = {}
    for url, page in pages.items():
        for kind, target, fragment in page.references:
            verdict, reason, status, ids = answers[target]
            if verdict in ("missing", "error"):
                name, kind = name_of(target), kind if verdict == "missing" else Kind.ERROR
            elif fragment and ids is not None and not has_fragment(ids, fragment):
                name, kind = f"{name_of(target)}#{fragment}", Kind.FRAGMENT
                reason = "no element has that id"
            else:
                continue
            if kind is not Kind.LINK or (url, name) not in faults:  # An image may be linked too.
                faults[url, name] = Fault(name_of(url), name, kind, reason, status)
    unchecked = [answer.reason for answer in answers.values() if answer.verdict == "unchecked"]
    return Findings(
        sorted(map(name_of, pages)),
        sorted(faults.values()),
        len(answers) - len(unchecked),
        unchecked,
    )
