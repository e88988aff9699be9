"""How each origin is reached: the proxy, the trusted authorities and the client certificate."""

import ssl
import sys
from functools import cached_property
from pathlib import Path

from aiohttp import encode_basic_auth

from frontrank.common.errors import ConfigError
from frontrank.config.network import ClientCertificate, NetworkSettings
from frontrank.crawler.http.addresses import bypasses_proxy
from frontrank.crawler.http.secrets import read_secret


class Routes:
    """Reads every file and secret that `[network]` names at once, to fail early."""

    def __init__(self, settings: NetworkSettings) -> None:
        self.settings = settings
        self.proxy_headers = _proxy_headers(settings)
        self.with_certificate = {
            certificate.origin: _add_certificate(certificate, _tls_context(settings.ca_file))
            for certificate in settings.client_certificates
        }
        if settings.ca_file:
            self.tls = _tls_context(settings.ca_file)

    @cached_property
    def tls(self) -> ssl.SSLContext:
        """Load the system's certificates on first use. That is slow, and plain HTTP needs none."""
        return _tls_context(None)

    def proxy_for(self, host: str) -> str | None:
        proxy = self.settings.proxy
        return proxy if proxy and not bypasses_proxy(host, self.settings.no_proxy) else None


def _proxy_headers(settings: NetworkSettings) -> dict[str, str]:
    if not settings.proxy_username:
        return {}
    password = read_secret(
        settings.proxy_secret_env, settings.proxy_secret_file, purpose="the proxy"
    )
    if ":" in settings.proxy_username:
        raise ConfigError("network.proxy_username holds a colon. Give only the name there")
    return {"Proxy-Authorization": encode_basic_auth(settings.proxy_username, password)}


def _tls_context(ca_file: Path | None) -> ssl.SSLContext:
    if sys.platform == "darwin":
        import truststore  # OpenSSL cannot see the keychain.

        context: ssl.SSLContext = truststore.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    else:
        context = ssl.create_default_context()
    # As browsers do: accept a CA that lacks optional extensions, or that is not itself a root.
    context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    context.set_alpn_protocols(["http/1.1"])
    if ca_file is None:
        return context
    try:
        data = ca_file.expanduser().read_bytes()
        is_pem = b"-----BEGIN" in data
        context.load_verify_locations(cadata=data.decode("ascii", "ignore") if is_pem else data)
    except (ssl.SSLError, ValueError):
        raise ConfigError(
            f"network.ca_file: {ca_file} holds no certificate. Name a file in PEM or DER form"
        ) from None
    except OSError as error:
        raise ConfigError(
            f"network.ca_file: cannot read {ca_file}: {error.strerror}. Check the path"
        ) from None
    return context


def _add_certificate(certificate: ClientCertificate, context: ssl.SSLContext) -> ssl.SSLContext:
    # Without one this is empty and not None, for which OpenSSL would ask on the terminal.
    passphrase = read_secret(
        certificate.secret_env, certificate.secret_file, purpose="the client certificate's key"
    )
    context.post_handshake_auth = True  # How TLS 1.3 asks for it on some paths only.
    key = certificate.key_file and certificate.key_file.expanduser()
    try:
        context.load_cert_chain(certificate.certificate_file.expanduser(), key, passphrase)
    except OSError as error:
        cause = error.strerror
        if isinstance(error, ssl.SSLError):
            cause = "it is not PEM, or the key is missing, locked or not the certificate's own"
        raise ConfigError(
            f"cannot load the client certificate {certificate.certificate_file}: {cause}. Check "
            "certificate_file, key_file and the passphrase in network.client_certificates"
        ) from None
    return context
