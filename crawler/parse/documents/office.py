"""The title, text and links of a DOCX, XLSX or PPTX file.

All three are zip files of XML parts that keep their text in <t> elements. Streaming these needs
no library, and bounds what is unpacked, which python-docx, openpyxl and python-pptx do not.
Calamine gives a sheet's dates without their formats, and takes memory for every empty cell.
"""

import io
import re
import zipfile
import zlib
from collections.abc import Iterable
from datetime import datetime, timedelta
from html import escape, unescape
from typing import Any
from xml.parsers import expat

from frontrank.crawler.parse.html.marking import mark
from frontrank.crawler.parse.jobs import Unreadable
from frontrank.crawler.parse.reading import ConvertedDocument
from frontrank.crawler.parse.safe_xml import Convert, XmlElement, read_xml

_MAIN_PART = re.compile(r"word/document\d*\.xml|(?:xl/worksheets|ppt/slides)/[^/]+\.xml")
_OTHER_PART = re.compile(
    r"(?:word/(?:footnotes|endnotes|header\d*|footer\d*)|ppt/notesSlides/[^/]+"
    r"|\w+/(?:diagrams/data|charts/chart|drawings/drawing)\d*)\.xml"
)
_FIELD_LINK = re.compile(r'HYPERLINK +"([^"]+)"')
# Only a whole address: in HYPERLINK("http://host/ticket/"&A1) the text is just the start of one.
_FORMULA_LINK = re.compile(r'HYPERLINK\( *"([^"]+)" *[,;)]')
_ESCAPE = re.compile(r"_x(00[01][0-9A-F])_")
_BREAKS = {"tab": " ", "ptab": " ", "noBreakHyphen": "-", "br": "<br>", "cr": "<br>"}
_TABLE_TAGS = {"tbl": "table", "sheetData": "table", "tr": "tr", "row": "tr", "tc": "td"}
_MAX_EMPTY_CELLS = 50  # In a row, between two that are filled.
_USUAL_CELL_BYTES = 30  # Its XML, which has been counted already.
# Phonetic guides, a second copy of a drawing for old programs, moved text, and shared strings.
_UNSEEN = {"rPh", "rt", "Fallback", "moveFrom", "si"}
_OFF = {None, "0", "false", "off", "noStrike"}
_HEADING_STYLE = re.compile(r"(?i)(?:heading|berschrift|titre)([1-6])|tit(?:le|el|re)|ctrTitle")
_FIRST_HEADING = re.compile("<h1>(.*?)</h1>", re.DOTALL)
_LIST_STYLE = re.compile("List(?:Bullet|Number)")
_BUILT_IN_DATE_FORMATS = [*range(14, 23), *range(27, 37), *range(50, 59)]
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_DATE_CODE = re.compile("[ymdhs]", re.IGNORECASE)
_LONGEST_FORMAT = 255
_OLE_FILE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, ValueError, LookupError)


def read_office(body: bytes, most_bytes: int) -> ConvertedDocument:
    if body.startswith(_OLE_FILE):
        raise Unreadable("an Office file that needs a password, or is in the old format")
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            return _Package(archive, most_bytes).document()
    except (*_DAMAGE, RuntimeError, OverflowError):  # zipfile refuses with a RuntimeError.
        raise Unreadable("not a readable Office file") from None


class _Package:
    """Converts the parts of one file to HTML, and gathers their links."""

    def __init__(self, archive: zipfile.ZipFile, most_bytes: int) -> None:
        self._archive, self._most, self._capacity = archive, most_bytes, most_bytes
        self._names, self._book = set(archive.namelist()), _Workbook()
        self._links: list[tuple[str, str]] = []
        self._anchors: dict[str, str] = {}  # Of the current part, by the id of the relationship.
        self._formulas: list[str] = []  # Of the current part.
        self._column = 0  # Of the next cell in a sheet's row.
        self._paragraph_tag = "p"

    def document(self) -> ConvertedDocument:
        # Shorter names first puts slide2 before slide10.
        names = sorted(self._names, key=lambda name: (len(name), name))
        if not (main := list(filter(_MAIN_PART.fullmatch, names))):
            raise Unreadable("not a readable Office file")
        self._read("xl/workbook.xml", self._book.note)
        self._read("xl/styles.xml", self._book.note)
        self._read("xl/sharedStrings.xml", self._as_html)
        parts = list(map(self._read_part, [*main, *filter(_OTHER_PART.fullmatch, names)]))
        parts += [escape(name, quote=False) for name in self._book.sheets]
        title = self._read("docProps/core.xml", _title) or ""
        heading = next(filter(None, map(_plain, _FIRST_HEADING.findall(parts[0]))), "")
        return ConvertedDocument(title, _ESCAPE.sub(" ", "<p>".join(parts)), self._links, heading)

    def _read_part(self, name: str) -> str:
        """Return a part as HTML, and add its links."""
        self._anchors, self._formulas = {}, []
        html = self._read(name, self._as_html)
        folder, _, file = name.rpartition("/")
        self._read(f"{folder}/_rels/{file}.rels", self._add_link)
        in_formulas = _FORMULA_LINK if name.startswith("xl/") else _FIELD_LINK
        self._links += [(href, "") for href in in_formulas.findall("".join(self._formulas))]
        return str(html)

    def _read(self, name: str, convert: Convert) -> Any:
        if name not in self._names:
            return None
        # Only with these two methods does zipfile unpack no more than it is asked for.
        method = self._archive.getinfo(name).compress_type
        if method not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise Unreadable("not a readable Office file")
        with self._archive.open(name) as file:
            source = file.read(self._capacity + 1)
        self._take(len(source))
        return read_xml(source, convert)

    def _take(self, size: int) -> None:
        self._capacity -= size
        if self._capacity < 0:
            raise Unreadable(f"larger than {self._most} bytes unpacked (limits.decoded_bytes)")

    def _add_link(self, element: XmlElement, *_: object) -> None:
        values = element.attributes
        if values.get("Type", "").endswith("/hyperlink"):
            self._links.append((values["Target"], self._anchors.get(values["Id"], "")))

    def _as_html(self, element: XmlElement, text: str, ancestors: list[XmlElement]) -> str:
        _, tag, attributes, children = element
        html = "".join(children)
        match tag:
            case "t" if not children:  # In a diagram, it holds paragraphs.
                return escape(text, quote=False)
            case "v" if text:
                return escape(self._book.text_of(text, ancestors[-1].attributes), quote=False)
            case "c":  # The file leaves out empty cells.
                skipped = max(_column_of(attributes.get("r", "")) - self._column, 0)
                self._column += skipped + 1
                html = "<th></th>" * min(skipped, _MAX_EMPTY_CELLS) + f"<th>{html}</th>"
                self._take(max(len(html) - _USUAL_CELL_BYTES, 0))  # Many may name one long string.
            case "p":
                tag, self._paragraph_tag = self._paragraph_tag, "p"
                return f"<{tag}>{html.replace('</sup><sup>', '')}</{tag}>"
            case "vertAlign" | "strike" | "dstrike" | "gridSpan" if len(ancestors) > 1:
                # Each is among the properties of a run of text, or of a cell.
                ancestors[-2].attributes[tag] = next(iter(attributes.values()), "true")
            case "rPr" if ancestors:  # In a slide, these are its attributes.
                ancestors[-1].attributes.update(attributes)
            case "r":
                return _styled(html, attributes)
            case "tc" if "gridSpan" in attributes and "wordprocessing" in element.namespace:
                # Unlike a slide, it leaves out the cells that this one covers.
                return f'<td colspan="{escape(attributes["gridSpan"])}">{html}</td>'
            case "pt":  # A point of a chart.
                return f"{html} "
            case "si":
                self._book.strings.append(_plain(html))
            case "pStyle" | "ph":
                self._paragraph_tag = _html_tag(attributes.values())
            case "numPr" if self._paragraph_tag == "p":
                self._paragraph_tag = "li"
            case "hyperlink":
                ids = (value for key, value in attributes.items() if key.endswith(" id"))
                self._anchors.setdefault(next(ids, ""), _plain(html))
            case "instrText" | "f":
                self._formulas.append(text)
            case "fldSimple":
                self._formulas += attributes.values()
            case _ if tag in _TABLE_TAGS:
                self._column = 0
                return f"<{_TABLE_TAGS[tag]}>{html}</{_TABLE_TAGS[tag]}>"
        return "" if tag in _UNSEEN else _BREAKS.get(tag, html)


class _Workbook:
    """What a spreadsheet's cells refer to. Dates are numbers in a format (ECMA-376, 18.8.30)."""

    def __init__(self) -> None:
        self.strings: list[str] = []
        self.sheets: list[str] = []  # The names of those that are not hidden.
        self._date_formats = set(map(str, _BUILT_IN_DATE_FORMATS))
        self._formats: dict[str, str] = {}  # The id of each style's format.
        self._epoch = datetime(1899, 12, 30)

    def note(self, element: XmlElement, text: str, ancestors: list[XmlElement]) -> None:
        """Take in an element of the workbook or of its styles."""
        _, tag, attributes, _ = element
        if tag == "numFmt":
            codes = _LITERAL.sub("", attributes.get("formatCode", "")[:_LONGEST_FORMAT])
            if _DATE_CODE.search(codes):
                self._date_formats.add(attributes.get("numFmtId", ""))
        elif tag == "xf" and ancestors[-1].tag == "cellXfs":
            self._formats[str(len(self._formats))] = attributes.get("numFmtId", "0")
        elif tag == "sheet" and attributes.get("state", "visible") == "visible":
            self.sheets.append(attributes.get("name", ""))
        elif tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
            self._epoch = datetime(1904, 1, 1)

    def text_of(self, value: str, cell: dict[str, str]) -> str:
        """Return a cell's text. Dates are in ISO form, so that one query finds them all."""
        kind = cell.get("t", "n")
        if kind == "s":
            return self.strings[int(value)]
        if kind != "n":
            return "" if kind in ("b", "e") else value
        try:
            if self._formats.get(cell.get("s", "0")) in self._date_formats:
                return self._date(float(value))
            return value if value.isdigit() else f"{float(value):.11g}"
        except (ValueError, OverflowError):
            return value

    def _date(self, days: float) -> str:
        moment = self._epoch + timedelta(seconds=round(days * 86400))
        if days < 1:
            return f"{moment:%H:%M}"
        return f"{moment:%Y-%m-%d %H:%M}".removesuffix(" 00:00")


def _column_of(reference: str) -> int:
    """Return the column of a reference such as C5, counted from 0, or -1 if it names none."""
    number = 0
    for letter in reference.rstrip("0123456789")[:3]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _title(element: XmlElement, text: str, _: object) -> str:
    return text if element.tag == "title" else "".join(element.children)


def _html_tag(style_names: Iterable[str]) -> str:
    """Return the tag for a paragraph in this style, or in this placeholder of a slide."""
    for name in style_names:
        if heading := _HEADING_STYLE.fullmatch(name):
            return f"h{heading[1] or 1}"
        if _LIST_STYLE.match(name):
            return "li"
    return "p"


def _styled(html: str, run: dict[str, str]) -> str:
    """Mark a run of text that is raised, lowered or struck out."""
    baseline = run.get("baseline", "0")
    if run.get("vertAlign") == "subscript" or baseline.startswith("-"):
        html = f"<sub>{html}</sub>"
    elif run.get("vertAlign") == "superscript" or not baseline.startswith("0"):
        html = f"<sup>{html}</sup>"
    is_struck = not _OFF.issuperset([run.get("strike"), run.get("dstrike")])
    return f"<s>{html}</s>" if is_struck else html


def _plain(html: str) -> str:
    return (mark(html).text.replace("\n", " ") if "<" in html else unescape(html)).strip()
