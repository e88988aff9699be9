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
        "linkrot.broken.command:report",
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
        "linkrot.broken.command:mute",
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
    "import": ("export.warc_import:import_warc", "Move data", "Read WARC files into a crawl."),
}


class Extension(NamedTuple):
    """A job or a hook, and whether it runs, given the settings and whether this is `serve`."""

    name: str
    is_wanted: Callable[["Settings", bool], object] = lambda settings, serving: True


JOBS = [
    Extension("search.index.indexer:IndexJob"),
    Extension("linkrot.tracking:DeadLinkJob"),
    Extension(
        "linkrot.broken.notifications:BrokenLinkNotifyJob",
        lambda settings, serving: serving and settings.report.has_any_webhook,
    ),
    Extension("usage.job:UsageJob", lambda settings, serving: serving and settings.usage),
    Extension("changes.pruning:PruneJob"),
    Extension("changes.feeding:FeedJob", lambda settings, serving: serving and settings.feeds),
]

# Hooks, with their arguments. All but the first kind are coroutines.
# (settings): raise ConfigError, at the start and before a reload.
CHECK_SETTINGS = [
    Extension("changes.feeding:check_feeds", lambda settings, serving: settings.feeds),
    Extension("usage.job:check_formats", lambda settings, serving: settings.usage),
]
# (settings): before a run's first request.
BEFORE_RUN = [Extension("usage.job:count_before_a_run", lambda settings, serving: settings.usage)]
# (settings): after the summary of `crawl`.
AFTER_CRAWL = [Extension("changes.feeding:send_all", lambda settings, serving: settings.feeds)]
# (db, ids): inside the transaction of `forget`, for each batch of forgotten URLs.
ERASE = [Extension("search.index.indexer:remove_from_index")]
# (db): after that transaction, and before a backup. It must resume work that was cut short.
FINISH_ERASING = [Extension("search.index.indexer:finish_erasing")]
# (db, settings, ids): after that, to reach other systems. It may raise JobError.
AFTER_FORGET = [Extension("changes.feeding:delete_forgotten")]
# (db, settings): build what is not copied when a crawl moves to another store.
AFTER_COPY = [Extension("search.index.indexer:catch_up")]
# (db): once, after a store is migrated from an older format. The jobs finish what is cut short.
AFTER_UPGRADE = [
    "search.index.indexer:rebuild_after_upgrade",
    "linkrot.tracking:fill_after_upgrade",
]

# Takes the downloader's place under `serve --no-fetch`.
LENDER = "outside_fetchers.lender:Lender"

# (db, settings): return more metrics for /metrics. Called inside a snapshot.
METRICS = ["linkrot.broken.routes:link_metrics"]
# Lists of the API's endpoints.
ENDPOINTS = [
    "linkrot.broken.routes:ENDPOINTS",
    "changes.routes:ENDPOINTS",
    "search.routes:ENDPOINTS",
    "outside_fetchers.lender:ENDPOINTS",
]
# Lists of the dashboard's routes. A feature with a screen has its own `templates/`, and may
# have `static/`.
SCREENS = [
    "linkrot.broken.routes:ROUTES",
    "changes.routes:ROUTES",
    "search.routes:ROUTES",
    "study.analyze.screen:ROUTES",
]


def load(name: str) -> Any:
    """Import and return what one of the names above refers to."""
    return resolve_name(f"frontrank.features.{name}")


def wanted(entries: list[Extension], settings: "Settings", *, serving: bool = False) -> list[Any]:
    """Load the jobs or hooks that a run with these settings needs."""
    return [load(entry.name) for entry in entries if entry.is_wanted(settings, serving)]


async def run_hooks(hooks: list[Extension], settings: "Settings", *arguments: object) -> None:
    """Await each wanted hook in turn."""
    for hook in wanted(hooks, settings):
        await hook(*arguments)


def packages_with_screens() -> list[str]:
    """Return the packages whose templates and static files the dashboard serves."""
    return sorted({f"frontrank.features.{name.partition('.')[0]}" for name in SCREENS})
