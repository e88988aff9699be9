import subprocess
import sys
import time
from datetime import UTC, datetime
from pathlib import Path

import pytest

from frontrank.queries.selection import parse_since
from tests.support.rot import IT, OWNERS, Story, at, dead, moved, rotten, works


@pytest.fixture
def story(tmp_path):
    return rotten(tmp_path / "crawl.db")


def ranks_by(story, *flags):
    return {row["url"]: row["rank"] for row in story.ask("rank", "--all", *flags)}


def test_targets_are_one_row_each_by_unpenalised_inflow(store_location):
    story = rotten(store_location)
    rows, plain = story.ask("broken"), ranks_by(story, "--penalty", "none")
    expected = sorted(map(at, ["/legal", "/hr/secret", "/hr/gone", IT + "vpn"]), key=plain.get)
    assert [row["url"] for row in rows] == expected[::-1]
    assert [row["rank"] for row in rows] == pytest.approx([plain[row["url"]] for row in rows])
    assert (rows[0]["pages"], len(rows[0]["linked_from"])) == (4, 4)
    by_url = {row["url"]: row for row in rows}
    assert by_url[at("/hr/gone")]["linked_from"] == [
        {"url": at("/hr/pay"), "anchor": "Pay day", "via": at("/hr/old")}
    ]
    vpn = by_url[IT + "vpn"]
    assert vpn["worked_at"] < vpn["broken_at"] and rows[0]["worked_at"] is None


def test_pages_are_listed_by_what_their_own_links_cost(store_location):
    story = rotten(store_location)
    rows = story.ask("broken", "--by", "page")
    plain, penalised = ranks_by(story, "--penalty", "none"), ranks_by(story)
    losses = [plain[row["url"]] - penalised[row["url"]] for row in rows]
    assert [row["loss"] for row in rows] == pytest.approx(losses, abs=1e-7)
    own = [plain[row["url"]] * row["broken_links"] / row["links"] for row in rows]
    assert [row["own_loss"] for row in rows] == pytest.approx(sorted(own, reverse=True), abs=1e-7)
    pay = rows[0]
    assert (pay["url"], pay["owner"], pay["links"]) == (at("/hr/pay"), "People", 3)
    assert [(t["url"], t["anchor"]) for t in pay["targets"]] == [
        (at("/legal"), "Terms"),
        (at("/hr/gone"), "Pay day"),
    ]


def test_without_a_penalty_pages_are_listed_by_what_they_waste(story):
    story.configure('[rank]\npenalty = "none"')
    story.tell()
    rows = story.ask("broken", "--by", "page")
    wasted = [row["rank"] * row["broken_links"] / row["links"] for row in rows]
    assert wasted == sorted(wasted, reverse=True) and len(wasted) == 4


def test_dead_and_forbidden_are_kept_apart(story):
    dead_part, forbidden_part = story.do("broken").split("Forbidden, perhaps")
    assert "/hr/secret" in forbidden_part and "/hr/secret" not in dead_part
    assert story.column("url", "broken", "--state", "forbidden") == ["/hr/secret"]
    assert story.column("url", "broken", "--by", "page", "--state", "forbidden") == ["/hr/"]


def test_each_owner_gets_the_links_on_its_own_pages(story):
    people = story.ask("broken", "--owner", "people")
    assert {row["url"]: row["pages"] for row in people} == {
        at("/legal"): 2,
        at("/hr/gone"): 1,
        at("/hr/secret"): 1,
    }
    parts = [story.ask("broken", "--owner", name)[0] for name in ("People", "unowned")]
    parts += [row for row in story.ask("broken", "--host", "it.test") if "legal" in row["url"]]
    assert sum(row["rank"] for row in parts) == pytest.approx(story.ask("broken")[0]["rank"])
    assert story.ask("broken", "--directory", "wiki.test/hr") == people


@pytest.mark.parametrize(
    ("by", "expected"),
    [
        ("owner", {"People": (2, 1, 2, 4), "IT": (2, 0, 1, 2), "unowned": (1, 0, 1, 1)}),
        ("host", {"wiki.test": (2, 1, 3, 5), "it.test": (2, 0, 1, 2)}),
        ("directory", {at("/hr/"): (2, 1, 2, 4), IT: (2, 0, 1, 2), at("/"): (1, 0, 1, 1)}),
    ],
)
def test_groups_share_out_all_links_and_all_their_rank(story, by, expected):
    rows = story.ask("broken", "--by", by)
    assert {
        r["group"]: (r["dead"], r["forbidden"], r["pages"], r["links"]) for r in rows
    } == expected
    flows = [row["rank"] for row in rows]
    assert flows == sorted(flows, reverse=True)
    assert sum(flows) == pytest.approx(sum(story.column("rank", "broken")))


def test_what_is_mended_unlinked_or_forgotten_goes_before_the_next_ranks(story):
    story.tell(works("/legal"), works(IT, "/"), publish=False)
    story.do("forget", at("/hr/"))
    assert story.column("url", "broken") == ["/hr/gone"]
    assert story.column("url", "broken", "-n", 1) == ["/hr/gone"]
    assert story.column("url", "broken", "--by", "page") == ["/hr/pay"]


def test_since_tells_what_is_new_and_what_is_mended(store_location):
    story = rotten(store_location)
    assert story.column("url", "broken", "--since", "7d") == [IT + "vpn"]
    story.tell(works("/legal"), days_ago=1.5)
    story.tell(works(IT, "/"), moved("/hr/gone", "/hr/secret"), days_ago=0.5)
    rows = story.ask("broken", "--mended")
    assert [(row["url"], row["how"]) for row in rows] == [
        (IT + "vpn", "no longer linked"),
        (at("/legal"), "works"),
    ]
    assert story.column("url", "broken", "--mended", "--since", "1d") == [IT + "vpn"]
    assert story.column("url", "broken", "--mended", "--owner", "People") == ["/legal"]


def test_dates_are_utc_unless_they_name_a_zone():
    midnight = datetime(2026, 3, 1, tzinfo=UTC).timestamp()
    for text in ("2026-03-01", "2026-03-01T00:00:00Z", "2026-03-01 01:00+01:00", "20260301"):
        assert parse_since(text) == midnight


def test_a_mute_hides_a_url_until_it_expires_or_is_lifted(story, monkeypatch):
    whole = {row["url"]: row["loss"] for row in story.ask("broken", "--by", "page")}
    assert "fits 1 broken URL" in story.do("mute", at("/legal"), "--until", "2d", "--reason", "Q3")
    assert "/legal" not in story.column("url", "broken")
    assert story.column("url", "broken", "--muted") == ["/legal"]
    assert story.column("reason", "mute") == ["Q3"]
    rest = {row["url"]: row["loss"] for row in story.ask("broken", "--by", "page")}
    assert at("/") not in rest and rest[IT] == pytest.approx(whole[IT] / 2)
    with monkeypatch.context() as patch:
        later = time.time() + 3 * 86400
        patch.setattr(time, "time", lambda: later)
        assert "/legal" in story.column("url", "broken") and story.ask("mute") == []
    story.do("mute", "--lift", at("/legal"))
    assert "/legal" in story.column("url", "broken")


def test_fail_over_counts_all_dead_urls_but_no_forbidden_or_muted_ones(story):
    assert story.run("broken", "--fail-over", 3).status == 0
    failed = story.run("broken", "--fail-over", 2, "-n", 1)
    assert failed.status == 1 and "3 dead URLs" in failed.err and "/legal" in failed.out
    assert story.run("broken", "--fail-over", 2, "--owner", "IT").status == 0
    assert story.run("broken", "--fail-over", 0, "--state", "forbidden").status == 1
    story.do("mute", "it.test")
    assert story.run("broken", "--fail-over", 2).status == 0


def test_replacements_are_offered_only_where_one_page_stands_out(store_location):
    story = Story(store_location)
    living = [
        "/new/leave.html",
        "/x/faq.html",
        "/y/faq.html",
        IT + "contact.html",
        "/api/Types.html",
    ]
    living += [IT + "travel-policy.pdf", "/new/canteen/index.html", "/archive/2020/leave.html"]
    lost = ["/old/leave.html", "/z/faq.html", "/contact.html", "/travel-policy.pdf", "/canteen/"]
    lost += ["/spec/types.html", ("/p1", "Expense claims"), ("/p2", "Click here")]
    story.tell(
        works("/", *living, *lost, "/a", "/was", "/titled", "/is", "/retitled"),
        works("/a", ("/claims", "expense claims"), ("/other", "click here")),
        works("/was", body="one text"),
        works("/titled", title="Fire drill"),
        *map(works, [*living, "/claims", "/other"]),
        *(dead(link if isinstance(link, str) else link[0]) for link in lost),
        *(dead(target) for target in ("/was", "/was", "/titled", "/titled")),
        works("/is", body="one text"),
        works("/retitled", title="Fire drill"),
    )
    rows = story.ask("broken")
    assert rows == story.ask("broken", "--all") and len(rows) == 10
    assert {
        r["url"]: (r["replacement"], r["replacement_why"]) for r in rows if r["replacement"]
    } == {
        at("/old/leave.html"): (at("/new/leave.html"), "same file name"),
        at("/travel-policy.pdf"): (IT + "travel-policy.pdf", "same file name"),
        at("/canteen/"): (at("/new/canteen/index.html"), "same file name"),
        at("/p1"): (at("/claims"), "same anchor text"),
        at("/was"): (at("/is"), "same content"),
        at("/titled"): (at("/retitled"), "same title"),
    }


def test_a_file_of_the_same_name_in_another_project_is_no_replacement(tmp_path):
    story = Story(tmp_path / "crawl.db")
    living = ["/faq/usage.html", "/b/install.html", "/a/", IT + "getting-started.html"]
    living += ["/b/data-model.html", "/c/data-model.html", "/a/v2/setup.html"]
    lost = ["/usr/share/doc/other/usage.html", "/a/install.html", "/a/getting-started.html"]
    lost += ["/a/data-model.html", "/a/setup.html"]
    story.tell(works("/", *living, *lost), *map(works, living), *map(dead, lost))
    hints = {row["url"]: row["replacement"] for row in story.ask("broken") if row["replacement"]}
    assert hints == {at("/a/setup.html"): at("/a/v2/setup.html")}


def test_a_crawl_without_broken_links_gives_empty_lists(tmp_path):
    story = Story(tmp_path / "crawl.db")
    story.configure(OWNERS)
    story.tell(works("/"))
    for flags in ([], ["--by", "page"], ["--by", "owner"], ["--owner", "IT"], ["--mended"]):
        assert story.ask("broken", *flags) == []
    assert story.run("broken", "--format", "csv").out.startswith("url,rank,state,")
    story.do("report", "-o", "clean.html")
    assert "No broken link was found" in Path("clean.html").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["broken", "--owner", "Sales"], "Choose from People, IT, unowned"),
        (["broken", "--since", "last week"], "2026-03-01"),
        (["broken", "--since", ""], "not a date"),
        (["broken", "--host", "nowhere.test"], "knows no host"),
        (["broken", "--mended", "--by", "page"], "does not go with"),
        (["mute", "/x", "--until", "2001-01-01"], "in the future"),
        (["mute", "re:("], "not a regular expression"),
        (["mute", "--lift", "/x"], "is not muted"),
        (["backlinks", "ftp://wiki.test/"], "not an http"),
        (["report", "-o", "crawl.db"], "the crawl itself"),
    ],
)
def test_wrong_usage_gets_one_line_with_the_fix(story, arguments, words):
    result = story.run(*arguments)
    assert result.status == 2 and words in result.err and result.err.count("\n") == 1


def test_the_reading_commands_import_nothing_heavy(story):
    script = f"""
import sys
from frontrank.cli.app import run
for command in (["broken"], ["backlinks", "wiki.test"], ["health"], ["report"], ["mute"]):
    assert run([*command, "--db", {story.db!r}]) == 0
assert not {{"scipy", "numba", "aiohttp", "matplotlib"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
