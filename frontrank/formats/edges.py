"""Edge lists, from two bare columns to a crawler's link export."""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import lru_cache
from itertools import count, repeat
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, plain_name
from frontrank.formats.labels import unguarded
from frontrank.formats.lists import add_statuses
from frontrank.formats.opening import quoted
from frontrank.formats.table import ColumnBatch, read_table

# Screaming Frog's types. Any other value is taken for a link: "type" is a common column name.
_REDIRECT = re.compile(r"redirect|refresh")
_NO_LINK = re.compile(
    r"image|img|css|javascript|js|swf|flash|font|misc(ellaneous)?|amp(html)?|mobilealternate"
    r"|.*(canonical|hreflang|sitemap|rel(next|prev)).*"
)
_YES, _NO = ("true", "yes", "1", "wahr", "vrai"), ("false", "no", "0", "falsch", "faux", "nofollow")
_WHOLE_NUMBER = re.compile(r"\d+(\.0)?")
_MISSING = 404  # A redirect loop and a soft 404 are as dead as a missing page.


@dataclass(frozen=True)
class Edges:
    """Link k leads from labels[sources[k]] to labels[targets[k]]. Repeats are left in."""

    labels: list[str]
    sources: NDArray[np.int32]
    targets: NDArray[np.int32]
    statuses: dict[str, int]


def read_edges(path: Path | str) -> Edges:
    ids: defaultdict[str, int] = defaultdict(count().__next__)
    parts: list[NDArray[np.int32]] = []
    statuses: dict[str, int] = {}
    redirects: dict[str, str] = {}
    first: ColumnBatch | None = None
    has_statuses = False
    for batch in read_table(path, EDGES):
        first = first or batch
        # The column may hold words such as "active", and no HTTP codes.
        has_statuses |= any(text[:1].isdigit() for text in batch.columns.get("status", ()))
        if has_statuses and "status" in batch.columns:
            _mark_dead_targets(batch)
            add_statuses(statuses, batch, batch.columns["target"])
        ends = _link_ends(batch, redirects)
        parts.append(np.fromiter(map(ids.__getitem__, ends), np.int32, len(ends)))
    if first is None or not ids:
        raise UsageError(f"{path} holds no links. It needs rows of '{EDGES.header}'.")
    pairs = np.concatenate(parts)
    _check_first_row(first, pairs)
    labels = [unguarded(label) for label in ids]
    if all(map(_WHOLE_NUMBER.fullmatch, labels)):  # One gap makes pandas save ids as 12.0.
        redirects |= {label: label[:-2] for label in labels if "." in label}
        statuses = {label.removesuffix(".0"): status for label, status in statuses.items()}
    if redirects:
        labels, new_ids = _follow_redirects(labels, redirects, statuses)
        pairs = new_ids[pairs]
    known = {label: statuses[label] for label in labels if label in statuses}
    return Edges(labels, pairs[0::2].copy(), pairs[1::2].copy(), known)


def _mark_dead_targets(batch: ColumnBatch) -> None:
    """Give 404 to what `export links` calls dead, if it answered with another status."""
    statuses = batch.columns["status"]
    for index, state in enumerate(batch.columns.get("state", ())):
        if state == "dead" and statuses[index] != "410":
            statuses[index] = str(_MISSING)


def _link_ends(batch: ColumnBatch, redirects: dict[str, str]) -> list[str]:
    """Return the source and target of each link in turn, and add redirects to `redirects`."""
    sources, targets = batch.columns["source"], batch.columns["target"]
    marks = [batch.columns.get(role) for role in ("type", "follow", "nofollow", "rel")]
    if any(marks):
        kinds = list(map(_row_kind, *(column or repeat("") for column in marks)))
        rows = list(zip(sources, targets, kinds, strict=True))
        redirects.update((a, b) for a, b, kind in rows if kind == "redirect" and a != b)
        back = [(b, a) for a, b, kind in rows if kind == "undirected"]
        links = [(a, b) for a, b, kind in rows if kind in ("link", "undirected")]
        return [end for link in links + back for end in link]
    ends = sources * 2
    ends[0::2], ends[1::2] = sources, targets
    return ends


@lru_cache(maxsize=1024)
def _row_kind(link_type: str, follow: str, nofollow: str, rel: str) -> str:
    link_type = plain_name(link_type)
    if _REDIRECT.search(link_type):
        return "redirect"
    unfollowed = follow.lower() in _NO or nofollow.lower() in _YES or "nofollow" in rel.lower()
    if unfollowed or _NO_LINK.fullmatch(link_type):
        return "other"
    return "undirected" if link_type == "undirected" else "link"


def _check_first_row(batch: ColumnBatch, pairs: NDArray[np.int32]) -> None:
    """Refuse a first row that may be a header, since among words it would pass for a link."""
    if not batch.layout or batch.layout.header or not batch.layout.labels_are_words:
        return
    row = [batch.columns[role][0] for role in EDGES.labels]
    words = re.split(r"[\W_]+", " ".join(row))
    if len(pairs) > 2 and pairs[2:].min() > 1 and EDGES.named_columns(words):
        raise batch.problem(
            0,
            f"{quoted(', '.join(row))} could be a header or a link. "
            f"Make '{EDGES.header}' the first line.",
        )


def _follow_redirects(
    labels: list[str], redirects: dict[str, str], statuses: dict[str, int]
) -> tuple[list[str], NDArray[np.int32]]:
    """Replace each redirect by its final URL. Return the labels left, and each old id's new one."""
    ids: dict[str, int] = {}
    new_ids = []
    for label in labels:
        seen = set()
        while label in redirects and label not in seen:
            seen.add(label)
            label = redirects[label]
        if label in seen:
            statuses[label] = _MISSING
        new_ids.append(ids.setdefault(label, len(ids)))
    return list(ids), np.array(new_ids, np.int32)
