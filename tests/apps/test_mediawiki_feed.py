"""A real MediaWiki announces its edits in a feed, which is behind its login too."""

import json
import time

from tests.apps.test_mediawiki import handbook, private_wiki


def test_ten_visits_find_three_edits(tmp_path, monkeypatch):
    articles = handbook(60, "Main Page")
    wiki, crawl = private_wiki(tmp_path, articles, "en", monkeypatch)
    edited = ["Topic 17", "Topic 41", "Topic 58"]
    with wiki:
        crawl.crawl(wiki.origin)
        time.sleep(1)  # The feed's dates are whole seconds.
        for title in edited:
            wiki.edit(title, f"{articles[title]}\n\nQuince is served on Fridays.")
        before = len(wiki.requests)
        crawl.crawl("--revisit", "all", "--max-pages", 10)
        requests = wiki.requests[before:]
    pages = map(json.loads, crawl.run("export", "pages", "--format", "jsonl").out.splitlines())
    assert {page["url"] for page in pages if "Quince" in page["text"]} == set(map(wiki.url, edited))
    assert len(requests) <= 22 and not any("diff=" in request for request in requests)
