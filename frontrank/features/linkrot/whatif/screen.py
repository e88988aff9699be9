"""The What if screen."""

import asyncio

from frontrank.common.errors import UsageError
from frontrank.config.errors import ConfigError
from frontrank.crawler.errors import CrawlError
from frontrank.features.linkrot.whatif.routes import WhatIfQuestion, whatif
from frontrank.features.linkrot.wording import FILTERS
from frontrank.web.dashboard.pages import Shown, Visit, page
from frontrank.web.questions import Question, Text

_ROWS = 50
_SECONDS = 25  # Before the server gives up, with a page that would ask again and again.


class WhatIfForm(Question):
    delete: Text | None = None
    move_from: Text | None = None
    move_to: Text | None = None
    no_redirects: bool = False
    mend: Text | None = None


async def what_if(visit: Visit, asked: WhatIfForm) -> Shown:
    shown: Shown = {"words": FILTERS, "outcome": None, "problem": None}
    question = WhatIfQuestion(
        delete=[asked.delete] if asked.delete else [],
        move_from=asked.move_from,
        move_to=asked.move_to,
        redirects=not asked.no_redirects,
        mend=[asked.mend] if asked.mend else [],
        limit=_ROWS,
    )
    if asked.delete or asked.move_from or asked.move_to or asked.mend:
        try:
            async with asyncio.timeout(_SECONDS):
                shown["outcome"] = await whatif(visit, question)
        except TimeoutError:
            shown["problem"] = "that takes too long for a page. Ask `frontrank whatif` instead."
        except (ConfigError, CrawlError, UsageError) as error:
            shown["problem"] = str(error)
    return shown


ROUTES = [page("/broken/whatif", "whatif", what_if)]
