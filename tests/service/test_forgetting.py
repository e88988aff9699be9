"""`forget` leaves nothing behind, or else changes nothing."""

from pathlib import Path

import pytest

from tests.support.crawling import Crawl, path_of
from tests.support.site import Site, page

MEMO = page("/annex", title="Memo", text="The quokka plan")
PAGES = {
    "/": page("/memo", "/memo/print", "/other", title="Home"),
    "/memo": MEMO,
    "/memo/print": MEMO,
    "/annex": page(title="Annex"),
    "/other": page(title="Other", text="Canteen hours"),
}


def test_copies_go_too_and_neither_a_seed_nor_a_link_brings_them_back(store_location):
    crawl = Crawl(store_location)
    with Site(PAGES) as site:
        crawl.crawl(site.url(), site.url("/memo"))
        preview = crawl.run("forget", site.url("/memo/print"), "--dry-run").out.split()
        assert list(map(path_of, preview)) == ["/memo/print", "/memo"]
        assert "Forgot 2 URLs" in crawl.do("forget", site.url("/memo/print"))
        site.requests.clear()
        crawl.crawl(site.url("/memo"), "--revisit", "all")
    assert not [target for target in site.targets if "memo" in target]
    assert not crawl.ask("search", "quokka")
    assert crawl.ask("explain", site.url("/annex"))["path"] == [site.url("/annex")]


@pytest.mark.parametrize(
    "step", ["features.search.index.indexer.remove_from_index", "service.steering.forget_sources"]
)
def test_ctrl_c_changes_nothing_and_a_second_try_erases_all(step, monkeypatch):
    async def interrupt(*_):
        raise KeyboardInterrupt

    crawl = Crawl("crawl.db")
    with Site(PAGES) as site:
        crawl.crawl(site.url())
    with monkeypatch.context() as patch:
        patch.setattr("frontrank.service.steering._BATCH", 1)
        patch.setattr(f"frontrank.{step}", interrupt)
        assert crawl.run("forget", "/memo*").status == 130
    assert [crawl.states()[path] for path in ("/memo", "/memo/print")] == ["fetched", "duplicate"]
    assert crawl.ask("search", "quokka")
    crawl.do("forget", "/memo*")
    crawl.do("backup", "copy.db")
    assert not [file for file in Path().glob("*.db*") if b"quokka" in file.read_bytes()]
