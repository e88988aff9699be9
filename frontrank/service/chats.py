"""One message in the forms that webhooks take, each within its size, and with text kept as text."""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from urllib.parse import quote

from frontrank.common.text import printable
from frontrank.config.report import ChatFormat

_MAX_BYTES = 27_000  # Teams takes 28 KB, and Google Chat 32,000 bytes.
_MAX_CHARACTERS = 3500  # Slack splits a text at 4,000, and Google Chat refuses one above 4,096.
_LONGEST_PART = 500


class Url(str):
    """A part of a line that a chat should show as a link."""


Line = Sequence[str]


@dataclass(frozen=True)
class Message:
    headline: str
    lines: Sequence[Line]  # For the first few of the things that it tells of.
    count: int  # Of all those things.
    fields: Mapping[str, object]
    rows: tuple[str, Sequence[object]]  # One more field, which is cut to fit.


def body_for(message: Message, format: ChatFormat) -> bytes:
    lines, rows = len(message.lines), len(message.rows[1])
    while True:
        shown = _first(message, lines)
        body = json.dumps(_FORMS[format](message, shown, rows)).encode()
        if lines and len(_escaped(shown)) > _MAX_CHARACTERS:
            lines -= 1
        elif len(body) <= _MAX_BYTES or not (rows or lines):
            return body
        elif rows and format == "json":
            rows -= 1
        else:
            lines, rows = max(lines - 1, 0), 0


def _first(message: Message, count: int) -> list[Line]:
    lines = [[message.headline]] * bool(message.headline) + [
        list(line) for line in message.lines[:count]
    ]
    lines += [[f"and {message.count - count:,} more"]] * (message.count > count)
    return [list(map(_harmless, line)) for line in lines]


def _harmless(part: str) -> str:
    """In a URL, what some chat reads as markup is percent-encoded. One that is cut is no link."""
    if not isinstance(part, Url):
        return printable(part[:_LONGEST_PART]) + "…" * (len(part) > _LONGEST_PART)
    url = re.sub(r"[*`{}<>|]", lambda found: quote(found[0]), printable(part))
    return Url(url) if len(url) <= _LONGEST_PART else f"{url[:_LONGEST_PART]}…"


def _escaped(lines: list[Line]) -> str:
    """In Slack, <!channel> would call everyone, and <URL|words> would disguise a link."""
    return "\n".join(escape("".join(line), quote=False) for line in lines)


def _json(message: Message, lines: list[Line], rows: int) -> object:
    name, every = message.rows
    return {**message.fields, "text": _escaped(lines), name: every[:rows]}


def _slack(message: Message, lines: list[Line], rows: int) -> object:
    return {"text": _escaped(lines), "mrkdwn": False, "unfurl_links": False}


def _google_chat(message: Message, lines: list[Line], rows: int) -> object:
    """It refuses any field that it does not know, and has no way to escape <users/all>."""
    return {"text": "\n".join(map("".join, lines)).replace("<", "‹").replace(">", "›")}


def _teams(message: Message, lines: list[Line], rows: int) -> object:
    """An Adaptive Card. A TextBlock would read Markdown, and a TextRun does not."""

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


_FORMS: dict[ChatFormat, Callable[[Message, list[Line], int], object]] = {
    "json": _json,
    "slack": _slack,
    "teams": _teams,
    "google-chat": _google_chat,
}
