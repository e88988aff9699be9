"""The analysis of a crawl as it stands."""

import asyncio

import numpy as np

from frontrank.config.settings import Settings
from frontrank.features.study.analyze.analysis import NO_LINKS, AnalysisOptions, Progress, study
from frontrank.features.study.analyze.findings import Analysis
from frontrank.ranker.daemon.replica import load_crawl
from frontrank.storage.database import Database
from frontrank.storage.exporting import first_visits
from frontrank.storage.records import State

_ANSWERED = (State.FETCHED, State.DEAD, State.FORBIDDEN, State.LOGIN)


async def analyze_crawl(
    db: Database, settings: Settings, request: AnalysisOptions | None = None
) -> Analysis:
    """Analyse the crawl as it stands, or raise JobError while it has no links.

    This takes seconds, most of them in a thread.
    """
    web, replica = await load_crawl(db, settings.rank)
    visits = await first_visits(db, web.graph.size)
    progress = Progress(
        kinds={NO_LINKS if s is State.FETCHED else s.value: replica.is_in(s) for s in State},
        answered=replica.is_in(*_ANSWERED),
        fetch_order=np.array([id for _, id in sorted(visits)], dtype=np.int64),
    )
    return await asyncio.to_thread(study, web, progress, settings, request or AnalysisOptions())
