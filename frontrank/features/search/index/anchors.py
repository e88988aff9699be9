"""The texts of the links to each URL, as they are stored and indexed."""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import chain

from frontrank.features.search import vocabulary
from frontrank.features.search.tables import Anchors, anchors_of
from frontrank.features.search.word_index import ANCHOR_FIELDS, word_index
from frontrank.features.search.words import LINE_BREAK, normalise, written_words
from frontrank.storage.content.listing import log_if_listed
from frontrank.storage.database import Database
from frontrank.storage.events import Kind

_TEXTS_KEPT = 48
_LONGEST_TEXT = 120


def weighed_lines(anchors: str) -> list[tuple[int, str]]:
    """Return (weight, text) for each line. The weight grows by 1 each time that links double."""
    return [(int(line[0]), line[1:]) for line in anchors.split("\n") if line]


def commonest(texts: list[str]) -> str:
    """Return one side of `Anchors`, given the text of each link."""
    if len(texts) < 2:  # As for most URLs.
        return f"1{texts[0][:_LONGEST_TEXT]}" if texts else ""
    kept = Counter([text[:_LONGEST_TEXT] for text in texts]).most_common(_TEXTS_KEPT)
    return "\n".join(sorted([f"{count.bit_length()}{text}" for text, count in kept], reverse=True))


async def link_texts(db: Database, ids: Iterable[int]) -> dict[int, list[str]]:
    """Return the texts of the links to each URL that has any, the commonest first."""
    found = {}
    for id, sides in (await anchors_of(db, ids)).items():
        if lines := sorted(weighed_lines("\n".join(sides)), key=lambda line: (-line[0], line[1])):
            found[id] = list(dict.fromkeys(text for _, text in lines))
    return found


async def replace_anchors(db: Database, anchors: Mapping[int, Anchors]) -> None:
    """Store and index the link texts that differ from the stored ones, inside a transaction."""
    old = await anchors_of(db, anchors)
    new = {id: sides for id, sides in sorted(anchors.items()) if sides != old[id]}
    for side, field in enumerate(ANCHOR_FIELDS):
        before = {id: _as_indexed(old[id][side]) for id in new if old[id][side]}
        after = {id: _as_indexed(new[id][side]) for id in new if new[id][side]}
        await word_index(db).replace(field, before, after)
    await db.execute("DELETE FROM search_anchors WHERE id IN (??)", list(new))
    rows = [(id, *sides) for id, sides in new.items() if any(sides)]
    await db.insert("search_anchors", ("id", *Anchors._fields), rows)
    old_texts = {id: _texts(old[id]) for id in new if any(old[id])}
    new_texts = {id: _texts(new[id]) for id in new}
    words = written_words(["\n".join(chain(*new_texts.values()))])
    await vocabulary.add_words(db, words, vocabulary.ENGLISH)
    await vocabulary.drop_unused(db, written_words(chain(*old_texts.values())) - words)
    await log_if_listed(db, Kind.RELINKED, [id for id in new if old_texts.get(id) != new_texts[id]])


def _texts(anchors: Anchors) -> set[str]:
    return {line[1:] for line in "\n".join(anchors).split("\n") if line}


def _as_indexed(anchors: str) -> str:
    """Return the texts without their weights, and sorted, so that a new weight changes nothing."""
    lines = sorted([line[1:] for line in anchors.split("\n")])
    return normalise("\n".join(lines)).replace("\n", f" {LINE_BREAK} ")
