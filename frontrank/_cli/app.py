"""The `frontrank` command: finds the subcommand, and turns expected errors into one line."""

import importlib
import io
import os
import sys
from typing import Annotated, Any, NamedTuple

import typer
from typer.core import TyperCommand, TyperGroup

from config.errors import ConfigError
from crawler.errors import CrawlError
from frontrank._daemon.garbage import collect_as_a_command
from frontrank._errors import JobError, UsageError
from frontrank._text import printable
from ranker.errors import NotConverged, RankError
from storage.errors import StoreError


class Entry(NamedTuple):
    function: str  # "module:function" in this package, imported only when the command runs.
    panel: str
    summary: str


COMMANDS = {
    "crawl": Entry("crawl:crawl", "Crawl", "Crawl, most important page first. Run again to go on."),
    "serve": Entry("crawl:serve", "Crawl", "Crawl for ever, with the API and the dashboard."),
    "demo": Entry("demo:demo", "Crawl", "Crawl a small built-in intranet and show the answers."),
    "check": Entry("check:check", "Crawl", "Try a site before crawling it."),
    "init": Entry("init:init", "Crawl", "Write a commented config file."),
    "status": Entry("status:status", "Ask", "How far the crawl is, and whether it is stuck."),
    "pages": Entry("lists:pages", "Ask", "The site's most important pages."),
    "top": Entry("lists:top", "Ask", "Every known URL by rank, menus and outside links too."),
    "next": Entry("lists:next_urls", "Ask", "What will be fetched next."),
    "explain": Entry("explain:explain", "Ask", "All that is known of a URL, and why."),
    "search": Entry("search:search", "Ask", "The pages that best answer some words."),
    "backlinks": Entry("backlinks:backlinks", "Ask", "The links to a page, or from it."),
    "changes": Entry("changes:changes", "Ask", "What is new, edited, moved, hidden or gone."),
    "broken": Entry("broken:broken", "Mend", "The broken links that hurt most."),
    "report": Entry("report:report", "Mend", "Write the link-rot report as one HTML file."),
    "verify": Entry("verify:verify", "Mend", "Fail a build that has a dead link or image."),
    "whatif": Entry("whatif:whatif", "Mend", "What a deletion or a move would break."),
    "mute": Entry("mute:mute", "Mend", "Keep broken URLs out of the reports for a while."),
    "health": Entry("health:health", "Mend", "Stale pages, orphans, duplicates and the like."),
    "rank": Entry("rank:rank", "Study", "Rank the crawl or an edge file, by any method."),
    "compare": Entry("compare:compare", "Study", "Compare two rankings, or one with real use."),
    "analyze": Entry("analyze:analyze", "Study", "The shape of the link graph."),
    "add": Entry("control:add", "Steer", "Fetch these URLs next."),
    "recheck": Entry("control:recheck", "Steer", "Look at these URLs again now."),
    "pause": Entry("control:pause", "Steer", "Stop requesting, from all hosts or from one."),
    "resume": Entry("control:resume", "Steer", "Go on after a pause."),
    "boost": Entry("control:boost", "Steer", "Move some URLs up or down the queue."),
    "release": Entry("control:release", "Steer", "Crawl a URL shape that was parked as a trap."),
    "forget": Entry("control:forget", "Steer", "Erase pages, and never fetch them again."),
    "rules": Entry("rules:rules", "Steer", "What the rules hold back, or a change to them would."),
    "export": Entry(
        "export:export", "Move data", "Write pages, changes, links or ranks to a file."
    ),
    "import": Entry("import_warc:import_warc", "Move data", "Read WARC files into a crawl."),
    "backup": Entry("backup:backup", "Move data", "Copy the crawl, also while it runs."),
}


class _LazyGroup(TyperGroup):
    """Lists commands from the table, so that no command pays for the imports of another."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if entry := COMMANDS.get(args[0]):
            module, _, function = entry.function.partition(":")
            single = typer.Typer(add_completion=False)
            single.command(args[0])(
                getattr(importlib.import_module(f"{__package__}.{module}"), function)
            )
            self.commands[args[0]] = typer.main.get_command(single)
        return super().resolve_command(ctx, args)


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"frontrank {version('frontrank')}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Crawl an intranet most important page first, and see which broken links hurt most."""


def _command() -> TyperGroup:
    app = typer.Typer(cls=_LazyGroup, add_completion=False, no_args_is_help=True, callback=_root)
    group = typer.main.get_group(app)
    for name, entry in COMMANDS.items():
        group.add_command(TyperCommand(name, help=entry.summary, rich_help_panel=entry.panel))
    return group


def run(arguments: list[str]) -> int:
    """Run a command line, and return its exit status."""
    try:
        status = _command().main(arguments or ["--help"], "frontrank", standalone_mode=False)
        sys.stdout.flush()
    except BrokenPipeError:  # As in `frontrank top --all | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (NotConverged, JobError, StoreError) as error:
        return _fail(str(error), 1)
    except (ConfigError, CrawlError, RankError, UsageError) as error:
        return _fail(str(error), 2)
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except Exception as error:
        # typer exports no name for its usage errors, so they are known by what they can do.
        if not hasattr(error, "format_message"):
            raise
        command = f" {arguments[0]}" if arguments[0] in COMMANDS else ""
        return _fail(f"{error.format_message()} See `frontrank{command} --help`.", 2)
    return status if isinstance(status, int) else 0


def _fail(message: str, status: int) -> int:
    print(f"frontrank: {printable(' '.join(message.split()))}", file=sys.stderr)
    return status


def main() -> None:
    # Our arrays gain nothing from BLAS threads, which would spin on the cores that crawl.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    collect_as_a_command()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # A title may not fit the terminal's encoding.
    sys.exit(run(sys.argv[1:]))
