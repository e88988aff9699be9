"""Years of nightly runs on a site whose size is steady, while all that it holds is replaced."""

import random
from collections import defaultdict
from statistics import mean

from tests.simulation.hints import SITEMAP, reply_of_source
from tests.simulation.history import DAY
from tests.simulation.replies import Reply
from tests.simulation.scenarios import A, configure, crawl, scenario

NIGHTS, PAGES = 730, 12
# Texts and events are kept for about three months, so the store is full after half a year.
EARLY, LATE = slice(180, 360), slice(-180, None)
CHANCE = 1.1  # Which pages link to which is drawn, so two periods differ a little.
# By design, each URL that was ever seen keeps its row, and the key by which that is found.
KEPT_FOR_EVERY_URL = {"url_rows", "url_keys"}
MOST_SAMPLES = 1000  # Their table is thinned out whenever it reaches this.


class Churn:
    """Every six days one page is edited, one moved and one replaced; every month the sitemap."""

    def __init__(self, h):
        self._sites, self._draw = h.sites, random.Random(1)
        self._sitemap, self._reply = None, h.sites.reply
        self._sites.reply, self._sites.articles = self.reply, {}
        self._sites.with_etags.add(A)
        urls = [self._sites.new_url(A) for _ in range(PAGES)]
        self._sites.articles = {url: self._sites.article(urls) for url in urls}

    def night(self, number):
        sites, urls = self._sites, list(self._sites.articles)
        if number % 30 == 0:
            self._sitemap = f"{A}/sitemap-{sites.word()}.xml"
        if number % 6 == 0:
            sites.edit("edit", self._draw.choice(urls))
        elif number % 6 == 2:
            sites.edit("move", urls[1])
        elif number % 6 == 4:
            sites.edit("delete", urls[0])
            sites.edit("new")

    def reply(self, url, now):
        if url == A + SITEMAP:
            xml = f"<sitemapindex><sitemap><loc>{self._sitemap}</loc></sitemap></sitemapindex>"
            return Reply(200, xml, media_type="application/xml")
        if url == self._sitemap:
            return reply_of_source("true sitemap", SITEMAP, self._sites._modified(A), now)
        return self._reply(url, now)


async def rows_by_table(db):
    sql = "SELECT name FROM sqlite_master WHERE sql LIKE 'CREATE TABLE%'"  # Not the virtual ones.
    tables = await db.fetch(sql)
    return {name: await db.value(f"SELECT count(*) FROM {name}") for (name,) in tables}


@scenario
async def test_requests_and_rows_level_off_on_a_site_of_steady_size(h):
    configure(h, crawl={"seeds": [A]})
    h.promises.check_store = None  # It is slow, and the random histories see to it.
    churn, counts = Churn(h), defaultdict(list)
    for night in range(NIGHTS):
        churn.night(night)
        h.network.log.clear()
        await crawl(h, "due")
        await h.daemon.catch_up()
        counts["requests"].append(len(h.network.log))
        for table, rows in (await rows_by_table(h.db)).items():
            counts[table].append(rows)
        h.clock.shift += DAY
    assert counts["url_rows"][-1] > 20 * PAGES
    assert counts["search_pages"][-1] > PAGES
    assert max(counts.pop("samples")) <= MOST_SAMPLES
    means = {name: (mean(each[EARLY]), mean(each[LATE])) for name, each in counts.items()}
    growing = {name for name, (early, late) in means.items() if late > CHANCE * early}
    assert growing == KEPT_FOR_EVERY_URL, {name: means[name] for name in growing}
