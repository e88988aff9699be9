"""The one definition of an edit.

A page was edited if its title or any of its blocks differs, unless its host has shown each
difference to be one of two kinds:

- *Template*: most of the host's pages made the very same change, one after another.
- *Volatile*: the place is new at nearly every visit, like a clock or a rotating teaser.

In doubt it is an edit, since a missed edit does more harm than a false one.
"""

import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from typing import NamedTuple, Self
from zlib import crc32

from frontrank.storage.content.blocks import Block, BlockKind, Body, Span, Style

_MAX_CHANGED_BLOCKS = 60  # More than this is an edit, and is not looked into.
_MAX_COMPARED_BLOCKS = 3000
_MIN_STABLE_WORDS = 8
_MIN_TEMPLATE_PAGES = 4
_MIN_REPEATS = 8
_MIN_REPEAT_RATE = 0.8
_MAX_OBSERVATIONS = 200  # Then the counts are halved, so that recent visits count for more.
_MAX_KEYS = 1000
# A number takes its unit along, so that "1 minute" and "2 hours, 5 minutes" fill the same place.
_QUANTITY = r"\d\S*(?: [^\W\d]+,?(?!\S))?"
_TIME_OR_DATE = r"\d+(?::|[-/.]\d+[-/.])\d\S*(?i: [ap]m(?!\S))?"  # The next word is no unit.
_WORD = re.compile(rf"(?:[^\s\d]*(?:{_TIME_OR_DATE}|{_QUANTITY}) ?)+|\S+")
_FRAGMENT = re.compile("#(?![/!]).*")
_DIGIT = re.compile(r"\d")
_NUMBER, _GAP = "\0number", "\0gap"


class Difference(NamedTuple):
    """One place where two versions of a page differ."""

    key: int  # Equal on all pages that made the very same change.
    texts: tuple[str, str]  # Before and after.
    wording: int | None = None  # The words around what changed, which name the place on any page.
    positions: tuple[int, ...] = ()  # Its neighbours, which name it only within one page.


def changes_between(
    old_title: str | None, old: Body, new_title: str | None, new: Body
) -> list[Difference]:
    """Return where two versions differ. The list is empty if that cannot be told cheaply."""
    lines = set(old.text.split("\n")) ^ set(new.text.split("\n"))
    if len(lines) > _MAX_CHANGED_BLOCKS or new.text.count("\n") > _MAX_COMPARED_BLOCKS:
        return []
    before, after = _compared(old_title, old), _compared(new_title, new)
    changes, changed_words = [], 0
    for kind, start, end, new_start, new_end in SequenceMatcher(None, before, after).get_opcodes():
        removed, added = before[start:end], after[new_start:new_end]
        if kind == "replace" and len(removed) == len(added):
            above = before[start - 1].text if start > 1 else None
            below = before[end].text if end < len(before) else None
            for n, (was, now) in enumerate(zip(removed, added, strict=True)):
                positions = ("after", above, start > 0, n), ("before", below, end - start - n)
                change, size = _replacement(was, now, positions)
                changes.append(change)
                changed_words += size
        elif kind != "equal":
            changes.append(_change(removed, added))
    # What is most of a page is its content, however often it changes.
    stable_words = len(new.text.split()) - changed_words
    if stable_words < max(_MIN_STABLE_WORDS, 2 * changed_words):
        return [Difference(change.key, change.texts) for change in changes]
    return changes


@dataclass
class EditFilter:
    """What one host's pages have shown about changes that are no edits."""

    # Each maps a key to [visits for, visits against], the most recently seen last.
    candidates: dict[int, list[int]] = field(default_factory=dict)  # For template changes.
    templates: dict[int, list[int]] = field(default_factory=dict)
    repeats: dict[int, list[int]] = field(default_factory=dict)  # Of places.

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(*map(dict, json.loads(text)))

    def to_json(self) -> str:
        tables = self.candidates, self.templates, self.repeats
        return json.dumps([list(table.items())[-_MAX_KEYS:] for table in tables])

    def is_edit(self, changes: Sequence[Difference], changed_before: Collection[int] = ()) -> bool:
        """Judge a page that differs. `changed_before` has the places new at its last visit."""
        return not changes or not all(self._explains(each, changed_before) for each in changes)

    def note_changes(self, changes: Sequence[Difference]) -> None:
        """Count a revisit for the changes that it shows, and against all other candidates."""
        keys = {change.key for change in changes}
        for key, counts in list(self.candidates.items()):
            if key not in keys:
                counts[1] += 1
                if counts[1] > counts[0] + 3:
                    del self.candidates[key]
        for key in keys:
            table = self.templates if key in self.templates else self.candidates
            _count(table, key, is_for=True)

    def note_places(
        self, changes: Sequence[Difference], changed_before: Collection[int]
    ) -> set[int]:
        """Count whether the places that were new at a page's last visit are new again.

        Return what to pass as `changed_before` at its next visit.
        """
        places, reversals = set[int](), set[int]()
        for change in changes:
            if change.key not in changed_before:  # To take a change back is nothing new.
                places.update(change.positions if change.wording is None else [change.wording])
            reversals.add(_key(*reversed(change.texts)))
        for place in changed_before:
            if place in places or place in self.repeats:
                _count(self.repeats, place, is_for=place in places)
        return places | reversals

    def pages_with(self, change: Difference) -> int:
        """Return how many pages have made a change, or 0 if too few have for a template."""
        pages, _ = self.candidates.get(change.key, (0, 0))
        return pages if pages >= _MIN_TEMPLATE_PAGES else 0

    def accept_as_template(self, change: Difference) -> None:
        self.templates[change.key] = self.candidates.pop(change.key)

    def learned(self) -> set[int]:
        """Return the keys of all template changes and volatile places."""
        return {*self.templates, *filter(self._is_volatile, self.repeats)}

    def _explains(self, change: Difference, changed_before: Collection[int]) -> bool:
        if change.key in self.templates:
            return True
        if change.wording is not None:
            return self._is_volatile(change.wording)
        return any(key in changed_before and self._is_volatile(key) for key in change.positions)

    def _is_volatile(self, place: int) -> bool:
        again, not_again = self.repeats.get(place, (0, 0))
        return again >= _MIN_REPEATS and again >= _MIN_REPEAT_RATE * (again + not_again)


def _count(table: dict[int, list[int]], key: int, *, is_for: bool) -> None:
    counts = table.pop(key, [0, 0])
    counts[0 if is_for else 1] += 1
    table[key] = [count // 2 for count in counts] if sum(counts) > _MAX_OBSERVATIONS else counts


def _compared(title: str | None, body: Body) -> list[Block]:
    """Return the title and the blocks, with links that lack their fragments."""
    blocks = [Block(BlockKind.HEADING, 0, (Span(title or ""),))]
    for kind, level, spans in body.blocks(any_scheme=True):
        blocks.append(Block(kind, level, tuple(map(_without_fragments, spans))))
    return blocks


def _without_fragments(span: Span) -> Span:
    url, link = (each and _FRAGMENT.sub("", each) for each in (span.url, span.image_link))
    return Span(span.text, url, span.style, link)


def _change(removed: Sequence[Block], added: Sequence[Block]) -> Difference:
    old, new = ("\n".join(block.text for block in blocks) for blocks in (removed, added))
    # A template's links may differ from page to page, so they count only if the words do not.
    return Difference(_key(old, new) if old != new else _key(removed, added), (old, new))


def _replacement(was: Block, now: Block, positions: Sequence[object]) -> tuple[Difference, int]:
    """Describe a block that another has replaced, and count the words that are new in it."""
    change = _change([was], [now])
    old, new = list(_words(was)), list(_words(now))
    shape = list(map(_masked, new))
    old_shape = list(map(_masked, old))
    only_numbers = is_number = old_shape == shape
    if only_numbers:
        wording = [mask if a == b else _GAP for mask, a, b in zip(shape, old, new, strict=True)]
    else:
        start = _common_start(old, new)
        end = _common_start(old[start:][::-1], new[start:][::-1])
        wording = [*shape[:start], _GAP, *shape[len(shape) - end :]]
        # A number may be spelt out, as in "a day ago", but words beside it are not in its place.
        was_there, is_there = (set(each[start : len(each) - end]) for each in (old_shape, shape))
        is_number = {_NUMBER} in (was_there, is_there) and was_there.isdisjoint(is_there)
    size = len(new) - len(wording) + wording.count(_GAP)
    literal_words = sum(word not in (_NUMBER, _GAP) for word in wording)
    if literal_words >= (1 if only_numbers else 2):
        return change._replace(wording=_key(wording, is_number)), size
    # A counting image and a teaser are different things, even in the same position.
    kind = now.kind.name, wording if only_numbers else None
    return change._replace(positions=tuple(_key(kind, each) for each in positions)), size


def _common_start(old: list[str], new: list[str]) -> int:
    differing = (n for n, (a, b) in enumerate(zip(old, new, strict=False)) if a != b)
    return next(differing, min(len(old), len(new)))


def _words(block: Block) -> Iterator[str]:
    """Yield the words of a block, with each address and image as if it were a number."""
    for word in _WORD.findall(block.text):
        yield word.strip()
    for text, url, style, link in block.spans:
        if url or style is Style.IMAGE:
            yield f"0 {url} {link} {text if style is Style.IMAGE else ''}"


def _masked(word: str) -> str:
    return _NUMBER if _DIGIT.search(word) else word


def _key(*parts: object) -> int:
    return crc32(repr(parts).encode()) >> 1  # So that it fits a signed integer of 32 bits.
