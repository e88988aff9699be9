"""A site behind a sign-in form, whose sessions a test can end."""

import secrets
from urllib.parse import parse_qsl, quote

from tests.support.site import Reply, Site, redirect

PASSWORD = "s3cret&Pass wörd"
FORM = """<title>Portal</title>
<form action=/search><input name=q><input type=submit></form>
<form method=post action="enter?step=2">
  <input type=hidden name=token value="{token}"><input name=who><input type=password name=word>
  <input type=checkbox name=remember><input name=old value=1 disabled>
  <select name=realm><option>guests<option value=staff selected>Staff</select>
  <button name=do value=enter>Enter</button><button name=do value=cancel>Cancel</button>
</form>"""

# The ways in which sites turn away those who are signed out.
WALLS = {
    "redirect": lambda request: redirect(f"/gate/form?next={quote(request.target)}", 302),
    "single sign-on": lambda request: redirect("http://127.0.0.1:1/adfs/ls/?x=1", 302),
    "unknown redirect": lambda request: redirect("http://127.0.0.1:1/start", 302),
    "401": lambda request: Reply("", 401),
    "403": lambda request: Reply("", 403),
    "404": lambda request: Reply("", 404),
    "notice": lambda request: Reply("<title>Login required</title><p>Members only."),
    "form in place": lambda request: Reply(FORM.format(token="none")),
    "unknown page": lambda request: Reply("<title>Portal</title><p>Wer sind Sie denn bitte?"),
}


class Portal(Site):
    """`private` pages need a session, `closed` ones never open, and `pages` are public."""

    def __init__(self, private, wall="redirect"):
        super().__init__({"/gate/form": self._form, "/gate/enter?step=2": self._enter})
        self.fallback = self._guard
        self.private, self.wall, self.closed = private, WALLS[wall], set()
        self.password, self.sessions, self.issued, self.attempts = PASSWORD, set(), [], []

    def credential(self, secret_env):
        return {
            "origin": self.origin,
            "kind": "form",
            "login_url": "/gate/form",
            "username": "crawler",
            "secret_env": secret_env,
        }

    def _form(self, request):
        token = secrets.token_hex(4)
        return Reply(FORM.format(token=token), headers={"Set-Cookie": f"token={token}"})

    def _enter(self, request):
        self.attempts.append(dict(parse_qsl(request.body.decode())))
        token = request.headers.get("Cookie", "").removeprefix("token=")
        expected = {"token": token, "who": "crawler", "word": self.password}
        if self.attempts[-1] != expected | {"realm": "staff", "do": "enter"}:
            return self._form(request)
        self.issued.append(f"s1{secrets.token_hex(16)}")
        self.sessions.add(f"session={self.issued[-1]}")
        return redirect("/gate/done", 303, **{"Set-Cookie": f"session={self.issued[-1]}; Path=/"})

    def _guard(self, request):
        if request.target.startswith("/gate/form"):
            return self._form(request)
        cookies = request.headers.get("Cookie", "").split("; ")
        if self.sessions.isdisjoint(cookies) or request.target in self.closed:
            return self.wall(request)
        reply = self.private.get(request.target, Reply("Not found", 404))
        return reply(request) if callable(reply) else reply
