"""Time-based one-time passwords (RFC 6238), as authenticator apps show them."""

import asyncio
import base64
import hmac
import re
import time
from urllib.parse import parse_qsl, urlsplit

from frontrank.config.errors import ConfigError


class Totp:
    def __init__(self, secret: str) -> None:
        """`secret` is in base32, or is the otpauth:// URI that a QR code holds."""
        self.secret = secret
        self._used_until = 0.0
        try:
            is_uri = secret.strip().startswith("otpauth://")
            given = (
                dict(parse_qsl(urlsplit(secret.strip()).query)) if is_uri else {"secret": secret}
            )
            letters = re.sub(r"[\s=-]", "", given["secret"]).upper()
            self._key = base64.b32decode(letters + "=" * (-len(letters) % 8))
            self._digits, self._period = int(given.get("digits", 6)), int(given.get("period", 30))
            self._algorithm = given.get("algorithm", "sha1").lower()
            self.code_at(0)
        except (KeyError, ValueError, ZeroDivisionError):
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
