"""The setting that gets a crawl past an obstacle."""

from frontrank.storage.records import Obstacle

_SSO = "it leads to single sign-on at "


def remedy_for(obstacle: Obstacle, origin: str) -> str:
    if obstacle is Obstacle.SHELL:
        return f'To let its scripts build the pages, set render.patterns = ["{origin}/*"]'
    return f'To follow them, add [[rules]] with action = "follow" and match = "{origin}/"'


def sso_reason(provider: str) -> str:
    """Return the reason to store for a URL that leads to an identity provider."""
    return _SSO + provider


def login_remedy(origin: str, reason: str | None) -> str:
    """Return the advice for a URL that needs a login, given the reason that was stored for it."""
    if reason and reason.startswith(_SSO):
        return f'Add [[credentials]] with kind = "sso" and origin = "{reason.removeprefix(_SSO)}"'
    if reason and reason.startswith("cannot sign in"):
        return "`frontrank check` shows each step of the sign-in"
    return f"Add [[credentials]] for {origin}, or try those that are set with `frontrank check`"
