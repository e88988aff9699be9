"""A page or a tree of pages at a new address, and the rules that redirect to it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, NamedTuple, Self
from urllib.parse import quote

from frontrank.common.errors import UsageError
from frontrank.crawler.urls import origin_of, url_as_typed

Server = Literal["nginx", "apache"]
_QUERY = r"(\?.*|)"


class _Place(NamedTuple):
    scheme: str  # This and the host are empty where they were not given.
    host: str
    path: str

    @classmethod
    def parse(cls, text: str) -> Self:
        typed = re.sub(r"/\*$", "/", text.strip())
        if "*" in typed or typed.startswith("re:"):
            raise UsageError(
                f"a move takes no pattern such as {text!r}. Name a page, or a directory with a "
                "slash at its end."
            )
        has_host = not typed.startswith("/")
        url = url_as_typed(typed if has_host else f"http://any{typed}")
        scheme, _, host = (origin := origin_of(url)).partition("://")
        return cls(scheme * ("://" in typed and has_host), host * has_host, url[len(origin) :])


class Rule(NamedTuple):
    """A move on one host. `pattern` has two groups, path and query, which are to follow `to`."""

    host: str
    pattern: str
    to: str


@dataclass(frozen=True)
class Move:
    old: _Place
    new: _Place

    @classmethod
    def parse(cls, old: str, new: str) -> Self:
        move = cls(_Place.parse(old), _Place.parse(new))
        if move.old.path.endswith("/") and not move.new.path.endswith("/"):
            raise UsageError(f"{old} is a directory, so end {new} with a slash too.")
        return move

    def rule_for(self, origin: str) -> Rule | None:
        """None if nothing on that origin moves."""
        scheme, _, host = origin.partition("://")
        old, new = self.old, self.new
        if old.scheme not in ("", scheme) or old.host not in ("", host):
            return None
        to = f"{new.scheme or scheme}://{new.host or host}{new.path}"
        if to == origin + old.path:
            return None
        if not old.path.endswith("/"):
            has_query = "?" in old.path or "?" in new.path
            return Rule(host, f"{_literal(old.path)}(){'()' if has_query else _QUERY}", to)
        # What lies in the new directory already stays there, or its redirects would never end.
        inside = to.removeprefix(origin + old.path)
        stays = f"(?!{_literal(inside)})" * (inside != to)
        return Rule(host, f"{_literal(old.path)}{stays}([^?]*){_QUERY}", to)


def redirect_map(rules: Iterable[Rule], server: Server) -> str:
    """Rules, not lists of pages, so they also cover the images and files that no crawl has seen."""
    if server == "nginx":
        lines = ["# In the http block:", "map $http_host$request_uri $moved_to {"]
        lines += [f'    "~^{_literal(r.host)}{r.pattern}$" "{_inert(r.to)}$1$2";' for r in rules]
        lines += ["}", "# In each server block:", "#   if ($moved_to) { return 301 $moved_to; }"]
        return "\n".join(lines)
    lines = ["RewriteEngine On"]
    for host, pattern, to in rules:
        # Apache appends the query by itself, and refuses one that comes from a group.
        target, keeps_query = _inert(to).replace("%", r"\%"), pattern.endswith(_QUERY)
        lines += [
            f'RewriteCond "%{{HTTP_HOST}}" "^{_literal(host)}$" [NC]',
            rf'RewriteCond "%{{THE_REQUEST}}" "^\S+\s{pattern}\sHTTP/\S+$"',
            f'RewriteRule "^" "{target}%1" [R=301,NE,L{"" if keeps_query else ",QSD"}]',
        ]
    return "\n".join(lines)


def _literal(text: str) -> str:
    """For a regular expression inside quotes, in Python, nginx and Apache alike."""
    escaped = re.sub(r"[^\w/:.%=&~-]", lambda found: rf"\x{ord(found[0]):02x}", text)
    return escaped.replace(".", r"\.")


def _inert(url: str) -> str:
    """Neither server has a way to write a dollar that starts no variable."""
    return quote(url, "/:?=&%@+,;![]()'*")
