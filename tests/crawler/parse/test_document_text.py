"""Documents give the text that their reader sees."""

import io
import zipfile
from datetime import date

import docx
import openpyxl
import pytest
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from frontrank.crawler.parse import media
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.documents.cells import shown
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from tests.support import documents
from tests.support.documents import saved, typeset


def read(body, media_type, charset=None):
    return parse(ParseJob("http://a/files/plan", body, media_type, charset)).content


def package(parts):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as archive:
        for name, xml in parts.items():
            archive.writestr(name, f"<root>{xml}</root>")
    return file.getvalue()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_plain_text_is_read_as_it_was_saved_and_titled_by_its_first_line(encoding):
    content = read(
        "=====\r\nCafé rota\r\n\r\n\x1b[32mSee http://a/x <b>".encode(encoding), media.TEXT
    )
    assert (content.title, content.links) == ("Café rota", [])
    assert content.text.endswith("Café rota See http://a/x <b>")


def test_markdown_gives_its_heading_its_links_and_no_markup():
    source = (
        "Draft\n\n# The *rota*\n\n**P**ay, [the map](../map) `[no](link)`\n\n|a|b|\n|-|-|\n|c|d|"
    )
    content = read(source.encode(), media.MARKDOWN)
    assert (content.title, content.text) == (
        "The rota",
        "Draft The rota Pay, the map [no](link) a b c d",
    )
    assert (content.links, content.anchors) == (["http://a/map"], ["the map"])
    assert read(b'---\r\ntitle: "Rota"\r\n---\r\n# Other', media.MARKDOWN).title == "Rota"


@pytest.mark.parametrize(
    ("lines", "text"),
    [
        (("Claim reim-", "bursement now"), "Claim reimbursement now"),
        (("The Berlin-", "Hamburg line"), "The Berlin-Hamburg line"),
        (("A part-time or part-", "time post"), "A part-time or part-time post"),
        (("NO REIM-", "BURSEMENT"), "NO REIMBURSEMENT"),
    ],
)
def test_a_pdf_loses_the_hyphens_that_only_break_a_line(lines, text):
    assert read(typeset(*lines), media.PDF).text == text


def test_a_pdf_gives_its_filled_fields():
    assert read(typeset("Substance:", field="Acetone"), media.PDF).text == "Substance: Acetone"


@pytest.mark.parametrize("title", [None, "untitled", "Microsoft Word - Doc1.docx", "scan_01.pdf"])
def test_a_pdf_without_a_real_title_gets_its_first_heading(title):
    lines = (9, "Page 1 of 2"), (20, "Travel rules"), (20, "for staff"), "Text", (20, "Next")
    assert read(typeset(*lines, title=title), media.PDF).title == "Travel rules for staff"
    assert read(typeset("First line", "Second", title=title), media.PDF).title == "First line"
    assert read(typeset(*lines, title="Book of rules"), media.PDF).title == "Book of rules"


def test_word_gives_headers_and_footers_and_its_heading_as_title():
    document = docx.Document()
    document.add_paragraph("Draft")
    document.add_heading("Calibration")
    document.sections[0].header.paragraphs[0].text = "QMS4711"
    document.sections[0].footer.paragraphs[0].text = "Internal"
    content = read(saved(document.save), media.DOCX)
    assert (content.title, content.text) == ("Calibration", "Draft Calibration Internal QMS4711")


@pytest.mark.parametrize(
    ("xml", "text"),
    [
        ("<t>HR</t><noBreakHyphen/><t>27</t>", "HR-27"),
        ("<t>Reise</t><softHyphen/><t>kosten</t>", "Reisekosten"),
        ("<t>a</t><cr/><t>b</t><br/><t>c</t><ptab/><t>d</t>", "a b c d"),
        ("<t>a</t><Choice><p><t>box</t></p></Choice><Fallback><t>box</t></Fallback>", "a box"),
        ("<ruby><rt><t>きそく</t></rt><rubyBase><t>規則</t></rubyBase></ruby>", "規則"),
    ],
)
def test_word_breaks_and_hyphens(xml, text):
    assert read(package({"word/document.xml": f"<p>{xml}</p>"}), media.DOCX).text == text


def test_smartart_and_charts_are_read():
    parts = {
        "ppt/slides/slide1.xml": "<p><t>Teams</t></p>",
        "ppt/diagrams/data1.xml": "<p><t>Procurement</t></p>",
        "ppt/diagrams/drawing1.xml": "<p><t>Procurement</t></p>",
        "ppt/charts/chart1.xml": "<pt><v>North</v></pt><pt><v>South</v></pt>",
    }
    assert read(package(parts), media.PPTX).text == "Teams North South Procurement"


@pytest.mark.parametrize(
    ("value", "format", "text"),
    [
        ("47921", r"yyyy\-mm\-dd", "2031-03-14"),
        ("47921", "DD.MM.YYYY;@", "14.03.2031 (2031-03-14)"),
        ("47921", r"[$-409]dddd\,\ mmmm\ d", "Friday, March 14 (2031-03-14)"),
        ("47921.5625", "d-mmm-yy h:mm AM/PM", "14-Mar-31 1:30 PM (2031-03-14)"),
        ("0.5625", "hh:mm:ss", "13:30:00"),
        ("0.255", "0.0%", "25.5%"),
        ("420", '"days-"00000', "days-00420"),
        ("1234.5", "[Red]#,##0.00", "1234.50"),
        ("0.30000000000000004", "General", "0.3"),
        ("1e300", "yyyy", "1e300"),
    ],
)
def test_a_number_is_read_as_its_cell_shows_it(value, format, text):
    assert shown(value, format) == text


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_sheet_gives_dates_and_only_whole_addresses_as_links(from_1904):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    book.active.title = "Plan"
    formulas = ['=HYPERLINK("http://a/ticket/"&A1)', '=HYPERLINK("http://a/map", "Map")']
    book.active.append(["Inspection", date(2031, 3, 14), "due", *formulas])
    content = read(saved(book.save), media.XLSX)
    assert (content.text, content.links) == ("Inspection 2031-03-14 due Plan", ["http://a/map"])


def test_a_sheet_gives_no_phonetic_guides_and_cannot_multiply_a_string_without_bound():
    def sheet(string, cells):
        rows = '<c t="s"><v>0</v></c>' * cells
        return package({"xl/sharedStrings.xml": string, "xl/worksheets/sheet1.xml": rows})

    assert read(sheet("<si><t>東京</t><rPh><t>トウ</t></rPh></si>", 1), media.XLSX).text == "東京"
    job = ParseJob("http://a/", sheet(f"<si><t>{'a' * 9999}</t></si>", 999), media.XLSX)
    assert "limits" in parse(job._replace(options=ParseOptions(max_unpacked_bytes=10**6))).problem


@pytest.mark.parametrize(
    ("url", "sent", "read_as"),
    [
        ("/get.php?file=a.pdf&v=2", media.BINARY, media.PDF),
        ("/README.md", media.TEXT, media.MARKDOWN),
        ("/notes.TXT", "application/x-download", media.TEXT),
        ("/notes", "text/x-markdown", media.MARKDOWN),
        ("/a.pdf.zip", "application/zip", None),
        ("/a.md", "image/png", None),
    ],
)
def test_a_name_tells_the_type_if_the_server_does_not(url, sent, read_as):
    assert media.document_type(f"http://a{url}", sent) == read_as


def test_a_download_is_known_by_its_bytes_or_its_disposition():
    assert media.true_type(media.HTML, typeset("x")[:50]) == media.PDF
    assert media.true_type("application/msword", documents.word_file("/")) == media.DOCX
    assert media.true_type(media.BINARY, documents.excel_file("/")[:60]) == media.OFFICE
    assert media.true_type(media.BINARY, b"Hi", 'attachment; filename="a.txt"') == media.TEXT
    assert media.true_type(media.BINARY, package({"photos/a.xml": ""})) == media.BINARY
