"""The kinds of credential that get a session by signing in: `form` and `sso`."""

import math
import time
from collections import defaultdict
from dataclasses import replace
from urllib.parse import urlsplit

from frontrank.crawler.auth.accounts import Account, SignInDelayed, SignInFailed
from frontrank.crawler.auth.forms import Prompt
from frontrank.crawler.auth.schemes import Scheme, SignInContext
from frontrank.crawler.auth.walk import SignInWalk
from frontrank.crawler.http.cookies import CookieJar, domains_of


class FormSession(Scheme):
    """The session of one site. All sites behind one provider share `provider_jar`."""

    def __init__(
        self,
        origin: str,
        account: Account,
        context: SignInContext,
        provider_jar: CookieJar | None = None,
    ) -> None:
        super().__init__(origin, account, context)
        self._context, self._provider_jar = context, provider_jar

    async def sign_in(self, url: str) -> bool:
        self.use_current_secret()
        # The walk has jars of its own, so that late responses to other requests cannot spoil it.
        jars: dict[str, CookieJar] = defaultdict(lambda: CookieJar(math.inf))
        if self._provider_jar is not None:
            jars[self.credential.origin] = self._provider_jar
        # Behind single sign-on, a host may have several applications, each with its own session.
        kept = [] if self._provider_jar is None else [replace(c, pinned=False) for c in self._jar]
        for cookie in kept:
            jars[self.origin].add(cookie, now=time.time())

        def jar_for(origin: str) -> CookieJar:
            if walk.reached_provider and origin != self.credential.origin:
                _share_domain_cookies(jars, origin, self.origin)
            return jars[origin]

        walk = SignInWalk(self._context, self.account, self.origin, jar_for)
        try:
            await walk.run(self.credential.sign_in_page if self.credential.login_url else url)
        except (SignInFailed, SignInDelayed):
            if walk.sent and self._provider_jar is not None:
                self._provider_jar.clear()
            raise
        finally:
            if walk.reached_provider:
                self.steps = walk.steps
        if not walk.reached_provider:
            return False
        if Prompt.PASSWORD in walk.sent and self.origin == self.credential.origin:
            self.passwords_sent += 1
        elif Prompt.PASSWORD in walk.sent:  # The provider has handed us back, so it was right.
            self.account.record_success(self.credential.origin)
        self._jar = CookieJar()
        for cookie in jar_for(self.origin):
            self._jar.add(replace(cookie, pinned=cookie not in kept), now=time.time())
        self._hide_session_cookies()
        return True


def _share_domain_cookies(jars: dict[str, CookieJar], origin: str, site: str) -> None:
    """Give an origin the cookies that a provider or a broker has set for their common domain.

    Gateways that guard a whole domain hand their session over in this way.
    """
    domains = domains_of(urlsplit(origin).hostname or "")
    for setter in jars.keys() - {origin, site}:
        for cookie in jars[setter]:
            if not cookie.host_only and cookie.domain in domains:
                jars[origin].add(replace(cookie), now=time.time())
