"""The URL patterns that learned rules are about, and the set of rules that is in force.

http://host/wiki/*/history          `*` is one path segment. Without `?` there is no query
http://host/issues/<n>.pdf          `<n>` is a segment, or a file's name, with a digit in it
http://host/code/raw/**             all below this folder, with any query
http://host/history.php?*           any query
http://host/calendar?day=*&view=*   exactly these parameters
http://host/issues?sort             this parameter among any others; see `Parameter.kind`
http://host/sites/** in any letter case
"""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import accumulate, takewhile

from frontrank.crawler.policy.url_parts import Parameter, UrlParts
from frontrank.crawler.urls import lower_path, origin_of
from frontrank.storage.rule_records import Effect, LearnedRule

ANY_CASE = " in any letter case"
_has_digit = re.compile(r"\d").search
_WILDCARDS = {"**": ".*", "*": "[^/]*", "<n>": r"(?=[^/]*\d)[^/]*"}
_WILDCARD = re.compile(r"(\*\*|\*|<n>)")
# A segment that leads to an edition of a page or to a record, and so names no view or action.
_is_no_word = re.compile(
    r"(?i)[a-z]{2}(?:[_-][a-z]{2,4})?|.*\d.*|latest|stable|current|(?:index|default|home)(?:\.\w+)?"
).fullmatch


def pattern(url: UrlParts, segments: Iterable[str], query: str = "") -> str:
    """Write a pattern on the URL's host, in which `<n>` replaces each segment with a digit."""
    path = "/".join("<n>" if _has_digit(segment) else segment for segment in segments)
    return f"{url.origin}/{path}?{query}" if query else f"{url.origin}/{path}"


def pattern_of_path(url: UrlParts, query: str) -> str:
    return f"{url.origin}/{'/'.join(url.segments)}?{query}"


def pattern_of_section(url: UrlParts) -> str:
    """Write the pattern for all below the URL's top folder, which is often one application."""
    return f"{url.origin}/{url.segments[0]}/**" if len(url.segments) > 1 else f"{url.origin}/*"


def exact_query(url: UrlParts) -> str:
    """Write the end of a pattern for the queries with just the URL's parameters."""
    names = sorted({each.name for each in url.all_parameters if "=" in each.written})
    return "&".join(f"{name}=*" for name in names) or ("*" if url.query else "")


def pattern_of_view(url: UrlParts) -> str | None:
    """Write the pattern for all views like this one, if a word in its path says that it is one."""
    place, (*folders, last) = url.view_segment, url.segments
    if place is None:
        return None
    if place < len(folders):  # As in /code/raw/NAME.
        return pattern(url, [*url.segments[: place + 1], "**"])
    stem, dot, extension = last.rpartition(".")
    if dot and not url.parameters:  # As in /issues/7.pdf.
        return pattern(url, [*folders, "<n>" if stem.isdigit() else "*"]) + f".{extension}"
    if folders and not dot:  # As in /wiki/NAME/history.
        folders[-1] = "*"
    return (
        pattern(url, [*folders, last], "*" if url.query else "") if folders or url.query else None
    )


def pattern_around_name(url: UrlParts, page: UrlParts) -> str | None:
    """Write the pattern for URLs that hold the name of a page as this one does, if it does.

    With /wiki/Leave as the page, /notes/Leave gives /notes/* and /wiki/Leave/notes /wiki/*/notes.
    """
    name = page.name
    is_deep_enough = url.origin == page.origin and len(url.segments) >= len(page.segments)
    if not (name and is_deep_enough) or url.is_paged:
        return None
    if not (name in url.segments or any(each.value == name for each in url.parameters)):
        return None
    own = [segment for segment in url.segments if segment not in page.segments]
    if all(map(_is_no_word, own)):
        return None
    segments = ["*" if segment == name else segment for segment in url.segments]
    if len(page.segments) > 1 and segments[-1] == "*" and url.segments[len(own) :] == page.segments:
        segments = [*own, "**"]  # A prefix before a whole path holds at any depth.
    return pattern(url, segments, exact_query(url))


class LearnedPattern:
    def __init__(self, text: str) -> None:
        self._in_any_case = text.endswith(ANY_CASE)
        path, _, self._query = text.removesuffix(ANY_CASE).partition("?")
        origin = origin_of(path)
        self._path = path[len(origin) + 1 :].rstrip("/")
        self.names_a_parameter = bool(self._query) and not self._query.endswith("*")
        fixed = takewhile(lambda segment: not _WILDCARD.match(segment), self._path.split("/"))
        self.fixed_start = "/".join([origin, *fixed]).lower()

    @cached_property
    def _path_regex(self) -> re.Pattern[str]:
        parts = (_WILDCARDS.get(part) or re.escape(part) for part in _WILDCARD.split(self._path))
        return re.compile("".join(parts), re.IGNORECASE if self._in_any_case else 0)

    def parameters_in(self, url: UrlParts) -> list[Parameter]:
        """Return those of the URL's parameters that the pattern names."""
        return [each for each in url.parameters if self._query in (each.name, each.kind)]

    def fits(self, url: UrlParts) -> bool:
        if not self._path_regex.fullmatch("/".join(url.segments)):
            return False
        if self._in_any_case:
            return lower_path(url.url) != url.url
        if self.names_a_parameter:
            return bool(self.parameters_in(url))
        if self._query == "*":
            return bool(url.query)
        return self._query == exact_query(url) or (self._path.endswith("**") and not self._query)


class LearnedRules:
    """The rules, indexed by the start of their patterns, so that a URL meets only a few of them."""

    def __init__(self, rules: Iterable[LearnedRule] = ()) -> None:
        self.by_pattern: dict[str, LearnedRule] = {}
        self.count_by_origin: Counter[str] = Counter()
        self._by_start: dict[str, dict[str, LearnedPattern]] = defaultdict(dict)
        for rule in rules:
            self.add(rule)

    def add(self, rule: LearnedRule) -> None:
        parsed = LearnedPattern(rule.pattern)
        self.by_pattern[rule.pattern] = rule
        self._by_start[parsed.fixed_start][rule.pattern] = parsed
        self.count_by_origin[origin_of(rule.pattern)] += 1

    def remove(self, rule: LearnedRule) -> None:
        del self.by_pattern[rule.pattern]
        del self._by_start[LearnedPattern(rule.pattern).fixed_start][rule.pattern]
        self.count_by_origin[origin_of(rule.pattern)] -= 1

    def fitting(self, url: str, *, released: bool = False) -> list[LearnedRule]:
        """Return the rules in force for a URL, or those that the user has `released`.

        A released rule also frees its URLs from any wider rule with the same effect.
        """
        if not self.count_by_origin.get(origin_of(url)):
            return []
        rules = list(self._fitting(UrlParts(url)))
        if released:
            return [rule for rule in rules if rule.released]
        freed_from = {rule.effect for rule in rules if rule.released}
        return [rule for rule in rules if rule.effect not in freed_from]

    def rewrite(self, url: str) -> str:
        """Return the URL without the parameters, and the capitals, that make no difference."""
        for rule in self.fitting(url):
            if rule.effect is Effect.STRIP:
                parts = UrlParts(url)
                url = parts.without(LearnedPattern(rule.pattern).parameters_in(parts))
            elif rule.effect is Effect.LOWERCASE:
                url = lower_path(url)
        return url

    def _fitting(self, url: UrlParts) -> Iterator[LearnedRule]:
        for start in accumulate([url.origin, *url.segments], "{}/{}".format):
            for text, parsed in self._by_start.get(start.lower(), {}).items():
                rule = self.by_pattern[text]
                # The later pages of a list may be linked only with their sort order.
                is_spared = rule.effect is Effect.DROP and parsed.names_a_parameter and url.is_paged
                if not is_spared and parsed.fits(url):
                    yield rule
