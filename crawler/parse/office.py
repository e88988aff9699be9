"""The title, text and links of a DOCX, XLSX or PPTX file.

All three are zip files of XML parts that keep their text in <t> elements. Streaming these needs
no library, and bounds what is unpacked, which python-docx, openpyxl and python-pptx do not.
"""

import io
import re
import zipfile
import zlib
from xml.parsers import expat

from crawler.parse.reading import Document, Unreadable
from crawler.parse.safe_xml import RefusedXml, read_xml

_TEXT_PART = re.compile(
    r"word/(?:document\d*|footnotes|endnotes)\.xml|xl/(?:sharedStrings|worksheets/[^/]+)\.xml"
    r"|ppt/(?:slides|notesSlides)/[^/]+\.xml"
)
_FIELD_LINK = re.compile(r'HYPERLINK[ (]+"([^"]+)"')
_ENDS_A_LINE = {"p", "si", "is", "br", "row"}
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


class _Part:
    """What one XML part holds."""

    def __init__(self) -> None:
        self.text: list[str] = []
        self.title = ""
        self.formulas: list[str] = []
        self.targets: dict[str, str] = {}  # By the id of the relationship.
        self.anchors: dict[str, str] = {}  # Likewise.
        self._tag = ""
        self._is_number = False
        self._open_link = ("", 0)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = self._tag = name.rpartition(" ")[2]
        if tag == "c":
            self._is_number = attributes.get("t") != "s"  # Else it points at a shared string.
        elif tag == "tab":
            self.text.append(" ")
        elif tag == "hyperlink":
            ids = (value for key, value in attributes.items() if key.endswith(" id"))
            self._open_link = (next(ids, ""), len(self.text))
        elif tag == "Relationship" and attributes.get("Type", "").endswith("/hyperlink"):
            self.targets[attributes["Id"]] = attributes["Target"]

    def end(self, name: str) -> None:
        tag, self._tag = name.rpartition(" ")[2], ""
        if tag in _ENDS_A_LINE or tag == "c":
            self.text.append(" " if tag == "c" else "\n")
        elif tag == "hyperlink":
            link, start = self._open_link
            self.anchors.setdefault(link, "".join(self.text[start : start + 50]))

    def characters(self, text: str) -> None:
        if self._tag == "t" or (self._tag == "v" and self._is_number):
            self.text.append(text)
        elif self._tag in ("instrText", "f"):
            self.formulas.append(text)
        elif self._tag == "title":
            self.title += text


class _Package:
    def __init__(self, archive: zipfile.ZipFile, most_bytes: int) -> None:
        self.names = set(archive.namelist())
        self._archive, self._most, self._room = archive, most_bytes, most_bytes

    def read(self, name: str) -> _Part:
        part = _Part()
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
        self._room -= len(source)
        if self._room < 0:
            raise Unreadable(f"larger than {self._most} bytes unpacked (limits.decoded_bytes)")
        read_xml(source, part.start, part.end, part.characters)
        return part


def _read_parts(package: _Package) -> Document:
    # Shorter names first puts slide2 before slide10.
    names = sorted(filter(_TEXT_PART.fullmatch, package.names), key=lambda name: (len(name), name))
    if not names:
        raise Unreadable("not a readable Office file")
    texts, links = [], []
    for name in names:
        folder, _, file = name.rpartition("/")
        part, targets = package.read(name), package.read(f"{folder}/_rels/{file}.rels").targets
        texts.append("".join(part.text))
        links += [(href, part.anchors.get(link, "")) for link, href in targets.items()]
        links += [(href, "") for href in _FIELD_LINK.findall("".join(part.formulas))]
    return Document(package.read("docProps/core.xml").title, "\n".join(texts), links)
