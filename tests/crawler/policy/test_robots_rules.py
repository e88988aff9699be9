import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.crawler.policy.robots import MAX_CHARACTERS, RobotsRules


def allows(text, path):
    return RobotsRules(text).allows("http://a" + path)


@pytest.mark.parametrize(
    ("rules", "closed", "open_"),
    [
        # RFC 9309, 2.2.2
        ("Disallow: /a\nAllow: /a/b", "/a/c", "/a/b/c"),
        ("Disallow: /t\nAllow: /t\nDisallow: /u", "/u", "/t"),
        ("Disallow: /A", "/A", "/a"),
        ("Disallow: /ツ", "/%e3%83%84", "/%E3%83%85"),
        ("Disallow: /%62%61%7A", "/baz", "/bar"),
        ("Disallow: /~a", "/%7Ea", "/a"),
        ("Disallow: /a%2fb", "/a%2Fb", "/a/b"),
        ("Disallow: /a%3Fb", "/a%3fb", "/a?b"),
        ("Disallow: /%E9", "/%E9", "/%FC"),
        ("Disallow: /a b", "/a%20b", "/a"),
        ("Disallow: /q?n=d'arc", "/q?n=d%27arc", "/q"),
        ("Disallow: /", "/", "/robots.txt"),
        ("Disallow: /\nAllow: /d/index.html", "/d/", "/d/index.html"),
        ("Disallow:\nDisallow: /x # and not /y", "/x", "/y"),
        # 2.2.3
        ("Disallow: /*.gif$", "/a/b.gif", "/a/b.gif?x"),
        ("Disallow: *sort=", "/l?a=1&sort=2", "/sort"),
        ("Disallow: /\nAllow: /$", "/a", "/"),
        ("Disallow: /a$b", "/a$b", "/a"),
        ("Disallow: /f-%2A.html", "/f-*.html", "/f-x.html"),
        ("Disallow: /f-%24", "/f-$", "/f-"),
        ("# a comment\x85Disallow: /a\n \tdisallow\t: /b\r", "/b", "/a"),
    ],
)
def test_rules_match_as_the_rfc_says(rules, closed, open_):
    assert not allows(f"User-agent: *\n{rules}", closed)
    assert allows(f"User-agent: *\n{rules}", open_)


@pytest.mark.parametrize(
    "text",
    [
        "User-agent: *\nDisallow: /open\nUser-agent: FrontRank/1.0\nDisallow: /shut",
        "User-agent: front\nUser-agent: frontrank-x\nDisallow: /\nUser-agent: *\nDisallow: /shut",
        "User-agent: frontrank\nAllow: /x\nUser-agent: b\nDisallow: /\n"
        "User-agent: frontrank\nDisallow: /shut",
        "User-agent: frontrank\nCrawl-delay: 1\nSitemap: /s\n\nUser-agent: b\nDisallow: /shut",
        "Disallow: /open\nUser-agent: *\nDisallow: /shut",
        "\ufeffUser-agent: *\rDisallow: /shut\r",
    ],
)
def test_only_the_groups_that_name_us_count(text):
    assert not allows(text, "/shut")
    assert allows(text, "/open")


def test_an_empty_group_of_our_own_allows_everything():
    assert allows("User-agent: *\nDisallow: /\n\nUser-agent: frontrank", "/a")


def test_the_delay_the_sitemaps_and_the_deciding_line_are_told():
    rules = RobotsRules(
        "Sitemap: /one.xml\nUser-agent: b\nCrawl-delay: 99\nDisallow: /\n"
        "User-agent: *\nCrawl-delay: nan\nCrawl-delay: 2.5\nDisallow: /a\nsitemap: http://a/2"
    )
    assert (rules.crawl_delay, rules.sitemaps) == (2.5, ["/one.xml", "http://a/2"])
    assert rules.why("http://a/ab") == "Disallow: /a (line 8)"
    assert rules.why("http://a/b") is None


def test_a_rule_that_the_size_limit_cuts_in_two_is_not_obeyed():
    start, cut = "User-agent: *\nDisallow: /a\n", "\nDisallow: /"
    text = start.ljust(MAX_CHARACTERS - len(cut), "#") + cut + "private"
    assert not allows(text, "/a")
    assert allows(text, "/public")


patterns = st.tuples(st.booleans(), st.text("ab/*", max_size=5), st.sampled_from(["", "$"]))


@settings(derandomize=True, max_examples=500, deadline=None)
@given(st.lists(patterns, max_size=5), st.text("ab/", max_size=6))
def test_matching_agrees_with_plain_regular_expressions(rules, path):
    lines = [f"{'Allow' if allow else 'Disallow'}: /{glob}{end}" for allow, glob, end in rules]
    matching = [
        (len(glob + end), allow)
        for allow, glob, end in rules
        if re.match(glob.replace("*", ".*") + end, path)
    ]
    expected = max(matching, default=(0, True))[1]
    assert allows("\n".join(["User-agent: *", *lines]), f"/{path}") == expected


@settings(derandomize=True, deadline=None)
@given(st.text(st.characters(exclude_characters="\r\n")))
def test_no_line_of_noise_hides_a_rule(noise):
    assert not allows(f"User-agent: *\nDisallow: /shut$\nDisallow: {noise}\n{noise}", "/shut")
