import re
import tomllib
from pathlib import Path

import pytest

from frontrank.common.errors import ConfigError
from frontrank.config.loading import load_settings
from frontrank.config.patterns import matcher
from frontrank.config.settings import Settings
from frontrank.config.template import template


def load(text, flags=None, encoding="utf-8"):
    Path("frontrank.toml").write_bytes(text.encode(encoding))
    return load_settings(None, flags)


def test_a_flag_beats_the_environment_which_beats_the_file(monkeypatch):
    monkeypatch.setenv("FRONTRANK_CRAWL__DELAY", "2")
    monkeypatch.setenv("FRONTRANK_CRAWL__PER_HOST", "2")
    monkeypatch.setenv("FRONTRANK_CRAWL__ALLOW", '["a.test", "B.test:81"]')
    crawl = load("[crawl]\ndelay = 1\nper_host = 1\nrate = 1", {"crawl.delay": "3m"}).crawl
    assert (crawl.delay, crawl.per_host, crawl.rate) == (180, 2, 1)
    assert crawl.allow == ["a.test", "b.test:81"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_file_as_windows_saves_it(encoding, line_end):
    text = line_end.join(["# Größe", "[crawl]", 'exclude = ["/büro/*"]', ""])
    assert load(text, encoding=encoding).crawl.exclude == ["/büro/*"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[crawl]\ndealy = 1", "no setting crawl.dealy. Did you mean crawl.delay?"),
        ("[crawl]\nper-host = 1", "Did you mean crawl.per_host?"),
        ("max_pages = 1", "Did you mean crawl.max_pages?"),
        ("[crawler]\ndelay = 1", "Did you mean crawl?"),
        ("[[rates]]\nhuors = 1", "Did you mean rates.hours?"),
        ("[crawl]\ndelay = -1", "crawl.delay is -1, but should be greater than or equal to 0"),
        ("[crawl]\ndelay = nan", "finite"),
        ('[crawl]\norder = "rnak"', "Did you mean rank?"),
        ('[crawl]\nseeds = "wiki.test"', "should be a list"),
        ('[crawl]\nexclude = ["re:("]', "not a regular expression"),
        ('[[rates]]\nhours = "night"', "22:00-06:00"),
        ('[recrawl]\nmin_interval = "2d"\nmax_interval = "1d"', "above its max_interval"),
        ("[crawl]\ndelay = soon", "line 2"),
        ("[crawl]\ndelay =\xa01", "no-break spaces"),
    ],
)
def test_a_wrong_setting_is_named_with_its_fix(text, words):
    with pytest.raises(ConfigError, match=f"^frontrank.toml.*{re.escape(words)}"):
        load(text)


def test_a_complaint_never_repeats_what_may_be_a_secret():
    with pytest.raises(ConfigError) as raised:
        load('[[credentials]]\norigin = "https://a.test"\nkind = "hunter2"')
    assert "hunter2" not in str(raised.value)


def test_paths_in_a_file_start_at_its_folder_and_those_in_flags_do_not():
    Path("etc").mkdir()
    Path("etc/a.toml").write_text('db = "a.db"\n[crawl]\nseeds_file = "seeds.txt"')
    settings = load_settings(Path("etc/a.toml"), {"crawl.warc": "here"})
    assert (settings.db, settings.crawl.seeds_file) == ("etc/a.db", Path("etc/seeds.txt"))
    assert settings.crawl.warc == Path("here")


def test_the_template_shows_the_true_defaults():
    """Its optional tables, which begin with a commented heading, have no defaults as a whole."""
    tables = [table for table in template().split("\n\n") if not table.startswith("# [")]
    uncommented = re.sub(r"(?m)^# (\w+ = .+)$", r"\1", "\n".join(tables))
    assert tomllib.loads(uncommented)["crawl"]["delay"] == 0.25
    assert load(uncommented).model_dump() == Settings().model_dump() | {"db": "frontrank.db"}
    starter = template(["http://a.test/"], whole=False)
    assert len(starter.splitlines()) < 35
    uncommented = load(re.sub(r"(?m)^# (?=\w+ =|\[)", "", starter))
    assert (uncommented.crawl.delay, uncommented.credentials[0].kind) == (0.25, "sso")
    assert load(template(["http://a.test/"])).crawl.seeds == ["http://a.test/"]


@pytest.mark.parametrize(
    ("pattern", "fits", "does_not"),
    [
        ("/drafts/*", "http://a.test/drafts/x?y", "http://a.test/old/drafts/x"),
        ("/drafts/", "http://a.test/drafts/x", "http://a.test/drafts"),
        ("/a.html", "https://b.test:81/a.html", "http://a.test/a.html5"),
        ("Wiki.test", "https://wiki.test/x", "http://wiki.test.evil/"),
        ("*.wiki.test", "http://en.wiki.test/x", "http://a.test/x.wiki.test/"),
        ("https://a.test/x*", "https://a.test/xy", "http://a.test/xy"),
        ("*.pdf", "http://a.test/b/c.pdf", "http://a.test/c.pdf.html"),
        ("*/print/*", "http://a.test/b/print/c", "http://a.test/reprint/c"),
        ("/büro/*", "http://a.test/b%C3%BCro/x", "http://a.test/buro/x"),
        (r"re:/\d{4}/", "http://a.test/2020/x", "http://a.test/20/x"),
        ("/" + "*a" * 30 + "*b", "http://a.test/" + "a" * 40 + "b", "http://a.test/" + "a" * 2000),
    ],
)
def test_url_patterns(pattern, fits, does_not):
    assert matcher([pattern])(fits) == pattern
    assert matcher([pattern])(does_not) is None
