"""Learning from visits as they are recorded, and checking what was learned again now and then."""

import random
import time
from collections.abc import Sequence

from frontrank.common.logs import log
from frontrank.common.timing import backoff
from frontrank.crawler.engine.admission import readmit_rows, urls_found_on
from frontrank.crawler.engine.registry import Registry
from frontrank.crawler.engine.url_filter import UrlFilter
from frontrank.crawler.parse.fingerprints import sentences
from frontrank.crawler.policy.learned.learner import MAX_EVIDENCE
from frontrank.crawler.policy.learned.observations import ObservedPage
from frontrank.crawler.policy.learned.patterns import pattern_around_name
from frontrank.crawler.policy.url_parts import UrlParts, pages_behind
from frontrank.crawler.urls import origin_of
from frontrank.storage import learned_rules
from frontrank.storage.content import documents
from frontrank.storage.database import Database
from frontrank.storage.ledger import Ledger
from frontrank.storage.meta import alert_engines
from frontrank.storage.records import Content, State, UrlRow, Visit
from frontrank.storage.rule_records import Effect, LearnedRule
from frontrank.storage.urls import rows_by_url, urls_by_id

Visited = tuple[UrlRow, Visit]

_SAMPLE_SIZE = 3
_RULES_SAMPLED_AT_ONCE = 3  # Samples go first, and must not use up a small budget.
_EVIDENCE_LIFE = 90 * 86400
# Going over all of a host's URLs is slow. With more rules, each URL meets them in its turn.
_RULES_APPLIED_AT_ONCE = 50


async def learn_url_rules(
    registry: Registry, ledger: Ledger, visited: list[Visited]
) -> list[Visited]:
    """Learn from visits before they are recorded, so that their own links meet what they taught.

    Return the visits to record, which leaves out the samples that have confirmed a rule.
    """
    db, url_filter, now = registry.db, registry.url_filter, time.time()
    await _load_evidence(registry)
    await _follow_platforms(db, url_filter, [visit for _, visit in visited])
    confirming = []
    if url_filter.settings.crawl.traps and url_filter.learns_rules:
        first_visits = [(row, visit) for row, visit in visited if row.state is State.QUEUED]
        pages = await _observed(registry, first_visits)
        for (row, visit), page in zip(first_visits, pages, strict=True):
            if row.url in url_filter.samples and await _confirms_its_rules(registry, page):
                row.due_at = None
                confirming.append(row)
            else:
                url_filter.learner.observe(page, now)
                url_filter.learn_action(visit)
        for _, visit in visited:
            if visit.content and url_filter.policy.is_signed_in(origin_of(visit.url)):
                url_filter.learner.note_links(visit.url, visit.content.links)
    url_filter.samples.difference_update(row.url for row, _ in visited)
    await _save_changes(registry)
    if confirming:
        await readmit_rows(registry, ledger, confirming)
    return [(row, visit) for row, visit in visited if row not in confirming]


async def sample_learned_rules(registry: Registry) -> None:
    """Queue a few URLs of the rules that are due for a check. A rule with none left expires."""
    url_filter, now = registry.url_filter, time.time()
    learner = url_filter.learner
    recrawl = url_filter.settings.recrawl
    rules = url_filter.policy.learned.by_pattern.values()
    if not (checkable := [r for r in rules if not r.released and r.effect is not Effect.AVOID]):
        return
    await _load_evidence(registry)

    def is_due(rule: LearnedRule) -> bool:
        checks = learner.checks_of(rule)
        delay = backoff(checks + 1, first=recrawl.interval, cap=recrawl.max_interval, factor=2)
        return not 0 <= now - rule.checked_at < delay  # The clock may have been ahead.

    if not (due := sorted(filter(is_due, checkable), key=lambda rule: rule.checked_at)):
        return
    async with registry.editing() as ledger:
        ours = await registry.writable({rule.origin for rule in due})
        for rule in [rule for rule in due if rule.origin in ours][:_RULES_SAMPLED_AT_ONCE]:
            ids = sorted(await learned_rules.affected_urls(registry.db, [rule]))
            chosen = random.Random(rule.checked_at).sample(ids, min(len(ids), _SAMPLE_SIZE))
            if sample := [row.url for row in await ledger.load(chosen) if registry.ask_for(row)]:
                url_filter.samples.update(sample)
                learner.note_check(rule, now)
            else:
                await _expire(registry, rule)
        await _save_changes(registry)


async def _load_evidence(registry: Registry) -> None:
    learner = registry.url_filter.learner
    if not learner.is_loaded:
        since = time.time() - _EVIDENCE_LIFE
        learner.load(await learned_rules.load_evidence(registry.db, MAX_EVIDENCE, since))


async def _save_changes(registry: Registry) -> None:
    url_filter = registry.url_filter
    rules, evidence = url_filter.learner.take_changes()
    await learned_rules.save_rules(registry.db, rules)
    await learned_rules.save_evidence(registry.db, evidence, time.time())
    for rule in rules.values():
        if rule and rule.checked_at == rule.learned_at:
            if rule.effect is Effect.PARK:
                log.warning("Parked: %s", rule.reason)
            if url_filter.learner.rules.count_by_origin[rule.origin] <= _RULES_APPLIED_AT_ONCE:
                url_filter.stale_origins.add(rule.origin)


async def _confirms_its_rules(registry: Registry, sample: ObservedPage) -> bool:
    """Let a sample check the rules that fit it, and return whether any of them still holds."""
    policy, url = registry.url_filter.policy, sample.url.url
    rules = [rule for rule in policy.learned.fitting(url) if rule.effect is not Effect.AVOID]
    if sample.state in (State.FAILED, State.LOGIN):
        return bool(rules)
    behind = [policy.rewrite(url), *pages_behind(url)]
    plain = next(iter(await _stored_pages(registry.db, behind)), sample.named_page)
    contradicted = [r for r in rules if not registry.url_filter.learner.holds(r, sample, plain)]
    for rule in contradicted:
        await _expire(registry, rule)
    return len(contradicted) < len(rules)


async def _expire(registry: Registry, rule: LearnedRule) -> None:
    log.info("The learned rule for %s has expired.", rule.pattern)
    registry.url_filter.learner.expire(rule)
    registry.url_filter.stale_origins.add(rule.origin)
    if rule.effect.rewrites:
        await learned_rules.read_links_again(registry.db, rule.origin)


async def _follow_platforms(db: Database, url_filter: UrlFilter, visits: Sequence[Visit]) -> None:
    """Switch a platform's preset on when a page shows its sign, and off when the sign has gone."""
    timeout = 2 * url_filter.settings.recrawl.max_interval
    for visit in visits:
        origin = origin_of(visit.url)
        known = url_filter.platforms.get(origin)
        shown = visit.content.platform if visit.content else None
        platform = known or shown
        if platform and url_filter.learner.has_platform_gone(platform, visit, timeout):
            log.info("%s no longer looks like %s, so that preset is off.", origin, platform)
            await learned_rules.read_links_again(db, origin)
            platform = shown
        if platform != known:
            url_filter.set_platform(origin, None)
            url_filter.set_platform(origin, platform)
            url_filter.stale_origins.add(origin)
            await db.execute("UPDATE hosts SET platform = ? WHERE origin = ?", platform, origin)
            await alert_engines(db)


async def _observed(registry: Registry, visited: list[Visited]) -> list[ObservedPage]:
    """Describe visits for the detectors, and recall from the store the pages they may repeat."""
    db, learner = registry.db, registry.url_filter.learner
    found_on = await urls_found_on(db, [row for row, _ in visited])
    pages = [ObservedPage(visit, found_on.get(row.id)) for row, visit in visited]
    # Files have no views, and are most of most crawls.
    dynamic = [page for page in pages if not page.url.url.endswith((".html", ".htm"))]
    naming = [p for p in dynamic if p.found_on and pattern_around_name(p.url, UrlParts(p.found_on))]
    wanted = [p.found_on for p in naming if p.found_on and p.found_on not in learner.recalled]
    for url in (page.url for page in dynamic):
        plain_forms = pages_behind(url.url) + [url.without([each]) for each in url.parameters]
        wanted += [each for each in plain_forms if not learner.seen.fingerprint_of(each)]
    known = dict(learner.recalled.items())
    for stored in await _stored_pages(db, wanted):
        learner.recall(known.setdefault(stored.url.url, stored))
    for page in naming:
        page.named_page = known.get(page.found_on or "")
    return pages


async def _stored_pages(db: Database, urls: list[str]) -> list[ObservedPage]:
    """Return those of the URLs that work, as they were stored."""
    rows = await rows_by_url(db, urls) if urls else {}
    working = {row.id: url for url, row in rows.items() if row.counts_as_working}
    if not working:
        return []
    pages = await documents.documents_by_id(db, working)
    texts = await documents.texts_of(db, working)
    links = await documents.links_of(db, list(working))
    targets = await urls_by_id(db, {id for page in links.values() for id in page.targets})
    found = []
    for id, page in pages.items():
        text = texts.get(id, "")
        linked = [targets[target] for target in links[id].targets] if id in links else []
        content = Content(page.title, links=linked, text=text, sentences=sentences(text))
        found.append(ObservedPage(Visit(working[id], State.FETCHED, 0, content=content)))
    return found
