"""Documents as real libraries write them, each titled "Fire drill" and with one link."""

import io

import docx
import openpyxl
import pptx
from docx.opc.constants import RELATIONSHIP_TYPE
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from pypdf import PdfWriter
from pypdf.annotations import Link
from pypdf.generic import (
    ArrayObject,
    DictionaryObject,
    NameObject,
    RectangleObject,
    StreamObject,
    TextStringObject,
)

TITLE = "Fire drill"
TEXT = "Meet in the car park"


def saved(save):
    file = io.BytesIO()
    save(file)
    return file.getvalue()


def word_file(link):
    document = docx.Document()
    document.core_properties.title = TITLE
    first = document.add_paragraph(TEXT[:2])
    first.add_run(TEXT[2:]).bold = True
    paragraph, hyperlink = document.add_paragraph(), OxmlElement("w:hyperlink")
    hyperlink.set(qn("r:id"), document.part.relate_to(link, RELATIONSHIP_TYPE.HYPERLINK, True))
    hyperlink.append(paragraph.add_run("the map")._r)
    paragraph._p.append(hyperlink)
    return saved(document.save)


def excel_file(link):
    book = openpyxl.Workbook()
    book.properties.title = TITLE
    book.active.append([TEXT, 4711, "the map"])
    book.active["C1"].hyperlink = link
    return saved(book.save)


def powerpoint_file(link):
    deck = pptx.Presentation()
    deck.core_properties.title = TITLE
    heading = deck.slides.add_slide(deck.slide_layouts[0]).shapes.title
    heading.text = TEXT
    heading.text_frame.paragraphs[0].runs[0].hyperlink.address = link
    return saved(deck.save)


def pdf_file(link, password=None):
    writer = PdfWriter()
    writer.add_metadata({"/Title": TITLE})
    page = writer.add_blank_page(200, 200)
    font = named(Type=NameObject("/Font"), BaseFont=NameObject("/Helvetica"))
    page[NameObject("/Resources")] = named(Font=named(F=font))
    drawing = StreamObject()
    drawing.set_data(f"BT /F 12 Tf ({TEXT}) Tj ET".encode())
    page.replace_contents(drawing)
    writer.add_annotation(0, Link(rect=(0, 0, 9, 9), url=link))
    if password is not None:
        writer.encrypt(password, "owner", algorithm="AES-128")
    return saved(writer.write)


def named(**entries):
    return DictionaryObject({NameObject(f"/{name}"): value for name, value in entries.items()})


def typeset(*lines, title=None, field=None):
    """A PDF of lines, each a text or a type size and a text, and perhaps a filled form field."""
    writer = PdfWriter()
    if title:
        writer.add_metadata({"/Title": title})
    page = writer.add_blank_page(600, 800)
    font = named(
        Type=NameObject("/Font"), Subtype=NameObject("/Type1"), BaseFont=NameObject("/Helvetica")
    )
    page[NameObject("/Resources")] = named(Font=named(F=font))
    sized = [line if isinstance(line, tuple) else (12, line) for line in lines]
    shown = "".join(f"/F {size} Tf 0 -{size + 2} Td ({text}) Tj " for size, text in sized)
    drawing = StreamObject()
    drawing.set_data(f"BT 72 720 Td {shown} ET".encode())
    page.replace_contents(drawing)
    if field:  # Without an appearance, which the viewer must then make.
        texts = {"T": "name", "V": field, "DA": "/F 12 Tf 0 g"}
        widget = named(
            Subtype=NameObject("/Widget"),
            FT=NameObject("/Tx"),
            Rect=RectangleObject((72, 300, 272, 320)),
            **{key: TextStringObject(text) for key, text in texts.items()},
        )
        fields = ArrayObject([writer.add_annotation(0, widget).indirect_reference])
        writer.root_object[NameObject("/AcroForm")] = named(Fields=fields, DR=page["/Resources"])
    return saved(writer.write)
