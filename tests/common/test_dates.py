import time
from datetime import UTC, datetime

import pytest

from frontrank.common.dates import parse_since, parse_until
from frontrank.common.errors import UsageError

DAY = 86400


@pytest.mark.parametrize(
    "text", ["2026", "2026-01", " 2026/1/1 ", "2026-01-01t00:00z", "2026-01-01T01:00+01:00"]
)
def test_a_date_stands_for_its_first_second(text):
    assert parse_since(text) == parse_until(text) == datetime(2026, 1, 1, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("text", "seconds"),
    [("90m", 5400), ("7 Days", 7 * DAY), ("1mo", 30.44 * DAY), (".5d", DAY / 2)],
)
def test_a_length_of_time_counts_back_or_forward_from_now(text, seconds):
    assert time.time() - parse_since(text) == pytest.approx(seconds, abs=30)
    assert parse_until(text) - time.time() == pytest.approx(seconds, abs=30)


def test_a_time_of_day_is_the_last_or_the_next_one():
    last, next = parse_since("22:00"), parse_until("22:00")
    assert last <= time.time() <= next <= last + DAY + 3600
    assert {datetime.fromtimestamp(at).strftime("%H:%M") for at in (last, next)} == {"22:00"}


@pytest.mark.parametrize("text", ["", "7", "soon", "2026-13", "25:00", "3 fortnights", "0000"])
def test_anything_else_is_refused_with_examples(text):
    with pytest.raises(UsageError, match="2026-03-01"):
        parse_since(text)


def test_a_huge_length_still_gives_a_date():
    assert parse_since("9" * 400 + "y") == 0
    assert datetime.fromtimestamp(parse_until("9" * 400 + "y"), UTC).year == 9999
