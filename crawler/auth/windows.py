"""NTLM and Negotiate (RFC 4559), through pyspnego.

These authenticate a connection, not a request. So each request has a pool of one connection to
itself, and then hands it on to the next request.
"""

import asyncio
import base64
from typing import Any
from urllib.parse import urlsplit

import spnego
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from spnego.channel_bindings import GssChannelBindings
from spnego.exceptions import SpnegoError

from frontrank.crawler.auth.accounts import SignInFailed
from frontrank.crawler.auth.schemes import Scheme
from frontrank.crawler.http.connections import ConnectionPool
from frontrank.crawler.http.messages import Request, Response, challenges_in

_MAX_STEPS = 4
_NAMES = {"ntlm": "NTLM", "negotiate": "Negotiate"}


class Windows(Scheme):
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._idle: list[ConnectionPool] = []

    async def send(self, request: Request) -> Response:
        pool = self._idle.pop() if self._idle else self.visitor.client.new_pool()
        try:
            response = await self.visitor.client.send(request, self._jar, pool)
            offered = {challenge.scheme for challenge in challenges_in(response)}
            # A server that offers only Negotiate takes NTLM tokens under that name too.
            scheme = next((s for s in (self.credential.kind, *_NAMES) if s in offered), None)
            if response.status != 401 or scheme is None:
                return response
            # A server may close a connection at any time, but hardly at the same step twice.
            for _ in range(2):
                if authenticated := await self._handshake(request, pool, scheme):
                    return authenticated
            raise SignInFailed(
                f"the server closes the connection in the middle of {_NAMES[scheme]}, which needs "
                "it kept open. Its owner must turn keep-alive on, also in any proxy before it"
            )
        except (SpnegoError, ValueError) as error:
            raise SignInFailed(self._explain(error)) from None
        finally:
            self._idle.append(pool)

    async def _handshake(
        self, request: Request, pool: ConnectionPool, scheme: str
    ) -> Response | None:
        """Authenticate and send the request. Return None if the server hung up half way.

        Only the first step waits its turn. A challenge holds for its own connection alone, and a
        delay may be longer than the server keeps that open.
        """
        await self.visitor.wait_turn(request.url)
        # In a thread, because Kerberos asks its own server for a ticket.
        exchange = await asyncio.to_thread(
            spnego.client,
            self.credential.username,
            self._secret or None,
            hostname=urlsplit(request.url).hostname or "",
            service="HTTP",
            channel_bindings=channel_bindings(pool.certificate),
            protocol="ntlm" if "ntlm" in (scheme, self.credential.kind) else "negotiate",
        )
        server_token = None
        for _ in range(_MAX_STEPS):
            token = await asyncio.to_thread(exchange.step, server_token)
            encoded = base64.b64encode(token or b"").decode()
            signed = request.with_headers({"Authorization": f"{_NAMES[scheme]} {encoded}"})
            response = await self.visitor.client.send(signed, self._jar, pool)
            tokens = [c.token for c in challenges_in(response) if c.scheme == scheme and c.token]
            if response.status != 401 or not tokens or exchange.complete:
                break
            if "close" in response.headers.get("Connection", "").lower():
                return None
            server_token = base64.b64decode(tokens[0])
        return response

    def _explain(self, error: Exception) -> str:
        if self.credential.username:
            return (
                f"the {self.credential.kind} exchange failed ({type(error).__name__}). "
                "Check the password, and give the username as DOMAIN\\name or name@REALM"
            )
        return (
            "there is no Kerberos ticket for this host. Install pyspnego[kerberos] and run kinit, "
            "or give a username and a password"
        )


def channel_bindings(certificate: bytes | None) -> GssChannelBindings | None:
    """Tie the login to this TLS server (RFC 5929 4.1), as IIS's Extended Protection demands."""
    if certificate is None:
        return None
    parsed = x509.load_der_x509_certificate(certificate)
    algorithm = parsed.signature_hash_algorithm
    if algorithm is None or algorithm.name in ("md5", "sha1"):
        algorithm = hashes.SHA256()
    fingerprint = parsed.fingerprint(algorithm)
    return GssChannelBindings(application_data=b"tls-server-end-point:" + fingerprint)
