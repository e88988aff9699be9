"""All of a crawl's logins, by origin."""

import math
from collections import Counter

from frontrank.config.errors import ConfigError
from frontrank.crawler.auth.accounts import Account, SignInHistory
from frontrank.crawler.auth.digest import Digest
from frontrank.crawler.auth.login import Login, PageAccess
from frontrank.crawler.auth.schemes import Basic, Command, CookieFile, Header, Scheme, SignInContext
from frontrank.crawler.auth.sessions import FormSession
from frontrank.crawler.classify.classifier import Verdict
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.urls import origin_of
from frontrank.storage.records import State

_SCHEMES: dict[str, type[Scheme]] = {
    "basic": Basic,
    "bearer": Header,
    "command": Command,
    "cookies": CookieFile,
    "digest": Digest,
    "form": FormSession,
    "header": Header,
}


class Logins:
    """An origin with a credential has a login from the start.

    Any other gets one when it first sends us to the provider of an `sso` credential.
    """

    def __init__(self, context: SignInContext, pages: PageAccess, history: SignInHistory) -> None:
        credentials = context.settings.credentials
        for origin, count in Counter(each.origin for each in credentials).items():
            if count > 1:
                raise ConfigError(f"{origin} has {count} [[credentials]] tables. Keep one")
        self._context, self._pages = context, pages
        self.accounts = {each.origin: Account(each, history) for each in credentials}
        self.providers = {
            each.origin: CookieJar(math.inf) for each in credentials if each.kind == "sso"
        }
        self._by_origin = {
            origin: Login(_scheme_class(account.credential.kind)(origin, account, context), pages)
            for origin, account in self.accounts.items()
            if origin not in self.providers
        }

    def get(self, url: str) -> Login | None:
        return self._by_origin.get(origin_of(url)) if self._by_origin else None

    def for_verdict(self, verdict: Verdict) -> Login | None:
        """Return the login for a page, and add one if the page leads to single sign-on."""
        login = self.get(verdict.visit.url)
        if login or not self.providers or verdict.visit.state is not State.LOGIN:
            return login
        origin = origin_of(verdict.visit.url)
        provider = verdict.provider or origin
        if verdict.provider and provider not in self.providers:
            # A broker in scope may pass the sign-in on to our provider.
            is_broker = self._context.in_scope(f"{provider}/")
            provider = next(iter(self.providers)) if is_broker else provider
        if provider not in self.providers:
            return None
        account, jar = self.accounts[provider], self.providers[provider]
        login = Login(FormSession(origin, account, self._context, jar), self._pages)
        self._by_origin[origin] = login
        return login


def _scheme_class(kind: str) -> type[Scheme]:
    if kind in _SCHEMES:
        return _SCHEMES[kind]
    try:
        from frontrank.crawler.auth.windows import Windows
    except ImportError:
        raise ConfigError(
            f"a credential of kind {kind} needs pyspnego. Install frontrank[windows-auth]"
        ) from None
    return Windows
