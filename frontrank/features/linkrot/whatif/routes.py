"""The endpoint and the screen of `whatif`. A child process does the work, as it holds the graph."""

import asyncio

from pydantic import Field

from frontrank.config.settings import Settings
from frontrank.features.linkrot.whatif.change import Forecast, SiteChange
from frontrank.queries.params import MAX_ROWS, Ranked, Text
from frontrank.service.offload import call_in_child
from frontrank.storage.opening import open_store
from frontrank.web.dashboard.actions import USER_ERRORS
from frontrank.web.dashboard.screens import Context, ScreenCall
from frontrank.web.service import Call

_SCREEN_ROWS = 50
_SCREEN_TIMEOUT = 25  # The server would give up soon after, with a page that keeps reloading.


class WhatIfParams(SiteChange):
    limit: int = Field(100, ge=1, le=MAX_ROWS, description="The most rows in each list.")


class WhatIfForm(Ranked):
    delete: Text | None = None
    move_from: Text | None = None
    move_to: Text | None = None
    no_redirects: bool = False
    mend: Text | None = None


async def whatif(call: Call, params: WhatIfParams) -> Forecast:
    """What a deletion, a move or a repair would break, orphan and rank anew. Nothing is changed."""
    params.check()
    return await call_in_child(_forecast, call.settings, params)


async def _forecast(settings: Settings, params: WhatIfParams) -> Forecast:
    from frontrank.features.linkrot.whatif.forecast import forecast

    async with open_store(settings.db, threaded=False) as db:
        return await forecast(db, settings, params, params.limit)


async def whatif_screen(call: ScreenCall, form: WhatIfForm) -> Context:
    if not (form.delete or form.move_from or form.move_to or form.mend):
        return {}
    params = WhatIfParams(
        delete=[form.delete] if form.delete else [],
        move_from=form.move_from,
        move_to=form.move_to,
        redirects=not form.no_redirects,
        mend=[form.mend] if form.mend else [],
        ranking=form.ranking,
        limit=_SCREEN_ROWS,
    )
    try:
        async with asyncio.timeout(_SCREEN_TIMEOUT):
            return {"outcome": await whatif(call, params)}
    except TimeoutError:
        return {"problem": "that takes too long for a page. Run `frontrank whatif`."}
    except USER_ERRORS as error:
        return {"problem": str(error)}
