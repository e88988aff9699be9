"""Steering the crawl over HTTP. Each control has its parameters, its endpoint and its form."""

from dataclasses import dataclass

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.crawler.engine.plan.planner import stored_boosts
from frontrank.queries.params import MAX_ROWS, Params, Text
from frontrank.queries.rules import Added, url_filter_for, would_add
from frontrank.queries.status import hosts, why_held
from frontrank.service import steering
from frontrank.service.orphans import would_orphan
from frontrank.web.access import Role
from frontrank.web.api.endpoints import Endpoint
from frontrank.web.dashboard.screens import Context, Form, Notice, ScreenCall, action_route, screen
from frontrank.web.service import Call


class AddParams(Params):
    urls: list[Text] = Field(max_length=MAX_ROWS)
    dry_run: bool = Field(False, description="Only say what the rules would make of each URL.")


@dataclass(frozen=True)
class Additions:
    rows: list[Added]
    held: list[str]  # Why some must wait, and until when.


async def add(call: Call, params: AddParams) -> Additions:
    """Put URLs at the head of the queue. Those out of scope are refused, each with its reason."""
    if params.dry_run:
        url_filter = await url_filter_for(call.db, call.settings)
        rows = [would_add(typed, url_filter) for typed in params.urls]
    else:
        rows = await steering.add(call.db, call.settings, params.urls)
    accepted = [row.url for row in rows if row.accepted]
    return Additions(rows, await why_held(call.db, call.settings, accepted))


async def _add_form(call: Call, form: Form) -> Notice:
    params = AddParams.from_values({"urls": _lines(form, "urls")})
    added = await add(call, params)
    pairs = zip(params.urls, added.rows, strict=True)
    refusals = [(typed, row) for typed, row in pairs if not row.accepted]
    text = f"Queued {counted(len(added.rows) - len(refusals), 'URL')}"
    if not refusals:
        return Notice(f"{text}.", bool(added.rows) and not added.held, added.held)
    reasons = [f"{row.url}: {row.why_not}".removeprefix(": ") for _, row in refusals]
    # A URL with a password in it has no `url`, and is not shown again.
    typed = {"urls": "\n".join(typed for typed, row in refusals if row.url)}
    return Notice(f"{text}, and refused {len(refusals):,}.", False, added.held + reasons, typed)


class RecheckParams(Params):
    targets: list[Text] = Field(max_length=1000, description="URLs, or patterns with a *.")


async def recheck(call: Call, params: RecheckParams) -> steering.Rechecked:
    """Put known URLs at the head of the queue."""
    return await steering.recheck(call.db, call.settings, params.targets)


async def _recheck_form(call: Call, form: Form) -> Notice:
    done = await recheck(call, RecheckParams.from_values({"targets": _lines(form, "targets")}))
    if not done.count:
        raise UsageError("none of these may be requested. A URL's page says why.")
    text = (
        f"{counted(done.count, 'URL')} will be requested {'first, but:' if done.held else 'now.'}"
    )
    return Notice(text, not done.held, done.held)


class HostParams(Params):
    host: Text | None = Field(None, description="A host, or a glob of hosts. Left out: all.")


@dataclass(frozen=True)
class Pause:
    host: str | None
    paused: bool


async def pause(call: Call, params: HostParams) -> Pause:
    """Stop requesting from one host, or from all."""
    await steering.pause(call.db, params.host)
    return Pause(params.host, paused=True)


async def resume(call: Call, params: HostParams) -> Pause:
    """End the pause of one host, or every pause."""
    await steering.resume(call.db, params.host)
    return Pause(params.host, paused=False)


async def _pause_form(call: Call, form: Form) -> Notice:
    done = await pause(call, HostParams.from_values(form))
    return Notice(f"Paused {done.host or 'the crawl'}.")


async def _resume_form(call: Call, form: Form) -> Notice:
    host = HostParams.from_values(form).host
    await steering.resume(call.db, host, hosts_too=False)
    paused = [] if host else [h.host for h in await hosts(call.db) if h.health == "paused"]
    text = f"Resumed {host or 'the crawl'}."
    if paused:
        text += f" {counted(len(paused), 'host keeps its', 'hosts keep their')} own pause:"
    return Notice(text, details=paused)


class ForgetParams(Params):
    target: Text = Field(description="A URL, or a pattern with a *.")


class _ConfirmedForget(Params):
    """The form carries the ids that were previewed, so that URLs found since then are kept."""

    ids: str = Field(pattern=r"^[0-9]{1,9}( [0-9]{1,9})*$")


@dataclass(frozen=True)
class Affected:
    count: int  # Of URLs.


async def forget(call: Call, params: ForgetParams) -> Affected:
    """Erase known URLs and their copies, with their text. Links do not bring them back."""
    return Affected(await steering.forget(call.db, call.settings, params.target))


async def _forget_preview(call: ScreenCall, params: ForgetParams) -> Context:
    rows = await steering.to_forget(call.db, params.target)
    orphans = await would_orphan(call.db, call.settings, [row.id for row in rows])
    return {"target": params.target, "rows": rows, "orphans": orphans}


async def _forget_form(call: Call, form: Form) -> Notice:
    """Count all the previewed URLs, since the first click of two may have erased them already."""
    ids = [int(id) for id in _ConfirmedForget.from_values(form).ids.split()]
    await steering.forget_ids(call.db, call.settings, ids)
    return Notice(f"Forgot {counted(len(ids), 'URL')}.")


class BoostParams(Params):
    pattern: Text = Field(description="A URL pattern, such as wiki.test/handbook/*.")
    factor: float = Field(ge=1e-6, le=1e6, description="1 takes the boost away.")


@dataclass(frozen=True)
class Boosts:
    boosts: dict[str, float]
    count: int  # Of the known URLs that fit.


async def boost(call: Call, params: BoostParams) -> Boosts:
    """Multiply the priority of the URLs that fit a pattern. Returns all such boosts."""
    count = await steering.boost(call.db, params.pattern, params.factor)
    return Boosts(await stored_boosts(call.db), count)


async def _boost_form(call: Call, form: Form) -> Notice:
    params = BoostParams.from_values(form)
    count = (await boost(call, params)).count
    if params.factor == 1:
        return Notice(f"{params.pattern} is no longer boosted.")
    if not count:
        kept = "The boost is kept for any that are found later."
        return Notice(f"No known URL fits {params.pattern}. {kept}", is_good=False, typed=form)
    fits = f"{params.pattern} fits {counted(count, 'URL')}"
    return Notice(f"{fits}, and has {params.factor:g} times its priority.")


class ReleaseParams(Params):
    shape: Text = Field(description="A parked URL pattern, as `status` lists it.")


async def release(call: Call, params: ReleaseParams) -> Affected:
    """Crawl a URL pattern that a learned rule holds back."""
    return Affected(await steering.release(call.db, call.settings, params.shape))


async def _release_form(call: Call, form: Form) -> Notice:
    done = await release(call, ReleaseParams.from_values(form))
    return Notice(f"Released {counted(done.count, 'URL')}.")


def _lines(form: Form, name: str) -> list[str]:
    return [line.strip() for line in form.get(name, "").splitlines() if line.strip()]


async def _screen() -> Context:
    return {}


ENDPOINTS = [
    Endpoint("POST", function.__name__, Role.CONTROL, function)
    for function in (add, recheck, pause, resume, forget, boost, release)
]
ROUTES = [
    screen("/controls", "controls", _screen, Role.CONTROL),
    screen("/controls/forget/preview", "forget", _forget_preview, Role.CONTROL),
    action_route("add", _add_form),
    action_route("recheck", _recheck_form),
    action_route("pause", _pause_form),
    action_route("resume", _resume_form),
    action_route("forget", _forget_form),
    action_route("boost", _boost_form),
    action_route("release", _release_form),
]
