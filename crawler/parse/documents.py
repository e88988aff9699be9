"""Reading PDF, DOCX, XLSX and PPTX files."""

from crawler.parse import media
from crawler.parse.directives import robots_words
from crawler.parse.jobs import ParseJob
from crawler.parse.links import Links
from crawler.parse.office import read_office
from crawler.parse.reading import Document, Reading
from crawler.urls import resolve
from storage.records import Content

_LONGEST_FIRST_LINE = 120


def read_document(job: ParseJob) -> Reading:
    document = _document(job)
    # A broken font table can yield half of a surrogate pair, which could not be stored.
    title, text = (part.encode(errors="replace").decode() for part in document[:2])
    robots = robots_words(job.robots_tags)
    links = Links(job.url, job.options, nofollow="nofollow" in robots)
    for href, anchor in document.links:
        if not href.startswith("\\\\"):  # A file share, which would pass for a web host.
            links.add(resolve(job.url, href), anchor)
    first_line = text.lstrip()[:_LONGEST_FIRST_LINE].partition("\n")[0]
    content = Content(title.strip() or first_line, noindex="noindex" in robots)
    return Reading(text.replace("\0", ""), links, list(links.anchors), content)


def _document(job: ParseJob) -> Document:
    if job.media_type != media.PDF:
        return read_office(job.body, job.options.max_unpacked_bytes)
    from crawler.parse.pdf import read_pdf

    return read_pdf(job.body, job.options.max_characters)
