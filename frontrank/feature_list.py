"""What the features add to the core: commands, jobs, routes, screens and hooks.

The core never imports a feature. It reads the names here, and loads one only when it is needed,
so that no command pays for the imports of another. Each name is "module:attribute" below
`frontrank.features`.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from frontrank.config.settings import Settings

# The command's name: its function, its panel in `--help`, and its summary.
COMMANDS = {
    "search": ("search.command:search", "Ask", "The pages that best answer some words."),
    "changes": ("changes.command:changes", "Ask", "What is new, edited, moved, hidden or gone."),
    "broken": ("linkrot.broken.command:broken", "Fix", "The broken links that hurt most."),
    "report": (
        "linkrot.report.command:report",
        "Fix",
        "Write the link-rot report as one HTML file.",
    ),
    "verify": (
        "linkrot.verify.command:verify",
        "Fix",
        "Fail a build that has a dead link or image.",
    ),
    "whatif": ("linkrot.whatif.command:whatif", "Fix", "What a deletion or a move would break."),
    "mute": (
        "linkrot.broken.mute_command:mute",
        "Fix",
        "Keep broken URLs out of the reports for a while.",
    ),
    "health": (
        "linkrot.health.command:health",
        "Fix",
        "Stale pages, orphans, duplicates and the like.",
    ),
    "rank": ("study.rank.command:rank", "Study", "Rank the crawl or an edge file, by any method."),
    "compare": (
        "study.compare.command:compare",
        "Study",
        "Compare two rankings, or one with real use.",
    ),
    "analyze": ("study.analyze.command:analyze", "Study", "The shape of the link graph."),
    "export": (
        "export.command:export",
        "Move data",
        "Write pages, changes, links or ranks to a file.",
    ),
    "import": ("export.import_command:import_warc", "Move data", "Read WARC files into a crawl."),
}


class JobEntry(NamedTuple):
    """A background job, and whether it runs, given the settings and whether this is `serve`."""

    name: str
    is_wanted: Callable[["Settings", bool], object] = lambda settings, serving: True


JOBS = [
    JobEntry("search.index.indexer:IndexJob"),
    JobEntry("linkrot.tracking.job:DeadLinkJob"),
    JobEntry("usage.job:UsageJob", lambda settings, serving: serving and settings.usage),
    JobEntry("changes.pruning:PruneJob"),
    JobEntry("changes.feeding:FeedJob", lambda settings, serving: serving and settings.feeds),
]

# Lists of the API's endpoints.
ENDPOINTS = [
    "linkrot.broken.routes:ENDPOINTS",
    "changes.routes:ENDPOINTS",
    "search.routes:ENDPOINTS",
    "outside_fetchers.routes:ENDPOINTS",
]
# Lists of the dashboard's routes. A feature with a screen has its own `templates/`, and may
# have `static/`.
SCREENS = [
    "linkrot.broken.screen:ROUTES",
    "changes.screen:ROUTES",
    "search.screen:ROUTES",
    "study.analyze.screen:ROUTES",
]


def load(name: str) -> Any:
    """Import and return what one of the names above refers to."""
    return resolve_name(f"frontrank.features.{name}")


def packages_with_screens() -> list[str]:
    """Return the packages whose templates and static files the dashboard serves."""
    return sorted({f"frontrank.features.{name.partition('.')[0]}" for name in SCREENS})
