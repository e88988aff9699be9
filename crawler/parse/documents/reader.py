"""What all kinds of document have in common: their title, links and blocks."""

import re

from frontrank.common import tokens
from frontrank.crawler.parse import media
from frontrank.crawler.parse.directives import robots_words
from frontrank.crawler.parse.documents.office import read_office
from frontrank.crawler.parse.documents.plain import read_markdown, read_plain_text
from frontrank.crawler.parse.html.links import PageLinks
from frontrank.crawler.parse.html.marking import MarkedText, mark
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.crawler.parse.reading import ConvertedDocument, Reading
from frontrank.crawler.urls import resolve
from frontrank.storage.records import Content

_LONGEST_FIRST_LINE = 120
_FIRST_LINE = re.compile(rf"[^\W_][^\r\n]{{0,{_LONGEST_FIRST_LINE - 1}}}")
# What programs call a document that its author gave no title.
_NO_TITLE = re.compile(
    r"\W*(?:untitled|unknown|no title|title|none|unbenannt|sans titre|sin título|senza titolo"
    r"|naamloos|(?:untitled |word |new )?(?:do[ck](?:ument)?|presentation|spreadsheet)|book|slide"
    r"|folie|powerpoint.pr[eäé]sentation|présentation powerpoint|layout|print)?[\W\d]*"
    r"|microsoft (?:office )?(?:word|powerpoint|excel) - .*"
    r"|.*\.(?:do[ct][xm]?|xls[xm]?|pptx?|od[tsp]|rtf|pdf|txt|dvi|tex|indd|qxd|e?ps|tmp)",
    re.IGNORECASE,
)


def read_document(job: ParseJob) -> Reading:
    document = _document(job)
    main = mark(_storable(document.html))
    robots = robots_words(job.robots_tags)
    links = PageLinks(job.url, job.options, nofollow="nofollow" in robots)
    for href, anchor in document.links:
        if not href.startswith("\\\\"):  # A file share, which would pass for a web host.
            links.add(resolve(job.url, href), _storable(anchor))
    content = Content(noindex="noindex" in robots)
    reading = Reading(main, links, content, job.url, content_links=set(links.anchors))
    reading.hide_secrets()
    content.title = tokens.masked(_storable(_title(document, reading.main)))
    return reading


def _storable(text: str) -> str:
    """Remove NUL, and the halves of surrogate pairs that a broken font table can yield."""
    return text.encode(errors="replace").decode().replace("\0", "")


def _title(document: ConvertedDocument, main: MarkedText) -> str:
    if not _NO_TITLE.fullmatch(title := document.title.strip()[:1000]):
        return title
    first_line = _FIRST_LINE.search(main.text)
    return document.heading or (first_line[0] if first_line else "")


def _document(job: ParseJob) -> ConvertedDocument:
    if job.media_type == media.TEXT:
        return read_plain_text(job.body, job.charset)
    if job.media_type == media.MARKDOWN:
        return read_markdown(job.body, job.charset)
    if job.media_type != media.PDF:
        return read_office(job.body, job.options.max_unpacked_bytes)
    from frontrank.crawler.parse.documents.pdf import read_pdf

    return read_pdf(job.body, job.options.max_characters)
