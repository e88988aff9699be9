"""Following stored redirects, and duplicates, to the URL at which they end."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

from frontrank.storage.database import Database
from frontrank.storage.ledger import Ledger
from frontrank.storage.records import State, UrlRow
from frontrank.storage.urls import rows_by_id

REDIRECTS = frozenset({State.REDIRECT})
REDIRECTS_AND_DUPLICATES = frozenset({State.REDIRECT, State.DUPLICATE})


class Chain(NamedTuple):
    """A URL's row, followed by the rows that it leads to. No row occurs twice."""

    rows: list[UrlRow]
    is_loop: bool  # The last row leads back to one of the rows.

    @property
    def end(self) -> UrlRow:
        return self.rows[-1]

    @property
    def is_in_graph(self) -> bool:
        """Whether a link to the first URL counts, which it does not if any URL is dropped."""
        return not any(row.dropped for row in self.rows)


async def follow_chains(
    source: Database | Ledger, ids: Iterable[int], *, through: Collection[State] = REDIRECTS
) -> dict[int, Chain]:
    """Return the chain that starts at each id, going on from the rows whose state is in `through`.

    All chains are read together, with one query for each hop. Pass a ledger in order to see the
    changes of its transaction. An id that has no row gets no chain.
    """

    def next_id(row: UrlRow) -> int | None:
        return row.target_id if row.state in through else None

    starts = list(ids)
    rows: dict[int, UrlRow] = {}
    wanted = set(starts)
    while wanted:
        if isinstance(source, Ledger):
            found = {row.id: row for row in await source.load(wanted)}
        else:
            found = await rows_by_id(source, wanted)
        rows |= found
        wanted = {id for id in map(next_id, found.values()) if id is not None and id not in rows}

    def chain_from(id: int | None) -> Chain:
        passed: dict[int, UrlRow] = {}
        while id is not None and id not in passed:
            passed[id] = rows[id]
            id = next_id(rows[id])
        return Chain(list(passed.values()), is_loop=id is not None)

    return {id: chain_from(id) for id in starts if id in rows}
