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
from html import escape, unescape
from xml.parsers import expat

from frontrank.crawler.parse.documents.cells import Workbook, column_of
from frontrank.crawler.parse.reading import ConvertedDocument, Unreadable
from frontrank.crawler.parse.safe_xml import RefusedXml, read_xml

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
_AT_START = _BREAKS | {tag: f"<{html}>" for tag, html in _TABLE_TAGS.items()}
_AT_END = {"c": "</th>", "pt": " "} | {tag: f"</{html}>" for tag, html in _TABLE_TAGS.items()}
_MAX_EMPTY_CELLS = 50  # In a row, between two that are filled.
# Phonetic guides, a second copy of a drawing for old programs, and text that was moved away.
_UNSEEN = {"rPh", "rt", "Fallback", "moveFrom"}
_HEADING_STYLE = re.compile(r"(?i)(?:heading|berschrift|titre)([1-6])|tit(?:le|el|re)|ctrTitle")
_LIST_STYLE = re.compile("List(?:Bullet|Number)")
_OLE_FILE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, ValueError, LookupError)


def read_office(body: bytes, most_bytes: int) -> ConvertedDocument:
    if body.startswith(_OLE_FILE):
        raise Unreadable("an Office file that needs a password, or is in the old format")
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            return _read_parts(_Package(archive, most_bytes))
    except RefusedXml as error:
        raise Unreadable(str(error)) from None
    except (*_DAMAGE, RuntimeError, OverflowError):  # zipfile refuses with a RuntimeError.
        raise Unreadable("not a readable Office file") from None


class _Part:
    """What one XML part holds. Its text is gathered as HTML."""

    def __init__(self, book: Workbook) -> None:
        self.html: list[str] = []
        self.title = self.heading = ""
        self.formulas: list[str] = []
        self.targets: dict[str, str] = {}  # By the id of the relationship.
        self.anchors: dict[str, str] = {}  # Likewise.
        self._book, self._tag, self._value = book, "", ""
        self._cell: dict[str, str] = {}
        self._column = 0  # Of the next cell in a sheet's row.
        self._unseen = 0  # How many such elements are open.
        self._paragraph_start = 0
        self._paragraph_tag = "p"
        self._open_link = ("", 0)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = self._tag = name.rpartition(" ")[2]
        if tag == "c":
            self._start_cell(attributes)
        elif tag == "p":
            self._add("<p>")
            self._paragraph_start = len(self.html)
        elif tag in _AT_START:
            self._add(_AT_START[tag])
        elif tag in _UNSEEN:
            self._unseen += 1
        elif tag == "hyperlink":
            ids = (value for key, value in attributes.items() if key.endswith(" id"))
            self._open_link = (next(ids, ""), len(self.html))
        elif tag == "fldSimple":
            self.formulas += attributes.values()
        elif tag in ("pStyle", "ph"):
            self._paragraph_tag = _html_tag(attributes.values())
        elif tag == "numPr" and self._paragraph_tag == "p":
            self._paragraph_tag = "li"
        elif tag == "Relationship":
            if attributes.get("Type", "").endswith("/hyperlink"):
                self.targets[attributes["Id"]] = attributes["Target"]
        elif attributes or tag == "cellXfs":
            self._book.note(tag, attributes)

    def end(self, name: str) -> None:
        tag, self._tag = name.rpartition(" ")[2], ""
        if tag == "v" and self._value:
            self._add(escape(self._book.text_of(self._value, self._cell), quote=False))
            self._value = ""
        elif tag == "p":
            self._end_paragraph()
        elif tag in _AT_END:
            self._add(_AT_END[tag])
            self._column = 0 if tag == "row" else self._column
        elif tag == "si":
            self._book.strings.append(_plain(self.html))
            self.html.clear()
        elif tag in _UNSEEN:
            self._unseen -= 1
        elif tag == "hyperlink":
            link, start = self._open_link
            self.anchors.setdefault(link, _plain(self.html[start : start + 50]))

    def characters(self, text: str) -> None:
        if self._tag == "t":
            self._add(escape(text, quote=False))
        elif self._tag == "v":
            self._value += text
        elif self._tag in ("instrText", "f"):
            self.formulas.append(text)
        elif self._tag == "title":
            self.title += text

    def _start_cell(self, attributes: dict[str, str]) -> None:
        """Begin a sheet's cell, after the empty ones that the file leaves out."""
        self._cell = attributes
        column = max(column_of(attributes.get("r", "")), self._column)
        self._add("<th></th>" * min(column - self._column, _MAX_EMPTY_CELLS) + "<th>")
        self._column = column + 1

    def _end_paragraph(self) -> None:
        tag, self._paragraph_tag = self._paragraph_tag, "p"
        if tag != "p" and not self._unseen:
            if tag == "h1" and not self.heading:
                self.heading = _plain(self.html[self._paragraph_start :]).strip()
            self.html.insert(self._paragraph_start, f"<{tag}>")
        self._add(f"</{tag}>")

    def _add(self, html: str) -> None:
        if not self._unseen:
            self.html.append(html)


def _html_tag(style_names: Iterable[str]) -> str:
    """Return the tag for a paragraph in this style, or in this placeholder of a slide."""
    for name in style_names:
        if heading := _HEADING_STYLE.fullmatch(name):
            return f"h{heading[1] or 1}"
        if _LIST_STYLE.match(name):
            return "li"
    return "p"


def _plain(html: list[str]) -> str:
    return unescape(re.sub("<[^>]*>", " ", "".join(html)))


class _Package:
    def __init__(self, archive: zipfile.ZipFile, most_bytes: int) -> None:
        self.names, self.book = set(archive.namelist()), Workbook()
        self._archive, self._most, self._capacity = archive, most_bytes, most_bytes

    def read(self, name: str) -> _Part:
        part = _Part(self.book)
        if name not in self.names:
            return part
        # Only with these two methods does zipfile unpack no more than it is asked for.
        if self._archive.getinfo(name).compress_type not in (
            zipfile.ZIP_STORED,
            zipfile.ZIP_DEFLATED,
        ):
            raise Unreadable("not a readable Office file")
        with self._archive.open(name) as file:
            source = file.read(self._capacity + 1)
        self._take(len(source))
        read_xml(source, part.start, part.end, part.characters)
        # Any number of cells may name one long string.
        self._take(max(sum(map(len, part.html)) - len(source), 0))
        return part

    def _take(self, size: int) -> None:
        self._capacity -= size
        if self._capacity < 0:
            raise Unreadable(f"larger than {self._most} bytes unpacked (limits.decoded_bytes)")


def _read_parts(package: _Package) -> ConvertedDocument:
    # Shorter names first puts slide2 before slide10.
    names = sorted(package.names, key=lambda name: (len(name), name))
    if not (main := list(filter(_MAIN_PART.fullmatch, names))):
        raise Unreadable("not a readable Office file")
    for name in "workbook", "styles", "sharedStrings":
        package.read(f"xl/{name}.xml")
    pieces, links, heading = [], [], ""
    for name in [*main, *filter(_OTHER_PART.fullmatch, names)]:
        folder, _, file = name.rpartition("/")
        part, targets = package.read(name), package.read(f"{folder}/_rels/{file}.rels").targets
        pieces += [*part.html, "<p>"]
        heading = part.heading if name == main[0] else heading
        links += [(href, part.anchors.get(link, "")) for link, href in targets.items()]
        in_formulas = _FORMULA_LINK if name.startswith("xl/") else _FIELD_LINK
        links += [(href, "") for href in in_formulas.findall("".join(part.formulas))]
    pieces += [f"<p>{escape(name, quote=False)}" for name in package.book.sheets]
    html = _ESCAPE.sub(" ", "".join(pieces))
    return ConvertedDocument(package.read("docProps/core.xml").title, html, links, heading)
