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
from pypdf.generic import DictionaryObject, NameObject, StreamObject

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
