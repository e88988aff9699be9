"""The API and the metrics give what `broken` and `whatif` do."""

import urllib.request

import pytest

from frontrank.client import ApiError, Client
from tests.support.rot import rotten, works
from tests.support.web import web_server

OWNERS = [{"name": "People", "match": ["/hr/"]}, {"name": "IT", "match": ["it.test"]}]


def test_links_mending_trends_and_what_if_are_in_the_api(tmp_path):
    story = rotten(tmp_path / "crawl.db")
    story.tell(works("/hr/gone"))
    with web_server(story.db, report={"owners": OWNERS}) as web:
        client = Client(web.origin)
        for endpoint, flags in {
            "links": ["--by", "link"],
            "mended": ["--mended", "--by", "link"],
            "trend": ["--trend"],
        }.items():
            rows = client.get(f"broken/{endpoint}", owner="People")["rows"]
            assert rows and rows == story.ask("broken", *flags, "--owner", "People", "--all")
        told = client.post("whatif", delete=["/hr/pay"])
        assert told["breaks"] == story.ask("whatif", "--delete", "/hr/pay")["breaks"] != []
        with pytest.raises(ApiError, match="no URL of the crawl fits") as refused:
            client.post("whatif", delete=["/nothing"])
        assert refused.value.status == 400
        with urllib.request.urlopen(f"{web.origin}/metrics") as answer:
            metrics = answer.read().decode()
    assert 'frontrank_broken_links{owner="People",state="dead"} 2.0' in metrics
    assert 'frontrank_broken_links{owner="IT",state="forbidden"} 0.0' in metrics
