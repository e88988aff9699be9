import pytest

from frontrank.common.errors import ConfigError
from tests.support.site import Reply, Site, redirect
from tests.support.visiting import Tour, settings_for, visiting

APP = """
for (const url of ["/private/data", "/logout", "/hop", "/away", OUTSIDE]) fetch(url);
fetch("/change", {method: "POST"});
new WebSocket(OUTSIDE.replace("http", "ws"));
window.open(OUTSIDE);
fetch("/api").then(answer => answer.json()).then(items => {
  document.body.innerHTML = items.map(item => `<a href="/app/${item}">Café ${item}</a>`).join("");
});
"""


def script(code):
    return Reply(f"<title>App</title><body><script>{code}</script>")


async def test_scripts_run_and_their_requests_are_held_to_the_crawls_rules(monkeypatch):
    monkeypatch.setenv("TOKEN", "k")
    with Site() as site, Site() as outside:
        shell = Reply(
            f"<link rel=preconnect href={outside.url()}><body><img src=/logo.png>"
            f"<iframe src={outside.url()}></iframe><script src=/app.js></script>"
        )
        code = APP.replace("OUTSIDE", repr(outside.url()))
        site.pages = {
            **dict.fromkeys(["/app/", "/app/1", "/plain"], shell),
            "/app.js": Reply(code, headers={"Content-Type": "text/javascript; charset=utf-8"}),
            "/api": Reply("[1, 2]"),
            "/hop": redirect("/private/secret"),
            "/away": redirect(outside.url()),
            "/app/moved": script("location.replace('/app/1')"),
            "/app/half": script("fetch('/down')"),
            "/down": Reply("", 503),
        }
        credentials = [{"origin": site.origin, "kind": "bearer", "secret_env": "TOKEN"}]
        async with visiting(
            site, render={"patterns": ["/app/"]}, credentials=credentials
        ) as visitor:
            targets = ["/app/", "/app/1", "/plain", "/app/moved", "/app/half"]
            app, _, plain, moved, half = [await visitor.visit(site.url(t)) for t in targets]
    assert app.content.links == [site.url("/app/1"), site.url("/app/2")]
    assert app.content.anchors == ["Café 1", "Café 2"]
    assert site.url("/app/1") not in plain.content.links
    assert (moved.state, moved.redirect_to) == ("redirect", site.url("/app/1"))
    assert (half.state, half.lasting) == ("failed", False)
    assert set(site.targets) == {*targets, "/app.js", "/api", "/hop", "/away", "/down"}
    assert site.targets.count("/app.js") == 1
    assert {request.headers["Authorization"] for request in site.requests} == {"Bearer k"}
    assert len(visitor.turns) >= len(site.requests) - len(targets)
    assert not outside.requests


async def test_a_page_cannot_read_another_origin_that_does_not_let_it():
    shared = Reply("shared", headers={"Access-Control-Allow-Origin": "*"})
    with Site({"/own": Reply("own"), "/shared": shared}) as other, Site() as site:
        show = "fetch('{}').then(answer => answer.text()).then(text => document.body.append(text));"
        site.pages["/"] = script(show.format(other.url("/own")) + show.format(other.url("/shared")))
        async with visiting(site, other, render={"patterns": ["*"]}) as visitor:
            assert (await visitor.visit(site.url())).content.text == "shared"


async def test_a_script_that_never_ends_fails_its_page_only():
    with Site({"/": script("for (;;);"), "/next": script("document.write('fine')")}) as site:
        hasty = {"patterns": ["*"], "timeout": 2}
        async with visiting(site, render=hasty) as visitor:
            assert "render.timeout" in (await visitor.visit(site.url())).reason
            patient = settings_for(site, render={"patterns": ["*"]})
            await visitor.reconfigure(patient, visitor.policy)
            assert (await visitor.visit(site.url("/next"))).content.text == "fine"


def test_a_missing_browser_is_named_at_the_start(tmp_path):
    with pytest.raises(ConfigError, match=r"render\.chromium"):
        Tour(settings_for("http://a.test/", render={"patterns": ["*"], "chromium": tmp_path / "x"}))
