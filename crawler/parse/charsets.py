"""Character encodings, as the WHATWG Encoding standard names and defines them."""

import re
from urllib.parse import quote_from_bytes

import webencodings

UTF8 = "utf-8"
# The web reads JIS X 0208 as Windows does, and Python's codecs do not.
_AS_JIS = str.maketrans("～∥－￠￡￢", "〜‖−¢£¬")
_WIDE_STARTS = {b"<\0?\0": "utf-16le", b"\0<\0?": "utf-16be"}
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([\w.:-]*)""")
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_PLAIN_IN_QUERY = bytes(set(range(0x21, 0x7F)) - set(b"\"#<>'&;"))


def encoding_named(label: str | None) -> str | None:
    """Return the standard name for a label such as "latin1", or None if the web has no such."""
    encoding = webencodings.lookup(label.strip("'")) if label and label.isascii() else None
    return encoding.name if encoding else None


def declared_in_xml(body: bytes) -> str | None:
    """Return what an XML declaration names. If we can read that as ASCII, it is not UTF-16."""
    if body[:4] in _WIDE_STARTS:
        return _WIDE_STARTS[body[:4]]
    found = _XML_DECLARATION.match(body, endpos=1024)
    name = encoding_named(found[1].decode()) if found else None
    return UTF8 if name and name.startswith("utf-16") else name


def decode(body: bytes, label: str | None) -> str:
    """Decode by the byte order mark, or else by the label, or else by what the bytes look like."""
    from turbohtml.detect import detect  # It registers the codecs. The engine seldom needs them.

    named = encoding_named(label)
    codec = f"whatwg-{named}" if named and not detect(body[:4]).bom else detect(body).codec
    return body.decode(codec or UTF8, "replace").removeprefix("\ufeff")


def encode_query(href: str, encoding: str) -> str:
    """Escape a link's query in its page's encoding, as forms on that page would (URL 4.4)."""
    if encoding.startswith("utf") or encoding == "replacement":
        return href
    rest, hash_mark, fragment = href.partition("#")
    path, mark, query = rest.partition("?")
    query = _NON_ASCII.sub(lambda run: _escaped(run[0], encoding), query)
    return f"{path}{mark}{query}{hash_mark}{fragment}"


def _escaped(text: str, encoding: str) -> str:
    fitting = text.translate(_AS_JIS) if encoding in ("euc-jp", "iso-2022-jp") else text
    encoded = webencodings.encode(fitting, encoding, errors="xmlcharrefreplace")
    return quote_from_bytes(encoded, _PLAIN_IN_QUERY)
