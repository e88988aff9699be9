import random

import pytest

from frontrank.config.limits import Limits
from frontrank.crawler.engine.hints import trust
from frontrank.crawler.engine.hints.entries import moved_up
from frontrank.crawler.parse.sitemaps import parse_sitemap
from frontrank.storage.plan.hint_sources import HintSource


def new_source():
    return HintSource(1, "http://wiki.test/feed", 0, "feed", "", 1)


@pytest.mark.parametrize(("precision", "anyway"), [(0, 0.05), (0, 0.5), (0.6, 0.1), (0.95, 0.5)])
def test_precision_is_what_a_hint_adds_to_the_chance_of_a_change(precision, anyway):
    draw, source, estimates = random.Random(0), new_source(), []
    for _ in range(3000):
        changed = draw.random() < precision or draw.random() < anyway
        trust.note_hinted_visit(source, changed=changed, chance_anyway=anyway)
        estimates.append(source.hint_precision)
    assert sum(estimates) / len(estimates) == pytest.approx(precision, abs=0.1)


def test_trust_is_lost_after_three_misses_and_can_be_won_back():
    source, trusted = new_source(), []
    for changed in False, False, False, True, True:
        trust.note_hinted_visit(source, changed=changed, chance_anyway=0)
        trusted.append(source.is_trusted)
    assert trusted == [1, 1, 0, 1, 1]


@pytest.mark.parametrize(
    ("new", "moved"),
    [
        ([1, 2, 3, 4, 5], []),
        ([1, 4, 2, 3, 5], [4]),  # 1 stands for the menu above the list.
        ([1, 9, 5, 2, 3], [9, 5]),
        ([1, 3, 4, 5], []),
    ],
)
def test_a_link_has_moved_up_if_it_is_new_or_has_overtaken_another(new, moved):
    assert moved_up([1, 2, 3, 4, 5], new) == moved


def test_a_feed_gives_each_page_its_latest_date_also_from_dublin_core():
    item = "<item><link>/a</link><dc:date>1970-01-0{}T00:00:00Z</dc:date></item>"
    items = "".join(map(item.format, (2, 4, 3)))
    feed = f'<rss xmlns:dc="http://purl.org/dc/elements/1.1/"><channel>{items}</channel></rss>'
    parsed = parse_sitemap("http://wiki.test/feed", feed.encode(), Limits())
    assert parsed.is_feed and parsed.pages == [("http://wiki.test/a", 3 * 86400)]
