"""The Controls screen, and the actions that steer the crawl."""

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.common.text import counted
from frontrank.queries.params import Params
from frontrank.queries.status import hosts, status
from frontrank.service import steering
from frontrank.web.access import Role
from frontrank.web.api import controls
from frontrank.web.dashboard.actions import Confirmation, Form, action_route
from frontrank.web.dashboard.screens import Context, Notice, ScreenCall, screen
from frontrank.web.service import Call


async def _screen(call: ScreenCall, params: Params) -> Context:
    return {}


class _ConfirmedForget(Params):
    """The form carries the ids that were previewed, so that URLs found since then are kept."""

    ids: str = Field(pattern=r"^[0-9]{1,9}( [0-9]{1,9})*$")


async def _preview_forget(call: Call, form: Form) -> Confirmation:
    target = controls.ForgetParams.from_values(form).target
    rows = await steering.to_forget(call.db, target)
    orphans = await steering.would_orphan(call.db, call.settings, [row.id for row in rows])
    crawl = await status(call.db, call.settings)
    context: Context = {"target": target, "rows": rows, "orphans": orphans, "crawl": crawl}
    return Confirmation("forget", context)


async def _add(call: Call, form: Form) -> Notice:
    params = controls.AddParams.from_values({"urls": _lines(form, "urls")})
    added = await controls.add(call, params)
    pairs = zip(params.urls, added.rows, strict=True)
    refusals = [(typed, row) for typed, row in pairs if not row.accepted]
    text = f"Queued {counted(len(added.rows) - len(refusals), 'URL')}"
    if not refusals:
        return Notice(f"{text}.", bool(added.rows) and not added.held, added.held)
    reasons = [f"{row.url}: {row.why_not}".removeprefix(": ") for _, row in refusals]
    # A URL with a password in it has no `url`, and is not shown again.
    typed = {"urls": "\n".join(typed for typed, row in refusals if row.url)}
    return Notice(f"{text}, and refused {len(refusals):,}.", False, added.held + reasons, typed)


async def _recheck(call: Call, form: Form) -> Notice:
    params = controls.RecheckParams.from_values({"targets": _lines(form, "targets")})
    done = await controls.recheck(call, params)
    if not done.count:
        raise UsageError("none of these may be requested. A URL's page says why.")
    when = "first, but:" if done.held else "now."
    return Notice(
        f"{counted(done.count, 'URL')} will be requested {when}", not done.held, done.held
    )


async def _pause(call: Call, form: Form) -> Notice:
    done = await controls.pause(call, controls.HostParams.from_values(form))
    return Notice(f"Paused {done.host or 'the crawl'}.")


async def _resume(call: Call, form: Form) -> Notice:
    host = controls.HostParams.from_values(form).host
    await steering.resume(call.db, host, hosts_too=False)
    paused = [] if host else [h.host for h in await hosts(call.db) if h.health == "paused"]
    text = f"Resumed {host or 'the crawl'}."
    if paused:
        text += f" {counted(len(paused), 'host keeps its', 'hosts keep their')} own pause:"
    return Notice(text, details=paused)


async def _forget(call: Call, form: Form) -> Notice:
    ids = [int(id) for id in _ConfirmedForget.from_values(form).ids.split()]
    count = await steering.forget_ids(call.db, call.settings, ids)
    return Notice(f"Forgot {counted(count, 'URL')}.")


async def _boost(call: Call, form: Form) -> Notice:
    params = controls.BoostParams.from_values(form)
    count = (await controls.boost(call, params)).count
    if params.factor == 1:
        return Notice(f"{params.pattern} is no longer boosted.")
    if not count:
        kept = "The boost is kept for any that are found later."
        return Notice(f"No known URL fits {params.pattern}. {kept}", is_good=False, typed=form)
    fits = f"{params.pattern} fits {counted(count, 'URL')}"
    return Notice(f"{fits}, and has {params.factor:g} times its priority.")


async def _release(call: Call, form: Form) -> Notice:
    done = await controls.release(call, controls.ReleaseParams.from_values(form))
    return Notice(f"Released {counted(done.count, 'URL')}.")


def _lines(form: Form, name: str) -> list[str]:
    return [line.strip() for line in form.get(name, "").splitlines() if line.strip()]


ROUTES = [
    screen("/controls", "controls", _screen, Role.CONTROL),
    action_route("forget/preview", _preview_forget),
    action_route("add", _add),
    action_route("recheck", _recheck),
    action_route("pause", _pause),
    action_route("resume", _resume),
    action_route("forget", _forget),
    action_route("boost", _boost),
    action_route("release", _release),
]
