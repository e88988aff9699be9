"""XML from a site, read as a stream: no entity is expanded, and no other file is opened."""

from collections.abc import Callable
from xml.parsers import expat

MAX_DEPTH = 256
_CHUNK = 1 << 20


class RefusedXml(Exception):
    """The XML may be well-formed, but reading on could cost without bound."""


def read_xml(
    source: str | bytes,
    start: Callable[[str, dict[str, str]], None],
    end: Callable[[str], None],
    text: Callable[[str], None],
) -> None:
    """Call the handlers in document order. A name is "namespace tag", or just the tag."""
    depth = 0

    def enter(name: str, attributes: dict[str, str]) -> None:
        nonlocal depth
        depth += 1
        if depth > MAX_DEPTH:
            raise RefusedXml(f"XML nested more than {MAX_DEPTH} deep")
        start(name, attributes)

    def leave(name: str) -> None:
        nonlocal depth
        depth -= 1
        end(name)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = enter, leave
    parser.CharacterDataHandler = text
    # A default attribute value is copied to every element, so it multiplies as an entity does.
    parser.EntityDeclHandler = parser.AttlistDeclHandler = _refuse_declaration
    for offset in range(0, len(source), _CHUNK):
        parser.Parse(source[offset : offset + _CHUNK], False)
    parser.Parse(source[:0], True)


def _refuse_declaration(*_: object) -> None:
    raise RefusedXml("XML that declares entities or attributes, which are never expanded")
