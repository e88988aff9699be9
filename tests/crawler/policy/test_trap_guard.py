"""The guard in a model crawl: real parsing, but the site is a function and there is no HTTP."""

import itertools
import random
from collections import deque
from urllib.parse import parse_qsl, urlencode

import pytest

from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.parse.words import SeenTitles
from frontrank.crawler.policy.traps import TrapGuard
from frontrank.storage.records import State, Visit
from tests.support.site import page

HOST = "http://a"
MONTHS = "Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec".split()  # noqa: SIM905


def word(key):
    return "".join(random.Random(key).choices("abcdefghijklmnopqrstuvwxyz", k=8))


def visit_of(target, answer, titles=None):
    """An answer is a page, a target to redirect to, or a state."""
    if isinstance(answer, State):
        return Visit(HOST + target, answer, 0)
    if isinstance(answer, str):
        return Visit(HOST + target, State.REDIRECT, 0, redirect_to=HOST + answer)
    job = ParseJob(HOST + target, answer.body.encode(), options=ParseOptions(keep_text=False))
    return Visit(job.url, State.FETCHED, 0, content=parse(job, titles).content)


def crawl(site, *seeds, guard=None, most=5000):
    guard, titles = guard or TrapGuard(), SeenTitles()
    queue, known, asked = deque(seeds), set(seeds), []
    while queue and len(asked) < most:
        target = queue.popleft()
        if guard.is_parked(HOST + target):
            continue
        asked.append(target)
        visit = visit_of(target, site(target), titles)
        guard.observe(visit)
        for url in visit.content.links if visit.content else filter(None, [visit.redirect_to]):
            if (link := url.removeprefix(HOST)) not in known:
                known.add(link)
                queue.append(link)
    return guard, asked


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
    return f"/go?n={number_in(target) + 1}"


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
def test_an_endless_trap_is_parked(site, seed, most):
    guard, asked = crawl(site, seed)
    assert len(asked) < most
    assert all(shape in reason for shape, reason in guard.parked.items())
    assert guard.parked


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
def test_real_pages_are_crawled_in_full(site, seed, pages):
    guard, asked = crawl(site, seed)
    assert (len(asked), guard.parked) == (pages, {})


def test_a_trap_does_not_take_the_real_pages_of_its_script_with_it():
    guard, _ = crawl(calendar, "/cal?day=1")
    assert guard.is_parked(f"{HOST}/cal?day=9999")
    assert not guard.is_parked(f"{HOST}/cal?event=1")


@pytest.mark.parametrize("restarted", [False, True])
def test_a_sample_with_news_unparks_its_shape_and_one_without_does_not(restarted):
    guard, _ = crawl(calendar, "/cal?day=1")
    guard = TrapGuard(guard.parked) if restarted else guard
    for target in (f"/cal?day={day}" for day in range(9000, 9010)):
        guard.observe(visit_of(target, calendar(target)))
    assert guard.take_unparked() == []
    guard.observe(visit_of("/cal?day=9020", page(title="Summer party")))
    assert guard.take_unparked() == [f"{HOST}/cal?day"]
    assert not guard.is_parked(f"{HOST}/cal?day=9021")


def test_a_released_shape_is_never_parked_again():
    guard, _ = crawl(calendar, "/cal?day=1")
    shape = guard.shape_of(f"{HOST}/cal?day=5")
    restored = TrapGuard(guard.parked, [shape])
    guard.release(shape)
    for each in (guard, restored):
        assert len(crawl(calendar, "/cal?day=9000", guard=each, most=600)[1]) == 600
