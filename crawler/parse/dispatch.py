"""From a response's body to its content, with no I/O."""

from frontrank.common.languages import detect_language
from frontrank.crawler.parse import media
from frontrank.crawler.parse.directives import canonical_in_header
from frontrank.crawler.parse.fingerprints import (
    distinct_words,
    fingerprint,
    sentences,
    without_fragments,
)
from frontrank.crawler.parse.html.pages import read_page
from frontrank.crawler.parse.jobs import Parsed, ParseJob, Unreadable
from frontrank.crawler.parse.reading import Reading
from frontrank.crawler.urls import resolve
from frontrank.storage.content.blocks import Body
from frontrank.storage.records import Content

_LONGEST_TITLE = 500
_EXCERPT_CHARACTERS = 1500


def parse(job: ParseJob) -> Parsed:
    """Parse a page or a document."""
    try:
        reading = _read(job)
    except Unreadable as error:
        return Parsed(None, str(error))
    content, options = _described(job, reading), job.options
    main, problem = reading.main, None
    if len(main.source) > options.max_characters and len(main.text) > options.max_characters:
        main = main.start(options.max_characters)
        problem = f"only {options.max_characters} characters were kept (limits.text_characters)"
    body = Body.from_marked_text(main.source, main.targets, reading.base, reading.meta)
    if options.keep_text and not content.noindex:
        content.text, content.markup = body
    else:
        content.words, problem = distinct_words(body.text), None
    content.language = detect_language(body.text) or content.language
    # Only applications have views to learn of, and files are most of most crawls.
    if job.media_type in media.PAGES and not job.url.endswith((".html", ".htm")):
        content.sentences = sentences(body.text)
    if reading.links.too_many:
        problem = f"only the first {options.max_links} links were kept (limits.links)"
    return Parsed(
        content,
        problem,
        reading.redirect_to,
        reading.has_password_field,
        reading.signed_out,
        text_hash=fingerprint(body.text),
        text_length=len(body.text) - body.text.count(" "),
        excerpt=body.text[:_EXCERPT_CHARACTERS],
    )


def _read(job: ParseJob) -> Reading:
    if job.media_type in media.PAGES:
        return read_page(job)
    from frontrank.crawler.parse.documents.reader import read_document

    return read_document(job)


def _described(job: ParseJob, reading: Reading) -> Content:
    """Fill in what is known of a page whether or not its text is kept."""
    content, main = reading.content, reading.main
    content.title = " ".join((content.title or "").split())[:_LONGEST_TITLE] or None
    content.links = list(reading.links.anchors)
    content.anchors = list(reading.links.anchors.values())
    content.in_content = bytes([url in reading.content_links for url in content.links])
    content.noindex |= job.options.noindex
    content.reader = job.options.fingerprint()
    if job.link_header and (href := canonical_in_header(job.link_header)):
        content.canonical = content.canonical or resolve(job.url, href)
    content.body_hash = content.body_hash or fingerprint(job.body)
    targets = without_fragments(main.targets)
    content.content_hash = fingerprint(content.title or "", main.source, targets)
    return content
