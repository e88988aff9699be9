"""Find a label among others, though it may be the same URL in another spelling."""

import re
import unicodedata
from collections.abc import Collection, Sequence

from ada_url import normalize_url

_ESCAPE = re.compile("%[0-9A-Fa-f]{2}")
_UNRESERVED = re.compile(r"[A-Za-z0-9._~-]")


def find_labels(wanted: Collection[str], labels: Sequence[str]) -> dict[str, int]:
    """Return the index of each wanted label, or else that of the first that is the same URL."""
    exact = {label: index for index, label in enumerate(labels)}
    if all(label in exact for label in wanted):  # To normalise every label takes much longer.
        return {label: exact[label] for label in wanted}
    by_spelling = {one_spelling(label): index for label, index in reversed(exact.items())}
    indexes = (exact[w] if w in exact else by_spelling.get(one_spelling(w)) for w in wanted)
    return {label: index for label, index in zip(wanted, indexes, strict=True) if index is not None}


def one_spelling(label: str) -> str:
    """Normalise a URL, so that spellings which RFC 3986, section 6.2, calls equal become one."""
    label = unicodedata.normalize("NFC", label)
    if "://" not in label:
        return label[:-2] if re.fullmatch(r"\d+\.0", label) else label  # An id saved as a float.
    try:
        url = normalize_url(label.partition("#")[0])
    except ValueError:
        return label
    return _ESCAPE.sub(_plainest_escape, url).removesuffix("?")


def _plainest_escape(escape: re.Match[str]) -> str:
    character = chr(int(escape[0][1:], 16))
    return character if _UNRESERVED.match(character) else escape[0].upper()


def unguarded(label: str) -> str:
    """Drop the apostrophe that keeps a spreadsheet from taking a cell for a formula."""
    return label[1:] if label.startswith(("'=", "'+", "'-", "'@")) else label
