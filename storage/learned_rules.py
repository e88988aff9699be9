"""Storing the URL rules that a crawl has learned, and the evidence for those it may yet learn."""

import json
from collections.abc import Mapping

from frontrank.storage.database import Database
from frontrank.storage.records import Cause, Dropped
from frontrank.storage.rule_records import Effect, Evidence, EvidenceKey, LearnedRule

_AFFECTED = (
    "host_id IN (SELECT id FROM hosts WHERE origin IN (??)) AND state IN ('skipped', 'redirect')"
    f" AND cause IN ({Cause.TRAP:d}, {Cause.REWRITTEN:d}) AND dropped <= {Dropped.BY_RULE:d}"
    " AND reason IN (??)"
)


async def all_rules(db: Database) -> list[LearnedRule]:
    sql = f"SELECT {', '.join(LearnedRule._fields)} FROM learned_rules ORDER BY learned_at, pattern"
    return [LearnedRule(text, Effect(effect), *rest) for text, effect, *rest in await db.fetch(sql)]


async def save_rules(db: Database, by_pattern: Mapping[str, LearnedRule | None]) -> None:
    """Write or, for None, delete rules. One that the user has released meanwhile stays so."""
    if by_pattern:
        sql = "DELETE FROM learned_rules WHERE released = 0 AND pattern IN (??)"
        await db.execute(sql, list(by_pattern))
    rows = [(rule.pattern, str(rule.effect), *rule[2:]) for rule in by_pattern.values() if rule]
    await db.insert("learned_rules", LearnedRule._fields, rows, "DO NOTHING")


async def affected_urls(db: Database, rules: list[LearnedRule]) -> dict[int, str]:
    """Return the `reason` of each URL that these rules hold back or rewrite, by its id."""
    if not rules:
        return {}
    origins, reasons = list({rule.origin for rule in rules}), [rule.reason for rule in rules]
    return await db.mapping(f"SELECT id, reason FROM url_rows WHERE {_AFFECTED}", origins, reasons)


async def parked_rules(db: Database) -> list[LearnedRule]:
    return [r for r in await all_rules(db) if r.effect is Effect.PARK and not r.released]


async def load_evidence(db: Database, limit: int, since: float) -> dict[EvidenceKey, Evidence]:
    """Return the latest evidence, the oldest first. What is older and backs no rule is deleted."""
    is_unused = "pattern NOT IN (SELECT pattern FROM learned_rules)"
    await db.execute(f"DELETE FROM rule_evidence WHERE updated_at < ? AND {is_unused}", since)
    sql = "SELECT detector, pattern, counts FROM rule_evidence ORDER BY updated_at DESC LIMIT ?"
    found = {}
    for detector, pattern, counts in reversed(await db.fetch(sql, limit)):
        fields = json.loads(counts)
        fields |= {name: set(value) for name, value in fields.items() if isinstance(value, list)}
        found[detector, pattern] = Evidence(**fields)
    return found


async def save_evidence(db: Database, changed: Mapping[EvidenceKey, Evidence], now: float) -> None:
    rows = [
        (*key, json.dumps(vars(evidence), default=list, separators=(",", ":")), now)
        for key, evidence in changed.items()
    ]
    await db.upsert("rule_evidence", ("detector", "pattern", "counts", "updated_at"), rows, keys=2)


async def forget_patterns(db: Database, paths: set[str]) -> None:
    """Delete the rules and the evidence whose patterns spell out one of these URLs' paths."""
    for table in ("learned_rules", "rule_evidence"):
        patterns = await db.column(f"SELECT pattern FROM {table}")
        if found := [text for text in patterns if text.partition("?")[0].rstrip("/") in paths]:
            await db.execute(f"DELETE FROM {table} WHERE pattern IN (??)", found)


async def read_links_again(db: Database, origin: str) -> None:
    """Make the next request for each of a host's pages unconditional.

    Links are stored as they were rewritten, so only a download brings their own form back.
    """
    await db.execute(
        "UPDATE documents SET etag = NULL, last_modified = NULL WHERE content_hash IS NOT NULL"
        " AND id IN (SELECT url_rows.id FROM url_rows JOIN hosts ON hosts.id = host_id"
        " WHERE origin = ?)",
        origin,
    )
