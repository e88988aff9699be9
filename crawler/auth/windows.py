"""NTLM and Negotiate (RFC 4559), through pyspnego.

These sign in a connection, and not a request. So each request takes a pool to itself, which
then never holds more than one connection, and hands it on to the next request.
"""

import asyncio
import base64
from urllib.parse import urlsplit

import aiohttp
import spnego
from aiohttp.connector import Connection
from cryptography import x509
from cryptography.hazmat.primitives import hashes
from spnego.channel_bindings import GssChannelBindings
from spnego.exceptions import SpnegoError

from frontrank.config.credentials import Credential
from frontrank.crawler.auth.schemes import Scheme, SignInFailed
from frontrank.crawler.http.challenges import challenges_in
from frontrank.crawler.http.client import Client
from frontrank.crawler.http.messages import Request, Response, WaitTurn

_MAX_STEPS = 4
_NAMES = {"ntlm": "NTLM", "negotiate": "Negotiate"}


class _Lane:
    """One connection, and the certificate that the server showed on it."""

    def __init__(self, client: Client) -> None:
        self.certificate: bytes | None = None
        lane = self

        class Noting(aiohttp.ClientResponse):
            async def start(self, connection: Connection) -> aiohttp.ClientResponse:
                transport = connection.transport
                tls = transport.get_extra_info("ssl_object") if transport else None
                lane.certificate = tls.getpeercert(binary_form=True) if tls else None
                return await super().start(connection)

        self.session = client.new_session(Noting)


class Windows(Scheme):
    def __init__(self, credential: Credential, client: Client, wait_turn: WaitTurn) -> None:
        super().__init__(credential, client, wait_turn)
        self._idle: list[_Lane] = []

    async def send(self, request: Request) -> Response:
        lane = self._idle.pop() if self._idle else _Lane(self._client)
        try:
            response = await self._client.send(request, self._jar, lane.session)
            offered = {challenge.scheme for challenge in challenges_in(response)}
            # A server that offers only Negotiate takes NTLM tokens under that name too.
            scheme = next((s for s in (self.credential.kind, *_NAMES) if s in offered), None)
            if response.status != 401 or scheme is None:
                return response
            # A server may close a connection at any answer, but hardly at the same one twice.
            for _ in range(2):
                if answer := await self._shake_hands(request, lane, scheme):
                    return answer
            raise SignInFailed(
                f"the server closes the connection in the middle of {_NAMES[scheme]}, which needs "
                "it kept open. Its owner must turn keep-alive on, also in any proxy before it"
            )
        except (SpnegoError, ValueError) as error:
            raise SignInFailed(self._explain(error)) from None
        finally:
            self._idle.append(lane)

    async def _shake_hands(self, request: Request, lane: _Lane, scheme: str) -> Response | None:
        """None if the server hung up half way, which says nothing about the password.

        Only the first step waits its turn. A challenge holds for its own connection alone, and a
        delay may be longer than the server keeps that open.
        """
        await self._wait_turn(request.url)
        # In a thread, because Kerberos asks its own server for a ticket.
        context = await asyncio.to_thread(
            spnego.client,
            self.credential.username,
            self._secret or None,
            hostname=urlsplit(request.url).hostname or "",
            service="HTTP",
            channel_bindings=channel_bindings(lane.certificate),
            protocol="ntlm" if "ntlm" in (scheme, self.credential.kind) else "negotiate",
        )
        theirs = None
        for _ in range(_MAX_STEPS):
            token = await asyncio.to_thread(context.step, theirs)
            ours = base64.b64encode(token or b"").decode()
            signed = request.with_headers({"Authorization": f"{_NAMES[scheme]} {ours}"})
            response = await self._client.send(signed, self._jar, lane.session)
            tokens = [c.token for c in challenges_in(response) if c.scheme == scheme and c.token]
            if response.status != 401 or not tokens or context.complete:
                break
            if "close" in response.headers.get("Connection", "").lower():
                return None
            theirs = base64.b64decode(tokens[0])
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
