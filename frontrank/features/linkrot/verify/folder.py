"""Verifying a built site in a folder, which is read as a plain web server would serve it."""

import asyncio
import os
import posixpath
import re
from collections.abc import Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from urllib.parse import quote, unquote

from frontrank.common.errors import JobError, UsageError
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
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
_EXCLUDED = TargetStatus("unchecked", "excluded")


def verify_folder(settings: Settings, root: Path, base: str, *, clean_urls: bool) -> Verification:
    """`base` is the URL at which the folder will be served, and ends in a slash."""
    sizes, excluded = dict(_files_in(root, "", ())), matcher(settings.crawl.exclude)
    read = _read_all(root, base, sizes)

    def path_of(url: str) -> str | None:
        """Return the path within the folder, if the URL lies in it. A server ignores the query."""
        url = url.partition("?")[0]
        is_inside = f"{url}/".startswith(base)
        return unquote(url[len(base) :], errors="surrogateescape") if is_inside else None

    def look_up(url: str) -> TargetStatus:
        if (path := path_of(url)) is None:
            return OUTSIDE
        path = re.sub("/+", "/", path).lstrip("/")
        tries = [path, *(posixpath.join(path, index) for index in _INDEXES)]
        if clean_urls:
            tries.append(f"{path.rstrip('/')}.html")
        for name in tries:
            if name in sizes:
                return TargetStatus("works", ids=read[name].ids if name in read else None)
        return TargetStatus("missing", "no such file")

    def without_base(reference: Reference) -> TargetStatus | None:
        """Catch a link from the root that names one of our files, but lacks the base's path."""
        url = reference.url or ""
        if _FROM_ROOT.match(reference.href) and path_of(url) is None and not excluded(url):
            meant = base + url[len(origin_of(url)) + 1 :]
            if look_up(meant).verdict == "works":
                return TargetStatus("missing", f"outside --base-url; perhaps {meant} is meant")
        return None

    def name_of(url: str) -> str:
        path = path_of(url)
        return url if path is None else "/" + os.fsencode(path).decode(errors="replace")

    pages = [page for page in read.values() if not excluded(page.url)]
    urls = {url for page in pages for url in page.urls}
    targets = {url: _EXCLUDED if excluded(url) else look_up(url) for url in urls}
    if settings.crawl.check_external:
        from frontrank.features.linkrot.verify.site import Site  # It loads the HTTP client.

        outside = [url for url in urls if targets[url] is OUTSIDE and not url.startswith(NOWHERE)]
        targets |= asyncio.run(Site(settings).check(sorted(outside)))
    return find_faults(pages, targets, name_of, without_base)


def _read_all(root: Path, base: str, sizes: Mapping[str, int]) -> dict[str, CheckedPage]:
    names = [name for name in sizes if name.lower().endswith((*_HTML, _XHTML))]
    if not names:
        raise UsageError(f"{root} holds no HTML file. Name the folder of the built site.")
    files = [root / name for name in names]
    urls = [base + quote(name, _AS_LINKED, errors="surrogateescape") for name in names]
    size = sum(sizes[name] for name in names)
    processes = min(os.cpu_count() or 1, size // _BYTES_FOR_A_PROCESS)
    if processes < 2:
        return dict(zip(names, map(_read, files, urls), strict=True))
    with ProcessPoolExecutor(processes) as pool:
        return dict(zip(names, pool.map(_read, files, urls, chunksize=16), strict=True))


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
