"""Each format of access log gives the same request, and none is read in the wrong way."""

import json
from datetime import date

import pytest

from frontrank.features.usage.access_log import LogParser
from frontrank.features.usage.tally import Tally

AGENT = "Mozilla/5.0 (X11; Linux) Firefox/128.0"
TIME, ISO, UNIX = "03/Mar/2026:10:00:00 +0000", "2026-03-03T10:00:00+00:00", 1772532000
REQUEST, FROM = "GET /a?b=1 HTTP/1.1", "http://wiki.test/"
COMMON = f'[{TIME}] "{REQUEST}" 200 900'
COMBINED = f'{COMMON} "{FROM}" "{AGENT}"'
LINE = f"10.1.1.1 - - {COMBINED}"
CADDY = {
    "ts": UNIX + 0.5,
    "request": {"remote_ip": "10.9.9.9", "client_ip": "10.1.1.1", "method": "GET"}
    | {"host": "wiki.test", "uri": "/a?b=1", "headers": {"User-Agent": [AGENT], "Referer": [FROM]}},
    "status": 200,
}
TRAEFIK = {"ClientHost": "10.1.1.1", "DownstreamStatus": 200, "RequestHost": "wiki.test"} | {
    "RequestMethod": "GET",
    "RequestPath": "/a?b=1",
    "StartUTC": ISO,
    "request_User-Agent": AGENT,
}
NGINX = {"time_local": TIME, "remote_addr": "10.1.1.1", "request": REQUEST, "status": "200"}


def read(text, format_string=None):
    return list(LogParser("log", format_string).requests(text.splitlines()))


@pytest.mark.parametrize(
    ("line", "host", "agent"),
    [
        (f"10.1.1.1 - ann lee {COMMON}", "", ""),
        (f"10.1.1.1 ident ann {COMBINED}", "", AGENT),
        (f"wiki.test:443 10.1.1.1, 10.9.9.9 - - {COMBINED}", "wiki.test:443", AGENT),
        (f"wiki 10.1.1.1 - ann {COMMON}", "wiki", ""),
        (f"10.1.1.1 wiki.test - {COMBINED}", "wiki.test", AGENT),
        (f'10.9.9.9 - - {COMBINED} "10.1.1.1, 10.8.8.8"', "", AGENT),
        (f'{LINE} "0.004" "10.0.0.5:80"', "", AGENT),
        (f'{LINE} "-" wiki.test rt=0.004 TLSv1.3', "wiki.test", AGENT),
        (f'{LINE} 42 "wiki@docker" "http://10.0.0.5:80" 3ms', "", AGENT),
        (f"Mar  3 10:00:00 web1 nginx[812]: {LINE}", "", AGENT),
        (f"<190>Mar  3 10:00:00 nginx: wiki.test {LINE}", "wiki.test", AGENT),
        (f"{ISO} web1 apache2: {LINE}", "", AGENT),
        (f"<134>1 {ISO} web1 nginx 812 - - {LINE}", "", AGENT),
        (f"{ISO} stdout F {LINE}", "", AGENT),
        (f"web-1  | {LINE}", "", AGENT),
        (json.dumps({"log": f"{LINE}\n", "stream": "stdout", "time": ISO}), "", AGENT),
        (json.dumps(CADDY), "wiki.test", AGENT),
        (f"Mar  3 10:00:00 web1 caddy[7]: {json.dumps(CADDY)}", "wiki.test", AGENT),
        (json.dumps(TRAEFIK), "wiki.test", AGENT),
        (json.dumps(NGINX), "", ""),
        (
            "Mar  3 10:00:00 lb haproxy[14]: 10.1.1.1:33317 [03/Mar/2026:10:00:00.655] in web/s1 "
            f'10/0/30/69/109 200 2750 - - ---- 1/1/1/1/0 0/0 "{REQUEST}"',
            "",
            "",
        ),
        (
            f'[{ISO}] "{REQUEST}" 200 - 0 900 4 3 "10.1.1.1" "{AGENT}" "id" "wiki.test" "10.0.0.5"',
            "wiki.test",
            AGENT,
        ),
        (
            f"https {ISO} app/lb/1 10.1.1.1:2817 10.0.0.1:80 0.0 0.1 0.0 200 200 34 366 "
            f'"{REQUEST}" "{AGENT}" - - arn "Root=1"',
            "",
            AGENT,
        ),
        (
            f"{UNIX}.123    45 10.1.1.1 TCP_MISS/200 900 GET /a?b=1 - DIRECT/10.0.0.5 text/html",
            "",
            "",
        ),
        (f"[{TIME}] ann exec-3 10.1.1.1 {REQUEST} 200 12ms 900 {FROM} {AGENT}", "", AGENT),
        (
            "#Fields: date time c-ip cs-uri-stem cs-uri-query cs(User-Agent) sc-status cs-host\n"
            f'2026-03-03 10:00:00 10.1.1.1 /a b=1 "{AGENT}" 200 wiki.test',
            "wiki.test",
            AGENT,
        ),
        (
            "#Date: 2026-03-03 00:00:00\n#Fields: time c-ip cs-uri sc-status X-Forwarded-For\n"
            "10:00:00\t10.9.9.9\t/a?b=1\t200\t10.1.1.1",
            "",
            "",
        ),
    ],
)
def test_known_formats_give_the_same_request(line, host, agent):
    [request] = read(line)
    assert (request.host, request.client, request.agent) == (host, "10.1.1.1", agent)
    assert (request.day, request.method) == (date(2026, 3, 3).toordinal(), "GET")
    assert (request.target.removesuffix(" HTTP/1.1"), request.status) == ("/a?b=1", "200")


@pytest.mark.parametrize("client", ["pc-17.corp.test", "-", "::1"])
def test_the_virtual_host_is_found_whatever_the_client_is(client):
    [request] = read(f"shop.test:443 {client} - - {COMBINED}")
    assert (request.host, request.client) == ("shop.test:443", client)


@pytest.mark.parametrize(
    ("format_string", "line"),
    [
        (
            '$remote_addr [$time_local] "$request" $status "$http_user_agent" "$http_referer"',
            f'10.1.1.1 [{TIME}] "{REQUEST}" 200 "{AGENT}" "{FROM}"',
        ),
        (
            r"%h %l %u %t \"%r\" %>s %b \"%{User-Agent}i\" \"%{Referer}i\"",
            f'10.1.1.1 - - {COMMON} "{AGENT}" "{FROM}"',
        ),
        (
            '%h %l %u %t "%r" %>s %b "%{X-Forwarded-For}i" "%{Referer}i" "%{User-Agent}i"',
            f'10.9.9.9 - - {COMMON} "10.1.1.1" "{FROM}" "{AGENT}"',
        ),
        (
            '{"u":"$remote_user","a":"$remote_addr","t":"$time_iso8601","r":"$request",'
            '"s":$status,"f":"$http_referer","b":"$http_user_agent"}',
            f'{{"u":"","a":"10.1.1.1","t":"{ISO}","r":"{REQUEST}","s":200,"f":"{FROM}","b":"{AGENT}"}}',
        ),
        (
            "%{%Y-%m-%d %H:%M:%S}t|%a|%m|%U%q|%s|%{Referer}i|%{User-Agent}i",
            f"2026-03-03 10:00:00|10.1.1.1|GET|/a?b=1|200|{FROM}|{AGENT}",
        ),
        (
            r"t:$msec\tip:$remote_addr\tr:$request\ts:$status\tf:$http_referer\ta:$http_user_agent",
            f"t:{UNIX}.1\tip:10.1.1.1\tr:{REQUEST}\ts:200\tf:{FROM}\ta:{AGENT}",
        ),
    ],
)
def test_any_other_format_is_unreadable_until_its_string_is_given(format_string, line):
    assert read(line) == []
    [request] = read(line, format_string)
    assert (request.client, request.referrer, request.agent) == ("10.1.1.1", FROM, AGENT)
    assert request.target.removesuffix(" HTTP/1.1") == "/a?b=1"


def test_a_format_string_needs_a_time_a_request_and_a_status():
    with pytest.raises(ValueError, match="lacks"):
        LogParser("log", "combined")


def test_behind_a_load_balancer_a_robot_hides_no_reader():
    def line(path):
        return f'10.9.9.9 - - [{TIME}] "GET {path} HTTP/1.1" 200 900\n'

    tally = Tally("http://wiki.test", "frontrank")
    tally.add(read(line("/robots.txt") + line("/a") + line("/b") + line("/b") * 200))
    assert list(tally.by_day.values()) == [{("/b", ""): 200}]


def test_among_many_addresses_all_that_a_robot_requests_is_left_out():
    people = "".join(f"10.1.1.{n} - - {COMMON}\n" for n in range(9))
    robot = f"10.9.9.9 - - {COMMON}\n"
    tally = Tally("http://wiki.test", "frontrank")
    tally.add(read(robot.replace("/a?b=1", "/robots.txt") + robot * 50 + people))
    assert (tally.lines["visits"], tally.lines["robots"]) == (9, 50)
