"""The cells of a spreadsheet, whose dates are numbers in a date format (ECMA-376, 18.8.30)."""

import re
from datetime import datetime, timedelta

from frontrank.crawler.parse.safe_xml import XmlElement

_BUILT_IN_DATE_FORMATS = [*range(14, 23), *range(27, 37), *range(50, 59)]
_LITERAL = re.compile(r'"[^"]*"|\[[^\]]*\]|[\\_*].')
_DATE_CODE = re.compile("[ymdhs]", re.IGNORECASE)
_LONGEST_FORMAT = 255


class Workbook:
    """What the cells of its sheets refer to."""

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


def column_of(reference: str) -> int:
    """Return the column of a reference such as C5, counted from 0, or -1 if it names none."""
    number = 0
    for letter in reference.rstrip("0123456789")[:3]:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1
