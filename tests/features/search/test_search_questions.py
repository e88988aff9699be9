"""Questions, word forms, typing mistakes and staff search, on each store."""

import asyncio

import pytest

from frontrank.config.settings import Settings
from frontrank.features.search.query.finding import SearchOptions, search
from frontrank.storage.opening import open_store
from tests.support.crawling import Crawl, path_of
from tests.support.site import Reply, Site, page

STAFF = ["/open/*"]
CONFIG = f'[search]\nstaff_urls = {STAFF}\n[rankings.layoffs]\nseeds = ["/open/exit"]'
FILLER = " ".join(f"w{n}" for n in range(2000))


def pages():
    leave = page(title="Leave", text="Sabbaticals need approval.")
    listed = {
        "/reset": page(title="Password reset", text="Choose a new password in the portal."),
        **{
            f"/log/{n}": page(title=f"Log {n}", text=f"{n} change {FILLER} password")
            for n in range(12)
        },
        "/connect": page(title="One", text="You can connect from the car."),
        "/connections": page(title="Two", text="All the connections and the connections."),
        "/care": page(title="Three", text="Take care of it and of them."),
        "/it": page(title="Tre", text="Le care amiche sono nel car della casa."),
        "/de": page(title="Urlaub", text="Die Anträge werden von uns geprüft."),
        "/fr": page(title="Paie", text="Les employées sont dans la sécurité."),
        "/ru": page(title="Отпуск", text="Это новый порядок для сотрудников."),
        "/sheets": page(title="Timesheets", text="Staff may fill in the timesheet."),
        "/menu": Reply(
            '<title>Menu</title><nav><a href="/a.pdf">Xylophones</a></nav><main>Hi</main>'
        ),
        "/board": page(title="Plans", text="The merger with QMS4711."),
        "/open/forms": page(("/open/vpn", "quokka"), title="Forms", text="A merged form."),
        "/open/vpn": page(title="VPN", text="Tunnels."),
        "/open/exit": page(title="Leaving", text="Severance pay."),
        "/open/leave": leave,
        "/open/leave2": leave,
        "/l": leave,
        "/a.pdf": Reply(b"%PDF-1.4", headers={"Content-Type": "application/pdf"}),
    }
    links = [(target, "more") for target in listed]
    return listed | {
        "/": page(*links, "/open/", title="Home"),
        "/open/": page(("/open/leave", "gap year"), title="Handbook"),
    }


@pytest.fixture(scope="module", params=["sqlite", "postgres"])
def crawl(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("questions")
    is_file = request.param == "sqlite"
    crawl = Crawl(
        folder / "c.db" if is_file else request.getfixturevalue("postgres").new_database()
    )
    (folder / "c.toml").write_text(CONFIG)
    with Site(pages()) as site:
        crawl.crawl(site.url(), "--config", folder / "c.toml")
        site.pages["/open/forms"] = Reply(status=401)
        for _ in range(2):
            crawl.do("recheck", site.url("/open/forms"))
            crawl.crawl("--config", folder / "c.toml")
    return crawl


def results(crawl, query, **options):
    paging = {name: options.pop(name) for name in ("limit", "offset", "within") if name in options}

    async def ask():
        settings = Settings.model_validate({"rankings": {"layoffs": {"seeds": ["/open/exit"]}}})
        async with open_store(crawl.db) as db:
            return await search(db, settings, query, SearchOptions(**options), **paging)

    return asyncio.run(ask())


def paths(crawl, query, **options):
    return [path_of(hit.url) for hit in results(crawl, query, **options).rows]


def test_long_pages_with_all_the_words_do_not_hide_the_answer_to_a_question(crawl):
    assert paths(crawl, "how do I change my password")[0] == "/reset"
    assert results(crawl, "change password").total == 12
    assert paths(crawl, 'how do I do a "reset of the password"')[0] == "/reset"


@pytest.mark.parametrize(
    ("query", "found"),
    [
        ("connecting", {"/connect", "/connections"}),
        ('"connect"', {"/connect"}),
        ("Antrag", {"/de"}),
        ("wie prüft man den Antrag", {"/de"}),
        ("l'employé", {"/fr"}),
        ("новая", {"/ru"}),
        ("time sheet", {"/sheets"}),
        ("passwordreset", {"/reset"}),
        ("car", {"/connect", "/it"}),  # Only in Italian is "care" a form of it.
    ],
)
def test_a_word_finds_its_forms_in_the_language_of_each_page(crawl, query, found):
    assert set(paths(crawl, query)) == found


def test_the_form_that_was_typed_comes_first_and_the_others_are_marked_too(crawl):
    exact, other = results(crawl, "connect").rows
    assert path_of(exact.url) == "/connect"
    assert {other.snippet[start:end] for start, end in other.snippet_highlights} == {"connections"}


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("pasword", "password"),
        ("Passwrod -x site:127.0.0.1 reset", "password -x site:127.0.0.1 reset"),
        ("protal", "portal"),
        ("tunenl", "tunnels"),
        ("sabatiks", None),
        ("sabatticals", "sabbaticals"),
        ("securtie", "sécurité"),
        ("порядак", "порядок"),
        ('"pasword"', None),
        ("QMS4712", None),
        ("password", None),
        ("how many staff fill it in", None),
        ("tunnel cure", None),
        ("how do I change my pasword", "how do I change my password"),
        ("xylofhones", "xylophones"),  # Only a link in a menu has it.
    ],
)
def test_a_word_that_no_page_has_is_corrected(crawl, typed, meant):
    found = results(crawl, typed)
    assert found.corrected == meant
    assert found.rows == results(crawl, meant or typed, as_typed=True).rows


def test_the_command_says_what_it_corrected_and_can_be_told_not_to(crawl):
    assert "Results for: portal" in crawl.run("search", "protal").err
    assert crawl.ask("search", "protal", "--as-typed") == []


def test_a_filter_alone_lists_pages(crawl):
    assert paths(crawl, "type:pdf") == ["/a.pdf"]
    assert [path_of(row["url"]) for row in crawl.ask("search", "--type", "pdf")] == ["/a.pdf"]
    assert results(crawl, "site:127.0.0.1/log -3").total == 11
    assert paths(crawl, "type:pdf", within=STAFF) == paths(crawl, "") == []


def test_staff_are_corrected_only_towards_their_own_pages(crawl):
    assert results(crawl, "mergre").corrected == "merger"
    assert results(crawl, "mergre", within=STAFF).corrected is None
    assert results(crawl, "tunenls", within=STAFF).corrected == "tunnels"


def test_a_locked_page_leaves_search_with_what_its_links_say(crawl):
    assert paths(crawl, "quokka") == paths(crawl, '"merged"') == []
    assert paths(crawl, "forms", within=STAFF) == []


def test_a_search_that_finds_little_says_that_documents_are_not_read(crawl):
    [note] = results(crawl, "zeppelin").notes
    assert "1 PDF or Office document is not read" in note and "content.documents" in note
    assert results(crawl, "password").notes == results(crawl, "zeppelin type:html").notes == []
    assert results(crawl, "zeppelin", within=STAFF).notes == []


def test_staff_find_their_copy_of_a_page_once_and_others_the_original(crawl):
    assert paths(crawl, "sabbaticals") == ["/l"]
    [hit] = results(crawl, "sabbaticals gap", within=STAFF, limit=1).rows
    assert (path_of(hit.url).rstrip("2"), hit.fetched) == ("/open/leave", True)
    assert hit.rank > 0
    assert results(crawl, "sabbaticals", within=STAFF).total == 1
    assert results(crawl, "gap", within=STAFF).total == 2


def test_only_callers_with_a_token_learn_the_names_of_rankings(crawl):
    found = results(crawl, "severance")
    assert (found.topic, found.ranking) == ("layoffs", "content")
    for ranking in None, "layoffs", "none":
        found = results(crawl, "severance", within=STAFF, ranking=ranking)
        assert (found.total, found.topic, found.ranking) == (1, None, "default")
