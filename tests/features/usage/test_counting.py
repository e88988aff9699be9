"""Access logs, as servers write and rotate them, counted into a real store."""

import gzip
import lzma
import time
from collections import Counter
from datetime import date, timedelta
from pathlib import Path

import pytest

from frontrank.config.settings import Settings
from frontrank.features.usage import recording, tally
from frontrank.features.usage.job import UsageJob
from frontrank.service import steering
from frontrank.storage.opening import open_store
from frontrank.storage.records import Entry
from frontrank.storage.urls import all_rows
from frontrank.storage.usage import read_usage, usage_state

SITE = "http://wiki.test"
BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
FIELDS = "date time cs-method cs-uri-stem cs-uri-query cs-username c-ip cs(User-Agent) cs(Referer) sc-status"  # noqa: E501
NOW = time.time() - 86400


def hit(
    path, referrer="-", *, status=200, agent=BROWSER, client="192.0.2.1", days_ago=0, verb="GET"
):
    when = time.strftime("%d/%b/%Y:%T +0000", time.gmtime(NOW - days_ago * 86400))
    more = f' "{referrer}" "{agent}"' if agent else ""
    return f'{client} - ann lee [{when}] "{verb} {path} HTTP/1.1" {status} 900{more}\n'


def iis_hit(path, query="-", referrer="-", status=200, agent=BROWSER):
    when, agent = time.strftime("%F %T", time.gmtime(NOW)), agent.replace(" ", "+")
    return f"{when} GET {path} {query} CORP\\ann 192.0.2.1 {agent} {referrer} {status}\n"


class Logs:
    def __init__(self, db, **more):
        self.db, self.file = db, Path("access.log")
        usage = [{"origin": SITE, "log": "access.log*"}]
        crawl = {"seeds": [SITE], "exclude": ["/private/*"]}
        self.settings = Settings(usage=usage, crawl=crawl, **more)
        self.restart()

    def restart(self):
        self.job = UsageJob(self.db, self.settings)

    def append(self, text):
        with self.file.open("a") as file:
            file.write(text)

    async def rows(self):
        return {row.id: row async for rows in all_rows(self.db) for row in rows}

    async def counted(self):
        """Read what is new. Entries are by path, and clicks by (referrer, path)."""
        assert await self.job.catch_up() == []
        paths = {id: row.url.removeprefix(SITE) for id, row in (await self.rows()).items()}
        counts = Counter()
        for source, target, visits in zip(*await read_usage(self.db), strict=True):
            counts[(paths[source], paths[target]) if source >= 0 else paths[target]] += visits
        return {key: round(visits, 2) for key, visits in counts.items()}


@pytest.fixture(autouse=True)
def one_visitor_is_enough(monkeypatch):
    """Most tests here are about counting, and have no crawl that would find the pages."""
    monkeypatch.setattr(recording, "MIN_VISITORS", 1)


@pytest.fixture
async def logs(tmp_path):
    async with open_store(tmp_path / "crawl.db", create=True) as db:
        yield Logs(db)


async def test_only_peoples_visits_to_pages_count(store_location):
    async with open_store(store_location, create=True) as db:
        logs = Logs(db, network={"user_agent": "Intranet Search"})
        logs.append(
            hit("/") * 2
            + hit("/a", f"{SITE}/")
            + hit("/a", "https://mail.test/inbox?user=ann", status=304)
            + hit("/caf\\xc3\\xa9", agent=None)
            + "".join(hit("/b", agent=a) for a in ("frontrank", "Intranet Search", "Googlebot/2"))
            + "".join(hit("/b", status=status) for status in (301, 401, 403, 404, 500))
            + hit("/b", verb="POST")
            + hit("/site.css?v=2")
            + hit("http://other.test/b")
            + f"other.test:80 {hit('/b')}wiki.test:443 {hit('/a')}"
            + '192.0.2.9 - - [25/Dec/2020:00:00:00 +0000] "\\x16\\x03" 400 0 "-" "-"\n'
            + "not a log line\n\n"
        )
        assert await logs.counted() == {"/": 2, ("/", "/a"): 1, "/a": 2, "/caf%C3%A9": 1}
        lines = {"visits": 6, "robots": 3, "other": 8, "elsewhere": 2, "unreadable": 1}
        assert (await usage_state(db)).lines == lines


async def test_in_common_format_a_robot_is_known_by_robots_txt_also_after_a_restart(logs):
    robot = {"agent": None, "client": "192.0.2.7"}
    logs.append(hit("/robots.txt", **robot) + hit("/a", **robot) + hit("/b", agent=None))
    assert await logs.counted() == {"/b": 1}
    logs.restart()
    logs.append(hit("/c", **robot))
    assert await logs.counted() == {"/b": 1}


async def test_iis_logs_may_change_their_fields(logs):
    logs.append(
        f"#Software: Microsoft Internet Information Services 10.0\n#Fields: {FIELDS}\n"
        + iis_hit("/Shared+Documents/a.aspx", "id=1") * 2
        + iis_hit("/b", status=401)
    )
    await logs.counted()
    logs.restart()
    logs.append(
        iis_hit("/b", referrer=f"{SITE}/Shared%20Documents/a.aspx?id=1")
        + iis_hit("/b", agent="Mozilla/4.0 (compatible; MS Search 6.0)")
        + f"#Date: {time.strftime('%F %T', time.gmtime(NOW))}\n"
        + "#Fields: sc-status cs-uri-stem\n200 /c\n"
    )
    first = "/Shared%20Documents/a.aspx?id=1"
    assert await logs.counted() == {first: 2, (first, "/b"): 1, "/c": 1}


@pytest.mark.parametrize("restarts", [False, True])
async def test_no_line_counts_twice_however_logs_are_rotated(logs, restarts):
    expected = Counter()

    async def after(*paths):
        logs.append("".join(map(hit, paths)))
        expected.update(paths)
        if restarts:
            logs.restart()
        assert await logs.counted() == expected

    await after("/a")
    await after("/a", "/b", "/b")
    await after()
    logs.append(hit("/late"))
    expected["/late"] += 1
    older = logs.file.rename("access.log.1")
    await after("/c")
    Path("access.log.2.gz").write_bytes(gzip.compress(older.read_bytes()))
    await after("/c")
    older.write_bytes(logs.file.read_bytes())  # As copytruncate does, while a line comes in.
    await after("/d")
    logs.file.write_text("")
    await after()
    await after("/e", "/e", "/e", "/e", "/e")


async def test_two_servers_logs_that_begin_alike_both_count(logs):
    Path("access.log.one").write_text(hit("/") + hit("/a") * 3)
    Path("access.log.two").write_text(hit("/") + hit("/b"))
    assert await logs.counted() == {"/": 2, "/a": 3, "/b": 1}


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_line_counts_once_wherever_its_writing_is_interrupted(logs, restarts):
    logs.append(hit("/"))
    robot, person = hit("/r", agent="Googlebot"), hit("/a")
    cuts = [*range(0, len(robot), 7), len(robot) - 1, len(person) - 1]
    for cut in cuts:
        for part in (robot[:cut], robot[cut:], person[:cut], person[cut:]):
            logs.append(part)
            if restarts:
                logs.restart()
            await logs.job.catch_up()
    assert await logs.counted() == {"/": 1, "/a": len(cuts)}
    assert "unreadable" not in (await usage_state(logs.db)).lines


@pytest.mark.parametrize(
    "save",
    [
        lambda text: text.rstrip().encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode()),
        lambda text: lzma.compress(text.encode()),
        lambda text: bytes(5000) + text.encode(),
        lambda text: text.replace('" 200 900 "', '" 200 900 12ms "').encode(),
        lambda text: text.replace('"\n', '" "203.0.113.5"\n').encode(),
        lambda text: text.replace("192.0.2.1", "203.0.113.5, 192.0.2.1").encode(),
    ],
)
async def test_a_log_reads_alike_as_it_is_really_saved(logs, save):
    logs.file.write_bytes(save(hit("/é") + hit("/b", agent="curl/8") + hit("/b", f"{SITE}/é")))
    assert await logs.counted() == {"/%C3%A9": 1, ("/%C3%A9", "/b"): 1}


async def test_old_visits_fade_and_then_hold_no_page_in_the_crawl(logs):
    logs.append(hit("/old", days_ago=300) * 4 + hit("/older", days_ago=330) * 4)
    assert await logs.counted() == {"/old": 4, "/older": 2}
    logs.append(hit("/newer", days_ago=290))
    assert (await logs.counted())["/old"] == pytest.approx(4 / 2 ** (1 / 3), abs=0.01)
    logs.append(hit("/new") + hit("/recent", days_ago=60) * 8)
    assert await logs.counted() == {"/new": 1, "/recent": 2}
    marked = [row.url for row in (await logs.rows()).values() if row.entry & Entry.LOG]
    assert sorted(marked) == [f"{SITE}/new", f"{SITE}/recent"]


async def test_a_date_in_the_future_fades_nothing(logs):
    logs.append(hit("/a") * 100 + hit("/b", days_ago=-4000))
    assert (await logs.counted())["/a"] > 94


async def test_a_night_with_the_clock_a_year_ahead_spoils_nothing(logs, monkeypatch):
    class YearAhead(date):
        @classmethod
        def today(cls):
            return date.today() + timedelta(365)

    logs.append(hit("/before") * 20)
    await logs.counted()
    with monkeypatch.context() as patch:
        for module in (recording, tally):
            patch.setattr(module, "date", YearAhead)
        logs.append(hit("/during", days_ago=-365) * 2)
        await logs.counted()
    logs.append(hit("/after") * 50)
    assert await logs.counted() == {"/before": 20, "/during": 2, "/after": 50}


async def test_what_the_crawl_would_not_request_is_not_stored(logs):
    logs.append(hit("/private/ann") + hit("//other.test/"))
    await logs.counted()
    assert [row.url for row in (await logs.rows()).values()] == [f"{SITE}//other.test/"]


async def test_an_unlinked_url_needs_several_visitors(store_location, monkeypatch):
    monkeypatch.setattr(recording, "MIN_VISITORS", 3)
    async with open_store(store_location, create=True) as db:
        logs = Logs(db)
        logs.append(hit("/reset/k3y") * 40 + hit("/reset/k3y", client="192.0.2.2") + hit("/rare"))
        for night in range(3):
            assert await logs.counted() == {}
            logs.restart()
            logs.append(hit("/bookmarked", client=f"192.0.2.{night + 1}"))
        assert await logs.counted() == {"/bookmarked": 3}
        assert [row.url for row in (await logs.rows()).values()] == [f"{SITE}/bookmarked"]
        await steering.add(db, logs.settings, [f"{SITE}/rare"])
        assert await logs.counted() == {"/bookmarked": 3, "/rare": 1}


@pytest.mark.parametrize("header", ["", f"#Software: IIS\n#Fields: {FIELDS}\n"])
@pytest.mark.parametrize("joined_later", [False, True])
async def test_a_file_that_joins_logs_counts_no_line_twice(logs, header, joined_later):
    line = iis_hit if header else hit
    parts = [header + "".join(line(f"/{name}{n}") for n in range(9)) for name in "abc"]
    for number, part in enumerate(parts):
        Path(f"access.log.{number}").write_text(part)
    if joined_later:
        await logs.counted()
    Path("access.log.all").write_text("".join(parts))
    Path("access.log.2").write_text(parts[2] + line("/late"))
    counts = await logs.counted()
    assert len(counts) == 28 and set(counts.values()) == {1}


LINES = [hit(f"/p{n % 40}", client=f"192.0.2.{n % 50}", days_ago=2 - n // 150) for n in range(450)]
PARTS = {
    "the middle": LINES[70:320],
    "one line": LINES[99:100],
    "the start": LINES[:300],
    "some pages": [line for line in LINES if "GET /p1" in line],
    "all but one line": LINES[:280] + LINES[281:],
    "joined backwards": LINES[200:] + LINES[:200],
    "through syslog": [f"Mar  3 10:00:00 web1 nginx: {line}" for line in LINES[20:90]],
}


async def total_after(logs, *files):
    """Write one file after another, and return the number of lines that counted as visits."""
    for number, lines in enumerate(files):
        Path(f"access.log.{number}").write_text("".join(lines))
        await logs.counted()
        logs.restart()
    return (await usage_state(logs.db)).lines["visits"]


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("part", PARTS)
async def test_an_excerpt_counts_no_line_again(logs, part, order):
    assert await total_after(logs, *[LINES, PARTS[part]][::order]) == len(LINES)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("shared", [0, 1, 3, 200])
async def test_overlapping_copies_count_each_line_once(logs, shared, order):
    assert await total_after(logs, *[LINES[: 100 + shared], LINES[100:]][::order]) == len(LINES)


async def test_an_excerpt_is_known_after_its_log_is_deleted(store_location):
    async with open_store(store_location, create=True) as db:
        logs = Logs(db)
        logs.append("".join(LINES))
        before = await logs.counted()
        logs.file.write_text("".join(LINES[70:320]))
        assert await logs.counted() == before


async def test_two_servers_logs_both_count_though_they_share_some_lines(logs):
    other = [line if n % 5 == 2 else line.replace("/p", "/q") for n, line in enumerate(LINES)]
    assert await total_after(logs, LINES, other) == 2 * len(LINES)


@pytest.mark.parametrize("restarts", [False, True])
async def test_a_log_goes_on_counting_beside_a_file_that_joins_it_to_older_ones(logs, restarts):
    older = "".join(LINES[:100])
    Path("access.log.1").write_text(older)
    for end in (400, 420, 440):
        for name, more in (("access.log", ""), ("access.log.all", older)):
            Path(name).write_text("".join(LINES[100:end]) + more)
            await logs.counted()
            assert (await usage_state(logs.db)).lines["visits"] == end
            if restarts:
                logs.restart()


async def test_checksums_go_when_their_visits_have_faded(logs):
    for days_ago in (300, 100, 0):
        logs.append(hit("/", days_ago=days_ago))
        await logs.counted()
    assert await logs.db.value("SELECT count(*) FROM access_log_days") == 2


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b'{"path": "/a"}\n{"path": "/b"}', "common, combined"),
        (b"#Fields: date time c-ip\n2026-01-01 00:00:00 ::1\n", "lacks cs-uri-stem"),
        (gzip.compress(hit("/a").encode() * 99)[:-12], "cut short"),
    ],
)
async def test_a_bad_file_is_reported_and_keeps_no_other_from_being_read(logs, content, message):
    Path("access.log.bad").write_bytes(content)
    logs.append(hit("/"))
    await logs.job.step()
    [problem] = (await usage_state(logs.db)).problems
    assert message in problem and "access.log.bad" in problem
    Path("access.log.bad").unlink()
    await logs.job.step()
    assert (await usage_state(logs.db)).problems == []
    assert await logs.counted() == {"/": 1}
