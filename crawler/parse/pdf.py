"""The title, text and links of a PDF file."""

import io
import logging

from pypdf import PageObject, PdfReader
from pypdf.errors import DependencyError, FileNotDecryptedError
from pypdf.generic import ArrayObject, DictionaryObject

from crawler.parse.reading import Document, Unreadable

logging.getLogger("pypdf").setLevel(logging.CRITICAL)  # It remarks on every small fault.


def read_pdf(body: bytes, most_characters: int) -> Document:
    try:
        reader = PdfReader(io.BytesIO(body))
        texts, links, length = [], [], 0
        for page in reader.pages:
            links += _links(page)
            if length <= most_characters:
                texts.append(page.extract_text())
                length += len(texts[-1])
        title = reader.metadata.title if reader.metadata else None
    except (FileNotDecryptedError, DependencyError):
        raise Unreadable("a PDF file that needs a password") from None
    except MemoryError:
        raise
    except Exception as error:  # On a damaged file pypdf raises errors of every kind.
        raise Unreadable(f"not a readable PDF file ({type(error).__name__})") from None
    return Document(str(title) if isinstance(title, str) else "", "\n".join(texts), links)


def _links(page: PageObject) -> list[tuple[str, str]]:
    annotations = _entry(page, "/Annots")
    if not isinstance(annotations, ArrayObject):
        return []
    targets = (_entry(_entry(each.get_object(), "/A"), "/URI") for each in annotations)
    hrefs = (uri.decode(errors="replace") if isinstance(uri, bytes) else uri for uri in targets)
    return [(str(href), "") for href in hrefs if isinstance(href, str)]


def _entry(dictionary: object, key: str) -> object:
    if isinstance(dictionary, DictionaryObject) and key in dictionary:
        return dictionary[key]  # Unlike `get`, this follows a reference.
    return None
