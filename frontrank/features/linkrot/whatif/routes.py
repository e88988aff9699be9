"""The endpoint that foretells a change to the site."""

import asyncio
from weakref import WeakKeyDictionary

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.config.settings import Settings
from frontrank.features.linkrot.whatif.moves import Move
from frontrank.features.linkrot.whatif.question import Change, Outcome
from frontrank.service.offload import call_in_child
from frontrank.storage.opening import open_store
from frontrank.web.questions import MAX_ROWS, Question, Text
from frontrank.web.service import Call

_turns: WeakKeyDictionary[asyncio.AbstractEventLoop, asyncio.Lock] = WeakKeyDictionary()


class WhatIfQuestion(Question):
    delete: list[Text] = Field([], max_length=100, description="Patterns of pages that answer 404.")
    move_from: Text | None = Field(None, description="A page, or a directory with its slash.")
    move_to: Text | None = Field(None, description="Its new address.")
    redirects: bool = Field(True, description="Whether the old addresses redirect.")
    mend: list[Text] = Field([], max_length=100, description="Patterns of pages to mend.")
    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in each list.")


async def whatif(call: Call, asked: WhatIfQuestion) -> Outcome:
    """What a deletion, a move or a repair would break, orphan and rank anew. Nothing is changed."""
    old, new = asked.move_from, asked.move_to
    if bool(old) != bool(new):
        raise UsageError("a move needs both addresses, the old and the new.")
    move = Move.parse(old, new) if old and new else None
    question = Change(asked.delete, move, asked.redirects, asked.mend), asked.limit
    # One at a time, since each holds the whole graph.
    async with _turns.setdefault(asyncio.get_running_loop(), asyncio.Lock()):
        outcome: Outcome = await call_in_child(_work, call.settings, question)
    return outcome


async def _work(settings: Settings, question: tuple[Change, int]) -> Outcome:
    from frontrank.features.linkrot.whatif.outcome import what_if

    async with open_store(settings.db, threaded=False) as db:
        return await what_if(db, settings, *question)
