"""The parser process. It answers each job, in order, until its input ends."""

import contextlib
import gc
import os
import pickle
import resource
import signal
import sys
import threading
import time
import traceback
from typing import Any

from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import Parsed, ParseJob, ParseOptions
from frontrank.crawler.parse.wire import LENGTH, flattened, framed
from frontrank.crawler.parse.words import SeenTitles
from frontrank.storage.records import Sitemap

MAX_MEMORY = 2 << 30


def serve(parent: int, parse_seconds: float) -> None:
    """The kernel's timer ends the process when a page takes too long, even inside C code.

    It counts CPU time, so that no page is blamed for a busy machine.
    """
    _limit_memory()
    _give_way()
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    gc.freeze()
    gc.set_threshold(20_000)
    jobs, answers = sys.stdin.buffer, os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever a library prints must stay out of the answers.
    titles = SeenTitles()
    options: list[ParseOptions] = []
    with contextlib.suppress(ConnectionError, EOFError, pickle.UnpicklingError):
        while len(head := jobs.read(LENGTH.size)) == LENGTH.size:
            url, size, *details = pickle.loads(jobs.read(*LENGTH.unpack(head)))
            if len(body := jobs.read(size)) < size:
                break
            signal.setitimer(signal.ITIMER_PROF, parse_seconds)
            parsed = _parse_or_report(url, body, details, options, titles)
            signal.setitimer(signal.ITIMER_PROF, 0)
            answers.write(framed(flattened(parsed)))
            answers.flush()
    os._exit(0)


def _parse_or_report(
    url: str, body: bytes, details: list[Any], options: list[ParseOptions], titles: SeenTitles
) -> Parsed | Sitemap:
    try:
        if len(details) == 1:
            from frontrank.crawler.parse.sitemaps import parse_sitemap

            return parse_sitemap(url, body, *details)
        media_type, charset, chosen, *headers = details
        if isinstance(chosen, ParseOptions):  # From now on they go by their number.
            options.append(chosen)
            chosen = -1
        return parse(ParseJob(url, body, media_type, charset, options[chosen], *headers), titles)
    except MemoryError:
        return Parsed(None, f"needs more than {MAX_MEMORY >> 30} GiB of memory to parse")
    except Exception as error:  # Our bug: show it, but let one page not end the crawl.
        traceback.print_exc()
        return Parsed(None, f"the parser failed ({type(error).__name__})")


def _limit_memory() -> None:
    with contextlib.suppress(ValueError, OSError):  # The limit is lower already, or is not kept.
        _, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, hard))


def _give_way() -> None:
    """Pages can wait their turn here. Requests and the order of the queue cannot."""
    with contextlib.suppress(OSError):
        os.nice(5)
        if sys.platform == "linux":  # Or each job would take the core from the engine that sent it.
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))


def _end_with(parent: int) -> None:
    """An idle worker sees its input end. This is for one that is busy when its parent is killed."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(0)
