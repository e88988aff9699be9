import shutil
from types import SimpleNamespace
from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.support.browser import QUIET
from tests.support.crawling import Crawl
from tests.support.site import Site
from tests.support.web import CONTROL, READ, fill, web_server


@pytest.fixture(scope="session")
def intranet(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intranet")
    with Site() as wiki, Site() as shop:
        fill(wiki, shop)
        (folder / "empty.toml").touch()
        Crawl(folder / "crawl.db").crawl(wiki.url(), shop.url(), "--config", folder / "empty.toml")
        yield SimpleNamespace(wiki=wiki, shop=shop, db=folder / "crawl.db")


@pytest.fixture
def db(intranet, tmp_path):
    return shutil.copy(intranet.db, tmp_path / "crawl.db")


@pytest.fixture
def web(db):
    with web_server(db) as server:
        yield server


@pytest.fixture
def tokens(monkeypatch):
    monkeypatch.setenv("FRONTRANK_READ_TOKEN", READ)
    monkeypatch.setenv("FRONTRANK_CONTROL_TOKEN", CONTROL)


@pytest.fixture
def locked(db, tokens):
    with web_server(db) as server:
        yield server


@pytest.fixture
def open_to_staff(db, tokens):
    with web_server(db, search={"staff_urls": ["/public/*"]}) as server:
        yield server


@pytest.fixture
def browser():
    """One for each test, since Playwright keeps an event loop running, which breaks others."""
    chromium = shutil.which("chromium")
    assert chromium, "these tests need chromium on PATH"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def page(browser):
    """A tab in which a dialog, a script error, a CSP breach, a 500 or a foreign request fails."""
    with browser.new_context(viewport={"width": 1280, "height": 800}) as context:
        tab, faults = context.new_page(), []
        tab.set_default_timeout(90_000)
        tab.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        tab.on("pageerror", lambda error: faults.append(error))
        tab.on("console", lambda line: "Security Policy" in line.text and faults.append(line.text))
        tab.on("response", lambda answer: answer.status == 500 and faults.append(answer.url))
        tab.on(
            "request", lambda r: urlsplit(r.url).hostname != "127.0.0.1" and faults.append(r.url)
        )
        yield tab
    assert faults == []
