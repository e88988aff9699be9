"""Why a request failed, in words that name the cause and the setting that fixes it.

The text of a library's exception is seldom passed on, since it may quote the request or response.
"""

import errno
import os
import socket
import ssl
from typing import NamedTuple

import aiohttp
from aiohttp.http_exceptions import HttpProcessingError, LineTooLong

PROXY_LOGIN = (
    "the proxy wants a login. Check network.proxy_username, and proxy_secret_env or "
    "proxy_secret_file"
)
_CLIENT_CERTIFICATE = "network.client_certificates"
CERTIFICATE_WANTED = f"the server wants a client certificate. Add one to {_CLIENT_CERTIFICATE}"
CERTIFICATE_REFUSED = f"the server refused the client certificate. Check {_CLIENT_CERTIFICATE}"
_UNTRUSTED = "Put the certificate of its authority in network.ca_file"
# By OpenSSL's X509_V_ERR codes.
_CERTIFICATE_CHECKS = {
    9: "the certificate is not valid yet. Check this machine's clock",
    10: "the certificate has expired. The site's owner must renew it",
    18: "the certificate is self-signed. Put it in network.ca_file",
    23: "the certificate was revoked. The site's owner must replace it",
    **dict.fromkeys(
        (2, 19, 20, 21), f"the certificate comes from an unknown authority. {_UNTRUSTED}"
    ),
    **dict.fromkeys(
        (62, 64), "the certificate is for another host name. Crawl the site by the name on it"
    ),
}
# By words in the name of OpenSSL's reason.
_HANDSHAKE_FAULTS = {
    ("CERTIFICATE_REQUIRED",): CERTIFICATE_WANTED,
    ("UNKNOWN_CA", "_CERTIFICATE", "ALERT_CERTIFICATE", "ACCESS_DENIED"): CERTIFICATE_REFUSED,
    ("WRONG_VERSION_NUMBER", "RECORD_LAYER", "PACKET_LENGTH"): (
        "the server does not speak TLS on this port. Try http:// instead"
    ),
    ("PROTOCOL",): "the server offers no TLS 1.2 or later. The site's owner must update it",
    ("HANDSHAKE_FAILURE",): (
        f"the server shares no cipher with us, or wants one of {_CLIENT_CERTIFICATE}"
    ),
}


class AddressRefused(OSError):
    """A name led to an address that the crawl keeps away from."""


class Failure(NamedTuple):
    reason: str
    lasting: bool = False


def describe(error: Exception, *, url: str, seconds: float) -> Failure:
    """Explain a failure of the request to `url`, which had `seconds` to finish."""
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLError):
            return _tls_failure(cause)
        if isinstance(cause, LineTooLong):
            return Failure("the response is not valid HTTP: a header is too long", lasting=True)
    match error:
        case OSError(errno=errno.EMFILE | errno.ENFILE):
            return Failure("frontrank has too many open files. Raise `ulimit -n`, or LimitNOFILE")
        case OSError(errno=errno.ENOSPC | errno.EDQUOT | errno.EFBIG):
            return Failure("there is no room for a large download. Make some in TMPDIR")
        case aiohttp.ClientConnectorDNSError(os_error=AddressRefused() as refused):
            return Failure(str(refused), lasting=True)
        case aiohttp.ClientConnectorDNSError():
            if error.os_error.errno == socket.EAI_AGAIN:
                return Failure(f"DNS: no response for {error.host}. Check the name and the network")
            return Failure(f"DNS: {error.host} does not resolve. Check the name", lasting=True)
        case aiohttp.ClientProxyConnectionError():
            return Failure(f"cannot reach the proxy: {_os_cause(error)}. Check network.proxy")
        case aiohttp.ClientHttpProxyError(status=407):
            return Failure(PROXY_LOGIN, lasting=True)
        case aiohttp.ClientHttpProxyError():
            return Failure(f"the proxy answered {error.status}. See network.no_proxy")
        case aiohttp.ClientConnectorError():
            return Failure(f"cannot connect: {_os_cause(error)}. Check that the server is up")
        case aiohttp.ConnectionTimeoutError():
            return Failure("cannot connect: timed out. If a proxy is needed, set network.proxy")
        case TimeoutError():
            return Failure(f"timed out after {seconds:g} s. The limit is limits.fetch_seconds")
        case aiohttp.ClientPayloadError():
            return Failure("the body was cut off")
        case aiohttp.ClientResponseError() | HttpProcessingError():
            return Failure(
                f"the response is not valid HTTP: {_protocol_fault(error)}", lasting=True
            )
        case ValueError():
            return Failure("the URL or a header cannot be sent over HTTP", lasting=True)
    # Under TLS 1.3 a server may refuse a client by hanging up after the handshake.
    hint = f". It may want one of {_CLIENT_CERTIFICATE}" if url.startswith("https:") else ""
    return Failure(f"the server closed the connection without a whole response{hint}")


def _causes(error: BaseException) -> list[BaseException]:
    """Return the error and its causes, the innermost first."""
    return [*_causes(error.__cause__), error] if error.__cause__ else [error]


def _tls_failure(error: ssl.SSLError) -> Failure:
    if isinstance(error, ssl.SSLCertVerificationError):
        other = f"{getattr(error, 'verify_message', error)}. See network.ca_file"
        return Failure(f"TLS: {_CERTIFICATE_CHECKS.get(error.verify_code, other)}", lasting=True)
    name = getattr(error, "reason", None) or "UNKNOWN"
    for words, reason in _HANDSHAKE_FAULTS.items():
        if any(word in name for word in words):
            return Failure(f"TLS: {reason}", lasting=True)
    return Failure(f"TLS: the connection failed ({name.lower().replace('_', ' ')})")


def _os_cause(error: OSError) -> str:
    return os.strerror(error.errno or errno.ECONNRESET).lower()


def _protocol_fault(error: aiohttp.ClientResponseError | HttpProcessingError) -> str:
    # The parser's own words come first, and what it quotes comes after a colon or a line break.
    words = error.message.strip().partition("\n")[0].partition(":")[0].partition("b'")[0]
    return words.encode("ascii", "ignore").decode()[:80].strip() or "it cannot be parsed"
