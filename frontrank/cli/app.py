"""The `frontrank` command: finds the subcommand, and turns expected errors into one line."""

import codecs
import gc
import io
import os
import sys
from pkgutil import resolve_name
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from frontrank import feature_list
from frontrank.common.errors import ConfigError, JobError, UsageError
from frontrank.common.text import printable
from frontrank.ranker.errors import NotConverged, RankError
from frontrank.storage.errors import StoreError

# The command's name: its function, its panel in `--help`, and its summary.
_CORE_COMMANDS = {
    "crawl": ("crawl:crawl", "Crawl", "Crawl, most important page first. Run again to go on."),
    "serve": ("serve:serve", "Crawl", "Crawl for ever, with the API and the dashboard."),
    "demo": ("demo:demo", "Crawl", "Crawl a small built-in intranet and show the results."),
    "check": ("check:check", "Crawl", "Try a site before crawling it."),
    "init": ("check:init", "Crawl", "Write a config file to start from."),
    "status": ("status:status", "Ask", "How far the crawl is, and whether it is stuck."),
    "pages": ("lists:pages", "Ask", "The site's most important pages."),
    "top": ("lists:top", "Ask", "Every known URL by rank, menus and outside links too."),
    "next": ("lists:next_urls", "Ask", "What will be fetched next."),
    "explain": ("explain:explain", "Ask", "All that is known of a URL, and why."),
    "backlinks": ("lists:backlinks", "Ask", "The links to a page, or from it."),
    "add": ("control:add", "Steer", "Fetch these URLs next."),
    "recheck": ("control:recheck", "Steer", "Look at these URLs again now."),
    "pause": ("control:pause", "Steer", "Stop requesting, from all hosts or from one."),
    "resume": ("control:resume", "Steer", "Go on after a pause."),
    "boost": ("control:boost", "Steer", "Move some URLs up or down the queue."),
    "release": ("control:release", "Steer", "Crawl a URL shape that was parked as a trap."),
    "forget": ("control:forget", "Steer", "Erase pages, and never fetch them again."),
    "rules": ("rules:rules", "Steer", "What the rules hold back, or a change to them would."),
    "backup": ("control:backup", "Move data", "Copy the crawl, also while it runs."),
}
COMMANDS = {
    name: (f"frontrank.{package}.{function}", panel, summary)
    for package, commands in (("cli", _CORE_COMMANDS), ("features", feature_list.COMMANDS))
    for name, (function, panel, summary) in commands.items()
}


def load_command(name: str) -> Any:
    """Import a command's function, and return the command that typer makes of it."""
    from frontrank.cli.flags import with_flags

    single = typer.Typer(add_completion=False)
    single.command(name)(with_flags(resolve_name(COMMANDS[name][0])))
    return typer.main.get_command(single)


class _LazyGroup(TyperGroup):
    """Lists commands from the table, so that no command pays for the imports of another."""

    def resolve_command(self, ctx: Any, args: list[str]) -> Any:
        if args[0] in COMMANDS:
            self.commands[args[0]] = load_command(args[0])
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
    for name, (_, panel, summary) in COMMANDS.items():
        group.add_command(TyperCommand(name, help=summary, rich_help_panel=panel))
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
    except (ConfigError, RankError, UsageError) as error:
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
    gc.set_threshold(100_000, 10, 10)  # We make millions of objects, and next to no cycles.
    if isinstance(sys.stdout, io.TextIOWrapper):
        # An ASCII locale is one that nobody chose. In any other, a title may not fit the encoding.
        is_ascii = codecs.lookup(sys.stdout.encoding).name == "ascii"
        sys.stdout.reconfigure(encoding="utf-8" if is_ascii else None, errors="replace")
    sys.exit(run(sys.argv[1:]))
