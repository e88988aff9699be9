"""Known-item queries, drawn from the intranet's own indexes of names.

`python -m benchmarks.search.known_items PORTAL` writes known_items.json again. A name's answers
are the pages to which any of these indexes sends it.
"""

import json
import random
import re
import sys
import zlib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urldefrag, urljoin
from urllib.request import urlopen

import turbohtml

FILE = Path(__file__).with_suffix(".json")
_OF_EACH_KIND = 40

# Kind: the site, and a role in its Sphinx inventory.
_INVENTORIES = {
    "Python module": ("python", "py:module"),
    "Python class": ("python", "py:class"),
    "Django class": ("django", "py:class"),
    "Django setting": ("django", "std:setting"),
    "SciPy function": ("scipy", "py:function"),
}
# Kind: the site, its index page, the links on it that count, and the name in a link's text.
_LISTS = {
    "Java class": ("java", "allclasses-index.html", r"^java\.\w+/", r"^[\w.]+"),
    "Java package": ("java", "allpackages-index.html", r"package-summary", r"[\w.]+"),
    "PostgreSQL command": ("postgres", "sql-commands.html", r"^sql-(?!commands)", r"^[A-Z ]+$"),
    "SQLite function": ("sqlite", "c3ref/funclist.html", r"c3ref/", r"^sqlite3_\w+"),
    "SQLite statement": ("sqlite", "lang.html", r"^lang_", r"^[A-Z ]+$"),
    "Git command": ("git", "git.html", r"^git-", r"^git-[\w-]+"),
    "Apache directive": ("apache", "en/mod/directives.html", r"\.html#", r"[A-Z]\w+"),
    "Apache module": ("apache", "en/mod/", r"^mod_", r"^mod_\w+"),
    "Handbook section": ("handbook", "en-US/index.html", r"^sect\.[^#]+$", r"(?<=\d\. ).+"),
}


class KnownItem(NamedTuple):
    half: str  # "tune" or "test".
    kind: str
    query: str
    answers: list[str]  # Without scheme and port: host/path.


def load() -> list[KnownItem]:
    return [KnownItem(*row) for row in json.loads(FILE.read_text(encoding="utf-8"))]


def draw(portal: str) -> list[KnownItem]:
    sites = {text.split()[0]: href for text, href in _links(portal)}
    names = {kind: list(_inventory(sites[s], role)) for kind, (s, role) in _INVENTORIES.items()}
    names |= {kind: list(_listed(sites[s], *how)) for kind, (s, *how) in _LISTS.items()}
    answers = defaultdict(set)
    for name, url in (pair for pairs in names.values() for pair in pairs):
        answers[name].add(re.sub(r"^http://([^:/]+):\d+", r"\1", urldefrag(url).url))
    chance = random.Random(0)
    items: list[KnownItem] = []
    for kind, pairs in names.items():
        unused = sorted({name for name, _ in pairs} - {item.query for item in items})
        drawn = chance.sample(unused, min(_OF_EACH_KIND, len(unused) // 2 * 2))
        items += [
            KnownItem(("tune", "test")[n % 2], kind, name, sorted(answers[name]))
            for n, name in enumerate(drawn)
        ]
    return items


def _inventory(site: str, role: str) -> Iterator[tuple[str, str]]:
    """Classes and functions go by their last name, as people ask for them."""
    packed = _get(f"{site}objects.inv").split(b"\n", 4)[4]
    for line in zlib.decompress(packed).decode().splitlines():
        name, its_role, _, href, *_ = line.split()
        if its_role == role:
            yield name if role == "py:module" else name.rpartition(".")[2], urljoin(site, href)


def _listed(site: str, page: str, hrefs: str, name: str) -> Iterator[tuple[str, str]]:
    for text, href in _links(site + page):
        if re.search(hrefs, href) and (found := re.search(name, text)):
            yield found[0], urljoin(site + page, href)


def _links(url: str) -> list[tuple[str, str]]:
    nodes = turbohtml.parse(_get(url)).select("a[href]")
    return [(" ".join(node.text.split()), node.attr("href") or "") for node in nodes]


def _get(url: str) -> bytes:
    with urlopen(url) as response:
        return bytes(response.read())


if __name__ == "__main__":
    lines = ",\n".join(json.dumps(item, ensure_ascii=False) for item in draw(sys.argv[1]))
    FILE.write_text(f"[\n{lines}\n]\n", encoding="utf-8")
