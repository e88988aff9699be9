"""Verifying a built site in a folder, which is read as a plain web server would serve it."""

import os
import posixpath
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote

from frontrank.common.errors import JobError, UsageError
from frontrank.config.patterns import matcher
from frontrank.crawler.parse.html.references import Reference
from frontrank.crawler.urls import origin_of
from frontrank.features.linkrot.verify.faults import (
    OUTSIDE,
    CheckedPage,
    TargetStatus,
    Verification,
    find_faults,
    read_page,
)

NOWHERE = "http://folder.invalid/"
_HTML, _XHTML = (".html", ".htm"), ".xhtml"
_INDEXES = ("index.html", "index.htm", "index.xhtml")
_BYTES_FOR_A_PROCESS = 8 << 20  # Less is read sooner than another process starts.
_FROM_ROOT = re.compile(r"\s*/(?![/\\])")
_AS_LINKED = "/!$&'()*+,:;=@[]|"

CheckOutside = Callable[[list[str]], Mapping[str, TargetStatus]]


class Folder:
    """`base` is the URL at which the folder will be served, and ends in a slash."""

    def __init__(self, root: Path, base: str = NOWHERE, *, clean_urls: bool = False) -> None:
        self._root = root
        self._base = base
        self._clean_urls = clean_urls
        self._sizes = dict(_files_in(root, "", ()))

    def verify(self, exclude: list[str], check_outside: CheckOutside | None = None) -> Verification:
        read, excluded = self._read_all(), matcher(exclude)
        pages = {url: page for name, page in read.items() if not excluded(url := self._url(name))}
        targets = {
            url: TargetStatus("unchecked", "excluded")
            if excluded(url)
            else self._look_up(url, read)
            for url in set[str]().union(*(page.urls for page in pages.values()))
        }
        if check_outside:
            outside = [u for u, a in targets.items() if a is OUTSIDE and not u.startswith(NOWHERE)]
            targets |= check_outside(sorted(outside))

        def without_base(reference: Reference) -> TargetStatus | None:
            """Catch a link from the root that names one of our files, but lacks the base's path."""
            url = reference.url or ""
            if _FROM_ROOT.match(reference.href) and self._path(url) is None and not excluded(url):
                meant = self._base + url[len(origin_of(url)) + 1 :]
                if self._look_up(meant, read).verdict == "works":
                    return TargetStatus("missing", f"outside --base-url; perhaps {meant} is meant")
            return None

        return find_faults(pages, targets, self._name, without_base)

    def _read_all(self) -> dict[str, CheckedPage]:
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

    def _look_up(self, url: str, read: Mapping[str, CheckedPage]) -> TargetStatus:
        if (path := self._path(url)) is None:
            return OUTSIDE
        path = re.sub("/+", "/", path).lstrip("/")
        tries = [path, *(posixpath.join(path, index) for index in _INDEXES)]
        if self._clean_urls:
            tries.append(f"{path.rstrip('/')}.html")
        for name in tries:
            if name in self._sizes:
                return TargetStatus("works", ids=read[name].ids if name in read else None)
        return TargetStatus("missing", "no such file")

    def _url(self, name: str) -> str:
        return self._base + quote(name, _AS_LINKED, errors="surrogateescape")

    def _path(self, url: str) -> str | None:
        """Return the path within the folder, if the URL lies in it. A server ignores the query."""
        url = url.partition("?")[0]
        if not f"{url}/".startswith(self._base):
            return None
        return unquote(url[len(self._base) :], errors="surrogateescape")

    def _name(self, url: str) -> str:
        path = self._path(url)
        return url if path is None else "/" + os.fsencode(path).decode(errors="replace")


def _files_in(folder: Path, prefix: str, above: tuple[Path, ...]) -> Iterator[tuple[str, int]]:
    """Yield paths and sizes. Symbolic links are followed, but not round in a circle."""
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


def _read(file: Path, url: str) -> CheckedPage:
    try:
        return read_page(url, file.read_bytes(), xml=file.suffix.lower() == _XHTML)
    except OSError as error:
        raise JobError(f"cannot read {file}: {error.strerror}.") from None
