"""All of a crawl's logins, by origin."""

from collections import Counter
from typing import TYPE_CHECKING

from frontrank.common.errors import ConfigError
from frontrank.config.credentials import Credential
from frontrank.crawler.auth.accounts import Account
from frontrank.crawler.auth.login import Login
from frontrank.crawler.auth.schemes import Basic, Command, CookieFile, Digest, Header, Scheme
from frontrank.crawler.classify.classifier import Verdict
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State

if TYPE_CHECKING:
    from frontrank.crawler.visitor import Visitor

_SCHEMES: dict[str, type[Scheme]] = {
    "basic": Basic,
    "bearer": Header,
    "command": Command,
    "cookies": CookieFile,
    "digest": Digest,
    "header": Header,
}


class Logins:
    """An origin with a credential has a login from the start.

    Any other gets one when it first sends us to the provider of an `sso` credential.
    """

    def __init__(self, credentials: list[Credential], visitor: "Visitor") -> None:
        for origin, count in Counter(each.origin for each in credentials).items():
            if count > 1:
                raise ConfigError(f"{origin} has {count} [[credentials]] tables. Keep one")
        self._visitor, history = visitor, visitor.sign_in_history
        self.accounts = {each.origin: Account(each, history) for each in credentials}
        self.providers = [each.origin for each in credentials if each.kind == "sso"]
        self._by_origin = {
            origin: Login(_scheme_class(account.credential.kind)(origin, account, visitor))
            for origin, account in self.accounts.items()
            if origin not in self.providers
        }

    def get(self, url: str) -> Login | None:
        return self._by_origin.get(origin_of(url))

    def for_verdict(self, verdict: Verdict) -> Login | None:
        """Return the login for a page, and add one if the page leads to single sign-on."""
        login = self.get(verdict.visit.url)
        if login or not self.providers or verdict.visit.state is not State.LOGIN:
            return login
        origin = origin_of(verdict.visit.url)
        provider = verdict.provider or origin
        if provider not in self.providers:
            if not (verdict.provider and self._visitor.policy.in_scope(f"{provider}/")):
                return None
            provider = self.providers[0]  # A broker in scope may pass the sign-in on to ours.
        scheme = _scheme_class("form")(origin, self.accounts[provider], self._visitor)
        self._by_origin[origin] = Login(scheme)
        return self._by_origin[origin]


def _scheme_class(kind: str) -> type[Scheme]:
    if kind == "form":  # Only then does the engine need an HTML parser.
        from frontrank.crawler.auth.walk import FormSession

        return FormSession
    if kind in _SCHEMES:
        return _SCHEMES[kind]
    try:
        from frontrank.crawler.auth.windows import Windows
    except ImportError:
        raise ConfigError(
            f"a credential of kind {kind} needs pyspnego. Install frontrank[windows-auth]"
        ) from None
    return Windows
