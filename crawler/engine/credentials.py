"""Keeping credentials in step with the store.

Failed sign-ins are stored, so that their backoff outlasts a run and holds for a whole fleet. So is
each credential's version, so that one that is added or renewed takes effect at once.
"""

import time

from frontrank.common.batches import batched
from frontrank.common.timing import Timer
from frontrank.crawler.auth.accounts import SignInFailures
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.visitor import Visitor
from frontrank.storage.hosts import counts_by_host, expire_robots, hosts_by_id
from frontrank.storage.meta import alert_engines, get_meta, set_meta
from frontrank.storage.records import Dropped, State
from frontrank.storage.urls import ids_in

_FAILURES, _VERSIONS = "sign_in_failures", "credential_versions"
_SYNC_SECONDS = 5.0
_KEEP_FAILURES_SECONDS = 7 * 86400
_BATCH = 5000
# What a page may have answered for lack of a login. Some sites hide closed pages behind a 404.
_CLOSED = [State.LOGIN, State.FAILED, State.FORBIDDEN, State.DEAD, State.REDIRECT]


class CredentialSync:
    def __init__(self, registry: Registry, visitor: Visitor) -> None:
        self._registry, self._db, self._visitor = registry, registry.db, visitor
        self._timer = Timer()
        self._saved: dict[str, SignInFailures] = {}
        self._versions: dict[str, list[str]] | None = None

    async def sync(self) -> list[str]:
        """Do what is due, and return the hosts whose robots.txt must be read again.

        Call this before the first request of a run, at each step, and at the end.
        """
        accounts = self._visitor.logins.accounts
        is_due = bool(accounts) and self._timer.is_new_or_due(_SYNC_SECONDS)
        if is_due or self._visitor.sign_in_history.records != self._saved:
            await self._sync_failures()
            for account in accounts.values():
                account.reload_if_readable()
            self._timer.done()
        versions = {
            origin: [f"{account.credential.kind} {account.credential.username}", account.version]
            for origin, account in accounts.items()
        }
        if versions == self._versions:
            return []
        reopened = await self._apply_changes(versions)
        self._versions = versions
        return reopened

    async def _sync_failures(self) -> None:
        """Merge our records with the stored ones. For each origin, the later one counts."""
        db, history, now = self._db, self._visitor.sign_in_history, time.time()
        found = await get_meta(db, _FAILURES, {})
        stored = {key: SignInFailures(*fields) for key, fields in found.items()}
        oldest_first = sorted([*stored.items(), *history.records.items()], key=lambda x: x[1].at)
        merged = {
            key: each for key, each in oldest_first if 0 <= now - each.at < _KEEP_FAILURES_SECONDS
        }
        history.records = dict(merged)
        if merged != stored:
            await set_meta(db, _FAILURES, merged)
        self._saved = merged

    async def _apply_changes(self, versions: dict[str, list[str]]) -> list[str]:
        stored, reopened = await get_meta(self._db, _VERSIONS, {}), []
        if stored == versions:
            return []
        for origin, (account, version) in versions.items():
            former_account, former_version = stored.get(origin, (None, None))
            if version != former_version:
                reopened += await self._retry_closed(origin, is_new=account != former_account)
        async with self._db.transaction():
            await expire_robots(self._db, reopened)
            await set_meta(self._db, _VERSIONS, versions)
            await alert_engines(self._db)
        return reopened

    async def _retry_closed(self, origin: str, *, is_new: bool) -> list[str]:
        """Queue the URLs that a credential may open, and return the hosts that they are on.

        A new secret for the same account opens less, and tokens may be renewed every hour.
        """
        logins, counts = self._visitor.logins, await counts_by_host(self._db, outside=False)
        reopened = []
        for id, host in (await hosts_by_id(self._db, counts)).items():
            has_pages, needs_login = counts[id][State.FETCHED], counts[id][State.LOGIN]
            may_use_sso = origin in logins.providers and host.origin not in logins.accounts
            if host.origin == origin or (may_use_sso and (needs_login or not has_pages)):
                is_all_closed = is_new or not has_pages
                for state in _CLOSED if is_all_closed else [State.LOGIN]:
                    await self._queue(await ids_in(self._db, state, [id]))
                if is_all_closed:
                    reopened.append(host.origin)
        return reopened

    async def _queue(self, ids: list[int]) -> None:
        for batch in batched(ids, _BATCH):
            async with self._registry.editing() as ledger:
                for row in await ledger.load(batch):
                    has_moved = row.state is State.REDIRECT and row.http_status in (None, 301, 308)
                    if row.dropped == Dropped.NO and not has_moved:
                        self._registry.ask_for(row)
