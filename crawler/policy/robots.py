"""robots.txt, as RFC 9309 has it.

protego is not used. It picks groups by a prefix of the name, splits them at unknown records, lets
"Allow: /d/index.html" allow /d/, and takes %3F for a question mark and %E9 for %FC. Fixing that
from outside takes more code than the matching does.
"""

import re
from collections.abc import Iterator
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
_SECONDS = re.compile(r"[0-9]{1,18}(\.[0-9]*)?|\.[0-9]+")
_RULES = ("allow", "disallow")
_Record = tuple[int, str, str]  # A line's number, its key and its value.


class _Rule(NamedTuple):
    length: int
    allows: bool
    pieces: list[str]  # The text between the stars.
    line: str

    def matches(self, target: str) -> bool:
        """Match each piece at its first place, so that many stars cannot make matching slow."""
        if not target.startswith(self.pieces[0]):
            return False
        position = 0
        for piece in self.pieces:
            position = target.find(piece, position)
            if position < 0:
                return False
            position += len(piece)
        return True


_TOO_MANY = _Rule(0, False, [], "too many of its rules would have to be tried on this URL")


class RobotsRules:
    """The rules of one file that apply to us."""

    def __init__(self, text: str) -> None:
        records = list(_records(text))
        ours = _our_group(records)
        # As written, so perhaps relative.
        self.sitemaps = [value for _, key, value in records if key == "sitemap" and value]
        delays = (value for _, key, value in ours if key == "crawldelay")
        self.crawl_delay = next(map(float, filter(_SECONDS.fullmatch, delays)), None)
        rules = [_rule(line, key, value) for line, key, value in ours if key in _RULES and value]
        # The longest match wins, and Allow wins a tie (section 2.2.2).
        self._rules = sorted(rules, key=lambda rule: (rule.length, rule.allows), reverse=True)
        self._index = SubstringIndex(self._rules, lambda rule: [rule.pieces])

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
        # With this mark at the end of the URL, a rule's final $ is matched like any character.
        target = _normalised(url[url.find("/", 8) :]) + "$"
        if target == "/robots.txt$":
            return None
        steps = 0
        for number in self._index.candidates(target):
            rule = self._rules[number]
            if steps > MAX_STEPS:
                return _TOO_MANY  # One of the rest might exclude it.
            if rule.matches(target):
                return rule
            steps += len(rule.pieces)
        return None


def _our_group(records: list[_Record]) -> list[_Record]:
    """Merge the groups that name us, or else those for anyone (section 2.2.1)."""
    groups: dict[str, list[_Record]] = {}
    agents: set[str] = set()
    has_rules = False
    for line, key, value in records:
        if key == "useragent":
            if has_rules:
                agents, has_rules = set(), False
            agents |= {TOKEN, "*"}.intersection(_PRODUCT.findall(value.lower())[:1])
        has_rules |= key in _RULES  # Only a rule ends the list of agents.
        for agent in agents:
            groups.setdefault(agent, []).append((line, key, value))
    return groups.get(TOKEN, groups.get("*", []))


def _records(text: str) -> Iterator[_Record]:
    lines = _LINE_END.split(text[:MAX_CHARACTERS].lstrip("\ufeff").removeprefix("ï»¿"))
    if len(text) > MAX_CHARACTERS:
        lines.pop()  # Half a rule would cover more than the whole one.
    for number, line in enumerate(lines, 1):
        if record := _RECORD.match(line.partition("#")[0]):
            yield number, re.sub("[_ -]", "", record[1].lower()), record[2].strip(" \t")


def _rule(line: int, key: str, value: str) -> _Rule:
    pieces = [_normalised(piece) for piece in value.removesuffix("$").split("*")]
    if value.endswith("$"):
        pieces[-1] += "$"
    shown = value.encode(errors="replace").decode()[:200]
    described = f"{key.title()}: {shown} (line {line})"
    return _Rule(len("*".join(pieces)), key == "allow", pieces, described)


def _normalised(text: str) -> str:
    """Spell a path one way: unreserved characters plain, reserved ones as given, others escaped.

    A literal * or $ can only be written escaped in a rule (section 2.2.3), so both are escaped.
    """
    return _ESCAPE_OR_ODD.sub(_respell, text)


def _respell(found: re.Match[str]) -> str:
    if len(found[0]) == 1:
        return quote(found[0], errors="replace")
    character = chr(int(found[0][1:], 16))
    return character if _UNRESERVED.match(character) else found[0].upper()
