"""The title, text and links of a DOCX, XLSX or PPTX file.

All three are zip files of XML parts that keep their text in <t> elements. Streaming these needs
no library, and bounds what is unpacked, which python-docx, openpyxl and python-pptx do not.
Calamine gives a sheet's dates without their formats, and takes memory for every empty cell.
"""

import io
import re
import zipfile
import zlib
from dataclasses import dataclass, field
from xml.parsers import expat

from frontrank.crawler.parse.documents.cells import BUILT_IN_FORMATS, shown
from frontrank.crawler.parse.reading import Document, Unreadable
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
_CHARACTERS = {"tab": " ", "ptab": " ", "noBreakHyphen": "-", "br": "\n", "cr": "\n", "p": "\n"}
_ENDS = {"p": "\n", "row": "\n", "c": " ", "pt": " "}
# Phonetic guides, a second copy of a drawing for old programs, and text that was moved away.
_UNSEEN = {"rPh", "rt", "Fallback", "moveFrom"}
_HEADING_STYLE = re.compile(r"(?i)tit(le|el|re)$|(heading|berschrift|titre)1$|ctrTitle$")
_OLE_FILE = b"\xd0\xcf\x11\xe0"
_DAMAGE = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, ValueError, LookupError)


def read_office(body: bytes, most_bytes: int) -> Document:
    if body.startswith(_OLE_FILE):
        raise Unreadable("an Office file that needs a password, or is in the old format")
    try:
        with zipfile.ZipFile(io.BytesIO(body)) as archive:
            return _read_parts(_Package(archive, most_bytes))
    except RefusedXml as error:
        raise Unreadable(str(error)) from None
    except (*_DAMAGE, RuntimeError, OverflowError):  # zipfile refuses with a RuntimeError.
        raise Unreadable("not a readable Office file") from None


@dataclass
class _Workbook:
    """What the cells of its sheets refer to."""

    strings: list[str] = field(default_factory=list)
    formats: dict[str, str] = field(default_factory=BUILT_IN_FORMATS.copy)
    styles: dict[str, str] = field(default_factory=dict)  # The id of each one's format.
    sheets: list[str] = field(default_factory=list)
    from_1904: bool = False

    def note(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "numFmt" and "numFmtId" in attributes:
            self.formats.setdefault(attributes["numFmtId"], attributes.get("formatCode", ""))
        elif tag == "cellXfs":  # The <xf> elements before it are no cell's.
            self.styles.clear()
        elif tag == "xf":
            self.styles[str(len(self.styles))] = attributes.get("numFmtId", "")
        elif tag == "sheet" and attributes.get("state", "visible") == "visible":
            self.sheets.append(attributes.get("name", ""))
        elif tag == "workbookPr":
            self.from_1904 = attributes.get("date1904") in ("1", "true")

    def text_of(self, value: str, cell: dict[str, str]) -> str:
        kind = cell.get("t", "n")
        if kind == "s":
            return self.strings[int(value)]
        if kind == "n":
            format = self.formats.get(self.styles.get(cell.get("s", "0"), ""), "")
            return shown(value, format, from_1904=self.from_1904)
        return "" if kind in ("b", "e") else value


class _Part:
    """What one XML part holds."""

    def __init__(self, book: _Workbook) -> None:
        self.text: list[str] = []
        self.title = self.heading = ""
        self.formulas: list[str] = []
        self.targets: dict[str, str] = {}  # By the id of the relationship.
        self.anchors: dict[str, str] = {}  # Likewise.
        self._book, self._tag, self._value = book, "", ""
        self._cell: dict[str, str] = {}
        self._unseen = 0  # How many such elements are open.
        self._heading_start: int | None = None
        self._open_link = ("", 0)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = self._tag = name.rpartition(" ")[2]
        if tag == "c":
            self._cell = attributes
        elif tag in _CHARACTERS:
            self._add(_CHARACTERS[tag])
        elif tag in _UNSEEN:
            self._unseen += 1
        elif tag == "hyperlink":
            ids = (value for key, value in attributes.items() if key.endswith(" id"))
            self._open_link = (next(ids, ""), len(self.text))
        elif tag == "fldSimple":
            self.formulas += attributes.values()
        elif tag in ("pStyle", "ph"):
            if not self.heading and any(map(_HEADING_STYLE.match, attributes.values())):
                self._heading_start = len(self.text)
        elif tag == "Relationship":
            if attributes.get("Type", "").endswith("/hyperlink"):
                self.targets[attributes["Id"]] = attributes["Target"]
        elif attributes or tag == "cellXfs":
            self._book.note(tag, attributes)

    def end(self, name: str) -> None:
        tag, self._tag = name.rpartition(" ")[2], ""
        if tag == "v" and self._value:
            self._add(self._book.text_of(self._value, self._cell))
            self._value = ""
        elif tag in _ENDS:
            self._add(_ENDS[tag])
            if self._heading_start is not None:
                self.heading = "".join(self.text[self._heading_start :]).strip()
                self._heading_start = None
        elif tag == "si":
            self._book.strings.append("".join(self.text))
            self.text.clear()
        elif tag in _UNSEEN:
            self._unseen -= 1
        elif tag == "hyperlink":
            link, start = self._open_link
            self.anchors.setdefault(link, "".join(self.text[start : start + 50]))

    def characters(self, text: str) -> None:
        if self._tag == "t":
            self._add(text)
        elif self._tag == "v":
            self._value += text
        elif self._tag in ("instrText", "f"):
            self.formulas.append(text)
        elif self._tag == "title":
            self.title += text

    def _add(self, text: str) -> None:
        if not self._unseen:
            self.text.append(text)


class _Package:
    def __init__(self, archive: zipfile.ZipFile, most_bytes: int) -> None:
        self.names, self.book = set(archive.namelist()), _Workbook()
        self._archive, self._most, self._room = archive, most_bytes, most_bytes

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
            source = file.read(self._room + 1)
        self._take(len(source))
        read_xml(source, part.start, part.end, part.characters)
        # Any number of cells may name one long string.
        self._take(max(sum(map(len, part.text)) - len(source), 0))
        return part

    def _take(self, size: int) -> None:
        self._room -= size
        if self._room < 0:
            raise Unreadable(f"larger than {self._most} bytes unpacked (limits.decoded_bytes)")


def _read_parts(package: _Package) -> Document:
    # Shorter names first puts slide2 before slide10.
    names = sorted(package.names, key=lambda name: (len(name), name))
    if not (main := list(filter(_MAIN_PART.fullmatch, names))):
        raise Unreadable("not a readable Office file")
    for name in "workbook", "styles", "sharedStrings":
        package.read(f"xl/{name}.xml")
    texts, links, heading = [], [], ""
    for name in [*main, *filter(_OTHER_PART.fullmatch, names)]:
        folder, _, file = name.rpartition("/")
        part, targets = package.read(name), package.read(f"{folder}/_rels/{file}.rels").targets
        texts.append("".join(part.text))
        heading = part.heading if name == main[0] else heading
        links += [(href, part.anchors.get(link, "")) for link, href in targets.items()]
        in_formulas = _FORMULA_LINK if name.startswith("xl/") else _FIELD_LINK
        links += [(href, "") for href in in_formulas.findall("".join(part.formulas))]
    text = _ESCAPE.sub(" ", "\n".join(texts + package.book.sheets))
    return Document(package.read("docProps/core.xml").title, text, links, heading)
