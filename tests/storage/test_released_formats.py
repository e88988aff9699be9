"""A crawl that any release stored still opens whole.

`released/N.db.gz` is the demo's crawl as format N wrote it. Add one with each new format, and
never change the others.
"""

import gzip
from pathlib import Path

import pytest

from frontrank.storage.schema import latest_version
from tests.support.crawling import Crawl, path_of


@pytest.mark.parametrize("version", range(1, latest_version() + 1))
def test_a_crawl_in_each_format_gives_all_its_answers(version):
    packed = Path(__file__).with_name("released") / f"{version}.db.gz"
    Path("old.db").write_bytes(gzip.decompress(packed.read_bytes()))
    crawl = Crawl("old.db")

    assert crawl.ask("status")["urls"] == len(rows := crawl.ask("top", "--all")) == 53
    assert sum(row["rank"] for row in rows) == pytest.approx(1)
    [worst, *_] = crawl.ask("broken")
    assert path_of(worst["url"]) == "/forms/expense-claim"
    assert {link["anchor"] for link in worst["linked_from"]} == {"Expense claim"}
    assert path_of(crawl.ask("search", "laptops")[0]["url"]) == "/laptops"
    assert crawl.ask("explain", worst["url"])["history"][0]["http_status"] == 404
    solved = {row["url"]: row["rank"] for row in crawl.ask("rank", "--all")}
    assert solved == pytest.approx(
        {row["url"]: row["rank"] for row in rows if row["url"] in solved}, abs=1e-7
    )
