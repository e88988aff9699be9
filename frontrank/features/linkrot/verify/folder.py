"""A built site as files, answered for as a plain web server would."""

import os
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote

from frontrank.common.errors import JobError, UsageError
from frontrank.config.patterns import matcher
from frontrank.features.linkrot.verify.faults import OUTSIDE, Answer, Findings, findings
from frontrank.features.linkrot.verify.references import Page, read_page

NOWHERE = "http://folder.invalid/"
_HTML, _XHTML = (".html", ".htm"), ".xhtml"
_INDEXES = ("index.html", "index.htm", "index.xhtml")
_BYTES_FOR_A_PROCESS = 8 << 20  # Less is read sooner than another process starts.
_AS_LINKED = "/!$&'()*+,:;=@[]|"

CheckOutside = Callable[[list[str]], Mapping[str, Answer]]


class Folder:
    """`base` is the URL at which the folder will be served, and ends in a slash."""

    def __init__(self, root: Path, base: str = NOWHERE, *, clean_urls: bool = False) -> None:
        self._root, self._base, self._clean_urls = root, base, clean_urls
        self._sizes = dict(_files_in(root, "", ()))

    def verify(self, exclude: list[str], check_outside: CheckOutside | None = None) -> Findings:
        read, excluded = self._read_all(), matcher(exclude)
        pages = {url: page for name, page in read.items() if not excluded(url := self._url(name))}
        answers = {
            url: Answer("unchecked", "excluded") if excluded(url) else self._answer(url, read)
            for url in {each.url for page in pages.values() for each in page.references}
        }
        if check_outside:
            outside = [u for u, a in answers.items() if a is OUTSIDE and not u.startswith(NOWHERE)]
            answers |= check_outside(sorted(outside))
        return findings(pages, answers, self._name)

    def _read_all(self) -> dict[str, Page]:
        names = [name for name in self._sizes if name.lower().endswith((*_HTML, _XHTML))]
        if not names:
            raise UsageError(f"{self._root} holds no HTML file. Name the folder of the built site.")
        jobs = [self._root / name for name in names], list(map(self._url, names))
        size = sum(self._sizes[name] for name in names)
        processes = min(os.cpu_count() or 1, size // _BYTES_FOR_A_PROCESS)
        if processes < 2:
            return dict(zip(names, map(_read, *jobs), strict=True))
        with ProcessPoolExecutor(processes) as pool:
            return dict(zip(names, pool.map(_read, *jobs, chunksize=16), strict=True))

    def _answer(self, url: str, read: Mapping[str, Page]) -> Answer:
        if (path := self._path(url)) is None:
            return OUTSIDE
        path = "/".join(filter(None, path.split("/"))) + "/" * path.endswith("/")
        folder = path.rstrip("/") + "/" * bool(path.strip("/"))
        tries = [path, *(folder + index for index in _INDEXES)]
        tries += [f"{path.rstrip('/')}.html"] * self._clean_urls
        for name in tries:
            if name in self._sizes:
                return Answer("works", ids=read[name].ids if name in read else None)
        return Answer("missing", "no such file")

    def _url(self, name: str) -> str:
        return self._base + quote(name, _AS_LINKED, errors="surrogateescape")

    def _path(self, url: str) -> str | None:
        """A server ignores the query, which often holds a checksum that each build changes."""
        url = url.partition("?")[0]
        if not f"{url}/".startswith(self._base):
            return None
        return unquote(url[len(self._base) :], errors="surrogateescape")

    def _name(self, url: str) -> str:
        path = self._path(url)
        return url if path is None else "/" + os.fsencode(path).decode(errors="replace")


def _files_in(folder: Path, prefix: str, above: tuple[Path, ...]) -> Iterator[tuple[str, int]]:
    """Paths and sizes. Symbolic links are followed, but not round in a circle."""
    if (real := folder.resolve()) in above:
        return
    try:
        entries = sorted(os.scandir(folder), key=lambda entry: entry.name)
    except OSError as error:
        raise JobError(f"cannot read {folder}: {error.strerror}.") from None
    for entry in entries:
        if entry.is_dir():
            yield from _files_in(Path(entry), f"{prefix}{entry.name}/", (*above, real))
        elif entry.is_file():
            yield prefix + entry.name, entry.stat().st_size


def _read(file: Path, url: str) -> Page:
    try:
        return read_page(url, file.read_bytes(), xml=file.suffix.lower() == _XHTML)
    except OSError as error:
        raise JobError(f"cannot read {file}: {error.strerror}.") from None
