"""From a body to its content, with no I/O."""

import pcre2
from xxhash import xxh3_64_intdigest

from frontrank.crawler.parse import media
from frontrank.crawler.parse.directives import canonical_in_header
from frontrank.crawler.parse.html.pages import read_page
from frontrank.crawler.parse.jobs import Parsed, ParseJob
from frontrank.crawler.parse.reading import Reading, Unreadable
from frontrank.crawler.parse.words import BETWEEN_ELEMENTS, SeenTitles, distinct_words, tidy
from frontrank.crawler.urls import resolve

_LONGEST_TITLE = 500
_EXCERPT = 1500
_SPACES = b" \t\n\r\f" + BETWEEN_ELEMENTS.encode()
_SESSION_ID = pcre2.compile(r"(?i)(?:sess(?:ion)?id[a-z]*|cfid|cftoken)=[^&;/?\n]*")


def parse(job: ParseJob, titles: SeenTitles | None = None) -> Parsed:
    """Parse a page or document. With `titles`, its words are listed only if its title is old."""
    try:
        reading = _read(job)
    except Unreadable as error:
        return Parsed(None, str(error))
    content, options, text = reading.content, job.options, reading.text
    content.title = " ".join((content.title or "").split())[:_LONGEST_TITLE] or None
    content.links = list(reading.links.anchors)
    content.anchors = list(reading.links.anchors.values())
    content.noindex |= options.noindex
    if job.link_header and (href := canonical_in_header(job.link_header)):
        content.canonical = content.canonical or resolve(job.url, href)
    letters = text.encode().translate(None, _SPACES)
    text_hash = _hash(letters)
    content.body_hash = content.body_hash or _hash(job.body)
    content.content_hash = _hash(f"{text_hash} {content.title}\n{_stable_links(reading)}".encode())
    if titles is None or not titles.is_new(job.url, content.title):
        content.words = distinct_words(text)

    problem = None
    if options.keep_text and not content.noindex:
        room = 2 * options.max_characters  # Tidying takes memory for each word.
        content.text = tidy(text[:room])
        if len(content.text) > options.max_characters or len(text) > room:
            content.text = content.text[: options.max_characters]
            problem = f"only {options.max_characters} characters were kept (limits.text_characters)"
    if reading.links.too_many:
        problem = f"only the first {options.max_links} links were kept (limits.links)"
    return Parsed(
        content,
        problem,
        reading.redirect_to,
        reading.has_password_field,
        reading.signed_out,
        text_hash,
        len(letters),
        text.lstrip()[:_EXCERPT],
    )


def _read(job: ParseJob) -> Reading:
    if job.media_type in media.PAGES:
        return read_page(job)
    from frontrank.crawler.parse.documents.reader import read_document

    return read_document(job)


def _stable_links(reading: Reading) -> str:
    links = "\n".join(reading.main_links)
    return str(_SESSION_ID.sub("", links)) if "=" in links else links


def _hash(data: bytes) -> int:
    return xxh3_64_intdigest(data) - (1 << 63)
