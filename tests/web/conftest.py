import shutil
from types import SimpleNamespace

import pytest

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
