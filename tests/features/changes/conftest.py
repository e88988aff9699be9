import pytest

from frontrank.storage.opening import open_store


@pytest.fixture
async def db(store_location):
    async with open_store(store_location, create=True) as db:
        yield db
