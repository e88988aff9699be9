"""A change to try. For a move: where the pages' links then lead, and the rules that redirect.

They are rules and not lists of pages, so they also cover the files that no crawl has seen.
"""

import re
from collections.abc import Sequence
from typing import Annotated, NamedTuple, Self
from urllib.parse import quote, urlsplit

from pydantic import Field

from frontrank.common.errors import UsageError
from frontrank.config.patterns import compile_pattern
from frontrank.crawler.urls import origin_of, url_as_typed
from frontrank.queries.params import Flag, Ranked, Text
from frontrank.storage.records import HrefForm

_QUERY = r"(\?.*|)"
_Patterns = Annotated[list[Text], Flag(metavar="PATTERN")]
_Hidden = Annotated[Text | None, Flag(hidden=True)]


class _Address(NamedTuple):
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
        if not has_host:
            return cls("", "", url[len(origin) :])
        return cls(scheme if "://" in typed else "", host, url[len(origin) :])


class RedirectRule(NamedTuple):
    """A move on one host. `pattern` has two groups, path and query, which are to follow `to`."""

    host: str
    pattern: str
    to: str


class PageMove(NamedTuple):
    old: _Address
    new: _Address

    @classmethod
    def parse(cls, old: str, new: str) -> Self:
        move = cls(_Address.parse(old), _Address.parse(new))
        if move.old.path.endswith("/") and not move.new.path.endswith("/"):
            raise UsageError(f"{old} is a directory, so end {new} with a slash too.")
        return move

    def rule_for(self, origin: str) -> RedirectRule | None:
        """Return the rule for an origin, or None if nothing on it moves."""
        scheme, _, host = origin.partition("://")
        old, new = self.old, self.new
        if old.scheme not in ("", scheme) or old.host not in ("", host):
            return None
        to = f"{new.scheme or scheme}://{new.host or host}{new.path}"
        if to == origin + old.path:
            return None
        if not old.path.endswith("/"):
            has_query = "?" in old.path or "?" in new.path
            return RedirectRule(host, f"{_literal(old.path)}(){'()' if has_query else _QUERY}", to)
        # What lies in the new directory already stays there, or its redirects would never end.
        inside = to.removeprefix(origin + old.path)
        stays = "" if inside == to else rf"(?!{_literal(inside[:-1])}(?![^/?\s]))"
        slash_or_end = rf"(?:/{stays}|(?![^?\s]))"  # People also type /howto for /howto/.
        return RedirectRule(host, f"{_literal(old.path[:-1])}{slash_or_end}([^?]*){_QUERY}", to)


class SiteChange(Ranked):
    """Pages are deleted, then moved, and last the dead links on `mend` are removed."""

    delete: _Patterns = Field([], max_length=100, description="These pages answer 404.")
    move_from: _Hidden = Field(None, description="A page, or a directory with its slash.")
    move_to: _Hidden = Field(None, description="Its new address.")
    redirects: Annotated[bool, Flag("--redirects/--no-redirects")] = Field(
        True, description="Whether the old addresses redirect."
    )
    mend: _Patterns = Field(
        [], max_length=100, description="The dead links on these pages are removed."
    )

    @property
    def move(self) -> PageMove | None:
        if bool(self.move_from) != bool(self.move_to):
            raise UsageError("a move needs both addresses, the old and the new.")
        return PageMove.parse(self.move_from, self.move_to or "") if self.move_from else None

    def check(self) -> None:
        """Refuse an empty or invalid change before the crawl is loaded."""
        if not (self.move or self.delete or self.mend):
            raise UsageError("name something to delete, move or mend, such as --delete '/old/*'.")
        for pattern in (*self.delete, *self.mend):
            compile_pattern(pattern)


def moved_link(target: str, form: HrefForm, old_page: str, new_page: str) -> str:
    """Return where a link leads once its page has moved, if its href stays as it is."""
    if form is HrefForm.WITH_HOST:
        return target
    if form is HrefForm.FROM_ROOT:
        return origin_of(new_page) + target[len(origin_of(target)) :]
    old_path, new_path = old_page.partition("?")[0], new_page.partition("?")[0]
    if target.startswith(f"{old_path}?"):
        return new_path + target[len(old_path) :]
    # The href is taken to be the shortest, so it goes up only to the directory that they share.
    while not target.startswith(old_path := old_path.rpartition("/")[0] + "/"):
        if old_path.count("/") <= 3:  # A rule has rewritten it to another host.
            return target
        old_path = old_path[:-1]
        if new_path.count("/") > 3:
            new_path = new_path.rpartition("/")[0]
    return new_path.rpartition("/")[0] + "/" + target[len(old_path) :]


def nginx_map(rules: Sequence[RedirectRule]) -> str:
    """Write a map on $host, since $http_host is empty under HTTP/3.

    The port is compared only to tell hosts of one name apart, since a proxy may change it.
    """
    lines = ["# In the http block:", "map $host:$server_port$request_uri $moved_to {"]
    hosts = {rule.host: urlsplit(f"//{rule.host}") for rule in rules}
    names = [host.hostname for host in hosts.values()]
    for host, pattern, to in sorted(rules, key=lambda rule: not hosts[rule.host].port):
        port = hosts[host].port
        name = _literal(host.removesuffix(f":{port}"))
        ports = port if port and names.count(hosts[host].hostname) > 1 else r"\d+"
        lines.append(f'    "~^{name}:{ports}{pattern}$" "{_inert(to)}$1$2";')
    lines += ["}", "# In each server block:", "#   if ($moved_to) { return 301 $moved_to; }"]
    return "\n".join(lines)


def apache_rules(rules: Sequence[RedirectRule]) -> str:
    lines = ["RewriteEngine On"]
    for host, pattern, to in rules:
        # Apache appends the query by itself, and refuses one that comes from a group.
        target, keeps_query = _inert(to).replace("%", r"\%"), pattern.endswith(_QUERY)
        lines += [
            rf'RewriteCond "%{{HTTP_HOST}}" "^{_literal(host)}(:\d+)?$" [NC]',
            rf'RewriteCond "%{{THE_REQUEST}}" "^\S+\s{pattern}\sHTTP/\S+$"',
            f'RewriteRule "^" "{target}%1" [R=301,NE,L{"" if keeps_query else ",QSD"}]',
        ]
    return "\n".join(lines)


def _literal(text: str) -> str:
    """Escape text for a quoted regular expression, in Python, nginx and Apache alike."""
    escaped = re.sub(r"[^\w/:.%=&~-]", lambda found: rf"\x{ord(found[0]):02x}", text)
    return escaped.replace(".", r"\.")


def _inert(url: str) -> str:
    """Percent-encode a URL, since neither server can write a dollar that starts no variable."""
    return quote(url, "/:?=&%@+,;![]()'*")
