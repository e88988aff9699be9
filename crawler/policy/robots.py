"""robots.txt, as RFC 9309 has it.

protego is not used. It picks groups by a prefix of the name, splits them at unknown records, lets
"Allow: /d/index.html" allow /d/, and takes %3F for a question mark and %E9 for %FC. Fixing that
from outside takes more code than the matching does.
"""

import math
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple
from urllib.parse import quote

from frontrank.config.substrings import SubstringIndex
from frontrank.crawler.agent import TOKEN

MAX_CHARACTERS = 1024 * 1024  # Section 2.5 asks for at least 500 KiB.
MAX_STEPS = 400  # For one URL: the pieces of all the rules that are tried.

_LINE_END = re.compile(r"\r\n?|\n")
_RECORD = re.compile(r"[ \t]*([A-Za-z][A-Za-z_ -]{0,20}?)[ \t]*:(.*)", re.DOTALL)
_PRODUCT = re.compile(r"\*(?!\S)|[a-z0-9_-]*")
_ESCAPE_OR_ODD = re.compile(r"%[0-9A-Fa-f]{2}|[^A-Za-z0-9._~:/?#\[\]@!&()+,;=-]")
_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]")


class _Rule(NamedTuple):
    length: int
    allows: bool
    pieces: list[str]  # The text between the stars.
    anchored: bool
    line: str

    def matches(self, target: str) -> bool:
        """Match each piece at its first place, so that many stars cannot make matching slow."""
        first, *rest = self.pieces
        if not target.startswith(first):
            return False
        if not rest:
            return not self.anchored or target == first
        position = len(first)
        for piece in rest[:-1]:
            position = target.find(piece, position)
            if position < 0:
                return False
            position += len(piece)
        if self.anchored:
            return target.endswith(rest[-1], position)
        return target.find(rest[-1], position) >= 0


_TOO_MANY = _Rule(0, False, [], False, "too many of its rules would have to be tried on this URL")


class RobotsRules:
    """The rules of one file that apply to us."""

    def __init__(self, text: str) -> None:
        self.sitemaps: list[str] = []  # As written, so perhaps relative.
        self.crawl_delay: float | None = None
        rules = []
        for number, key, value in self._our_records(text):
            if key == "crawldelay":
                self._note_delay(value)
            elif value:
                rules.append(_rule(number, key, value))
        # The longest match wins, and Allow wins a tie (section 2.2.2).
        self._rules = sorted(rules, key=lambda rule: (rule.length, rule.allows), reverse=True)
        self._starts = tuple({rule.pieces[0] for rule in rules})  # Most URLs match none of them.
        self._index = None
        if sum(len(rule.pieces) for rule in rules) > MAX_STEPS:
            self._starts = ("",)
            self._index = SubstringIndex(enumerate(rule.pieces for rule in self._rules))

    def allows(self, url: str) -> bool:
        rule = self._deciding_rule(url)
        return rule is None or rule.allows

    def why(self, url: str) -> str | None:
        """Return the line that decides on the URL, or None if no rule matches."""
        rule = self._deciding_rule(url)
        return rule.line if rule else None

    def _deciding_rule(self, url: str) -> _Rule | None:
        if not self._rules:
            return None
        target = _comparable(url[url.find("/", 8) :])
        if target == "/robots.txt" or not target.startswith(self._starts):
            return None
        rules: Iterable[_Rule] = self._rules
        if self._index:
            rules = map(self._rules.__getitem__, self._index.candidates(target))
        steps = 0
        for rule in rules:
            if steps > MAX_STEPS:
                return _TOO_MANY  # One of the rest might exclude it.
            if target.startswith(rule.pieces[0]) and rule.matches(target):
                return rule
            steps += len(rule.pieces)
        return None

    def _our_records(self, text: str) -> list[tuple[int, str, str]]:
        """Merge the groups that name us, or else those for anyone (section 2.2.1)."""
        groups: dict[str, list[tuple[int, str, str]]] = {}
        agents: set[str] = set()
        has_rules = False
        for number, key, value in _records(text):
            if key == "useragent":
                if has_rules:
                    agents, has_rules = set(), False
                for agent in {TOKEN, "*"}.intersection(_PRODUCT.findall(value.lower())[:1]):
                    agents.add(agent)
                    groups.setdefault(agent, [])
            elif key == "sitemap" and value:
                self.sitemaps.append(value)
            elif key in ("allow", "disallow", "crawldelay"):
                has_rules |= key != "crawldelay"  # Only a rule ends the list of agents.
                for agent in agents:
                    groups[agent].append((number, key, value))
        return groups.get(TOKEN, groups.get("*", []))

    def _note_delay(self, value: str) -> None:
        with suppress(ValueError):
            if self.crawl_delay is None and 0 <= float(value) < math.inf:
                self.crawl_delay = float(value)


def _records(text: str) -> Iterator[tuple[int, str, str]]:
    lines = _LINE_END.split(text[:MAX_CHARACTERS].lstrip("\ufeff").removeprefix("ï»¿"))
    if len(text) > MAX_CHARACTERS:
        lines.pop()  # Half a rule would cover more than the whole one.
    for number, line in enumerate(lines, 1):
        if record := _RECORD.match(line.partition("#")[0]):
            yield number, re.sub("[_ -]", "", record[1].lower()), record[2].strip(" \t")


def _rule(number: int, key: str, value: str) -> _Rule:
    anchored = value.endswith("$")
    pieces = [_comparable(piece) for piece in value.removesuffix("$").split("*")]
    length = len("*".join(pieces)) + anchored
    shown = value.encode(errors="replace").decode()[:200]
    line = f"{key.title()}: {shown} (line {number})"
    return _Rule(length, key == "allow", pieces, anchored, line)


def _comparable(text: str) -> str:
    """Spell a path one way: unreserved characters plain, reserved ones as given, others escaped.

    A literal * or $ can only be written escaped in a rule (section 2.2.3), so both are escaped.
    """
    return _ESCAPE_OR_ODD.sub(_respell, text)


def _respell(found: re.Match[str]) -> str:
    if len(found[0]) == 1:
        stands_for_a_byte = "\udc80" <= found[0] <= "\udcff"
        return quote(found[0], errors="surrogateescape" if stands_for_a_byte else "replace")
    character = chr(int(found[0][1:], 16))
    return character if _UNRESERVED.match(character) else found[0].upper()
