"""The difference between two versions of a page: as a unified diff, and word by word."""

import re
from collections.abc import Iterator
from difflib import SequenceMatcher, unified_diff
from itertools import groupby
from typing import Literal, NamedTuple

from frontrank.storage.content.documents import bodies_of, titles_of
from frontrank.storage.content.versions import versions_at
from frontrank.storage.database import Database

_TOKEN = re.compile(r"\w+(?:[:.,'’]\w+)*|\s+|.")  # "11:30" and "1,250.50" are one word each.
_MARKDOWN_ESCAPE = re.compile(r"\\([!-/:-@\[-`{-~])")
_MAX_TOKENS = 4000  # Matching takes quadratic time, so a longer passage is shown as replaced.
_MAX_PASSAGES = 50
_CONTEXT_TOKENS = 24
_LONGEST_RUN = 600  # Characters.


class DiffRun(NamedTuple):
    kind: Literal["same", "removed", "added"]
    text: str


async def diffs_since(db: Database, urls: dict[int, str], since: float) -> dict[int, str]:
    """Return a unified diff of the Markdown of each page whose text of that time is kept."""
    versions = await versions_at(db, urls, since)
    bodies, titles = await bodies_of(db, versions), await titles_of(db, versions)
    diffs = {}
    for id in versions.keys() & bodies.keys():
        old, new = versions[id].body, bodies[id]
        if old.markup is None:  # It was stored without its structure, which would differ all over.
            new = new._replace(markup=None)
        before, after = old.markdown().split("\n"), new.markdown().split("\n")
        if versions[id].title != titles[id]:
            before.insert(0, f"Title: {versions[id].title or ''}")
            after.insert(0, f"Title: {titles[id] or ''}")
        lines = unified_diff(before, after, urls[id], urls[id], n=2, lineterm="")
        diffs[id] = "".join(f"{line}\n" for line in lines)
    return diffs


def passages_by_word(diff: str) -> list[list[DiffRun]]:
    """Turn the first stretches of changed lines in a unified diff into runs of words."""
    lines = _MARKDOWN_ESCAPE.sub(r"\1", diff).split("\n")[2:]
    # An empty line only parts two paragraphs, so it neither ends a passage nor is one.
    lines = [line for line in lines if line[1:].strip()]
    passages: list[list[DiffRun]] = []
    for is_changed, group in groupby(lines, lambda line: line[0] in "-+"):
        if is_changed and len(passages) < _MAX_PASSAGES:
            changed = list(group)
            old = "\n".join(line[1:] for line in changed if line[0] == "-")
            new = "\n".join(line[1:] for line in changed if line[0] == "+")
            passages.append([run for run in _runs(old, new) if run.text])
    return passages


def _runs(old_text: str, new_text: str) -> Iterator[DiffRun]:
    old, new = _TOKEN.findall(old_text), _TOKEN.findall(new_text)
    same: list[tuple[int, int, int]] = []
    if len(old) + len(new) <= _MAX_TOKENS:
        same = list(SequenceMatcher(str.isspace, old, new, autojunk=False).get_matching_blocks())
    # A lone space or comma between two changes would only chop them up.
    same = [(i, j, size) for i, j, size in same if re.search(r"\w", "".join(old[i : i + size]))]
    old_end = new_end = 0
    for old_start, new_start, size in [*same, (len(old), len(new), 0)]:
        yield DiffRun("removed", _shortened("".join(old[old_end:old_start])))
        yield DiffRun("added", _shortened("".join(new[new_end:new_start])))
        old_end, new_end = old_start + size, new_start + size
        words = old[old_start:old_end]
        if size > 2 * _CONTEXT_TOKENS:
            words = [*words[:_CONTEXT_TOKENS], " … ", *words[-_CONTEXT_TOKENS:]]
        yield DiffRun("same", "".join(words))


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_RUN else f"{text[:_LONGEST_RUN]} …"
