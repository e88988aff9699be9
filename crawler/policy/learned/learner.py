"""The learner: it shows first visits to the detectors, and keeps their evidence and their rules."""

from collections.abc import Iterable
from functools import partial

from lru import LRU

from frontrank.crawler.policy.learned import detectors
from frontrank.crawler.policy.learned.observations import (
    ObservedPage,
    RecentSet,
    SeenContent,
    stable_hash,
)
from frontrank.crawler.policy.learned.patterns import LearnedRules, pattern, pattern_around_name
from frontrank.crawler.policy.url_parts import UrlParts, UrlRole
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import Obstacle, State, Visit
from frontrank.storage.rule_records import Effect, Evidence, EvidenceKey, LearnedRule

MAX_EVIDENCE = 20_000
_LONGEST_PATTERN = 500
_PLATFORM = "platform"  # In place of a detector's name, for the evidence of a host's platform.
_DETECTORS = (
    detectors.LetterCase,
    detectors.SameContent,
    detectors.NoNewContent,
    detectors.NameOfAKnownPage,
    detectors.EndlessPattern,
)


class Learner:
    """Changes `rules` in place, and notes what it has changed until the caller has stored it."""

    def __init__(self, rules: LearnedRules) -> None:
        self.rules = rules
        self.seen = SeenContent()
        self.recalled: LRU[str, ObservedPage] = LRU(100)  # Stored pages, by URL.
        self.is_loaded = False
        self._changed_rules: dict[str, LearnedRule | None] = {}  # By pattern; None has expired.
        self._changed_evidence: dict[EvidenceKey, Evidence] = {}
        self._evidence: LRU[EvidenceKey, Evidence] = LRU(MAX_EVIDENCE)
        self._links_with_own_name = RecentSet(100_000)
        self._detectors = [
            kind(partial(self._evidence_of, kind.name), self.seen, rules) for kind in _DETECTORS
        ]

    def load(self, stored: dict[EvidenceKey, Evidence]) -> None:
        self._evidence.update(stored)
        self.is_loaded = True

    def follow(self, stored: Iterable[LearnedRule]) -> set[str]:
        """Take over the stored rules, and return the origins whose rules have changed by that."""
        latest = {rule.pattern: rule for rule in stored} | self._changed_rules
        wanted, known = set(filter(None, latest.values())), set(self.rules.by_pattern.values())
        for rule in known - wanted:
            self.rules.remove(rule)
        for rule in wanted - known:
            self.rules.add(rule)
        return {rule.origin for rule in known ^ wanted}

    def take_changes(self) -> tuple[dict[str, LearnedRule | None], dict[EvidenceKey, Evidence]]:
        """Return the rules and the evidence to store. One agreeing visit is not worth a row."""
        rules = self._changed_rules
        evidence = {
            (detector, found): each
            for (detector, found), each in self._changed_evidence.items()
            if each.agreeing > 1 or each.checks or found in rules or detector == _PLATFORM
        }
        self._changed_rules = {}
        self._changed_evidence = {}
        return rules, evidence

    def store_again(self) -> None:
        """Mark all rules as changed, since a transaction that stored some was rolled back."""
        self._changed_rules = self.rules.by_pattern | self._changed_rules

    def recall(self, page: ObservedPage) -> None:
        """Take note of a stored page, with which its views are to be compared."""
        self.recalled[page.url.url] = page
        self.seen.add(page)
        self.note_links(page.url.url, page.links)

    def observe(self, page: ObservedPage, now: float) -> None:
        """Learn from a URL's first visit."""
        if page.content and page.content.obstacle is Obstacle.SHELL:
            return
        self.seen.add(page)
        for detector in self._detectors:
            for rule in detector.observe(page):
                if any(other.effect is rule.effect for other in self.rules.fitting(page.url.url)):
                    continue  # Another detector, or a wider pattern, was quicker.
                self._evidence_of(detector.name, rule.pattern).note_words(page.words)
                self._add(rule._replace(detector=detector.name, learned_at=now, checked_at=now))

    def note_links(self, page_url: str, links: Iterable[str]) -> None:
        """Remember which of a page's links hold its name, since those may be actions."""
        name = UrlParts(page_url).name
        self._links_with_own_name.add({hash((page_url, link)) for link in links if name in link})

    def observe_redirect(self, visit: Visit) -> None:
        """Learn an action from one link that holds its page's name, and redirects back to it.

        A second sample would change something too, so there is none, and the rule never expires.
        """
        target = (visit.redirect_to or "").partition("#")[0]
        is_link_of_target = not self._links_with_own_name.unseen({hash((target, visit.url))})
        if visit.http_status not in (302, 303) or not is_link_of_target:
            return
        url, page = UrlParts(visit.url), UrlParts(target)
        found = pattern_around_name(url, page)
        verbs = [p for p in url.parameters if p.value.isalpha() and p not in page.parameters]
        if url.segments == page.segments and verbs:  # As in /wiki/Leave?do=follow.
            segments = ["*" if segment == page.name else segment for segment in url.segments]
            found = pattern(url, segments, verbs[0].kind)
        if found:
            reason = "while we were signed in, one redirected back to its page"
            self._add(LearnedRule(found, Effect.AVOID, reason, "action", visit.at, visit.at))

    def checks_of(self, rule: LearnedRule) -> int:
        return self._evidence.get((rule.detector, rule.pattern), Evidence()).checks

    def note_check(self, rule: LearnedRule, now: float) -> None:
        """Note that samples of a rule have been queued."""
        self._evidence_of(rule.detector, rule.pattern).checks += 1
        self.rules.by_pattern[rule.pattern] = rule._replace(checked_at=now)
        self._changed_rules[rule.pattern] = self.rules.by_pattern[rule.pattern]

    def holds(self, rule: LearnedRule, sample: ObservedPage, plain: ObservedPage | None) -> bool:
        """Return whether a rule still holds for a sample. `plain` is the page that it repeats.

        It holds if the sample has no word that is missing from both that page and the pages that
        the rule was learned from. That needs nothing from memory, so it works after a restart.
        """
        evidence = self._evidence_of(rule.detector, rule.pattern)
        if sample.content is None:
            return plain is not None or not rule.effect.rewrites
        if not evidence.words and plain is None:  # There is nothing to compare it with yet.
            evidence.note_words(sample.words)
        new_words = sample.words - evidence.words - (plain.words if plain else set())
        is_a_view = sample.url.role is not UrlRole.UNKNOWN and rule.effect is not Effect.PARK
        # A history or a sorted list always has new rows, and letter case was judged by titles.
        if is_a_view or rule.effect is Effect.LOWERCASE:
            new_words &= sample.words_of_title
        return not new_words

    def expire(self, rule: LearnedRule) -> None:
        """Take a rule back. It can be learned again, but only from new evidence."""
        self.rules.remove(rule)
        self._changed_rules[rule.pattern] = None
        key = rule.detector, rule.pattern
        self._changed_evidence[key] = self._evidence[key] = Evidence(checks=self.checks_of(rule))

    def has_platform_gone(self, platform: str, visit: Visit, timeout: float) -> bool:
        """Note whether a visit shows the sign of its host's platform, and say if that has gone.

        Other applications may share the host, so only pages that once showed the sign can tell.
        If those are not visited any more, it has gone when no page has shown it for `timeout`.
        """
        evidence = self._evidence_of(_PLATFORM, origin_of(visit.url))
        page = stable_hash(visit.url)
        still_shows_it = visit.not_modified and page in evidence.values
        if still_shows_it or (visit.content and visit.content.platform == platform):
            evidence.count(agrees=True, value=page)
            evidence.missing_since = None
            return False
        if visit.content is None and visit.state not in (State.DEAD, State.REDIRECT):
            return False
        evidence.missing_since = evidence.missing_since or visit.at
        was_the_last = evidence.values == {page}
        evidence.values.discard(page)
        return was_the_last or visit.at - evidence.missing_since > timeout

    def _evidence_of(self, detector: str, pattern: str) -> Evidence:
        key = detector, pattern
        if key not in self._changed_evidence:
            self._changed_evidence[key] = self._evidence[key] = (
                self._evidence.get(key) or Evidence()
            )
        return self._changed_evidence[key]

    def _add(self, rule: LearnedRule) -> None:
        if rule.pattern not in self.rules.by_pattern and len(rule.pattern) <= _LONGEST_PATTERN:
            self.rules.add(rule)
            self._changed_rules[rule.pattern] = rule
