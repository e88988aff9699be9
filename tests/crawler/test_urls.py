import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.common.errors import UsageError
from frontrank.crawler.parse.html.links import Resolver
from frontrank.crawler.policy.scope import Scope
from frontrank.crawler.urls import directory_of, origin_of, resolve, url_as_typed

BASES = ["http://a/b/c/d;p?q", "https://a:8/", "http://a//b//", "http://a/b?x=/y/z", "http://c/b/"]
PIECES = [
    *"/\\.?#:@ \t\né%-_aB1",
    "../",
    "./",
    "//",
    "http:",
    "http://",
    "%2e",
    "x.html",
    "[",
    "\0",
]
hrefs = st.lists(st.sampled_from(PIECES), max_size=8).map("".join)


@pytest.mark.parametrize(
    ("href", "url"),
    [
        ("../../../g", "http://a/g"),
        ("?y", "http://a/b/c/d;p?y"),
        ("#s", "http://a/b/c/d;p?q"),
        ("g?", "http://a/b/c/g"),
        ("g?a?", "http://a/b/c/g?a?"),
        ("%2e%2E/g", "http://a/b/g"),
        (" \\x\ty//z ", "http://a/xy//z"),
        ("/R%26D/%7e é", "http://a/R%26D/%7e%20%C3%A9"),
        ("/\udce9t", "http://a/%E9t"),
        ("HTTPS://me:pw@Bücher.Test:443/@x", "https://xn--bcher-kva.test/@x"),
        ("//0x7f.1:81", "http://127.0.0.1:81/"),
        ("mailto:a@b", None),
        ("http://a]/", None),
    ],
)
def test_links_resolve_as_in_a_browser(href, url):
    assert resolve(BASES[0], href) == url


@settings(derandomize=True, max_examples=1500, deadline=None)
@given(st.sampled_from(BASES), hrefs)
def test_the_quick_resolver_agrees_with_the_url_standard(base, href):
    url = resolve(base, href)
    assert Resolver(base)(href) == Resolver(base).without_fragment(href) == url
    assert url is None or resolve(url, url) == url


@pytest.mark.parametrize(
    ("typed", "url"),
    [
        ("wiki", "http://wiki/"),
        ("  Wiki.Test/A#top\n", "http://wiki.test/A"),
        ("localhost:8080/x?to=a@b", "http://localhost:8080/x?to=a@b"),
        ("wiki:443", "https://wiki/"),
        ("[::1]:81", "http://[::1]:81/"),
        ("<https://wiki/a b>", "https://wiki/a%20b"),
        ("//wiki/a", "http://wiki/a"),
    ],
)
def test_a_url_is_accepted_as_people_type_it(typed, url):
    assert url_as_typed(typed) == url


@pytest.mark.parametrize("typed", ["", "ftp://a/", "/docs", "http://", "a b", "a:99999", "http//a"])
def test_what_is_no_web_url_is_refused_with_an_example(typed):
    with pytest.raises(UsageError, match="Write one such as"):
        url_as_typed(typed)


@pytest.mark.parametrize("typed", ["http://me:hunter2@a/", "me:hunter2@a", "http://me:hunter2/x@a"])
def test_a_password_in_a_url_is_refused_and_not_repeated(typed):
    with pytest.raises(UsageError) as refusal:
        url_as_typed(typed)
    assert "hunter2" not in str(refusal.value)


def test_origins_and_directories():
    assert origin_of("https://a:81/b/c") == "https://a:81"
    assert origin_of("http://a/") == "http://a"
    assert directory_of("http://a/b/c.html") == "http://a/b/"
    assert directory_of("http://a/b/c?x=/y?z") == "http://a/b/c?"


@pytest.mark.parametrize(
    ("allow", "inside", "outside"),
    [
        ([], "https://seed/x", "http://seed:8080/"),
        ([], "http://other:81/", "http://other/"),
        (["*.corp.test"], "https://a.b.corp.test/", "http://a.corp.test.evil.test/"),
        (["*.corp.test"], "http://a.corp.test/", "http://a.corp.test:81/"),
        (["127.0.0.*:8800"], "http://127.0.0.9:8800/", "http://127.0.0.9/"),
        (["wiki:*"], "http://wiki/", "http://wikis:81/"),
        (["wiki:443"], "https://wiki/", "http://wiki/"),
        (["[::1]:81"], "http://[::1]:81/", "http://[::1]/"),
        (["Bücher.test"], "http://xn--bcher-kva.test/", "http://bucher.test/"),
    ],
)
def test_the_scope_is_the_seeds_hosts_and_those_allowed(allow, inside, outside):
    scope = Scope(["http://seed/start", "http://other:81/"], allow)
    assert inside in scope
    assert outside not in scope
