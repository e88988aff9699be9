"""Comparing what pages refer to with what is there, and with the faults of an earlier run."""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple
from unicodedata import normalize

from ada_url import join_url

from frontrank.common.errors import UsageError
from frontrank.crawler.parse.html.links import Resolver
from frontrank.crawler.parse.html.outline import Outline
from frontrank.crawler.parse.html.references import (
    MISSING_FRAGMENT,
    Reference,
    RefKind,
    fragment_ids,
    has_fragment,
    references_in,
)
from frontrank.crawler.parse.html.tree import parse_html
from frontrank.crawler.urls import origin_of

_OTHER_SCHEME = re.compile(r"\s*(?!https?:)[a-z][a-z0-9+.-]*:", re.IGNORECASE)


class CheckedPage(NamedTuple):
    url: str
    references: list[Reference]  # Those without a `url` are invalid.
    ids: frozenset[str] | None  # None if the page sends its readers on, fragment and all.

    @property
    def urls(self) -> set[str]:
        return {reference.url for reference in self.references if reference.url}


class TargetStatus(NamedTuple):
    """What is at the end of a URL's redirects."""

    verdict: Literal["works", "missing", "error", "unchecked"]
    reason: str = ""
    http_status: int | None = None
    ids: frozenset[str] | None = None  # None if fragments cannot be looked for.
    redirect_to: str | None = None


OUTSIDE = TargetStatus("unchecked", "outside the site")
INVALID = TargetStatus("missing", "not a valid URL")


@dataclass(frozen=True, order=True)
class BrokenReference:
    page: str
    target: str
    kind: RefKind
    reason: str
    http_status: int | None


@dataclass(frozen=True)
class Verification:
    pages: list[str]
    faults: list[BrokenReference]
    checked: int  # Distinct URLs.
    unchecked: list[str]  # The reason, for each URL that was not.


def read_page(url: str, body: bytes, charset: str | None = None, *, xml: bool) -> CheckedPage:
    tree, encoding = parse_html(body, charset, xml=xml)
    outline = Outline(tree)
    resolver, refresh = Resolver(url, outline.base, encoding), outline.refresh
    references = [r for r in references_in(tree, resolver) if r.url or _is_invalid(url, r.href)]
    if refresh and refresh.href and (onward := resolver.without_fragment(refresh.href)):
        references.append(Reference(RefKind.LINK, refresh.href, onward, ""))
        return CheckedPage(url, references, None)
    return CheckedPage(url, references, frozenset(fragment_ids(tree)))


def _is_invalid(page: str, href: str) -> bool:
    """Return whether no browser can parse an href. Other schemes, such as mailto:, are let pass."""
    try:
        join_url(page, href)
    except ValueError:
        return not _OTHER_SCHEME.match(href)
    return False


def find_faults(
    pages: list[CheckedPage],
    targets: Mapping[str, TargetStatus],
    name_of: Callable[[str], str] = str,
    overrule: Callable[[Reference], TargetStatus | None] = lambda reference: None,
) -> Verification:
    """Check every reference. `targets` has all their URLs, and `name_of` words one for people."""
    faults: dict[tuple[str, str], BrokenReference] = {}
    for url, references, _ids in pages:
        for reference in references:
            kind, href, target, fragment = reference
            found = (overrule(reference) or targets[target]) if target else INVALID
            verdict, reason, status, ids, _ = found
            if verdict in ("missing", "error"):
                name = name_of(target) if target else href.strip()
                kind = kind if verdict == "missing" else RefKind.ERROR
            elif target and fragment and ids is not None and not has_fragment(ids, fragment):
                name = f"{name_of(target)}#{fragment}"
                kind = RefKind.FRAGMENT
                reason = MISSING_FRAGMENT
            else:
                continue
            if kind is not RefKind.LINK or (url, name) not in faults:  # An image may be linked too.
                faults[url, name] = BrokenReference(name_of(url), name, kind, reason, status)
    unchecked = [target.reason for target in targets.values() if target.verdict == "unchecked"]
    names = sorted(name_of(page.url) for page in pages)
    return Verification(names, sorted(faults.values()), len(targets) - len(unchecked), unchecked)


def read_baseline(file: Path) -> set[tuple[str, str]]:
    """Return the keys of the faults in an earlier run's JSON."""
    try:
        rows = json.loads(file.read_bytes())
        if not isinstance(rows, list):
            raise ValueError
        return {fault_key(row["page"], row["target"]) for row in rows}
    except OSError as error:
        raise UsageError(f"cannot read the baseline {file}: {error.strerror}.") from None
    except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
        raise UsageError(
            f"{file} is not a JSON list of faults, each with a page and a target. Write it "
            "with `frontrank verify … --format json`."
        ) from None


def fault_key(page: str, target: str) -> tuple[str, str]:
    """Identify a fault without the site's origin, which may differ for each preview of a build."""
    site = "/" if page.startswith("/") else f"{origin_of(page)}/"
    # File systems differ in how they compose accents.
    return normalize("NFC", page.removeprefix(site)), normalize("NFC", target.removeprefix(site))
