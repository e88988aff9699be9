"""Parking endless URL patterns, in a model crawl."""

import itertools
import random
from urllib.parse import parse_qsl, urlencode

import pytest

from frontrank.storage.records import State
from tests.support import site as replies
from tests.support.model_crawl import ModelCrawl

MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def word(key):
    return "".join(random.Random(key).choices("abcdefghijklmnopqrstuvwxyz", k=8))


def page(*links, **parts):
    return replies.page(*links, **parts).body


def number_in(target):
    return int("".join(filter(str.isdigit, target)) or 0)


def calendar(target):
    day = number_in(target)
    return page(f"/cal?day={day + 1}", f"/cal?day={day + 7}", title=f"Day {day}", text="No events")


def calendar_in_the_path(target):
    year, month = map(int, target.split("/")[-3:-1])
    following = f"../../{year + month // 12}/{month % 12 + 1}/"
    return page((following, "next"), title=f"{MONTHS[month - 1]} {year}")


def filters(target):
    chosen = dict(parse_qsl(target.partition("?")[2]))
    choices = itertools.product(["team", "site", "kind", "year", "size"], map(word, range(6)))
    links = [("?" + urlencode(chosen | {name: value}), value) for name, value in choices]
    return page(*links, title=" ".join(chosen.values()))


def session_ids(target):
    return page(*[(f"/{random.Random(target + n).getrandbits(64):x}7/desk", "go") for n in "ab"])


def relative_links(_):
    return page(*[f"{word(n)}/" for n in range(8)])


def endless_redirects(target):
    return 302, f"/go?n={number_in(target) + 1}"


def calendar_with_errors(target):
    day = number_in(target)
    if target.startswith("/slot"):
        return State.FAILED
    return page((f"/cal?day={day + 1}", "next"), (f"/slot?day={day}", "book"))


def two_pages_that_feed_each_other(target):
    other = "week" if "day" in target else "day"
    return page((f"/{other}?n={number_in(target) + 1}", "next"))


@pytest.mark.parametrize(
    ("site", "seed", "most"),
    [
        (calendar, "/cal?day=1", 250),
        (calendar_in_the_path, "/cal/2000/1/", 350),
        (calendar_in_the_path, "/2000/1/", 350),
        (filters, "/shop", 2500),
        (session_ids, "/desk", 350),
        (relative_links, "/help/", 350),
        (endless_redirects, "/go", 250),
        (calendar_with_errors, "/cal?day=1", 450),
        (two_pages_that_feed_each_other, "/day?n=1", 450),
    ],
)
def test_an_endless_trap_is_parked(tmp_path, site, seed, most):
    crawl = ModelCrawl(tmp_path, seed, limits={"redirects": 1000})
    assert len(crawl.run(site, batch=10)) < most
    assert crawl.rules


def family_with_one_title(target):
    n = number_in(target)
    return page(*[(f"?id={n + 1}", "next")] * (n < 599), title="Wiki", text=word(n))


def bare_pagination(target):
    n = number_in(target)
    if target.startswith("/item"):
        return page(title=word(n))
    return page((f"/item/{n}", "item"), *[(f"/list?page={n + 1}", "next")] * (n < 499))


def copies_of_a_manual(target):
    """Four languages, none yet translated, and three versions of each."""
    if target == "/":
        return page(*[f"/docs/{a}/{v}/0.html" for a in ("da", "de", "en", "fr") for v in (1, 2, 3)])
    n = number_in(target.rpartition("/")[2])
    return page(*[(f"{n + 1}.html", "next")] * (n < 249), title=word(n))


def listed(answer):
    return lambda t: page(*[f"/old/{n}" for n in range(425)]) if t == "/" else answer(number_in(t))


@pytest.mark.parametrize(
    ("site", "seed", "pages"),
    [
        (family_with_one_title, "/view?id=0", 600),
        (bare_pagination, "/list?page=0", 1000),
        (copies_of_a_manual, "/", 3001),
        (listed(lambda _: State.DEAD), "/", 426),
        (listed(lambda n: page(f"{(n + 1) % 425}", title=f"Invoice {n}")), "/", 426),
    ],
)
def test_real_pages_are_crawled_in_full(tmp_path, site, seed, pages):
    crawl = ModelCrawl(tmp_path, seed)
    assert (len(crawl.run(site, batch=20)), crawl.rules) == (pages, set())


def test_a_calendar_is_parked_under_a_small_budget(tmp_path):
    crawl = ModelCrawl(tmp_path, "/cal/2000/1/")
    nights = [len(crawl.run(calendar_in_the_path, budget=40)) for _ in range(12)]
    assert nights[-1] == 0


def test_a_trap_is_sampled_and_freed_by_new_content_and_spares_the_pages_of_its_script(tmp_path):
    def with_events(target):
        return page("/cal?event=1&day=2", title=word(target))

    crawl = ModelCrawl(tmp_path, "/cal?day=1")
    crawl.run(calendar, batch=10)
    assert crawl.rules == {"/cal?day=*"}
    assert len(crawl.run(calendar, days_later=2)) == 3
    assert crawl.run(with_events, again=["/cal?day=1"]) == ["/cal?day=1", "/cal?event=1&day=2"]
    assert crawl.rules
    crawl.run(with_events, days_later=3)
    assert crawl.rules == set()
    assert State.SKIPPED not in crawl.states.values()
