"""Digest authentication (RFC 7616).

aiohttp's middleware sees only a server's first challenge, and repeats a request without a pause.
"""

import hashlib
import secrets
from email.utils import quote

from frontrank.crawler.auth.schemes import Scheme
from frontrank.crawler.http.messages import Request, Response, challenges_in
from frontrank.crawler.urls import origin_of

_HASHES = {"MD5": "md5", "SHA-256": "sha256", "SHA-512-256": "sha512_256"}


class Digest(Scheme):
    _challenge: dict[str, str] | None = None
    _count = 0

    async def send(self, request: Request) -> Response:
        """Send the request signed for the last challenge, and again if the server has a new one."""
        response = await self._send_signed(request)
        for attempt in range(3):
            offers = [c.parameters for c in challenges_in(response) if c.scheme == "digest"]
            offer = next((o for o in offers if "nonce" in o and _hash_name(o)), None)
            if response.status != 401 or offer is None:
                break
            if attempt and offer.get("stale", "").lower() != "true":
                break
            await self.visitor.wait_turn(request.url)
            if self._challenge is None or self._challenge["nonce"] != offer["nonce"]:
                self._count = 0
            self._challenge = offer
            response = await self._send_signed(request)
        return response

    async def _send_signed(self, request: Request) -> Response:
        if self._challenge is not None:
            self._count += 1
            login = (self.credential.username or "", self._secret)
            header = authorization(
                self._challenge, request, login, self._count, secrets.token_hex()
            )
            request = request.with_headers({"Authorization": header})
        return await super().send(request)


def _hash_name(challenge: dict[str, str]) -> str | None:
    return _HASHES.get(challenge.get("algorithm", "MD5").upper().removesuffix("-SESS"))


def authorization(
    challenge: dict[str, str], request: Request, login: tuple[str, str], count: int, cnonce: str
) -> str:
    """Return the Authorization header of section 3.4. Like browsers, we sign no body."""

    def digest(*parts: str) -> str:
        data = ":".join(parts).encode(errors="surrogateescape")
        return hashlib.new(_hash_name(challenge) or "md5", data).hexdigest()

    username, password = login
    nonce, algorithm = challenge["nonce"], challenge.get("algorithm", "MD5")
    target = request.url.removeprefix(origin_of(request.url))
    quoted = {"username": username, "uri": target}
    quoted |= {name: challenge[name] for name in ("realm", "nonce", "opaque") if name in challenge}
    plain = f"algorithm={algorithm}"
    ha1 = digest(username, challenge.get("realm", ""), password)
    ha2 = digest(request.method, target)
    if algorithm.upper().endswith("-SESS"):
        ha1 = digest(ha1, nonce, cnonce)
    if challenge.get("qop"):
        plain += f", qop=auth, nc={count:08x}"
        response = digest(ha1, nonce, f"{count:08x}", cnonce, "auth", ha2)
        quoted |= {"cnonce": cnonce, "response": response}
    else:
        quoted["response"] = digest(ha1, nonce, ha2)
    pairs = ", ".join(f'{name}="{quote(value)}"' for name, value in quoted.items())
    return f"Digest {pairs}, {plain}"
