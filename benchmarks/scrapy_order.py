"""How many fetches one Scrapy spider needs for half of a site's rank, with and without the add-on.

    python -m benchmarks.scrapy_order URL

The ranks are those of a whole crawl by frontrank itself, among the pages that it fetched.
"""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import chdir
from itertools import accumulate
from typing import Any

from benchmarks.crawl_peers import IN_FLIGHT, SCRAPY_SETTINGS
from benchmarks.reporting import command_line, loopback_site, print_table
from tests.support.crawling import Crawl

BREADTH_FIRST = {
    "DEPTH_PRIORITY": 1,
    "SCHEDULER_MEMORY_QUEUE": "scrapy.squeues.FifoMemoryQueue",
}


def spider(site: str, scheduler: str) -> None:
    """Print each page as it is fetched. `scheduler` is "default", "bfs" or a daemon's URL."""
    from scrapy import Request, Spider
    from scrapy.crawler import CrawlerProcess
    from scrapy.http import HtmlResponse

    class Site(Spider):
        name, start_urls = "site", (site,)

        def parse(self, response: Any) -> Iterator[Request]:
            print(response.url, flush=True)
            if isinstance(response, HtmlResponse):
                hrefs = dict.fromkeys(
                    h.partition("#")[0] for h in response.xpath("//a/@href").getall()
                )
                yield from (
                    Request(url) for url in map(response.urljoin, hrefs) if url.startswith(site)
                )

    ours = {"ADDONS": {"frontrank.scrapy.Addon": 0}, "FRONTRANK_URL": scheduler}
    chosen = {"default": {}, "bfs": BREADTH_FIRST}.get(scheduler, ours)
    process = CrawlerProcess({**SCRAPY_SETTINGS, "REDIRECT_ENABLED": False, **chosen})
    process.crawl(Site)
    process.start()


def fetched_by(site: str, scheduler: str, ranks: dict[str, float], *, whole: bool) -> list[str]:
    script = f"from benchmarks.scrapy_order import spider; spider({site!r}, {scheduler!r})"
    urls, gathered = [], 0.0
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, text=True) as run:
        assert run.stdout
        for line in run.stdout:
            urls.append(line.strip())
            gathered += ranks.get(urls[-1], 0)
            if gathered >= 0.5 and not whole:
                run.kill()
                break
    return urls


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("site", type=loopback_site)
    site, pace = parser.parse_args().site.url, ("--per-host", IN_FLIGHT)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        truth = Crawl("truth.db")
        truth.crawl(site, *pace)
        rows = truth.ask("top", "--all", "--state", "fetched")
        total = sum(row["rank"] for row in rows)
        ranks = {row["url"]: row["rank"] / total for row in rows}
        with Crawl("lent.db").running("serve", site, "--no-fetch", *pace) as daemon:
            lent = fetched_by(site, daemon.origin, ranks, whole=True)
    print(f"Through the add-on: {len(ranks.keys() & lent):,} of {len(ranks):,} pages.")
    orders = {"frontrank's add-on": lent}
    orders["Scrapy's default"] = fetched_by(site, "default", ranks, whole=False)
    orders["Scrapy, breadth-first"] = fetched_by(site, "bfs", ranks, whole=False)
    table = []
    for name, urls in orders.items():
        sums = accumulate(ranks.get(url, 0) for url in urls)
        table.append([name, f"{next(n for n, rank in enumerate(sums, 1) if rank >= 0.5):,}"])
    print_table("Fetches to half of all rank", ["Scheduler", "Fetches"], table)


if __name__ == "__main__":
    main()
