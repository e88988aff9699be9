"""Formats that could pass for a table. Each is read by a library, or named and refused."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from frontrank.common.errors import UsageError
from frontrank.formats.columns import EDGES, FileKind
from frontrank.formats.opening import quoted
from frontrank.formats.rows import NO_ROW

_BATCH_ROWS = 50_000
# By how they begin, once comments are left out.
_REFUSED = {
    "a Pajek network": r"\*(?:vertices|network|arcs|edges)\b",
    "GraphML": r"<.*<graphml\b|<graphml\b",
    "GEXF": r"<.*<gexf\b|<gexf\b",
    "an XML sitemap": r"(?:<.*)?<(?:urlset|sitemapindex)\b",
    "XML or HTML": r"<(?:\?xml|!doctype|html)\b",
    "GML": r"(?:(?:creator|version) [^\n]*\s+)*graph\s*\[",
    "in Graphviz's DOT language": r'(?:strict\s+)?(?:di)?graph\s*(?:\w+|"[^"]*")?\s*\{',
    "a Mermaid chart": r"(?:graph|flowchart) (?:TD|TB|LR|RL|BT)\b",
    "a DIMACS graph": r"(?:c(?: [^\n]*)?\n)*p [a-z]+ \d+ \d+\s",
    "a UCINET DL file": r"dl[\s,]+n[rc]?\s*=?\s*\d",
    "a GDF file": r"nodedef>",
    "RDF in N-Triples or Turtle": r"@prefix\s|<\S+>\s+<\S+>\s+\S[^\n]*\.\s",
}
_SAYS_UNDIRECTED = re.compile(r"%\s*sym\s|#\s*undirected graph\b", re.IGNORECASE)  # KONECT, SNAP.
_SAYS_BIPARTITE = re.compile(r"%\s*bip\s")


def refuse_other_formats(head: list[str], kind: FileKind, path: Path | str) -> None:
    lines = [line.strip() for line in head if not NO_ROW.match(line)]
    start = "".join(f"{line}\n" for line in lines)[:4096]
    names = [name for name, sign in _REFUSED.items() if re.match(sign, start, re.I | re.DOTALL)]
    if any(map(_SAYS_BIPARTITE.match, head)):
        names.append("a bipartite KONECT network, whose two columns number different nodes")
    if kind is EDGES and lines and all(re.match(r"[\w/.:-]+:(\s|$)", line) for line in lines):
        names.append("an adjacency list")
    if is_matrix_market(head) and kind is not EDGES:
        names.append("a Matrix Market file")
    if names:
        raise UsageError(
            f"{path} is {names[0]}, which is not read here. Save it as rows of '{kind.header}'."
        )


def is_undirected(head: list[str]) -> bool:
    return any(map(_SAYS_UNDIRECTED.match, head))


def is_matrix_market(head: list[str]) -> bool:
    return any(line.lstrip().lower().startswith("%%matrixmarket") for line in head)


def matrix_market_columns(lines: Iterator[str], path: Path | str) -> Iterator[dict[str, list[str]]]:
    """Read each entry other than 0 as a link from its row to its column. Both count from 1."""
    from scipy.io import mmread
    from scipy.sparse import coo_array

    data = "".join(f"{line.strip()}\n" for line in lines if line.strip()).encode(errors="replace")
    try:
        matrix = coo_array(mmread(io.BytesIO(data)))
    except (ValueError, OverflowError, MemoryError, RuntimeError) as error:
        raise UsageError(f"{path} is no valid Matrix Market file: {quoted(str(error))}") from None
    if matrix.shape[0] != matrix.shape[1]:
        raise UsageError(f"{path} is a Matrix Market matrix that is not square, and so no graph.")
    ends = dict(zip(EDGES.labels, matrix.nonzero(), strict=True))
    for start in range(0, len(ends["source"]), _BATCH_ROWS):
        part = slice(start, start + _BATCH_ROWS)
        yield {role: [str(n + 1) for n in nodes[part].tolist()] for role, nodes in ends.items()}
