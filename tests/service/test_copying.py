"""Copying a crawl between stores."""

from frontrank.config.settings import Settings
from frontrank.service.backup import copy_to_store
from frontrank.storage.opening import open_store


async def test_a_table_of_several_batches_goes_there_and_back(store_location):
    rows = [(n // 7, float(n), "dead") for n in range(2500)]  # Its key has two columns.
    async with (
        open_store("first.db", create=True) as first,
        open_store(store_location, create=True) as second,
        open_store("third.db", create=True) as third,
    ):
        await first.insert("history", ("url_id", "at", "state"), rows)
        await copy_to_store(first, Settings(), second.location)
        await copy_to_store(second, Settings(), third.location)
        assert await third.fetch("SELECT url_id, at, state FROM history ORDER BY at") == rows
