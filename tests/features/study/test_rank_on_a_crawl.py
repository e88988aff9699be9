import json
import subprocess
import sys

import pytest

import frontrank
from frontrank.cli.app import run
from tests.support.site import Site, page, redirect

RING = 30
CONFIG = """
[rank]
damping = "measured"
[rankings.folders]
level = "dir"
method = "salsa"
[rankings.topic]
seeds = ["/ring/1*"]
[rankings.mix]
blend = {topic = 1, content = 2}
"""


def ring_page(number):
    """Each page shares most of its words with the next, to which it links."""
    words = " ".join(f"word{(number + k) % RING}x" for k in range(4))
    return page((f"/ring/{(number + 1) % RING}", ""), ("/gone", ""), title="Ring", text=words)


@pytest.fixture(scope="module")
def crawl(tmp_path_factory):
    """The origin, and the flags that name a finished crawl of it."""
    folder = tmp_path_factory.mktemp("crawl")
    (folder / "rankings.toml").write_text(CONFIG)
    pages = {f"/ring/{number}": ring_page(number) for number in range(RING)}
    pages |= {"/": page("/moved", "/ring/5"), "/moved": redirect("/ring/0")}
    db, config = ["--db", str(folder / "crawl.db")], ["--config", str(folder / "rankings.toml")]
    with Site(pages) as site:
        command = ["crawl", site.url(), "--delay", "0", *db, *config]
        subprocess.run([sys.executable, "-m", "frontrank", *command], check=True, timeout=120)
    return site.origin, db, config


@pytest.fixture
def ranks(crawl, capsys):
    def command(*arguments):
        assert run([*arguments, *crawl[1], "--all", "--format", "json"]) == 0
        rows = json.loads(capsys.readouterr().out)
        return {row["url"].removeprefix(crawl[0]): row["rank"] for row in rows}

    return command


def test_a_crawl_ranks_as_its_links_do_with_redirects_folded(crawl, ranks):
    links = [("/", "/ring/0"), ("/", "/ring/5")]
    links += [
        (f"/ring/{n}", to) for n in range(RING) for to in (f"/ring/{(n + 1) % RING}", "/gone")
    ]

    def expected(**options):
        return pytest.approx(
            frontrank.rank(links, statuses={"/gone": 404}, **options).top(), abs=1e-8
        )

    assert ranks("rank") == expected()
    assert ranks("rank", "--dangling", "uniform") == expected(dangling="uniform")
    assert ranks("rank", "--teleport", "seeds") == expected(seeds=["/"])
    assert ranks("rank", "--seed", f"{crawl[0]}/moved") == expected(seeds=["/ring/0"])


@pytest.mark.parametrize("name", ["default", "content", "topic", "mix"])
def test_the_daemon_publishes_what_the_command_computes(crawl, ranks, name):
    computed = ranks("rank", "--ranking", name, *crawl[2])
    published = ranks("top", "--ranking", name, *crawl[2])
    assert published == pytest.approx({**computed, "/moved": 0}, abs=1e-6)


def test_a_published_directory_rank_is_spread_over_the_directorys_urls(crawl, ranks):
    by_directory = ranks("rank", "--ranking", "folders", *crawl[2])
    published = ranks("top", "--ranking", "folders", *crawl[2])
    in_ring = sum(rank for url, rank in published.items() if url.startswith("/ring/"))
    assert in_ring == pytest.approx(by_directory["/ring/"])


def test_a_query_ranks_only_the_pages_around_its_results(crawl, ranks):
    found = ranks("rank", "--query", "word20x")
    assert set(found) == {"/gone", *(f"/ring/{number}" for number in range(16, 22))}
    assert next(iter(found)) == "/gone"
    assert run(["rank", "--query", "zebra", *crawl[1]]) == 1
