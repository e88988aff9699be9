"""The endpoints that steer the crawl. The dashboard's forms go through them too."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.crawler.engine.plan.boosts import stored_boosts
from frontrank.queries.params import MAX_ROWS, Params, Text
from frontrank.queries.rules import Added, url_filter_for, would_add
from frontrank.queries.status import why_held
from frontrank.service import steering
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.service import Call


class AddParams(Params):
    urls: list[Text] = Field(max_length=MAX_ROWS)
    dry_run: bool = Field(False, description="Only say what the rules would make of each URL.")


class RecheckParams(Params):
    targets: list[Text] = Field(max_length=1000, description="URLs, or patterns with a *.")


class HostParams(Params):
    host: Text | None = Field(None, description="A host, or a glob of hosts. Left out: all.")


class ForgetParams(Params):
    target: Text = Field(description="A URL, or a pattern with a *.")


class BoostParams(Params):
    pattern: Text = Field(description="A URL pattern, such as wiki.test/handbook/*.")
    factor: float = Field(ge=1e-6, le=1e6, description="1 takes the boost away.")


class ReleaseParams(Params):
    shape: Text = Field(description="A parked URL pattern, as `status` lists it.")


@dataclass(frozen=True)
class Additions:
    rows: list[Added]
    held: list[str]  # Why some must wait, and until when.


@dataclass(frozen=True)
class Affected:
    count: int  # Of URLs.


@dataclass(frozen=True)
class Pause:
    host: str | None
    paused: bool


@dataclass(frozen=True)
class Boosts:
    boosts: dict[str, float]
    count: int  # Of the known URLs that fit.


async def add(call: Call, params: AddParams) -> Additions:
    """Put URLs at the head of the queue. Those out of scope are refused, each with its reason."""
    if params.dry_run:
        url_filter = await url_filter_for(call.db, call.settings)
        rows = [would_add(typed, url_filter) for typed in params.urls]
    else:
        rows = await steering.add(call.db, call.settings, params.urls)
    accepted = [row.url for row in rows if row.accepted]
    return Additions(rows, await why_held(call.db, call.settings, accepted))


async def recheck(call: Call, params: RecheckParams) -> steering.Rechecked:
    """Put known URLs at the head of the queue."""
    return await steering.recheck(call.db, call.settings, params.targets)


async def pause(call: Call, params: HostParams) -> Pause:
    """Stop requesting from one host, or from all."""
    await steering.pause(call.db, params.host)
    return Pause(params.host, paused=True)


async def resume(call: Call, params: HostParams) -> Pause:
    """End the pause of one host, or every pause."""
    await steering.resume(call.db, params.host)
    return Pause(params.host, paused=False)


async def forget(call: Call, params: ForgetParams) -> Affected:
    """Erase known URLs and their copies, with their text. Links do not bring them back."""
    return Affected(await steering.forget(call.db, call.settings, params.target))


async def boost(call: Call, params: BoostParams) -> Boosts:
    """Multiply the priority of the URLs that fit a pattern. Returns all such boosts."""
    count = await steering.boost(call.db, params.pattern, params.factor)
    return Boosts(await stored_boosts(call.db), count)


async def release(call: Call, params: ReleaseParams) -> Affected:
    """Crawl a URL pattern that a learned rule holds back."""
    return Affected(await steering.release(call.db, call.settings, params.shape))


ENDPOINTS = [
    Endpoint("POST", function.__name__, Role.CONTROL, function)
    for function in (add, recheck, pause, resume, forget, boost, release)
]
