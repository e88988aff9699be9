import os

import pytest

from tests.support.postgres import PostgresServer


@pytest.fixture(autouse=True)
def _away_from_real_settings(tmp_path, monkeypatch):
    """Commands read frontrank.toml in the working folder, and FRONTRANK_ variables."""
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("FRONTRANK_")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def postgres():
    with PostgresServer() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgres"])
def store_location(request, tmp_path):
    """An empty store of each kind, as --db takes it."""
    if request.param == "sqlite":
        return str(tmp_path / "crawl.db")
    return request.getfixturevalue("postgres").new_database()


def pytest_make_parametrize_id(val, argname):
    """Packed bytes hold the time, and workers must agree on the name of each test."""
    return argname if isinstance(val, bytes) else None
