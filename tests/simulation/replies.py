"""What a simulated server sends, and the forms that an outage can take."""

from typing import NamedTuple
from urllib.parse import quote

OUTAGE_WORD = "upgrading"  # It is on every holding page, and on no real page.


class Reply(NamedTuple):
    status: int | None  # None if the connection fails.
    body: str = ""
    location: str | None = None
    seconds: float = 0.0
    media_type: str = "text/html"


MISSING = Reply(404)


def letters(number):
    """Spell a number as a word, since much of the crawler ignores digits."""
    return "".join("abcdefghik"[int(digit)] for digit in str(number))


def _notice(status, more=""):
    return Reply(
        status, f"<title>Maintenance</title><p>We are {OUTAGE_WORD}. Back soon. {more}</p>"
    )


def _reference(now):
    return " ".join(letters(int(now * n)) for n in (1e6, 3e6, 7e6))


def _to_holding_page(status, address):
    def reply(path, now):
        if path.startswith("/maintenance"):
            return _notice(status)
        return Reply(302, location=address(path, now))

    return reply


def _with_way_back(path, now):
    return f"/maintenance?from={quote(path)}"


def _sign_in(path, now):
    if path.startswith("/login"):
        form = '<form><input type="password"></form>'
        return Reply(200, f"<title>Sign in</title>{form}{OUTAGE_WORD}")
    return Reply(302, location=f"/login?next={quote(path)}")


# Each gives the reply to a path at a time.
OUTAGES = {
    "refused": lambda path, now: Reply(None),
    "silent": lambda path, now: Reply(None, seconds=1.0),
    "500": lambda path, now: Reply(500),
    "503": lambda path, now: _notice(503),
    "404": lambda path, now: MISSING,
    "403": lambda path, now: Reply(403),
    "401": lambda path, now: Reply(401),
    "holding page": lambda path, now: _notice(200),
    "holding page that varies": lambda path, now: _notice(200, f"{path} at {now:.2f}"),
    "holding page with a reference": lambda path, now: _notice(200, _reference(now)),
    "redirect that varies": _to_holding_page(200, lambda _, now: f"/maintenance/{int(now * 1e6)}"),
    "redirect to 200": _to_holding_page(200, _with_way_back),
    "redirect to 503": _to_holding_page(503, _with_way_back),
    "sign-in": _sign_in,
}
