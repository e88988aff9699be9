"""The title, text and links of a PDF file, as PDFium, the viewer in Chrome, reads them."""

import ctypes
import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from html import escape
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import pypdfium2 as pdfium
import pypdfium2.raw as api

from frontrank.crawler.parse.documents.plain import as_paragraphs
from frontrank.crawler.parse.jobs import Unreadable
from frontrank.crawler.parse.reading import ConvertedDocument

# PDFium joins the lines around a hyphen, and leaves one of these marks in its place.
_BROKEN_WORD = re.compile(r"\b(\w*)[\x02\ufffe]\s*(\w*)")
_HYPHENATED = re.compile(r"\b(?=(\w+-\w+))")
_LINE = re.compile(r"\S[^\r\n]*")
_HEADING_SIZE = 1.15  # Times that of the body text.
_MAX_HEADING_LINES = 3
_FULL_LINE = 0.85  # Of the longest line nearby.


class _Line(NamedTuple):
    text: str
    size: float  # Of its type, in points.


def read_pdf(body: bytes, most_characters: int) -> ConvertedDocument:
    try:
        with closing(pdfium.PdfDocument(body)) as pdf:
            return _read(pdf, most_characters)
    except (pdfium.PdfiumError, UnicodeError) as error:
        if getattr(error, "err_code", None) in (api.FPDF_ERR_PASSWORD, api.FPDF_ERR_SECURITY):
            raise Unreadable("a PDF file that needs a password") from None
        raise Unreadable("not a readable PDF file") from None


def _read(pdf: pdfium.PdfDocument, most_characters: int) -> ConvertedDocument:
    if pdf.get_formtype() == api.FORMTYPE_ACRO_FORM:
        pdf.init_forms()
    pages: list[list[_Line]] = []
    links: list[tuple[str, str]] = []
    length = 0
    for number in range(len(pdf)):
        with closing(pdf[number]) as page:
            letters = page.get_textpage()
            links += _links(pdf, page, letters)
            if length > most_characters:
                continue
            pages.append(_lines(letters))
            # This draws form fields and typed notes on the page, where their text can be read.
            is_flattened = api.FPDFPage_Flatten(page, api.FLAT_NORMALDISPLAY) == api.FLATTEN_SUCCESS
        if is_flattened:
            with closing(pdf[number]) as page:
                pages[-1] = _lines(page.get_textpage())
        length += sum(len(line.text) for line in pages[-1])
    html, heading = _as_html(pages)
    title = pdf.get_metadata_value("Title")
    return ConvertedDocument(title, _with_whole_words(html), links, _with_whole_words(heading))


def _as_html(pages: list[list[_Line]]) -> tuple[str, str]:
    """Return the HTML, and the first page's largest heading. A heading is told by its size."""
    characters: Counter[float] = Counter()
    for lines in pages:
        for line in lines:
            characters[line.size] += len(line.text)
    usual = max(characters, key=characters.__getitem__, default=0)
    large = sorted((size for size in characters if size >= _HEADING_SIZE * usual), reverse=True)
    pieces = []
    for lines in pages:
        for size, run in groupby(lines, attrgetter("size")):
            texts = [line.text for line in run]
            if size > usual and size in large and len(texts) <= _MAX_HEADING_LINES:
                level = min(large.index(size) + 1, 3)
                pieces.append(f"<h{level}>{escape(' '.join(texts), quote=False)}</h{level}>")
            else:
                pieces.append(as_paragraphs(texts, _FULL_LINE * max(map(len, texts))))
    return "".join(pieces), _largest_text(next(filter(None, pages), []))


def _largest_text(lines: list[_Line]) -> str:
    """Return the first lines in the largest type, if any type is larger than the rest."""
    lines = [line for line in lines if len(line.text) > 2]
    sizes = [line.size for line in lines]
    if not lines or max(sizes) < _HEADING_SIZE * min(sizes):
        return ""
    run = next(run for size, run in groupby(lines, attrgetter("size")) if size == max(sizes))
    return " ".join([line.text for line in run][:_MAX_HEADING_LINES])


def _with_whole_words(text: str) -> str:
    """Remove each hyphen at the end of a line, unless it seems to belong to the word."""
    if "\x02" not in text and "\ufffe" not in text:
        return text
    compounds = set(_HYPHENATED.findall(text.lower()))

    def joined(word: re.Match[str]) -> str:
        start, end = word.groups()
        is_name = not end[:1].islower() and not (start + end).isupper()
        return f"{start}-{end}" if is_name or f"{start}-{end}".lower() in compounds else start + end

    return re.sub("[\x02\ufffe]", "", _BROKEN_WORD.sub(joined, text))


def _lines(letters: pdfium.PdfTextPage) -> list[_Line]:
    lines, matrix = [], api.FS_MATRIX()
    for line in _LINE.finditer(letters.get_text_range()):
        first = api.FPDFText_GetCharIndexFromTextIndex(letters, line.start())
        api.FPDFText_GetMatrix(letters, first, matrix)
        size = api.FPDFText_GetFontSize(letters, first) * math.hypot(matrix.c, matrix.d)
        lines.append(_Line(line[0], round(size, 0)))
    return lines


def _links(
    pdf: pdfium.PdfDocument, page: pdfium.PdfPage, letters: pdfium.PdfTextPage
) -> Iterator[tuple[str, str]]:
    place, link, box = ctypes.c_int(0), api.FPDF_LINK(), api.FS_RECTF()
    while api.FPDFLink_Enumerate(page, place, link):
        action = api.FPDFLink_GetAction(link)
        if action and (size := api.FPDFAction_GetURIPath(pdf, action, None, 0)):
            href = ctypes.create_string_buffer(size)
            api.FPDFAction_GetURIPath(pdf, action, href, size)
            api.FPDFLink_GetAnnotRect(link, box)
            bottom, top = sorted((box.bottom, box.top))
            anchor = letters.get_text_bounded(box.left, bottom, box.right, top)
            yield href.value.decode(errors="replace"), anchor
