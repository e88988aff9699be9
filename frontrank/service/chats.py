"""Formatting a message for each kind of webhook, within its size limit and without markup."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from html import escape
from urllib.parse import quote

from frontrank.common.rows import plain
from frontrank.common.text import printable
from frontrank.config.report import ChatFormat

_MAX_BYTES = 27_000  # Teams takes 28 KB, and Google Chat 32,000 bytes.
_MAX_CHARACTERS = 3500  # Slack splits a text at 4,000, and Google Chat refuses one above 4,096.
_MAX_LINES, _LONGEST_PART = 10, 500


class Url(str):
    """A part of a line that a chat should show as a link."""


Line = Sequence[str]


@dataclass(frozen=True)
class Message:
    headline: str
    lines: Sequence[Line]  # One for each of the first few items.
    count: int  # Of all items.
    fields: Mapping[str, object]  # The json format has these too,
    rows_field: str  # and under this name as many of the rows as fit.
    rows: Sequence[object]


def body_for(message: Message, format: ChatFormat) -> bytes:
    """Return the JSON to post, with rows and then lines left out until it is small enough."""
    lines, rows = min(len(message.lines), _MAX_LINES), len(message.rows) if format == "json" else 0
    while True:
        shown = _first_lines(message, lines)
        body = json.dumps(_payload(message, format, shown, rows)).encode()
        if lines and len(_escaped(shown)) > _MAX_CHARACTERS:
            lines -= 1
        elif len(body) <= _MAX_BYTES or not (rows or lines):
            return body
        elif rows:
            rows -= 1
        else:
            lines -= 1


def _payload(message: Message, format: ChatFormat, lines: list[Line], rows: int) -> object:
    match format:
        case "json":
            listed = {message.rows_field: plain(message.rows[:rows])}
            return {**message.fields, "text": _escaped(lines), **listed}
        case "slack":
            return {"text": _escaped(lines), "mrkdwn": False, "unfurl_links": False}
        case "google-chat":  # It refuses unknown fields, and has no way to escape <users/all>.
            return {"text": "\n".join(map("".join, lines)).replace("<", "‹").replace(">", "›")}
        case "teams":
            return _adaptive_card(lines)


def _first_lines(message: Message, count: int) -> list[Line]:
    lines = list(message.lines[:count])
    if message.headline:
        lines.insert(0, [message.headline])
    if message.count > count:
        lines.append([f"and {message.count - count:,} more"])
    return [list(map(_sanitised, line)) for line in lines]


def _sanitised(part: str) -> str:
    """Shorten a part, and percent-encode what a chat would read as markup in a URL."""
    text = printable(part)
    if isinstance(part, Url):
        text = Url(re.sub(r"[*`{}<>|]", lambda found: quote(found[0]), text))
    return text if len(text) <= _LONGEST_PART else f"{text[:_LONGEST_PART]}…"  # No longer a link.


def _escaped(lines: list[Line]) -> str:
    """Join and escape the lines. In Slack, <!channel> would call everyone."""
    return "\n".join(escape("".join(line), quote=False) for line in lines)


def _adaptive_card(lines: list[Line]) -> object:
    """Build the card for Teams from TextRuns, since a TextBlock would read Markdown."""

    def run(part: str) -> dict[str, object]:
        link = {"selectAction": {"type": "Action.OpenUrl", "url": part}, "color": "accent"}
        return {"type": "TextRun", "text": part, **(link if isinstance(part, Url) else {})}

    card = {
        "type": "AdaptiveCard",
        "version": "1.4",
        "body": [{"type": "RichTextBlock", "inlines": list(map(run, line))} for line in lines],
        "msteams": {"width": "Full"},
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}
