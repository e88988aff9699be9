"""The parser process. It sends back one result for each job, in order."""

import contextlib
import gc
import os
import pickle
import resource
import signal
import sys
import traceback
from collections.abc import Callable
from functools import lru_cache
from typing import Any

from frontrank.common.processes import Parent
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import Parsed, ParseJob

MAX_MEMORY = 800 << 20

# A crawl has few sets of options, and each holds the scope with its compiled patterns.
_unpickle_options: Callable[[Any], Any] = lru_cache(maxsize=256)(pickle.loads)


def serve(parent: Parent, parse_seconds: str) -> None:
    """Parse jobs until the parent goes.

    The kernel's timer ends this process when a page takes too long, even inside C code. It counts
    CPU time, so that no page is blamed for a busy machine.
    """
    signal.signal(signal.SIGPROF, signal.SIG_DFL)
    _limit_memory()
    _lower_priority()
    gc.freeze()
    gc.set_threshold(20_000)
    while True:
        job = parent.receive()
        signal.setitimer(signal.ITIMER_PROF, float(parse_seconds))
        result: object
        try:
            if isinstance(job, ParseJob):
                result = parse(job._replace(options=_unpickle_options(job.options)))
            else:  # Only now, since this imports the settings, and most workers never need them.
                from frontrank.crawler.parse.sitemaps import parse_sitemap

                result = parse_sitemap(*job)
        except MemoryError:
            result = Parsed(None, f"needs more than {MAX_MEMORY >> 20} MiB of memory to parse")
        except Exception as error:  # This is our bug. Show it, but let no page end the crawl.
            traceback.print_exc()
            result = Parsed(None, f"the parser failed ({type(error).__name__})")
        signal.setitimer(signal.ITIMER_PROF, 0)
        parent.send(result)


def _limit_memory() -> None:
    with contextlib.suppress(ValueError, OSError):  # The limit is lower already, or is not kept.
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, hard))


def _lower_priority() -> None:
    """Yield the processor to the engine and the ranker: pages can wait, and requests cannot."""
    with contextlib.suppress(OSError):
        os.nice(5)
        if sys.platform == "linux":  # Or each job would take the core from the engine that sent it.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
