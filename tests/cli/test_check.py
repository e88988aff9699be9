import json

import pytest

from frontrank.cli.app import run
from tests.support.portal import PASSWORD, Portal
from tests.support.site import Reply, Site, linked, page, redirect
from tests.support.sso import Client, Provider


@pytest.fixture
def check(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run_check(url, config=""):
        (tmp_path / "frontrank.toml").write_text(f"[crawl]\ndelay = 0\n{config}")
        status = run(["check", url, "--format", "json"])
        rows = json.loads(capsys.readouterr().out)
        assert [path.name for path in tmp_path.iterdir()] == ["frontrank.toml"]
        return status, {row["check"]: f"{row['result']}: {row['detail']}" for row in rows}

    return run_check


def test_each_step_of_a_crawl_is_reported(check):
    wiki = page("/a", "/private", "/logout", "http://127.0.0.1:1/", title="Main")
    wiki.body += '<meta name="generator" content="MediaWiki 1.39">'
    pages = {"/": redirect("/main"), "/main": wiki}
    pages["/robots.txt"] = Reply("User-agent: *\nDisallow: /private")
    with Site(pages, page(text="No such page")) as site:
        rule = '[[rules]]\naction = "boost"\nmatch = "/main"\nfactor = 2\nname = "start"'
        status, found = check(site.origin.removeprefix("http://"), rule)
    assert status == 0
    assert found["DNS"] == "ok: 127.0.0.1"
    assert "soft 404" in found["missing pages"]
    assert "mediawiki" in found["platform"]
    assert "start" in found["rules"]
    assert found["links"].startswith("ok: 1 to follow, 1 excluded by robots.txt, 1 held back")
    assert not {"/a", "/private", "/logout"} & set(site.targets)


@pytest.mark.parametrize(
    ("pages", "step", "words"),
    [
        ({"/robots.txt": Reply("User-agent: *\nDisallow: /")}, "robots.txt", "Disallow: /"),
        ({"/robots.txt": Reply("", 503)}, "robots.txt", "503"),
        ({"/": redirect("http://127.0.0.1:1/")}, "scope", "--allow 127.0.0.1:1"),
        ({"/": redirect("/")}, "page", "do not end"),
        ({"/": Reply("", 401)}, "login", "[[credentials]]"),
    ],
)
def test_what_would_stop_a_crawl_fails_the_check(check, pages, step, words):
    with Site(pages) as site:
        status, found = check(site.url())
    assert (status, found[step][:6]) == (1, "failed")
    assert words in found[step]


@pytest.mark.parametrize("setting", ['allow = ["{host}"]', 'seeds_file = "seeds.txt"'])
def test_the_scope_is_that_of_a_crawl(tmp_path, monkeypatch, setting):
    monkeypatch.chdir(tmp_path)
    with Site({"/": page()}) as new, Site({"/": redirect(new.url())}) as old:
        (tmp_path / "seeds.txt").write_text(new.url())
        line = setting.format(host=new.origin.removeprefix("http://"))
        (tmp_path / "frontrank.toml").write_text(f"[crawl]\ndelay = 0\n{line}")
        assert run(["check", old.url(), "--allow", "wiki.test"]) == 0


@pytest.mark.parametrize(("password", "result"), [(PASSWORD, "ok: the form"), ("wrong", "failed")])
def test_the_login_is_tried(check, monkeypatch, password, result):
    monkeypatch.setenv("PASSWORD", password)
    with Portal(linked({"/": ["/a"]})) as portal:
        lines = [f'{name} = "{value}"' for name, value in portal.credential("PASSWORD").items()]
        _, found = check(portal.url(), "\n".join(["[[credentials]]", *lines]))
    assert found["login"].startswith(result)
    assert len(portal.attempts) == 1


def test_the_step_of_single_sign_on_that_fails_is_named(check, monkeypatch):
    monkeypatch.setenv("SSO_PASSWORD", "stale-4711")
    with Provider((("username",), ("password",))) as provider, Client(provider) as site:
        assert f'"sso" and origin = "{provider.origin}"' in check(site.url())[1]["login"]
        lines = [f'{name} = "{value}"' for name, value in provider.credential().items()]
        status, found = check(site.url(), "\n".join(["[[credentials]]", *lines]))
    assert (status, found["sign-in"]) == (1, f"ok: POST {provider.url('/any/path')}: 200")
    assert "asked for the password again" in found["login"]


def test_the_markdown_of_a_page_can_be_shown(capsys):
    with Site({"/": Reply("<nav>Menu</nav><main><h1>Leave</h1><ul><li>Ask first</ul>")}) as site:
        assert run(["check", site.url(), "--markdown"]) == 0
    assert capsys.readouterr().out.split("\n")[:3] == ["# Leave", "", "- Ask first"]
