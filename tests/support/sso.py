"""An identity provider in the manner of OpenID Connect, and sites that trust it."""

import json
import secrets
import time
from urllib.parse import parse_qsl, quote, urlsplit

from frontrank.crawler.auth.accounts import Totp
from tests.support.site import Reply, Site, page, redirect

PASSWORD = "made-up&4711 wörd"
TOTP_SECRET = "GEZDGNBVGY3TQOJQGEZDGNBVGY3TQOJQ"
INPUTS = {
    "username": "<input name=username>",
    "password": "<input type=password name=password>",
    "otp": "<input name=otp inputmode=numeric>",
}
# It has no form element, its inputs have no names, and it sends a token that a cookie holds.
SCRIPT = """
const inputs = {
  username: "<input id=account type=email>",
  password: "<input id=secret type=password><button type=button>Show</button>",
  otp: "<input id=digits autocomplete=one-time-code>",
};
document.cookie = "scripts=on; path=/";
async function step(answer) {
  const headers = {"X-Token": document.cookie.match(/csrf=(\\w+)/)[1]};
  const body = JSON.stringify(answer);
  const response = await fetch("/api" + location.search, {method: "POST", headers, body});
  const next = await response.json();
  if (next.go) return location.assign(next.go);
  document.body.innerHTML = inputs[next.ask] + "<button type=button id=go>Next</button>";
  go.onclick = () => step({[next.ask]: document.querySelector("input").value});
}
step({});
"""


def cookies_of(request):
    pairs = (each.partition("=") for each in request.headers.get("Cookie", "").split("; "))
    return {name: value for name, _, value in pairs}


def query_of(request):
    return dict(parse_qsl(urlsplit(request.target).query))


class Provider(Site):
    """Asks for the inputs of each of `steps` on a page of its own, or by a script from `cdn`."""

    def __init__(self, steps=(("username", "password"),), cdn=None):
        super().__init__({}, self._respond)
        self.steps, self.cdn, self.action = steps, cdn, ""
        self.password, self.tries = PASSWORD, []
        self.sessions, self.codes, self.refused_sites = set(), set(), set()
        self._progress = {}

    def credential(self, **more):
        table = {"kind": "sso", "origin": self.origin, "username": "crawler"}
        return table | {"secret_env": "SSO_PASSWORD"} | more

    def _respond(self, request):
        back, cookies = query_of(request).get("redirect_uri"), cookies_of(request)
        if not back:
            return page(title="Your profile", text="The provider's own page")
        if any(back.startswith(prefix) for prefix in self.refused_sites):
            return Reply("This application is not assigned to you", 403)
        if cookies.get("sso") in self.sessions:
            return redirect(self._hand_back(request), 302)
        if request.method == "GET":
            self._progress[flow := secrets.token_hex(8)] = 0
            body = (
                f"<body><script src={self.cdn.url('/a.js')}></script>"
                if self.cdn
                else self._form(0)
            )
            return Reply(body, headers={"Set-Cookie": f"csrf={flow}; Path=/"})
        flow = cookies["csrf"]
        if self.cdn:
            assert (request.headers["X-Token"], cookies["scripts"]) == (flow, "on")
        given = json.loads(request.body) if self.cdn else dict(parse_qsl(request.body.decode()))
        self.tries += [given[name] for name in ("password", "otp") if name in given]
        if all(self._is_right(name, given.get(name)) for name in self.steps[self._progress[flow]]):
            self._progress[flow] += 1
        if (step := self._progress[flow]) < len(self.steps):
            return Reply(json.dumps({"ask": self.steps[step][0]}) if self.cdn else self._form(step))
        self.sessions.add(session := secrets.token_hex(16))
        cookie = {"Set-Cookie": f"sso={session}; Path=/"}
        if self.cdn:
            return Reply(json.dumps({"go": self._hand_back(request)}), headers=cookie)
        return redirect(self._hand_back(request), 302, **cookie)

    def _form(self, step):
        inputs = "".join(INPUTS[name] for name in self.steps[step])
        return f'<form method=post action="{self.action}">{inputs}<button>Next</button></form>'

    def _is_right(self, name, value):
        if name == "otp":
            return value in [Totp(TOTP_SECRET).code_at(time.time() - lag) for lag in (0, 30)]
        return value == {"username": "crawler", "password": self.password}[name]

    def _hand_back(self, request):
        self.codes.add(code := secrets.token_hex(8))
        query = query_of(request)
        return f"{query['redirect_uri']}?code={code}&state={quote(query['state'])}"


class Client(Site):
    """A site behind the provider, where each top folder is an application with its own session.

    Like mod_auth_openidc, it refuses a visitor who has collected several state cookies. With
    `starter`, it sends visitors to the provider by way of that path.
    """

    def __init__(self, provider, private=None, starter=None):
        super().__init__({}, self._respond)
        self.provider, self.private, self.starter = provider, private or {}, starter
        self.sessions = set()

    def _respond(self, request):
        path, cookies = request.target.partition("?")[0], cookies_of(request)
        application = path.split("/")[1] if path.count("/") > 1 and not self.starter else "root"
        if sum(name.startswith("state") for name in cookies) > 3:
            return Reply("Too many state cookies", 503)
        if path.endswith("/callback"):
            self.provider.codes.remove(query_of(request)["code"])
            self.sessions.add(session := f"s1{secrets.token_hex(16)}")
            lines = [f"{name}=; Max-Age=0; Path=/" for name in cookies if name.startswith("state")]
            lines.append(f"{application}={session}; Path=/")
            headers = {"Set-Cookie": "\r\nSet-Cookie: ".join(lines)}
            return redirect(query_of(request)["state"], 302, **headers)
        if cookies.get(application) in self.sessions and path != self.starter:
            reply = self.private.get(path, Reply("Not found", 404))
            return reply(request) if callable(reply) else reply
        if self.starter and path != self.starter:
            return redirect(self.starter, 302)
        query = (
            f"response_type=code&client_id=wiki&state={quote('/' if self.starter else path)}"
            f"&redirect_uri={quote(self.url(f'/{application}/callback'))}"
        )
        cookie = {"Set-Cookie": f"state{secrets.token_hex(4)}=1; Path=/"}
        return redirect(self.provider.url(f"/any/path?{query}"), 302, **cookie)
