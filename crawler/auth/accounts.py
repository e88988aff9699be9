"""Accounts and their secrets, and the backoff that keeps failed sign-ins from locking them."""

import asyncio
import base64
import hashlib
import hmac
import math
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple
from urllib.parse import parse_qsl

from frontrank.common.errors import ConfigError
from frontrank.common.timing import backoff
from frontrank.config.credentials import Credential
from frontrank.crawler.http.cookies import CookieJar
from frontrank.crawler.http.secrets import read_secret

# When a password is changed, the requests under way fail, and one more confirms that. Together
# they must stay below the five failures that commonly lock an account.
MAX_PASSWORDS_IN_FLIGHT = 3


class SignInFailed(Exception):
    """The message names the cause and the fix, and holds no secret."""

    def __init__(self, reason: str, tries: int = 1) -> None:
        super().__init__(reason)
        self.tries = tries  # How often the server may have counted a wrong password.


class SignInInterrupted(SignInFailed):
    """The server could not be reached, which says nothing about the credential."""


class SignInDelayed(Exception):
    """An earlier failure has been recorded, and no sign-in may be tried before `until`."""

    def __init__(self, reason: str, until: float) -> None:
        super().__init__(reason)
        self.until = until


class SignInFailures(NamedTuple):
    """The failed sign-ins at one origin since its last successful one."""

    account: str  # Empty if they cannot lock an account.
    tries: int  # 0 records a success.
    at: float
    reason: str = ""
    repeated: bool = False


class SharedAccount:
    """What the credentials of one account share during a run."""

    def __init__(self) -> None:
        self.lock = asyncio.Lock()  # Held while a password is tried, so that one try is under way.
        self.in_flight = asyncio.Semaphore(MAX_PASSWORDS_IN_FLIGHT)
        self.accepted_at: set[str] = set()  # Where the password has worked since its last 401.


class SignInHistory:
    """The failures of all credentials. The engine stores `records`, so they outlast a run."""

    def __init__(self) -> None:
        self.records: dict[str, SignInFailures] = {}
        self.accounts: dict[str, SharedAccount] = defaultdict(SharedAccount)

    def forgive(self) -> None:
        """End every backoff, because a person has asked for a new try."""
        self.records = dict.fromkeys(self.records, SignInFailures("", 0, time.time()))


def delay_after(tries: int) -> float:
    """Return the seconds until the next try: 10 s, 2 minutes, 24 minutes, and then an hour.

    Directories commonly lock an account after five failures within half an hour.
    """
    return backoff(tries, first=10, factor=12, cap=3600)


class Totp:
    """Time-based one-time passwords (RFC 6238), as authenticator apps show them."""

    def __init__(self, secret: str) -> None:
        """`secret` is in base32, or is the otpauth:// URI that a QR code holds."""
        self.secret = secret
        self._used_until = 0.0
        given = dict(parse_qsl(secret.strip().partition("?")[2]))
        letters = re.sub(r"[\s=-]", "", given.get("secret", secret)).upper()
        try:
            self._key = base64.b32decode(letters + "=" * (-len(letters) % 8))
            self._digits, self._period = int(given.get("digits", 6)), int(given.get("period", 30))
            self._algorithm = given.get("algorithm", "sha1").lower()
            self.code_at(0)
        except (ValueError, ZeroDivisionError):
            raise ConfigError(
                "the secret in totp_env or totp_file is neither base32 nor an otpauth:// URI. "
                "Copy the key that the provider shows beside its QR code"
            ) from None

    def code_at(self, moment: float) -> str:
        digest = hmac.digest(self._key, int(moment // self._period).to_bytes(8), self._algorithm)
        offset = digest[-1] & 0x0F
        number = int.from_bytes(digest[offset : offset + 4]) & 0x7FFFFFFF
        return str(number % 10**self._digits).zfill(self._digits)

    async def next_code(self) -> str:
        """Return a code that has not been used, waiting if need be. Providers take each once."""
        await asyncio.sleep(min(self._used_until - time.time(), self._period))
        now = max(time.time(), self._used_until)
        self._used_until = (now // self._period + 1) * self._period
        return self.code_at(now)


class Account:
    """A credential's secrets and failures.

    Credentials with the same user name and password, or the same command, are taken to be one
    account, so a failure at one origin delays the others too.
    """

    def __init__(self, credential: Credential, history: SignInHistory) -> None:
        self.credential, self._history = credential, history
        self.totp: Totp | None = None
        self.provider_jar = CookieJar(math.inf)  # For `sso`: the session that all sites share.
        self._read_secrets()

    def reload_if_readable(self) -> None:
        """Read the secrets again. A file that is just being replaced leaves the old ones in use."""
        with suppress(ConfigError):
            self._read_secrets()

    def _read_secrets(self) -> None:
        credential, origin = self.credential, self.credential.origin
        secret = read_secret(credential.secret_env, credential.secret_file, purpose=origin)
        purpose = f"the one-time codes of {origin}"
        totp = read_secret(credential.totp_env, credential.totp_file, purpose=purpose)
        if totp and (self.totp is None or self.totp.secret != totp):
            self.totp = Totp(totp)
        self.secret = secret
        # An edited script is a new command, so it is tried without delay.
        command = [(word, _modified_at(word)) for word in credential.command]
        user = (credential.username or "").casefold()
        self._name = f"{user} {_fingerprint(user, repr([secret, command]))}"
        self.shared = self._history.accounts[self._name]
        self.version = _fingerprint(user, repr([credential, secret, totp, command]))

    def has_failed(self, origin: str) -> bool:
        return self._failures(origin).tries > 0

    def raise_if_delayed(self, origin: str) -> None:
        own = self._failures(origin)
        failures = [own] if own.tries else []
        if account := self._account_at(origin):
            # A site that always refuses this account must not keep it from those that accept it.
            failures += [
                other
                for other in self._history.records.values()
                if other.account == account and other.tries and other is not own
                if own.tries or not other.repeated
            ]
        if failures:
            latest = max(failures, key=lambda each: each.at)
            until = latest.at + delay_after(sum(each.tries for each in failures))
            if latest.at <= time.time() < until:
                reason = own.reason or f"the same account failed elsewhere: {latest.reason}"
                raise SignInDelayed(reason, until)

    def record_failure(self, origin: str, reason: str, tries: int = 1) -> SignInDelayed:
        last, now = self._failures(origin), time.time()
        # A failure during the backoff was under way when that began, so it is no second try.
        is_second_try = last.tries > 0 and now >= last.at + delay_after(last.tries)
        tries += last.tries
        self._history.records[self._key(origin)] = SignInFailures(
            self._account_at(origin), tries, now, reason, repeated=last.repeated or is_second_try
        )
        return SignInDelayed(reason, now + delay_after(tries))

    def record_success(self, origin: str) -> None:
        if self.has_failed(origin):
            self._history.records[self._key(origin)] = SignInFailures("", 0, time.time())

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Guard a block that tries the secret: refuse it during a backoff, and record a failure."""
        origin = self.credential.origin
        self.raise_if_delayed(origin)
        try:
            yield
        except SignInFailed as error:  # Also if interrupted: some servers crash on a wrong one.
            raise self.record_failure(origin, str(error), error.tries) from None

    def _account_at(self, origin: str) -> str:
        """Return the account that a failure may lock: none for a token, or a site behind `sso`."""
        credential = self.credential
        can_lock = origin == credential.origin and (credential.username or credential.command)
        return self._name if can_lock else ""

    def _key(self, origin: str) -> str:
        return f"{origin} {self.version}"

    def _failures(self, origin: str) -> SignInFailures:
        return self._history.records.get(self._key(origin), SignInFailures("", 0, 0.0))


@lru_cache(maxsize=256)
def _fingerprint(salt: str, secret: str) -> str:
    """Return 16 bits of a slow hash: enough to notice a change, but not to confirm a guess."""
    data = secret.encode(errors="surrogateescape")
    return hashlib.scrypt(data, salt=salt.encode(), n=4096, r=8, p=1, dklen=2).hex()


def _modified_at(path: str) -> float | None:
    with suppress(OSError, ValueError):
        if Path(path).is_file():
            return Path(path).stat().st_mtime
    return None
