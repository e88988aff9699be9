"""Compiled rules. Every URL of a crawl passes through them, so a miss must be cheap."""

import re
from collections.abc import Iterable
from functools import lru_cache
from urllib.parse import unquote, unquote_plus

from frontrank.config.expressions import expression, required_text
from frontrank.config.patterns import literal_pieces, matcher
from frontrank.config.rules import Rule
from frontrank.config.substrings import SubstringIndex
from frontrank.crawler.urls import lower_path, resolve, route_in


class DecodedUrl:
    """A URL's path and parameters as rules see them: decoded, and in lower case."""

    def __init__(self, url: str) -> None:
        path, _, query = url[url.find("/", 8) :].partition("?")
        self.url = url
        self.path = (unquote(path) if "%" in path else path).lower()
        self.params = _param_lines(query) if query else ""
        self.text = f"{url.lower()} {self.path}{self.params}"  # All that any condition looks at.


_decoded = lru_cache(maxsize=2048)(DecodedUrl)  # A URL meets several lists of rules in a row.


class ActiveRule:
    """A rule, compiled. `preset` names the one that it comes from, if it is not the user's."""

    def __init__(
        self, rule: Rule, source: str, *, preset: str | None = None, scripts_may_load: bool = False
    ) -> None:
        self.rule = rule
        self.action = rule.action
        self.preset = preset
        self.scripts_may_load = scripts_may_load
        names = [*rule.match, *rule.segments, *rule.params, *rule.strip, rule.replace or ""]
        self.label = f"{source}: {rule.name or ', '.join(filter(None, names)) or rule.action}"
        self._segments = _segments_regex(rule.segments) if rule.segments else None
        self._params = _params_regex(rule.params) if rule.params else None
        holds_back = rule.action in ("drop", "skip", "noindex")
        self._match = matcher(rule.match, if_slow=holds_back) if rule.match else None
        self._unless = matcher(rule.unless, if_slow=not holds_back)
        self._strip = _params_regex(rule.strip) if rule.strip else None
        self._replace = expression(rule.replace) if rule.replace else None

    def literal_pieces(self) -> list[list[str]]:
        """Return, for each way in which a URL can fit, text that it then holds in lower case."""
        rule = self.rule
        if rule.segments:
            return [f"/{unquote(glob).strip('/')}".lower().split("*") for glob in rule.segments]
        if rule.params:
            return [f"\n{glob}".lower().split("*") for glob in rule.params]
        if rule.match:
            return [literal_pieces(pattern) for pattern in rule.match]
        if rule.lowercase:
            return [[]]
        replaced = [required_text(rule.replace)] if rule.replace else []
        return [glob.lower().split("*") for glob in rule.strip] + replaced

    def fits(self, target: DecodedUrl) -> bool:
        return not (
            (self._params and not self._params.search(target.params))
            or (self._segments and not self._segments.search(target.path))
            or (self._match and not self._match(target.url))
            or self._unless(target.url)
        )

    def rewrite(self, url: str) -> str:
        """Return the URL as this rule would have it. What the rule does not name stays as it is."""
        changed = url
        if self._replace and self._replace.search(url):
            changed = self._replace.sub(self.rule.by, url)
        if self._strip and "?" in changed:
            changed = _without_params(changed, self._strip)
        if self.rule.lowercase:
            changed = lower_path(changed)
        return changed if changed == url or self.fits(_decoded(url)) else url


class RuleList:
    """Some rules in order of precedence."""

    def __init__(self, rules: list[ActiveRule]) -> None:
        self.rules = rules
        self._index = SubstringIndex(rules, ActiveRule.literal_pieces)

    def fitting(self, url: str) -> list[ActiveRule]:
        if not self.rules:
            return []
        target = _decoded(url)
        numbers = self._index.candidates(target.text)
        return [self.rules[number] for number in numbers if self.rules[number].fits(target)]

    def rewrite(self, url: str, start: int = 0) -> str:
        """Apply the rules from number `start` on, each to the result of the one before."""
        for number in self._index.candidates(_decoded(url).text):
            proposed = self.rules[number].rewrite(url) if number >= start else url
            if proposed != url and (page := resolve(url, proposed)):
                return self.rewrite(page + route_in(proposed), number + 1)
        return url


def _param_lines(query: str) -> str:
    """Put each parameter after a line break, so that a decoded & cannot pass for a separator."""
    lines = "\n" + query.replace("&", "\n").replace(";", "\n")
    if "%" in lines or "+" in lines:
        lines = "\n".join(unquote_plus(line).replace("\n", " ") for line in lines.split("\n"))
    return lines.lower()


def _without_params(url: str, unwanted: re.Pattern[str]) -> str:
    path, _, query = url.partition("?")
    if not unwanted.search(_param_lines(query)):
        return url
    kept = "&".join(part for part in query.split("&") if not unwanted.match(_param_lines(part)))
    return f"{path}?{kept}" if kept else path


def _segments_regex(globs: Iterable[str]) -> re.Pattern[str]:
    names = _either((unquote(glob).strip("/") for glob in globs), "[^/]*")
    return re.compile(f"/(?:{names})(?![^/;])")


def _params_regex(globs: Iterable[str]) -> re.Pattern[str]:
    names = _either(globs, r"[^\n=]*")
    return re.compile(rf"\n(?:{names})(?![^\n=])")


def _either(globs: Iterable[str], star: str) -> str:
    return "|".join(re.escape(glob.lower()).replace(r"\*", star) for glob in globs)
