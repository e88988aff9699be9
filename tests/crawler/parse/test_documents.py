import random

import pytest

from frontrank.crawler.parse import media
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob
from tests.support import documents

WRITERS = {
    media.PDF: documents.pdf_file,
    media.DOCX: documents.word_file,
    media.XLSX: documents.excel_file,
    media.PPTX: documents.powerpoint_file,
}


def read(body, media_type, **headers):
    return parse(ParseJob("http://a/files/plan", body, media_type, **headers))


@pytest.mark.parametrize("media_type", WRITERS)
def test_a_document_gives_its_title_text_and_links(media_type):
    content = read(WRITERS[media_type]("../map#east"), media_type).content
    assert (content.title, content.links) == (documents.TITLE, ["http://a/map"])
    assert content.text.startswith(documents.TEXT)


def test_a_word_link_has_its_anchor_and_a_sheet_its_numbers():
    assert read(documents.word_file("/map"), media.DOCX).content.anchors == ["the map"]
    assert read(documents.excel_file("/map"), media.XLSX).content.text.count("4711") == 1


def test_a_document_obeys_its_robots_header():
    content = read(documents.pdf_file("/map"), media.PDF, robots_tags=("none",)).content
    assert (content.text, content.links) == (None, [])


def test_an_encrypted_pdf_is_read_only_if_anyone_may_open_it():
    assert read(documents.pdf_file("/", password=""), media.PDF).content.text == documents.TEXT
    assert "password" in read(documents.pdf_file("/", password="x"), media.PDF).problem


@pytest.mark.parametrize("media_type", WRITERS)
def test_a_damaged_document_is_read_or_refused_with_a_reason(media_type):
    whole, draw = WRITERS[media_type]("/map"), random.Random(5)
    problems = []
    for _ in range(150):
        body = bytearray(whole[: draw.choice([None, None, draw.randrange(len(whole))])] or b" ")
        for _ in range(draw.randrange(1, 30)):
            body[draw.randrange(len(body))] = draw.randrange(256)
        parsed = read(bytes(body), media_type)
        assert (parsed.content is None) == bool(parsed.problem)
        problems.append(parsed.problem)
    assert any(problems)


def test_a_key_in_a_link_is_hidden_where_the_document_writes_it_out():
    url = "http://a/feed?token=4f9a1c77e2b04d5a"
    job = ParseJob("http://a/notes.md", f"Subscribe at <{url}>".encode(), "text/markdown")
    content = parse(job).content
    assert content.text == "Subscribe at http://a/feed?token=REDACTED"
    assert "4f9a1c77" not in f"{content.title} {content.anchors} {content.body.markdown()}"
