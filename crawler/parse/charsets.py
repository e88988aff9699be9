"""From bytes to text as a browser does it (HTML 13.2.3, and the Encoding standard).

An encoding is named here as the Encoding standard names it, in lower case.
"""

import codecs
import re
from functools import lru_cache
from urllib.parse import quote_from_bytes

import webencodings

UTF8 = "utf-8"
_MARKS = {b"\xef\xbb\xbf": UTF8, b"\xff\xfe": "utf-16le", b"\xfe\xff": "utf-16be"}
_WIDE_STARTS = {b"<\0?\0": "utf-16le", b"\0<\0?": "utf-16be"}
_WIDER_CODECS = {"gbk": "gb18030", "iso-2022-jp": "iso2022_jp_ext"}
# The web reads JIS X 0208 as Windows does.
_AS_WINDOWS = str.maketrans("〜‖−¢£¬", "～∥－￠￡￢")
_AS_JIS = {windows: jis for jis, windows in _AS_WINDOWS.items()}
_JIS = ("euc-jp", "iso-2022-jp")

_IN_TAG = rb"""(?:=\s*+"[^"]*+"|=\s*+'[^']*+'|[^>])*+"""
_UP_TO_META = re.compile(
    rb"(?:[^<]++|<!(?=--).*?(?:-->|\Z)|<script\b.*?(?:</script|\Z)|<textarea\b.*?(?:</textarea|\Z)"
    rb"|<(?!meta[\s/])(?:[a-z]" + _IN_TAG + rb")?)*+<meta(" + _IN_TAG + rb")",
    re.IGNORECASE | re.DOTALL,
)
_ATTRIBUTE = re.compile(r"""([^\s/=]+)(?:\s*=\s*(?:"([^"]*)"|'([^']*)'|(\S*)))?""")
_CHARSET_IN_CONTENT = re.compile(r"""charset\s*=\s*(?:"([^"]*)"|'([^']*)'|([^\s;"']+))""")
_XML_DECLARATION = re.compile(rb"""\s*<\?xml[^>]*?encoding\s*=\s*["']([^"'>]*)""")
_NON_ASCII = re.compile(r"[^\x00-\x7f]+")
_PLAIN_IN_QUERY = bytes(set(range(0x21, 0x7F)) - set(b"\"#<>'"))


def html_encoding(body: bytes, label: str | None, *, xml: bool = False) -> str:
    """Return the encoding named by the byte order mark, else the header, else the page itself."""
    found = _marked(body) or _named(label) or _WIDE_STARTS.get(body[:4])
    if found:
        return found
    if xml:
        found = _declared_in_xml(body) or (UTF8 if _is_utf8(body) else _declared_in_meta(body))
    else:
        found = _declared_in_meta(body) or _declared_in_xml(body)
    return found or (UTF8 if _is_utf8(body) else "windows-1252")


def decode_html(body: bytes, label: str | None) -> tuple[str, str]:
    """Return the text of a page, and its encoding."""
    encoding = html_encoding(body, label)
    return decode(body, encoding), encoding


def decode_xml(body: bytes) -> str:
    found = _marked(body) or _WIDE_STARTS.get(body[:4]) or _declared_in_xml(body)
    return decode(body, found or UTF8)


def decode(body: bytes, encoding: str) -> str:
    if encoding in _WIDER_CODECS:
        text = body.decode(_WIDER_CODECS[encoding], "web")
    else:
        errors = "replace" if encoding.startswith("utf") else "web"
        text = webencodings.lookup(encoding).codec_info.decode(body, errors)[0]
    return text.translate(_AS_WINDOWS) if encoding in _JIS else text.removeprefix("\ufeff")


def encode_query(href: str, encoding: str) -> str:
    """Escape a link's query in its page's encoding, as forms on that page would (URL 4.4)."""
    if encoding.startswith("utf") or encoding == "replacement":
        return href
    rest, hash_mark, fragment = href.partition("#")
    path, mark, query = rest.partition("?")
    query = _NON_ASCII.sub(lambda run: _escaped(run[0], encoding), query)
    return f"{path}{mark}{query}{hash_mark}{fragment}"


def _escaped(text: str, encoding: str) -> str:
    try:
        fitting = text.translate(_AS_JIS) if encoding in _JIS else text
        encoded = webencodings.lookup(encoding).codec_info.encode(fitting)[0]
    except UnicodeEncodeError:
        if len(text) == 1:
            return f"%26%23{ord(text)}%3B"
        return "".join(_escaped(character, encoding) for character in text)
    return quote_from_bytes(encoded, _PLAIN_IN_QUERY)


def _marked(body: bytes) -> str | None:
    return _MARKS.get(body[:3]) or _MARKS.get(body[:2])


def _named(label: str | None) -> str | None:
    encoding = webencodings.lookup(label.strip("'")) if label and label.isascii() else None
    return encoding.name if encoding else None


def _named_in_page(label: str) -> str | None:
    """Return the encoding that a page declares. If we could read that, it is not UTF-16."""
    name = _named(label)
    if name == "x-user-defined":
        return "windows-1252"
    return UTF8 if name and name.startswith("utf-16") else name


def _declared_in_xml(body: bytes) -> str | None:
    found = _XML_DECLARATION.match(body, endpos=1024)
    return _named_in_page(found[1].decode("latin-1")) if found else None


def _declared_in_meta(body: bytes) -> str | None:
    """Search the whole page for a declaration, since a browser obeys even a late one."""
    position = 0
    while meta := _UP_TO_META.match(body, position):
        if b"charset" in (attributes := meta[1][:1024].lower()) and (
            name := _read_meta(attributes)
        ):
            return name
        position = meta.end()
    return None


@lru_cache(maxsize=64)
def _read_meta(source: bytes) -> str | None:
    pairs = reversed(_ATTRIBUTE.findall(source.decode("latin-1")))  # The first of a name counts.
    attributes = {name: "".join(value) for name, *value in pairs}
    if "charset" in attributes:
        return _named_in_page(attributes["charset"].removesuffix("/"))
    found = _CHARSET_IN_CONTENT.search(attributes.get("content", ""))
    if found and attributes.get("http-equiv") == "content-type":
        return _named_in_page("".join(found.groups("")))
    return None


def _is_utf8(body: bytes) -> bool:
    try:
        codecs.utf_8_decode(body, "strict", False)  # The last character may be cut off.
    except UnicodeDecodeError:
        return False
    return True


def _fill_gap(error: UnicodeError) -> tuple[str, int]:
    """Decode what the web's tables have and Python's lack. Other faults become U+FFFD."""
    assert isinstance(error, UnicodeDecodeError)
    pair = error.object[error.start : error.start + 2]
    if error.encoding == "charmap" and pair[0] < 0xA0:
        return chr(pair[0]), error.start + 1
    if error.encoding == "gb18030" and pair[0] == 0x80:
        return "€", error.start + 1
    if len(pair) == 2 and min(pair) >= 0xA1 and error.encoding in ("euc_jp", "big5hkscs"):
        if error.encoding == "big5hkscs":
            return pair.decode("cp950", "replace")[0], error.start + 2
        lead, trail = divmod((pair[0] - 0xA1) * 94 + pair[1] - 0xA1, 188)
        shifted = [lead + (0x81 if lead < 0x1F else 0xC1), trail + (0x40 if trail < 0x3F else 0x41)]
        return bytes(shifted).decode("cp932", "replace")[0], error.start + 2
    return "\ufffd", error.start + 1


codecs.register_error("web", _fill_gap)
