"""XHTML respelt so that an HTML parser reads it rightly, even if it is not well-formed."""

import html
import re

_VOID = {"area", "base", "br", "col", "embed", "hr", "img", "input", "link", "meta", "wbr"}
_PREFIX = re.compile(r"""xmlns:([\w.-]+)\s*=\s*["']http://www\.w3\.org/1999/xhtml["']""")
_MARKUP = re.compile(
    r"<!--.*?(?:-->|\Z)|<!\[CDATA\[(?P<text>.*?)(?:\]\]>|\Z)"
    r"""|<(?P<tag>[\w:.-]++)(?P<rest>(?:"[^"<]*+"|'[^'<]*+'|[^<>/]|/(?!>))*+)/>""",
    re.DOTALL,
)


def as_html(source: str) -> str:
    """Expand <script/> and the like, which would swallow the rest of the page, and CDATA."""
    if prefix := _PREFIX.search(source, endpos=4096):
        source = source.replace(f"<{prefix[1]}:", "<").replace(f"</{prefix[1]}:", "</")
    return _MARKUP.sub(_respell, source)


def _respell(found: re.Match[str]) -> str:
    if found["text"] is not None:
        return html.escape(found["text"], quote=False)
    if found["tag"] is None or found["tag"] in _VOID:
        return found[0]
    return f"<{found['tag']}{found['rest']}></{found['tag']}>"
