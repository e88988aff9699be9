import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from frontrank.common.dates import http_time
from frontrank.crawler.auth.schemes import netscape_cookies
from frontrank.crawler.http.cookies import Cookie, CookieJar

NOW = 1_700_000_000
HERE = "http://wiki.corp.test/docs/page"


def sent_to(url, *lines, set_by=HERE, later=0):
    jar = CookieJar()
    jar.receive(set_by, lines, now=NOW)
    return jar.header_for(url, now=NOW + later)


@pytest.mark.parametrize(
    "pair", ['a="z"', "a=k9/Qa+7w==", "a=x,y z", 'a={"b":1}', "a[b]=1", "a=", "path=1", "a=é", "a"]
)
def test_a_cookie_goes_back_exactly_as_it_was_set(pair):
    assert sent_to(HERE, f"{pair}; Partitioned; SameSite=odd; Priority=High;; HttpOnly") == pair


@pytest.mark.parametrize(
    ("attributes", "url", "is_sent"),
    [
        ("", "http://wiki.corp.test/docs", True),
        ("", "http://wiki.corp.test/docsets", False),
        ("", "http://sub.wiki.corp.test/docs/", False),
        ("Path=relative", "http://wiki.corp.test/", False),
        ("Path=/x; pAtH = /", "http://wiki.corp.test/", True),
        ("Domain=.CORP.test", "http://hr.corp.test/docs/", True),
        ("Domain=", HERE, True),
        ("Domain=test", HERE, False),
        ("Domain=hr.corp.test", "http://hr.corp.test/docs/", False),
        ("Secure", HERE, False),
        ("Secure", "https://wiki.corp.test/docs/", True),
        ("Expires=soon", HERE, True),
        ("Max-Age=1x", HERE, True),
        ("Max-Age=5", HERE, False),
        ("Max-Age=50; Expires=Thu, 01 Jan 1970 00:00:00 GMT", HERE, True),
        ("Expires=Thu, 01-Jan-70 00:00:01 GMT", HERE, False),
    ],
)
def test_attributes_decide_where_and_for_how_long_it_is_sent(attributes, url, is_sent):
    assert sent_to(url, f"a=1; {attributes}", later=10) == "a=1" * is_sent


def test_longer_paths_come_first_and_a_cookie_can_be_replaced_or_deleted():
    lines = ["a=1; Path=/", "b=1", "c=1", "b=2", "c=; Max-Age=0"]
    assert sent_to(HERE, *lines) == "b=2; a=1"


@pytest.mark.parametrize("host", ["127.0.0.1", "wiki", "[::1]"])
def test_addresses_and_single_names_keep_cookies(host):
    assert sent_to(f"http://{host}/", "a=1", set_by=f"http://{host}/") == "a=1"


def test_a_flood_of_cookies_is_bounded_and_spares_the_session():
    sent = sent_to(HERE, "session=1; Path=/", *(f"c{n}=1" for n in range(1000))).split("; ")
    assert (len(sent), sent[-1]) == (180, "session=1")


@pytest.mark.parametrize(
    "text",
    ["Sun, 06 Nov 1994 08:49:37 GMT", "Sunday, 06-Nov-94 08:49:37 GMT", "Sun Nov  6 08:49:37 1994"],
)
def test_all_three_forms_of_an_http_date_are_read(text):
    assert http_time(text) == 784111777  # RFC 9110 5.6.7.


@settings(derandomize=True, deadline=None)
@given(
    st.lists(
        st.text(max_size=6)
        | st.sampled_from(["=", ";", "Expires=", "Max-Age=", "31 Feb 2030 1:1:1", "\t", "9" * 400])
    ).map("".join)
)
def test_no_line_breaks_the_jar_or_the_request(line):
    assert not set(sent_to(HERE, line)) & set("\r\n\0")
    assert all(cookie.expires_at > 0 for cookie in netscape_cookies(line))


def test_cookies_that_pile_up_leave_the_header_short_and_spare_the_sign_in():
    jar = CookieJar()
    for n in range(400):
        if n == 50:
            jar.add(Cookie("login", "x" * 900, "wiki.corp.test", pinned=True), now=NOW)
        jar.receive(HERE, [f"topic{n}={'5f' * 24}; Path=/"], now=NOW)
        header = jar.header_for(HERE, now=NOW)
        assert len(header) <= 4096
    assert all(name in header for name in ("topic0=", "login=", "topic399="))
