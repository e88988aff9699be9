"""Recognising the requests of single sign-on protocols, whatever their paths."""

from urllib.parse import parse_qsl, urlsplit


def is_sso_request(url: str) -> bool:
    """Return whether the URL asks an identity provider to sign the visitor in."""
    if "?" not in url:
        return False
    parts = urlsplit(url)
    query = {name.lower(): value for name, value in parse_qsl(parts.query)}
    is_saml = "samlrequest" in query
    is_openid = "client_id" in query and ("response_type" in query or "request_uri" in query)
    is_ws_federation = query.get("wa") == "wsignin1.0"
    is_cas = parts.path.endswith("/login") and query.get("service", "").startswith("http")
    return is_saml or is_openid or is_ws_federation or is_cas
