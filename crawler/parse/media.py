"""The media type of a response (Fetch 3.6, and MIME Sniffing 4.4 and 7.1)."""

import re
from functools import lru_cache

HTML = "text/html"
XHTML = "application/xhtml+xml"
PAGES = frozenset({HTML, XHTML})
PDF = "application/pdf"
DOCX = "application/vnd.openxmlformats-officedocument.wordprocessingml.document"
XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
PPTX = "application/vnd.openxmlformats-officedocument.presentationml.presentation"
OFFICE = "application/vnd.openxmlformats-officedocument"  # Until it is known which of the three.
TEXT = "text/plain"
MARKDOWN = "text/markdown"
BINARY = "application/octet-stream"
SNIFFED_BYTES = 1445

_DOCUMENTS = {
    "pdf": PDF,
    "docx": DOCX,
    "xlsx": XLSX,
    "pptx": PPTX,
    "txt": TEXT,
    "md": MARKDOWN,
    "markdown": MARKDOWN,
}
_READ_AS = {"text/x-markdown": MARKDOWN, "text/x-rst": TEXT, "text/csv": TEXT, OFFICE: OFFICE}
_VAGUE = re.compile(r".*(?:octet-stream|download|binary|/zip|zip-compressed)")
_ENDING = re.compile(r"""\.(\w+)(?=["'&;]|$)""")
_OFFICE_START = re.compile(
    rb"PK\x03\x04.{26}(?:\[Content_Types|_rels/|docProps/|word/|xl/|ppt/)", re.S
)
_MAIN_PARTS = {b"word/document": DOCX, b"xl/workbook.xml": XLSX, b"ppt/presentation.xml": PPTX}
_UNKNOWN = {"unknown/unknown", "application/unknown"}
_TOKEN = r"[!#$%&'*+.^_`|~0-9A-Za-z-]+"
_QUOTED = r'"((?:\\.|[^"\\])*+)"?'
_VALUE = re.compile(rf'(?:{_QUOTED}|[^,"])++')
_ESSENCE = re.compile(rf"\s*({_TOKEN}/{_TOKEN})\s*(?=;|$)")
_PARAMETER = re.compile(rf";\s*([^;=]*)(?:=(?:{_QUOTED}[^;]*|([^;]*)))?")
_HTML_START = re.compile(
    r"<(?:!--|(?:!doctype\s+html|html|head|script|iframe|h1|div|font|table|a|style|title|b|body|br"
    r"|p|meta|link|frameset)[\s>/])",
    re.IGNORECASE,
)
_BINARY_BYTE = re.compile("[\x00-\x08\x0b\x0e-\x1a\x1c-\x1f]")


@lru_cache(maxsize=16)  # A site sends the same few with every response.
def content_type(*lines: str) -> tuple[str | None, str | None]:
    """Return the media type and charset label of Content-Type. Without a type, `sniff`."""
    media_type = charset = None
    for value in _VALUE.finditer(",".join(lines)):
        essence = _ESSENCE.match(value[0])
        if essence is None or essence[1] == "*/*":
            continue
        if essence[1].lower() != media_type:
            media_type, charset = essence[1].lower(), None
        labels = (
            re.sub(r"\\(.)", r"\1", quoted) or plain.strip()
            for name, quoted, plain in _PARAMETER.findall(value[0], essence.end())
            if name.lower() == "charset"
        )
        charset = next(filter(None, labels), charset)
    return (None if media_type in _UNKNOWN else media_type), charset


def sniff(start: bytes) -> str:
    """Guess the type from a body's first bytes. Unlike a browser, skip a byte order mark."""
    start = start[:SNIFFED_BYTES]
    if start.startswith((b"\xff\xfe", b"\xfe\xff")):
        text = start.decode("utf-16", "replace")
    else:
        text = start.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    text = text.lstrip(" \t\r\n\f")
    if _HTML_START.match(text):
        return HTML
    if text.startswith("<?xml"):
        return XHTML if re.search(r"<html[\s>]", text) else "text/xml"
    if text.startswith("%PDF-"):
        return PDF
    return BINARY if _BINARY_BYTE.search(text) else TEXT


def true_type(media_type: str | None, start: bytes, disposition: str = "") -> str | None:
    """Return the type of a download, whatever the script that hands it out has called it.

    `start` is as much of the body as has come, and `disposition` is Content-Disposition.
    """
    if start[:20].lstrip(b"\xef\xbb\xbf \r\n").startswith(b"%PDF-"):
        return PDF
    if media_type not in (DOCX, XLSX, PPTX) and _OFFICE_START.match(start):
        # A zip file's names are not compressed. Those of embedded files come later.
        places = {kind: at for name, kind in _MAIN_PARTS.items() if (at := start.find(name)) >= 0}
        return min(places, key=places.__getitem__, default=OFFICE)
    return (disposition and _named_type(disposition, media_type)) or media_type


def document_type(url: str, media_type: str | None) -> str | None:
    """Return the type to read a body as, if it is a document."""
    if named := _named_type(url.partition("?")[0], media_type) or _named_type(url, media_type):
        return named
    return media_type if media_type in _DOCUMENTS.values() else _READ_AS.get(media_type or "")


def _named_type(text: str, media_type: str | None) -> str | None:
    """Return the type that a file's name implies, if the server has given only a vague one."""
    named = next(filter(None, map(_DOCUMENTS.get, _ENDING.findall(text.lower()))), None)
    if media_type is None or _VAGUE.fullmatch(media_type):
        return named
    return named if (media_type, named) == (TEXT, MARKDOWN) else None
