import subprocess
import sys
import time
from pathlib import Path

import pytest

from tests.support.crawling import Crawl, path_of
from tests.support.rot import IT, OWNERS, Story, at, dead, moved, rotten, works
from tests.support.site import Reply, Site, page, redirect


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
        {"url": at("/hr/pay"), "anchor": "Pay day", "via": at("/hr/old"), "other_anchors": []}
    ]
    vpn = by_url[IT + "vpn"]
    assert vpn["worked_at"] < vpn["broken_at"] and rows[0]["worked_at"] is None


def test_pages_are_listed_by_what_their_own_links_cost(store_location):
    story = rotten(store_location)
    rows = story.ask("broken", "--by", "page")
    plain = ranks_by(story, "--penalty", "none")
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
    story.do("forget", "re:/hr/$")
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


def test_a_mute_hides_a_url_until_it_expires_or_is_lifted(story, monkeypatch):
    whole = {row["url"]: row["own_loss"] for row in story.ask("broken", "--by", "page")}
    assert "fits 1 broken URL" in story.do("mute", at("/legal"), "--until", "2d", "--reason", "Q3")
    assert "/legal" not in story.column("url", "broken")
    assert story.column("url", "broken", "--muted") == ["/legal"]
    assert story.column("reason", "mute") == ["Q3"]
    rest = {row["url"]: row["own_loss"] for row in story.ask("broken", "--by", "page")}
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
        (["broken", "--host", "nowhere.test"], "knows no host"),
        (["broken", "--mended", "--by", "page"], "does not go with"),
        (["mute", "/x", "--until", "2001-01-01"], "in the future"),
        (["mute", "re:("], "not a regular expression"),
        (["mute", "--lift", "/x"], "is not muted"),
        (["backlinks", "ftp://wiki.test/"], "not an http"),
        (["report", "-o", "crawl.db"], "the crawl itself"),
        (["report", "-o", "crawl.db-wal"], "the crawl itself"),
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


def test_every_text_is_shown_where_a_page_links_to_a_dead_url_more_than_once(tmp_path):
    links = [
        ("/gone", "Form"),
        ("/gone#top", "the old form"),
        ("/old", "Claims"),
        ("/gone", "Form"),
    ]
    crawl = Crawl(tmp_path / "crawl.db")
    with Site({"/": page(*links), "/old": redirect("/gone")}) as site:
        crawl.crawl(site.url())
    [mention] = crawl.ask("broken")[0]["linked_from"]
    [target] = crawl.ask("broken", "--by", "page")[0]["targets"]
    for link in mention, target:
        assert [link["anchor"], *link["other_anchors"]] == ["Form", "the old form", "Claims"]
    single = [(row["anchor"], row["other_anchors"]) for row in crawl.ask("broken", "--by", "link")]
    assert single == [("Form", ["the old form"]), ("Claims", [])]
    for text in crawl.do("broken"), crawl.do("report", "-o", "-"):
        assert "the old form" in text and "Claims" in text


def test_a_dead_link_in_a_menu_costs_little_where_the_ranking_says_so(tmp_path):
    def article(n):
        menu = '<nav><a href="/">Home</a> <a href="/gone">Legal</a></nav>'
        return Reply(
            f'<title>{n}</title>{menu}<main>Text {n} <a href="/{(n + 1) % 9}">on</a></main>'
        )

    crawl = Crawl(tmp_path / "crawl.db")
    with Site({"/": page("/0"), **{f"/{n}": article(n) for n in range(9)}}) as site:
        crawl.crawl(site.url())
    for ranking, share in ("default", 1 / 3), ("content", 0.01 / 1.02):
        pages = crawl.ask("broken", "--by", "page", "--ranking", ranking)
        assert [row["dead_share"] for row in pages] == pytest.approx([share] * 9, rel=1e-4)
        [row], links = (
            crawl.ask("broken", "--by", by, "--ranking", ranking) for by in ("target", "link")
        )
        assert sum(link["rank"] for link in links) == pytest.approx(row["rank"], rel=1e-4)
        told = crawl.ask("whatif", "--mend", "/*", "--ranking", ranking, "--all")["ranks"]
        [gone] = [each for each in told if each["url"] == row["url"]]
        assert gone["visits_before"] == pytest.approx(row["rank"], rel=1e-4)
        published = {row["url"]: row["rank"] for row in crawl.ask("top", "--ranking", ranking)}
        assert {row["url"]: row["before"] for row in told} == pytest.approx(published, abs=1e-6)


def test_links_that_only_nofollow_keeps_from_being_checked_are_counted(store_location):
    targets = ["/a.pdf", "/b.pdf", "/known", "/logout", "http://elsewhere.invalid/"]
    body = "".join(f'<a rel=nofollow href="{target}">x</a>' for target in targets)
    crawl = Crawl(store_location)
    with Site({"/": page("/known", "/list"), "/known": page(), "/list": Reply(body)}) as site:
        crawl.crawl(site.url())
        for text in crawl.do("broken"), crawl.do("report", "-o", "-"):
            assert "nofollow: 2 links in scope" in text and "[[rules]]" in text
        crawl.configure(f'[[rules]]\naction = "follow"\nmatch = "{site.origin}/"')
        crawl.crawl("--revisit", "all")
    assert {path_of(row["url"]) for row in crawl.ask("broken")} == {"/a.pdf", "/b.pdf"}
    assert "nofollow" not in crawl.do("broken")


@pytest.mark.parametrize(
    ("flags", "reason"),
    [
        (["--since", "1h"], "No link has broken since 1h."),
        (["--muted"], "No broken link is muted."),
        (["--mended"], "No link has been mended yet."),
        (["--host", "it.test", "--state", "forbidden"], "fits these filters"),
    ],
)
def test_an_empty_list_says_why(story, flags, reason):
    assert reason in story.do("broken", *flags)
