"""Matching a URL against many patterns, against learned patterns, and against its own page."""

import random

import pytest

from frontrank.config.patterns import PatternList, compile_pattern
from frontrank.config.rules import Rule
from frontrank.config.settings import Settings
from frontrank.crawler.policy.learned.patterns import LearnedPattern
from frontrank.crawler.policy.policy import Policy
from frontrank.crawler.policy.rules import ActiveRule, DecodedUrl, RuleList
from frontrank.crawler.policy.url_parts import UrlParts, pages_behind
from frontrank.crawler.urls import resolve

WORDS = ["a", "Leave", "pay", "café", "x y", "section12", "v1.2"]


def random_urls(draw):
    for _ in range(300):
        host, path = draw.choice(["a", "wiki.test"]), "/".join(draw.choices(WORDS, k=3))
        yield resolve("http://a/", f"//{host}/{path}?{draw.choice(WORDS)}={draw.choice(WORDS)}")


def random_pattern(draw):
    forms = ["/{}/", "/{}/*/{}*", "*{}*", "WIKI.test/{}/", "HTTP://a/{}/{}/*", "re:/{}/{}?"]
    forms += ["re:(?i)/{}|{}$", "re:(?ix) / {} /", "*.test"]
    return draw.choice(forms).format(*draw.choices(WORDS, k=2))


def test_an_index_finds_what_trying_each_pattern_finds():
    draw = random.Random(1)
    patterns = [random_pattern(draw) for _ in range(200)]
    indexed, compiled = PatternList(patterns), {p: compile_pattern(p) for p in patterns}
    for url in random_urls(draw):
        assert list(indexed.fitting(url)) == [p for p in patterns if compiled[p].search(url)]


def test_an_index_finds_what_trying_each_rule_finds():
    draw = random.Random(2)
    conditions = [{"match": [random_pattern(draw), random_pattern(draw)]} for _ in range(60)]
    conditions += [{"segments": [word.upper(), "pay/*"]} for word in WORDS]
    conditions += [{"params": f"{name}={value[:2]}*"} for name in WORDS for value in WORDS]
    rules = [ActiveRule(Rule(action="skip", **each), "rule") for each in conditions]
    indexed = RuleList(rules)
    for url in random_urls(draw):
        assert indexed.fitting(url) == [rule for rule in rules if rule.fits(DecodedUrl(url))]


def test_many_rewrites_apply_in_order():
    rules = [{"action": "rewrite", "replace": f"/v{n}/", "by": f"/v{n + 1}/"} for n in range(50)]
    assert Policy(Settings(rules=rules)).rewrite("http://a/v45/x") == "http://a/v50/x"


@pytest.mark.parametrize(
    ("pattern", "fitting", "other"),
    [
        ("/wiki/*/history", "/wiki/A/history/", "/wiki/A/B/history"),
        ("/issues/<n>.pdf", "/issues/7.pdf", "/issues/guide.pdf"),
        ("/raw/**", "/raw/a/b?c=d", "/raw/"),
        ("/log.php?*", "/log.php?a=1", "/log.php"),
        ("/cal?day=*&view=*", "/cal?view=a&day=1", "/cal?day=1&event=2&view=a"),
        ("/f/**?sid=<id>", "/f/t?t=1&sid=0a1b2c3d4e5f6", "/f/t?sid=7"),
        ("/sites/** in any letter case", "/SITES/a", "/sites/a"),
    ],
)
def test_learned_patterns(pattern, fitting, other):
    fits = LearnedPattern(f"http://a{pattern}").fits
    assert [fits(UrlParts(f"http://a{target}")) for target in (fitting, other)] == [True, False]


@pytest.mark.parametrize(
    ("view", "page"),
    [
        ("/+show/+0a1b/hr/Leave", "/hr/Leave"),
        ("/doku.php?id=hr:leave&rev=17&do=diff", "/doku.php?id=hr:leave"),
        ("/index.php?title=Leave&diff=3&oldid=2", "/wiki/Leave"),
        ("/Leave/revisions/3", "/Leave"),
        ("/issues/7.pdf", "/issues/7"),
    ],
)
def test_a_view_leads_to_its_page(view, page):
    assert f"http://a{page}" in pages_behind(f"http://a{view}")


def test_a_new_article_leads_to_no_page_above_it():
    assert pages_behind("http://a/news/party") == []
    assert "http://a/blog" not in pages_behind("http://a/blog/changes/party")


def test_a_feed_may_be_read_though_its_preset_drops_it_but_no_action_or_secret():
    rules = [{"action": "drop", "match": "/private/"}]
    policy = Policy(
        Settings(crawl={"seeds": ["http://a/"]}, rules=rules), {"http://a": "mediawiki"}
    )
    feeds = [
        "/api.php?action=feedrecentchanges",
        "/index.php?title=Special:RecentChanges&feed=atom",
    ]
    refused = ["/private/feed", "/feed?rss_token=Zx81kQp2w9", "/feed?action=delete"]
    refused.append("/index.php?title=Special:Purge&returnto=Special:RecentChanges")
    assert [t for t in feeds + refused if policy.may_read_as_source(f"http://a{t}")] == feeds
