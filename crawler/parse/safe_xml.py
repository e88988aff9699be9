"""XML from a site, read as a stream: no entity is expanded, and no other file is opened."""

from collections.abc import Callable
from typing import Any, NamedTuple
from xml.parsers import expat

from frontrank.crawler.parse.jobs import Unreadable

MAX_DEPTH = 256


class XmlElement(NamedTuple):
    namespace: str
    tag: str
    attributes: dict[str, str]
    children: list[Any]  # What its child elements were converted to, unless that is empty.


Convert = Callable[[XmlElement, str, list[XmlElement]], Any]


def read_xml(source: str | bytes, convert: Convert) -> Any:
    """Convert each element as it ends, and return the result for the root. No tree is kept.

    `convert` gets the element, the text before its end tag, and its ancestors from the root down.
    """
    ancestors: list[XmlElement] = []
    text: list[str] = []
    result = None

    def start(name: str, attributes: dict[str, str]) -> None:
        if len(ancestors) >= MAX_DEPTH:
            raise Unreadable(f"XML nested more than {MAX_DEPTH} deep")
        namespace, _, tag = name.rpartition(" ")
        ancestors.append(XmlElement(namespace, tag, attributes, []))
        text.clear()

    def end(_: str) -> None:
        nonlocal result
        result = convert(ancestors.pop(), "".join(text), ancestors)
        text.clear()
        if result and ancestors:
            ancestors[-1].children.append(result)

    parser = expat.ParserCreate(namespace_separator=" ")
    parser.buffer_text = True
    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.CharacterDataHandler = text.append
    # A default attribute value is copied to every element, so it multiplies as an entity does.
    parser.EntityDeclHandler = parser.AttlistDeclHandler = _refuse_declaration
    parser.Parse(source, True)
    return result


def _refuse_declaration(*_: object) -> None:
    raise Unreadable("XML that declares entities or attributes, which are never expanded")
