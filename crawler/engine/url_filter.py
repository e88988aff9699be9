"""Deciding whether a URL may be requested: by the rules, robots.txt and the learned rules."""

from collections.abc import Iterable
from typing import Self

from frontrank.config.settings import Settings
from frontrank.crawler.policy.learned.learner import Learner
from frontrank.crawler.policy.learned.patterns import LearnedRules, pattern_around_name
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.robots import RobotsRules
from frontrank.crawler.policy.url_parts import UrlParts
from frontrank.crawler.urls import origin_of
from frontrank.storage.database import Database
from frontrank.storage.hosts import notable_hosts
from frontrank.storage.learned_rules import all_rules
from frontrank.storage.records import Admission, Cause, HostRow, State, Visit
from frontrank.storage.rule_records import Effect, LearnedRule


class UrlFilter:
    def __init__(self, settings: Settings, learned: Iterable[LearnedRule] = ()) -> None:
        self.learner = Learner(LearnedRules(learned))
        self.settings = settings
        self.policy = Policy(settings, learned=self.learner.rules)
        self.robots: dict[str, RobotsRules] = {}
        self.platforms: dict[str, str] = {}  # The recognised preset of each origin, as stored.
        self.stale_origins: set[str] = set()  # Their known URLs are to be admitted again.
        self.samples: set[str] = set()  # URLs that are queued only to check a learned rule.
        self.learns_rules = True

    @classmethod
    async def load(cls, db: Database, settings: Settings) -> Self:
        url_filter = cls(settings, await all_rules(db))
        hosts = await notable_hosts(db)
        url_filter.robots = {h.origin: RobotsRules(h.robots) for h in hosts if h.robots is not None}
        for host in hosts:
            url_filter.set_platform(host.origin, host.platform)
        return url_filter

    async def follow_store(self, db: Database, hosts: Iterable[HostRow]) -> None:
        """Take over the platforms and the rules that other processes have changed."""
        for host in hosts:
            self.set_platform(host.origin, host.platform)
        self.stale_origins |= self.learner.follow(await all_rules(db))

    def set_platform(self, origin: str, platform: str | None) -> None:
        if platform:
            self.platforms[origin] = platform
            self.policy.recognise(origin, platform)
        elif self.platforms.pop(origin, None):
            self.policy.forget_platforms(origin)

    def admit(
        self, url: str, *, guarded: bool = True, found_on: str | None = None, is_new: bool = True
    ) -> Admission:
        """Decide on a rewritten URL. Learned rules count only if it is `guarded`.

        `found_on` and `is_new` say which learned rules apply: see `_learned_rule_for`.
        """
        admission = self.policy.admit(url)
        if not admission.may_request:
            return admission
        robots = self.robots.get(origin_of(url))
        if robots and not robots.allows(url):
            if admission.checked:
                return Admission(State.EXTERNAL)
            return Admission(State.ROBOTS, robots.why(url))
        if admission.checked or not guarded:
            return admission
        if rule := self._learned_rule_for(url, found_on, is_new=is_new):
            is_dropped = rule.effect is not Effect.PARK
            return Admission(State.SKIPPED, rule.reason, dropped=is_dropped, cause=Cause.TRAP)
        return admission

    def _learned_rule_for(
        self, url: str, found_on: str | None, *, is_new: bool
    ) -> LearnedRule | None:
        """Return the learned rule that keeps the URL from being requested as it stands.

        A URL that has been fetched already may be the only way to other pages. It goes only if it
        is an action, or a view of the page on which it was found.
        """
        for rule in self.policy.learned.fitting(url):
            if rule.effect is Effect.PARK:
                applies = is_new
            elif self.policy.is_chosen(url):
                applies = False
            elif rule.effect is Effect.AVOID or (is_new and rule.effect is not Effect.DROP_VIEWS):
                applies = True
            else:
                applies = bool(found_on and pattern_around_name(UrlParts(url), UrlParts(found_on)))
            if applies:
                return rule
        return None

    def refusal_of_source(self, url: str) -> str | None:
        """Say why a sitemap, feed or list of changes may not be read. Return None if it may.

        Presets and learned rules keep such URLs out of a crawl, and do not count here.
        """
        if self.policy.ignores_source(url):
            return "recrawl.ignore_sources excludes it"
        if origin_of(url) in self.robots and not self.robots_allow(url):
            return "robots.txt excludes it"
        if not self.policy.may_read_as_source(url):
            return "the scope or the rules exclude it, or it carries a secret"
        return None

    def robots_allow(self, url: str) -> bool:
        """Return whether robots.txt allows the URL. False until that file has been fetched."""
        robots = self.robots.get(origin_of(url))
        return robots is not None and robots.allows(url)

    def learn_action(self, visit: Visit) -> None:
        """Check whether a visit was an action. Call it before the host gets its next request."""
        if visit.redirect_to and self.policy.is_signed_in(origin_of(visit.url)):
            self.learner.observe_redirect(visit)
