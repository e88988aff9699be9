"""Origins as settings name them: a scheme, a host and a port."""

from typing import Annotated

import ada_url
from pydantic import AfterValidator


def web_address(text: str) -> ada_url.URL:
    """Parse an http or https URL from the settings. The errors never repeat it."""
    try:
        url = ada_url.URL(text.strip())
    except ValueError:
        url = None
    if url is None or url.protocol not in ("http:", "https:") or "*" in url.host:
        raise ValueError("should name one host with its scheme, such as https://wiki.example.org")
    if url.username or url.password:
        raise ValueError("should hold no user name or password; they have settings of their own")
    return url


def _origin(text: str) -> str:
    url = web_address(text)
    if url.pathname != "/" or url.search:
        raise ValueError(f"should have no path, as it covers the whole host. Write {url.origin}")
    return url.origin


Origin = Annotated[str, AfterValidator(_origin)]
