"""Deleting what pages held, once their rows no longer stand for it."""

from frontrank.crawler.engine.duplicates import refold
from frontrank.storage import documents
from frontrank.storage.ledger import Ledger


async def erase_pages(ledger: Ledger, ids: list[int]) -> None:
    """Their copies then stand for themselves, or for one another."""
    pages = await documents.documents_by_id(ledger.db, ids)
    await documents.erase(ledger.db, ids)
    await refold(ledger, ids, [p.body_hash for p in pages.values() if p.body_hash is not None])
