"""What to do with a URL: the scope, the user's rules and the presets. No I/O happens here."""

import math
import re
from collections import Counter
from collections.abc import Mapping
from functools import cache
from importlib.util import find_spec

from frontrank.common import tokens
from frontrank.common.errors import ConfigError
from frontrank.config.patterns import matcher
from frontrank.config.preset_files import ANY_SITE, presets
from frontrank.config.rules import Rule
from frontrank.config.settings import Settings
from frontrank.crawler.parse import media
from frontrank.crawler.parse.jobs import ParseOptions
from frontrank.crawler.policy.learned.patterns import LearnedRules
from frontrank.crawler.policy.rules import ActiveRule, RuleList
from frontrank.crawler.policy.scope import Scope
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import Admission, State

_QUEUED = Admission(State.QUEUED)
_EXTERNAL = Admission(State.EXTERNAL)
_CHECKED = Admission(State.EXTERNAL, checked=True)
_SECRET = Admission(State.SKIPPED, f"preset {ANY_SITE}: it carries a key or a token", dropped=True)
_PROVIDER = Admission(State.SKIPPED, "it belongs to the sign-in provider", dropped=True)
_FEED = re.compile(
    r"""(?ix) ^[^?]* [/.] (?: feeds? | rss2? | atom ) (?: [/.?] | $ )
    | [?&] (?: feed= | action=feed | do=recent )
    | (?: ^[^?]*/ | [?&]title= ) Special (?: : | %3A ) RecentChanges (?: [/?&] | $ )"""
)
_MAX_REPEATS = 2
_ADMITTING = ("allow", "drop", "skip", "login", "dead", "throttle")


class Policy:
    """Applies rules in this order: the user's, the host's platform's, and those for any site."""

    def __init__(
        self,
        settings: Settings,
        platforms: Mapping[str, str] | None = None,
        learned: LearnedRules | None = None,
    ) -> None:
        self._crawl = settings.crawl
        self._limits = settings.limits
        self._content = settings.content
        self._presets = settings.presets
        if self._content.documents and find_spec("pypdfium2") is None:
            raise ConfigError(
                "content.documents is on, but its extra is not installed. "
                "Install frontrank with its `documents` extra."
            )
        self._scope = Scope(self._crawl.seeds, self._crawl.allow)
        self._seeds = frozenset(self._crawl.seeds)
        self._excluded = matcher(self._crawl.exclude, if_slow=True)
        self.ignores_source = matcher(settings.recrawl.ignore_sources, if_slow=True)
        self._own_rules = [ActiveRule(r, f"rule {n}") for n, r in enumerate(settings.rules, 1)]
        self._named_hosts = [(Scope(allow=[h]), name) for h, name in self._presets.hosts.items()]
        self._without_text = matcher(self._content.without_full_text, if_slow=True)
        self._selectors = [(matcher(each.match), each) for each in self._content.selectors]
        self._options = ParseOptions(
            keep_text=self._content.full_text,
            scope=self._scope,
            recognise=self._presets.recognise,
            documents=self._content.documents,
            images=self._content.images,
            fragments=self._content.fragments,
            max_links=self._limits.links,
            max_characters=self._limits.text_characters,
            max_unpacked_bytes=self._limits.decoded_bytes,
        )
        self._rendered = matcher(settings.render.patterns)
        self._signed_in = {credential.origin for credential in settings.credentials}
        providers = {each.origin for each in settings.credentials if each.kind == "sso"}
        self._has_single_sign_on = bool(providers)
        self._providers = providers - set(map(origin_of, self._seeds))
        self.learned = learned if learned and self._crawl.traps else LearnedRules()
        self._recognised: dict[str, tuple[str, ...]] = {}
        self._rule_list = cache(self._build_rule_list)
        for origin, platform in (platforms or {}).items():
            self.recognise(origin, platform)

    def in_scope(self, url: str) -> bool:
        return url in self._scope

    def is_signed_in(self, origin: str) -> bool:
        """Return whether we have a credential for the origin. Single sign-on may open any."""
        return self._has_single_sign_on or origin in self._signed_in

    def rewrite(self, url: str) -> str:
        """Return the URL under which a link to `url` is stored and requested."""
        changed = self._rules(url, "rewrite").rewrite(url)
        if "#" in changed and not self._rendered(changed):
            changed = changed.partition("#")[0]
        if self._holds_secret(changed):
            return tokens.masked(changed)
        if self.learned.by_pattern and (plain := self.learned.rewrite(changed)) != changed:
            # Without `action=delete` a link would pass for one to the page.
            return changed if self.is_chosen(changed) or self._refusal(changed) else plain
        return changed

    def is_chosen(self, url: str) -> bool:
        """Return whether the user asked for the URL, as a seed or by an `allow` rule."""
        return url in self._seeds or bool(self._rules(url, "allow").fitting(url))

    def may_request(self, url: str) -> bool:
        """Return whether the URL is admitted, and is no error page that we know without asking."""
        return self.admit(url).state is State.QUEUED and not self.classify(url)

    def may_load(self, url: str) -> bool:
        """Return whether a rendered page may load the URL. It needs more than a crawl follows."""
        return url in self._scope and not self._refusal(url, by_script=True)

    def may_read_as_source(self, url: str) -> bool:
        """Return whether a feed or a list of changes may be read, though a preset drops feeds."""
        if url not in self._scope or tokens.holds_secret(url):
            return False
        return not self._refusal(url, as_feed=bool(_FEED.search(url)))

    def admit(self, url: str) -> Admission:
        """Decide on a rewritten URL. robots.txt and the learned rules come afterwards."""
        if url in self._scope:
            return self._refusal(url) or _QUEUED
        # A check from outside is a request too, so it keeps off unsubscribe links and the like.
        return (self._refusal(url) or _CHECKED) if self._crawl.check_external else _EXTERNAL

    def classify(self, url: str) -> ActiveRule | None:
        """Return the rule by which a URL is a sign-in, error or busy page, whatever its status."""
        rules = self._rules(url, "allow", "login", "dead", "throttle").fitting(url)
        return rules[0] if rules and rules[0].action != "allow" else None

    def boost(self, url: str) -> float:
        boosts = self._rules(url, "boost").fitting(url)
        return math.prod((each.rule.factor or 1.0 for each in boosts), start=1.0)

    def revisit_rule(self, url: str) -> ActiveRule | None:
        """Return the rule that fixes the time between the URL's visits, if there is one."""
        return next(iter(self._rules(url, "revisit").fitting(url)), None)

    def recognise(self, origin: str, platform: str) -> None:
        """Add a platform's preset to a host's rules, since one of its pages showed the sign."""
        known = self._recognised.get(origin, ())
        if self._presets.recognise and platform in presets() and platform not in known:
            self._recognised[origin] = (*known, platform)

    def forget_platforms(self, origin: str) -> None:
        self._recognised.pop(origin, None)

    def platform_of(self, url: str) -> str | None:
        return next(iter(self._platforms(origin_of(url))), None)

    def applied(self, url: str) -> list[str]:
        """Describe every rule that touches the URL, the deciding ones first."""
        rewrites = self._rules(url, "rewrite").rules
        lines = [f"exclude {pattern}"] if (pattern := self._excluded(url)) else []
        lines += [f"rewrite ({each.label})" for each in rewrites if each.rewrite(url) != url]
        lines += [f"{each.effect} ({each.reason})" for each in self.learned.fitting(url)]
        url = self.rewrite(url)
        if self._holds_secret(url):
            lines.append(f"drop ({_SECRET.reason})")
        for actions in _ADMITTING, ("noindex", "follow"), ("boost",):
            for each in self._rules(url, *actions).fitting(url):
                factor = f" ×{each.rule.factor:g}" if each.rule.factor else ""
                lines.append(f"{each.action}{factor} ({each.label})")
        return lines

    def parsed_type(self, url: str, media_type: str | None) -> str | None:
        """Return the type to parse a body as, or None if it is not worth downloading."""
        if media_type in media.PAGES:
            return media_type
        return media.document_type(url, media_type) if self._content.documents else None

    def parse_options(self, url: str) -> ParseOptions:
        options = self._options
        for rule in self._rules(url, "noindex", "follow").fitting(url):
            follow = rule.action == "follow"
            options = options._replace(follow=True) if follow else options._replace(noindex=True)
        if self._rendered(url):
            options = options._replace(routes=True)
        if self._without_text(url):
            options = options._replace(keep_text=False)
        if platform := self._named_platform(url):
            named = None if platform == "none" else platform
            options = options._replace(platform=named, recognise=False)
        for fits, selector in self._selectors:
            if fits(url):
                return options._replace(main=selector.main, ignore=selector.ignore)
        return options

    def _holds_secret(self, url: str) -> bool:
        return self._presets.any_site and tokens.holds_secret(url) and not self.is_chosen(url)

    def _refusal(
        self, url: str, *, by_script: bool = False, as_feed: bool = False
    ) -> Admission | None:
        if len(url) > self._limits.url_length:  # First, so that no pattern meets a huge URL.
            reason = f"longer than {self._limits.url_length} characters (limits.url_length)"
            return Admission(State.SKIPPED, reason)
        if self._crawl.exclude and (pattern := self._excluded(url)):
            return Admission(State.SKIPPED, f"excluded by {pattern}")
        if self._providers and origin_of(url) in self._providers:
            return _PROVIDER
        for rule in self._rules(url, *_ADMITTING).fitting(url):
            if rule.action in ("allow", "dead"):
                return None
            is_of_platform = rule.preset not in (None, ANY_SITE)
            if not (by_script and rule.scripts_may_load) and not (as_feed and is_of_platform):
                return Admission(State.SKIPPED, rule.label, dropped=rule.action == "drop")
        if not by_script and self._holds_secret(url):
            return _SECRET
        if self._crawl.traps and (segment := _repeated_segment(url)):
            return Admission(State.SKIPPED, f"trap guard: the path repeats /{segment}/")
        return None

    def _rules(self, url: str, *actions: str) -> RuleList:
        """Return the rules with one of these actions that hold on the URL's host."""
        origin = origin_of(url)
        return self._rule_list(actions, self._platforms(origin), self.is_signed_in(origin))

    def _build_rule_list(
        self, actions: tuple[str, ...], platforms: tuple[str, ...], signed_in: bool
    ) -> RuleList:
        names = [*platforms, ANY_SITE] if self._presets.any_site else platforms
        rules = self._own_rules + [r for name in names for r in _preset_rules(name, signed_in)]
        return RuleList([rule for rule in rules if rule.action in actions])

    def _platforms(self, origin: str) -> tuple[str, ...]:
        named = self._named_platform(origin)
        if named is None:
            return self._recognised.get(origin, ())
        return () if named == "none" else (named,)

    def _named_platform(self, url: str) -> str | None:
        for hosts, name in self._named_hosts:
            if url in hosts:
                return name
        return None


@cache
def _preset_rules(name: str, signed_in: bool) -> list[ActiveRule]:
    rules = []
    for table in map(dict, presets()[name].rules):
        may_load = table.pop("scripts_may_load", False)
        if not table.pop("signed_in", False) or signed_in:
            source = f"preset {name}"
            rules.append(ActiveRule(Rule(**table), source, preset=name, scripts_may_load=may_load))
    return rules


def _repeated_segment(url: str) -> str | None:
    """Return a segment that repeats too often, as relative links make it in /a/b/a/b/a/."""
    segments = url.partition("?")[0].split("/")[3:]
    if len(segments) - len(set(segments)) < _MAX_REPEATS:
        return None
    for segment, count in Counter(segments).most_common():
        # Dates and hashed folders repeat numbers and single letters: /2001/01/01/01, /a/a/a/.
        allowed = _MAX_REPEATS * (3 if segment.isdigit() or len(segment) < 2 else 1)
        if count > allowed:
            return segment or "/"
    return None
