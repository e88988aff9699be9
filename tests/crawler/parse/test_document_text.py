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
    assert content.text.endswith("Café rota\nSee http://a/x <b>")


def test_a_word_file_keeps_exponents_struck_words_and_columns():
    document = docx.Document()
    paragraph = document.add_paragraph("Up to 2")
    for digit in "31":
        paragraph.add_run(digit).font.superscript = True
    paragraph.add_run(" old").font.strike = True
    paragraph.add_run(" rows").font.strike = False
    table = document.add_table(2, 3)
    table.cell(0, 0).merge(table.cell(0, 1))
    for row, column, text in [(0, 0, "a"), (0, 2, "b"), (1, 2, "c")]:
        table.cell(row, column).text = text
    text = read(saved(document.save), media.DOCX).text
    assert text == "Up to 2^31 ~~old~~ rows\na\t\tb\n\t\tc"


@pytest.mark.parametrize(
    "parts",
    [
        {
            "ppt/slides/slide1.xml": "<p><r><rPr strike='noStrike' baseline='0'/><t>2</t></r>"
            "<r><rPr baseline='30000'/><t>31</t></r><r><rPr strike='sngStrike'/><t> a</t></r></p>"
        },
        {
            "xl/worksheets/sheet1.xml": "<c t='s'><v>0</v></c>",
            "xl/sharedStrings.xml": "<si><r><t>2</t></r><r><rPr><vertAlign val='superscript'/>"
            "</rPr><t>31</t></r><r><rPr><strike/></rPr><t> a</t></r></si>",
        },
    ],
    ids=["slide", "sheet"],
)
def test_slides_and_cells_keep_exponents_and_struck_words(parts):
    assert read(package(parts), media.DOCX).text.strip() == "2^31 ~~a~~"


def test_markdown_gives_its_heading_its_links_and_no_markup():
    source = (
        "Draft\n\n# The *rota*\n\n**P**ay, [the map](../map) `[no](link)`\n\n|a|b|\n|-|-|\n|c|d|"
    )
    content = read(source.encode(), media.MARKDOWN)
    assert (content.title, content.text) == (
        "The rota",
        "Draft\nThe rota\nPay, the map [no](link)\na\tb\nc\td",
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
    assert read(typeset("Substance:", field="Acetone"), media.PDF).text.split() == [
        "Substance:",
        "Acetone",
    ]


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
    assert (content.title, content.text) == ("Calibration", "Draft\nCalibration\nInternal\nQMS4711")


@pytest.mark.parametrize(
    ("xml", "text"),
    [
        ("<t>HR</t><noBreakHyphen/><t>27</t>", "HR-27"),
        ("<t>Reise</t><softHyphen/><t>kosten</t>", "Reisekosten"),
        ("<t>a</t><cr/><t>b</t><br/><t>c</t><ptab/><t>d</t>", "a\nb\nc d"),
        ("<t>a</t><Choice><p><t>box</t></p></Choice><Fallback><t>box</t></Fallback>", "a\nbox"),
        ("<ruby><rt><t>きそく</t></rt><rubyBase><t>規則</t></rubyBase></ruby>", "規則"),
    ],
)
def test_word_breaks_and_hyphens(xml, text):
    assert read(package({"word/document.xml": f"<p>{xml}</p>"}), media.DOCX).text == text


def test_the_paragraphs_of_a_smartart_point_are_read():
    point = "<pt><t><p><r><t>Legal</t></r></p><p><r><t>affairs</t></r></p></t></pt>"
    parts = {"ppt/slides/slide1.xml": "<sld/>", "ppt/diagrams/data1.xml": f"<m>{point}</m>"}
    assert read(package(parts), media.PPTX).text == "Legal\naffairs"


def test_smartart_and_charts_are_read():
    parts = {
        "ppt/slides/slide1.xml": "<p><t>Teams</t></p>",
        "ppt/diagrams/data1.xml": "<p><t>Procurement</t></p>",
        "ppt/diagrams/drawing1.xml": "<p><t>Procurement</t></p>",
        "ppt/charts/chart1.xml": "<pt><v>North</v></pt><pt><v>South</v></pt>",
    }
    assert read(package(parts), media.PPTX).text == "Teams\nNorth South\nProcurement"


@pytest.mark.parametrize(
    ("value", "format", "text"),
    [
        (47921, "DD.MM.YYYY;@", "2031-03-14"),
        (47921, r"[$-409]dddd\,\ mmmm\ d", "2031-03-14"),
        (47921.5625, "d-mmm-yy h:mm AM/PM", "2031-03-14 13:30"),
        (0.5625, "hh:mm:ss", "13:30"),
        (420, '"days-"00000', "420"),
        (1234.5, "[Red]#,##0.00", "1234.5"),
        (0.30000000000000004, "General", "0.3"),
        (1e300, "yyyy", "1e+300"),
    ],
)
def test_a_number_is_a_date_only_in_a_date_format(value, format, text):
    book = openpyxl.Workbook()
    book.active["A1"] = value
    book.active["A1"].number_format = format
    assert read(saved(book.save), media.XLSX).text == f"{text}\nSheet"


def test_a_sheet_is_a_table_with_its_empty_cells():
    book = openpyxl.Workbook()
    for row in ["Grade", "Days", "Euros"], ["B<i>", None, 150]:
        book.active.append(row)
    assert "| B\\<i\\> |  | 150 |" in read(saved(book.save), media.XLSX).body.markdown()


def test_word_gives_headings_lists_and_tables():
    document = docx.Document()
    document.add_heading("Rates", level=2)
    document.add_paragraph("Train", style="List Bullet")
    document.add_paragraph("# Book early.")
    for cell, text in zip(document.add_table(2, 2)._cells, ["Grade", "Days", "", "5"], strict=True):
        cell.text = text
    assert read(saved(document.save), media.DOCX).body.markdown() == (
        "## Rates\n\n- Train\n\n\\# Book early.\n\n| Grade | Days |\n| --- | --- |\n|  | 5 |"
    )


def test_a_pdf_gives_headings_and_whole_paragraphs():
    start, end = "Every journey has to be approved by the head of", "Finance before it begins."
    body = read(typeset((20, "Travel"), start, end, "Keep the tickets."), media.PDF).body
    assert body.markdown() == f"# Travel\n\n{start} {end}\n\nKeep the tickets."


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_sheet_gives_dates_and_only_whole_addresses_as_links(from_1904):
    book = openpyxl.Workbook()
    if from_1904:
        book.epoch = CALENDAR_MAC_1904
    book.active.title = "Plan"
    formulas = ['=HYPERLINK("http://a/ticket/"&A1)', '=HYPERLINK("http://a/map", "Map")']
    book.active.append(["Inspection", date(2031, 3, 14), "due", *formulas])
    content = read(saved(book.save), media.XLSX)
    assert (content.text, content.links) == (
        "Inspection\t2031-03-14\tdue\t\t\nPlan",
        ["http://a/map"],
    )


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
