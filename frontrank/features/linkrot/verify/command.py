"""The command `verify`, which fails a build that has a broken reference."""

import asyncio
from collections import Counter
from collections.abc import Mapping
from itertools import groupby
from pathlib import Path
from typing import Annotated, Literal
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import typer

from frontrank.cli.flags import ConfigOption
from frontrank.cli.output import Format, bold, print_rows, remark
from frontrank.common.errors import JobError, UsageError
from frontrank.common.text import counted, printable
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.crawler.parse.html.references import RefKind
from frontrank.crawler.urls import url_as_typed
from frontrank.features.linkrot.verify.faults import (
    OUTSIDE,
    BrokenReference,
    Verification,
    fault_key,
    read_baseline,
)
from frontrank.features.linkrot.verify.folder import NOWHERE, verify_folder

_REASONS_SHOWN = 5


def _option(panel: str, metavar: str, help: str) -> object:
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, show_default=False)


def verify(
    site: Annotated[
        str, typer.Argument(metavar="URL|FOLDER", help="A page of the site, or its built files.")
    ],
    fail_on: Annotated[
        list[str] | None,
        typer.Option(metavar="KINDS", help=f"Fail only on these: {', '.join(RefKind)}."),
    ] = None,
    baseline: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An earlier run's JSON. Its faults pass.")
    ] = None,
    exclude: Annotated[
        list[str] | None, typer.Option(metavar="PATTERN", help="URLs neither to read nor check.")
    ] = None,
    check_external: Annotated[
        bool, typer.Option("--check-external", help="Check links to other hosts too.")
    ] = False,
    base_url: Annotated[str | None, _option("Folder", "URL", "Where it will be served.")] = None,
    clean_urls: Annotated[
        bool,
        typer.Option("--clean-urls", help="/a is served from a.html.", rich_help_panel="Folder"),
    ] = False,
    allow: Annotated[list[str] | None, _option("URL", "HOST[:PORT]", "More hosts to read.")] = None,
    max_pages: Annotated[
        int, typer.Option(min=1, metavar="N", help="Fail on more pages.", rich_help_panel="URL")
    ] = 50_000,
    delay: Annotated[str | None, _option("URL", "SECONDS", "Between requests (0.25).")] = None,
    per_host: Annotated[int | None, _option("URL", "N", "Requests at a time (2).")] = None,
    format: Annotated[
        Literal["table", "json", "jsonl", "csv", "junit"],
        typer.Option(case_sensitive=False, help="How to print the faults."),
    ] = "table",
    config: ConfigOption = None,
) -> None:
    """Check every link, image, style sheet, script and fragment of a site, and exit 1 on a fault.

    Everything is read afresh, and nothing is stored.
    """
    kinds, known = _kinds(fail_on), read_baseline(baseline) if baseline else ()
    flags = {"exclude": exclude or None, "delay": delay, "per_host": per_host}
    settings = load_settings(config, {f"crawl.{name}": value for name, value in flags.items()})
    # The config's scope is the crawl's, and is replaced. Its logins and rules still hold.
    scope = {"seeds": [], "allow": [], "check_external": check_external, "warc": None}
    if Path(site).is_dir():
        base = url_as_typed(base_url).partition("?")[0].rstrip("/") + "/" if base_url else NOWHERE
        found = verify_folder(_with(settings, scope), Path(site), base, clean_urls=clean_urls)
    elif base_url or clean_urls or Path(site).exists() or not _may_be_url(site):
        raise UsageError(f"{site} is no folder. Name the built site, or a URL such as http://host/")
    else:
        from frontrank.features.linkrot.verify.site import verify_site

        scope |= {"seeds": [url := url_as_typed(site)], "allow": allow or []}
        found = asyncio.run(verify_site(_with(settings, scope), url, max_pages))
    new = [fault for fault in found.faults if fault_key(fault.page, fault.target) not in known]
    failing = {fault for fault in new if fault.kind in kinds}
    if format == "junit":
        print(_junit(found, failing))
    elif format == "table":
        for page, own in groupby(new, lambda fault: fault.page):
            print(bold(printable(page)))
            for fault in own:
                print(printable(f"  {fault.kind:<10}  {fault.target}  ({fault.reason})"))
    else:
        print_rows(new, BrokenReference, Format(format))
    _sum_up(found, known=len(found.faults) - len(new), let_pass=len(new) - len(failing))
    if failing:
        pages = len({fault.page for fault in failing})
        what = "new fault" if baseline else "fault"
        raise JobError(f"{counted(len(failing), what)} on {counted(pages, 'page')}.")


def _kinds(lists: list[str] | None) -> set[RefKind]:
    names = [name.strip().lower() for each in lists or () for name in each.split(",")]
    if unknown := set(names).difference(RefKind):
        raise UsageError(
            f"--fail-on has no kind {min(unknown)!r}. Choose from {', '.join(RefKind)}."
        )
    return set(map(RefKind, names)) or set(RefKind)


def _may_be_url(text: str) -> bool:
    """Tell a host from a folder that the build failed to make, which must not be looked up."""
    host = text.partition("/")[0]
    return ":" in host or "." in host.strip(".")


def _with(settings: Settings, crawl: Mapping[str, object]) -> Settings:
    return settings.model_copy(update={"crawl": settings.crawl.model_copy(update=crawl)})


def _sum_up(found: Verification, *, known: int, let_pass: int) -> None:
    pages, urls = counted(len(found.pages), "page"), counted(found.checked, "URL")
    remark(f"Read {pages}, and checked {urls}.")
    for reason, count in Counter(found.unchecked).most_common(_REASONS_SHOWN):
        hint = " (see --check-external)" if reason == OUTSIDE.reason else ""
        remark(f"Not checked: {counted(count, 'URL')}, {reason}{hint}.")
    if known:
        remark(f"Passed: {counted(known, 'fault')} that the baseline has.")
    if let_pass:
        remark(f"Passed: {counted(let_pass, 'fault')} of kinds that --fail-on leaves out.")


def _junit(found: Verification, failing: set[BrokenReference]) -> str:
    """Write JUnit XML: a test for each fault, skipped if it may pass, and for each sound page."""
    failures = sum(fault in failing for fault in found.faults)
    sound = sorted(set(found.pages).difference(fault.page for fault in found.faults))
    totals = {
        "name": "frontrank verify",
        "tests": str(len(found.faults) + len(sound)),
        "failures": str(failures),
        "errors": "0",
    }
    root = Element("testsuites", totals)
    # Jenkins's schema allows `skipped` on a suite, but not on the root.
    suite = SubElement(root, "testsuite", totals, skipped=str(len(found.faults) - failures))
    for fault in found.faults:
        page, target, reason = map(printable, (fault.page, fault.target, fault.reason))
        case = SubElement(suite, "testcase", classname=page, name=f"{fault.kind} {target}")
        if fault in failing:
            failure = SubElement(case, "failure", type=fault.kind, message=f"{target}: {reason}")
            failure.text = f"{page} refers to {target}: {reason}"
        else:
            SubElement(case, "skipped", message=f"{target}: {reason}")
    for page in sound:
        SubElement(suite, "testcase", classname=printable(page), name="references")
    indent(root)
    return tostring(root, "us-ascii", xml_declaration=True).decode()  # type: ignore[no-any-return]
