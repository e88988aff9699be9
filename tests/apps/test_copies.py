"""Near copies, and canonical links that lie."""

import random

import pytest

from frontrank.crawler.engine.content.duplicates import deduplicate
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob
from frontrank.storage.content.documents import Document, save_documents
from frontrank.storage.hosts import host_ids
from frontrank.storage.ledger import editing
from frontrank.storage.opening import open_store
from frontrank.storage.records import State
from frontrank.storage.urls import rows_by_id
from tests.support.crawling import Crawl
from tests.support.mediawiki import prose
from tests.support.site import Reply, Site, page


def body_hash(title="Leave", text=None, link="/a", menu="", url="http://a/x"):
    body = f"<title>{title}</title><nav>{menu}</nav><p>{text or prose(1)}</p><a href={link}>a</a>"
    return parse(ParseJob(url, body.encode())).content.body_hash


def test_pages_are_copies_if_only_their_frame_or_a_session_differs():
    assert body_hash(menu="Signed in as Bo", url="http://a/y/z") == body_hash()
    assert body_hash(link=f"a?sid={'1f' * 16}") == body_hash(link=f"a?sid={'2e' * 16}")


def test_pages_are_no_copies_if_a_reader_would_get_something_else():
    variants = [{}, {"title": "Pay"}, {"text": f"{prose(1)} 2"}, {"link": "/b"}]
    variants += [{"text": "Coming soon", "menu": menu} for menu in "ab"]
    variants += [{"link": "a", "menu": menu} for menu in "ab"]
    assert len({body_hash(**each) for each in variants}) == len(variants)


def naming(canonical, *links, **content):
    return Reply(f'<link rel=canonical href="{canonical}">{page(*links, **content).body}')


def test_a_canonical_link_is_obeyed_only_for_a_true_copy(store_location):
    items = [[(f"/item/{n}", "more") for n in part] for part in ((1, 2), (3,))]
    pages = {
        "/": naming("/", "/leave", "/print?id=4", "/list", "/list?page=2", text="Welcome"),
        "/leave": naming("/", "/gone", title="Leave", text="Sabbaticals need approval."),
        "/print?id=4": naming("/pay", title="Print", text=f"Print this page. {prose('pay')}"),
        "/pay": page(title="Pay", text=prose("pay")),
        "/list": naming("/list", *items[0], text=prose("list")),
        "/list?page=2": naming("/list", *items[1], text=prose("list")),
    }
    crawl = Crawl(store_location)
    with Site(pages) as site:
        crawl.crawl(site.url())
        assert [path for path, state in crawl.states().items() if state == "duplicate"] == [
            "/print?id=4"
        ]
        assert site.url("/gone") in crawl.do("broken")

        site.pages["/pay"] = page(title="Pay", text=prose("new"))
        crawl.do("recheck", site.url("/pay"))
        crawl.crawl()
    assert "duplicate" not in crawl.states().values()


@pytest.mark.parametrize("seed", range(3))
async def test_after_any_history_the_shortest_working_twin_stands_for_the_rest(
    store_location, seed
):
    draw, hashes = random.Random(seed), {}
    async with open_store(store_location, create=True) as db:
        async with editing(db) as ledger:
            [host] = (await host_ids(db, ["http://a"])).values()
            ids = [
                ledger.add(f"http://a/{n}", host, None, 0).id for n in draw.sample(range(200), 25)
            ]
        for now in range(1, 80):
            async with editing(db) as ledger:
                rows = await ledger.load(draw.sample(ids, draw.randint(1, 3)))
                for row in rows:
                    row.state = draw.choice([State.FETCHED] * 3 + [State.DEAD])
                    row.target_id, row.visited_at, hashes[row.id] = None, now, draw.randrange(3)
                await save_documents(db, [Document(r.id, body_hash=hashes[r.id]) for r in rows])
                await deduplicate(ledger, [row.id for row in rows])
            working = [row for row in (await rows_by_id(db, ids)).values() if row.counts_as_working]
            for row in working:
                twins = [other for other in working if hashes[other.id] == hashes[row.id]]
                first = min(twins, key=lambda twin: (len(twin.url), twin.url))
                assert row.target_id == (None if row is first else first.id)
