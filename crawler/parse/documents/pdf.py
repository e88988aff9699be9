"""The title, text and links of a PDF file, as PDFium, the viewer in Chrome, reads them."""

import ctypes
import math
import re
from collections.abc import Iterator
from contextlib import closing
from itertools import dropwhile, takewhile

import pypdfium2 as pdfium
import pypdfium2.raw as api

from frontrank.crawler.parse.reading import Document, Unreadable

# PDFium joins the lines around a hyphen, and leaves one of these marks in its place.
_BROKEN_WORD = re.compile(r"\b(\w*)[\x02\ufffe]\s*(\w*)")
_HYPHENATED = re.compile(r"\b(?=(\w+-\w+))")
_LINE = re.compile(r"\w[^\r\n]*")
_LINES_TRIED_AS_HEADING = 30
_LARGER = 1.15


def read_pdf(body: bytes, most_characters: int) -> Document:
    try:
        with closing(pdfium.PdfDocument(body)) as pdf:
            return _read(pdf, most_characters)
    except pdfium.PdfiumError as error:
        if error.err_code in (api.FPDF_ERR_PASSWORD, api.FPDF_ERR_SECURITY):
            raise Unreadable("a PDF file that needs a password") from None
        raise Unreadable("not a readable PDF file") from None
    except UnicodeError:
        raise Unreadable("not a readable PDF file") from None


def _read(pdf: pdfium.PdfDocument, most_characters: int) -> Document:
    if pdf.get_formtype() == api.FORMTYPE_ACRO_FORM:
        pdf.init_forms()
    texts, links, heading, length = [], list[tuple[str, str]](), "", 0
    for number in range(len(pdf)):
        with closing(pdf[number]) as page:
            letters = page.get_textpage()
            links += _links(pdf, page, letters)
            if length > most_characters:
                continue
            if length == 0:
                heading = _heading(letters)
            text = letters.get_text_range()
            # This draws form fields and typed notes on the page, where their text can be read.
            is_flattened = api.FPDFPage_Flatten(page, api.FLAT_NORMALDISPLAY) == api.FLATTEN_SUCCESS
        if is_flattened:
            with closing(pdf[number]) as page:
                text = page.get_textpage().get_text_range()
        texts.append(text)
        length += len(text.strip())
    text = _with_whole_words("\n".join(texts))
    return Document(pdf.get_metadata_value("Title"), text, links, _with_whole_words(heading))


def _with_whole_words(text: str) -> str:
    """A hyphen at the end of a line goes, unless it seems to belong to the word."""
    if "\x02" not in text and "\ufffe" not in text:
        return text
    compounds = set(_HYPHENATED.findall(text.lower()))

    def joined(word: re.Match[str]) -> str:
        start, end = word.groups()
        is_name = not end[:1].islower() and not (start + end).isupper()
        return f"{start}-{end}" if is_name or f"{start}-{end}".lower() in compounds else start + end

    return re.sub("[\x02\ufffe]", "", _BROKEN_WORD.sub(joined, text))


def _heading(letters: pdfium.PdfTextPage) -> str:
    """The first lines in the page's largest type, if any is larger than the rest."""
    lines = [
        (
            _type_size(letters, api.FPDFText_GetCharIndexFromTextIndex(letters, line.start())),
            line[0],
        )
        for line in _LINE.finditer(letters.get_text_range()[:5000])
        if len(line[0]) > 2
    ][:_LINES_TRIED_AS_HEADING]
    sizes = [size for size, _ in lines]
    if not lines or max(sizes) < _LARGER * min(sizes):
        return ""
    large = 0.98 * max(sizes)
    first = takewhile(lambda line: line[0] >= large, dropwhile(lambda line: line[0] < large, lines))
    return " ".join([text for _, text in first][:3])


def _type_size(letters: pdfium.PdfTextPage, index: int) -> float:
    matrix = api.FS_MATRIX()
    api.FPDFText_GetMatrix(letters, index, matrix)
    return float(api.FPDFText_GetFontSize(letters, index) * math.hypot(matrix.c, matrix.d))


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
