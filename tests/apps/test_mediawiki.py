"""Crawls of a real, private MediaWiki through its login form."""

import re
from urllib.parse import unquote

from tests.support.crawling import Crawl, eventually
from tests.support.mediawiki import PASSWORD, USER, Wiki, prose

# AllPages shows 345 titles at a time, so the last orphan is on its second page.
ORPHANS = ["Alone", "Help:Forgotten", "Zz last orphan"]
HARMFUL = re.compile(r"UserLogout|Abmelden|action=|oldid=|diff=|redlink=")


def handbook(topics, home):
    articles = {title: prose(title) for title in [*ORPHANS, "Logout", "Q&A on cafés"]}
    for n in range(topics):
        children = " ".join(f"[[Topic {child}]]" for child in range(3 * n + 1, topics)[:3])
        articles[f"Topic {n}"] = f"== Summary ==\n{prose(n)} {children} [[Logout]] [[{home}]]"
    articles["Topic 0"] += " [[Q&A on cafés]] [[Not yet written]] [[Old name]]"
    return articles


def private_wiki(folder, articles, language, monkeypatch):
    monkeypatch.setenv("WIKI_PASSWORD", PASSWORD)
    wiki = Wiki(folder, articles | {"Old name": "#REDIRECT [[Topic 1]]"}, language)
    crawl = Crawl(folder / "crawl.db")
    crawl.configure(f"""
        [[credentials]]
        origin = "{wiki.origin}"
        kind = "form"
        login_url = "/index.php?title=Special:UserLogin"
        username = "{USER}"
        secret_env = "WIKI_PASSWORD"
    """)
    return wiki, crawl


def stored(crawl):
    """The text and links of each article, by its title."""
    rows = crawl.sql(
        "SELECT url, body, targets FROM urls JOIN texts USING (id) JOIN out_links USING (id)"
    )
    return {title_in(url): (text, links) for url, text, links in rows}


def title_in(url):
    return unquote(url).rpartition("/")[2].replace("_", " ").replace("Hilfe:", "Help:")


def assert_crawled_cleanly(crawl, wiki, articles):
    pages = stored(crawl)
    assert articles.keys() <= pages.keys()
    assert all(prose(title) in pages[title][0] for title in ORPHANS)
    assert [request for request in wiki.requests if HARMFUL.search(request)] == []
    assert crawl.states()["/index.php/Old_name"] == "duplicate"
    assert wiki.url("Not yet written") in crawl.do("health", "wanted")


def test_a_private_wiki_is_crawled_whole_and_survives_a_revoked_login(tmp_path, monkeypatch):
    articles = handbook(350, "Main Page")
    wiki, crawl = private_wiki(tmp_path, articles, "en", monkeypatch)
    with wiki:
        with crawl.running("crawl", wiki.origin) as first:
            assert first.process.wait(600) == 0
        assert_crawled_cleanly(crawl, wiki, articles)
        assert len(wiki.requests) < 2 * len(articles)
        before, asked = stored(crawl), len(wiki.requests)

        crawl.do("recheck", "/index.php/Topic_*")
        with crawl.running("crawl", "--rate", 10) as second:
            eventually(lambda: len(wiki.requests) > asked + 15)
            wiki.set_password("changed-by-an-administrator")
            eventually(lambda: second.process.poll() is not None)
        assert "sign" in second.log
        assert sum(request.startswith("POST") for request in wiki.requests[asked:]) > 1
    assert stored(crawl) == before
    assert not any("Login required" in (title or "") for title in titles(crawl))


def titles(crawl):
    return [title for (title,) in crawl.sql("SELECT title FROM documents")]


def test_special_pages_are_known_in_another_language(tmp_path, monkeypatch):
    articles = handbook(5, "Hauptseite")
    wiki, crawl = private_wiki(tmp_path, articles, "de", monkeypatch)
    with wiki:
        crawl.crawl(wiki.origin)
    assert_crawled_cleanly(crawl, wiki, articles)
    asked = re.findall(r"Spezial:(\w+)", " ".join(wiki.requests))
    assert set(asked) == {"Anmelden", "Alle_Seiten"}
