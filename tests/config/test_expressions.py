"""Regular expressions mean what they mean to `re`, but none can hold a process up."""

import re
import warnings

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from frontrank.common.errors import ConfigError
from frontrank.config import expressions
from frontrank.config.expressions import Expression
from frontrank.config.patterns import compile_pattern, matcher
from frontrank.config.settings import Settings
from frontrank.crawler.policy.policy import Policy

URL = "http://wiki.test/handbook/human-resources/holiday-and-leave-policy.html"
BACKTRACKING = r"^(?:.|\w|\S)+\d[a-z]$|\.pdf$"
PIECES = (
    r"a b / : , 1 { } {2} {,1} {e} {i<=1} [ ] [: :] [:digit:] ( ) (?: (?= (?i) | * +? \1 \b \{ ^ $"
)


@settings(max_examples=400, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=6).map("".join), st.text("abAe1/:{}[]"))
@example("/{id}", "/{id}")
@example("a{e}", "b")
@example("[[:digit:]]", "1")
@example(r"\N{DIGIT ONE}", "1")
def test_an_expression_finds_what_re_finds(source, text):
    with warnings.catch_warnings(action="ignore"):
        try:
            expected = re.compile(source)
        except re.error:
            with pytest.raises(ConfigError):
                Expression(source)
            return
        assert Expression(source).search(text) == bool(expected.search(text))


@pytest.mark.parametrize(
    "pattern",
    [
        "re:(",
        "re:a{99999999999}",
        "re:(?a)(?u)x",
        "re:" + "(" * 2000 + ")" * 2000,
        "re:((a{999}){999}){999}",
        "/caf\udce9",
    ],
    ids=lambda pattern: ascii(pattern[:20]),
)
def test_whatever_cannot_be_compiled_is_the_callers_mistake(pattern):
    with pytest.raises(ConfigError):
        compile_pattern(pattern)


@pytest.fixture
def _small_reserve(monkeypatch):
    monkeypatch.setattr(expressions, "RESERVE_SECONDS", 0.02)


@pytest.mark.usefixtures("_small_reserve")
def test_a_question_with_a_backtracking_pattern_is_refused():
    with pytest.raises(ConfigError, match=r"takes too long on http://wiki\.test/handbook"):
        compile_pattern(f"re:{BACKTRACKING}").search(URL)


@pytest.mark.usefixtures("_small_reserve")
def test_a_standing_pattern_warns_once_and_still_works_where_it_can(caplog):
    fits = matcher([pattern := f"re:{BACKTRACKING}"])
    assert not any(fits(f"{URL}?{'x' * n}") for n in range(100))
    assert fits("a.pdf") == pattern
    assert [record.levelname for record in caplog.records] == ["WARNING"]
    assert matcher([pattern], if_slow=True)(URL) == pattern
    assert Expression(BACKTRACKING).sub("", URL) == URL
    assert Expression(r"/(\w+)/human-").sub(r"/\1-", URL).count("/handbook-resources/") == 1


@pytest.mark.usefixtures("_small_reserve")
def test_a_pattern_that_runs_out_of_time_holds_the_url_back():
    def state(*rules, exclude=()):
        settings = Settings(crawl={"seeds": [URL], "exclude": exclude}, rules=rules)
        return Policy(settings).admit(URL).state

    slow, skip_all = f"re:{BACKTRACKING}|x$", {"action": "skip", "match": "/*"}
    assert state() == "queued"
    assert state(exclude=[slow]) == state({"action": "drop", "match": slow}) == "skipped"
    assert state({"action": "allow", "match": slow}, skip_all) == "skipped"
    assert state({"action": "allow", "match": "/*", "unless": slow}, skip_all) == "skipped"
    assert Policy(Settings(recrawl={"ignore_sources": [slow]})).ignores_source(URL)
