"""Delivery to an index that misbehaves in ways that a real one does not on demand."""

import json
import time

import pytest

from frontrank.common.errors import ConfigError, JobError
from frontrank.config.changes import Feed
from frontrank.config.loading import load_settings
from frontrank.config.network import NetworkSettings
from frontrank.features.changes import sender as sender_module
from frontrank.features.changes.feeding import FeedJob, send_all
from frontrank.features.changes.opensearch import COPY_FIELD, IndexUnavailable
from frontrank.features.changes.pruning import PruneJob
from frontrank.features.changes.sender import FeedSender
from frontrank.queries.feeds import feed_statuses
from frontrank.queries.status import status
from frontrank.service.alerts import troubles_in
from frontrank.service.steering import forget
from frontrank.storage import events
from frontrank.storage.opening import open_store
from tests.support.following import (
    ORIGIN,
    SETTINGS,
    differences,
    exported_pages,
    lose,
    publish,
    store,
    working,
)
from tests.support.site import Reply, Site


class FakeIndex(Site):
    """`refuse_request` may answer a bulk request, and `refuse_item` a document."""

    def __init__(self):
        super().__init__(fallback=self._answer)
        self.documents, self.mapping = {}, {}
        self.refuse_request = self.refuse_item = lambda _: None

    def _answer(self, request):
        answer = {}
        if "_bulk" in request.target:
            if refusal := self.refuse_request(request):
                return refusal
            answer = {"items": list(self._bulk(map(json.loads, request.body.splitlines())))}
        elif "_search" in request.target:
            copy = json.loads(request.body)["query"]["bool"]["must_not"]["term"][COPY_FIELD]
            stale = [(k, v) for k, v in self.documents.items() if v[COPY_FIELD] != copy]
            answer = {"hits": {"hits": [{"_id": k, "_source": v} for k, v in stale]}}
        elif request.method == "PUT":
            self.mapping |= json.loads(request.body)
        elif request.method == "GET":
            answer = {"pages": {"mappings": self.mapping}}
        return Reply(json.dumps(answer), headers={"Content-Type": "application/json"})

    def _bulk(self, lines):
        for line in lines:
            [(action, id)] = [(action, target["_id"]) for action, target in line.items()]
            source, status = {} if action == "delete" else next(lines), None
            if action == "delete":
                self.documents.pop(id, None)
            elif action == "update" and id in self.documents:
                self.documents[id] |= source["doc"]
            elif not (status := 404 if action == "update" else self.refuse_item(source)):
                self.documents[id] = source
            error = {"error": {"type": "some_exception", "reason": "It quotes the page."}}
            yield {action: {"status": status, **error} if status else {"status": 200}}


@pytest.fixture
async def index(db):
    await store(db, *(working(f"/{n}", "text") for n in range(6)))
    await publish(db)
    with FakeIndex() as index:
        yield index


@pytest.fixture
def sender(db, index):
    return FeedSender(db, SETTINGS, Feed(url=index.origin, index="pages"))


@pytest.fixture
def skip_time(monkeypatch):
    def skip(seconds, real=time.time):
        monkeypatch.setattr(time, "time", lambda: real() + seconds)

    return skip


async def drain(sender):
    while await sender.send_some():
        pass


async def faults(db, index):
    return differences(index.documents.values(), await exported_pages(db))


@pytest.mark.parametrize("code", [400, 429, 500])
async def test_a_refused_page_blocks_nothing_and_is_tried_again(db, index, sender, skip_time, code):
    index.refuse_item = lambda source: source["url"].endswith("/2") and code
    await drain(sender)
    await store(db, working("/3", "edited", ["/2"]))
    await publish(db)
    await drain(sender)
    assert await faults(db, index) == [f"{ORIGIN}/2"]
    [feed] = await feed_statuses(db)
    assert feed.problem == f"it refused 1 page, such as {ORIGIN}/2 ({code} some_exception)"
    index.refuse_item = lambda source: None
    skip_time(3600)
    await drain(sender)
    assert await faults(db, index) == []
    assert [(f.lag_seconds, f.refused, f.problem) for f in await feed_statuses(db)] == [
        (0, 0, None)
    ]


@pytest.mark.parametrize("hangs_up", [False, True])
async def test_a_request_that_is_too_large_is_split_down_to_the_page(db, index, sender, hangs_up):
    def refuse(request):
        if len(request.body) > 2000 and hangs_up:
            raise ConnectionAbortedError
        return len(request.body) > 2000 and Reply("Too large", 413)

    index.refuse_request = refuse
    await store(db, working("/1", "long " * 1000))
    await drain(sender)
    assert await faults(db, index) == [f"{ORIGIN}/1"]
    assert [feed.refused for feed in await feed_statuses(db)] == [1]


async def test_a_day_away_shows_as_lag_and_loses_nothing(db, index, sender, skip_time):
    await drain(sender)
    await lose(db, "/0")
    index.refuse_request = lambda request: Reply("Away", 503)
    with pytest.raises(IndexUnavailable):
        await drain(sender)
    skip_time(86400)
    [feed] = (now := await status(db)).feeds
    assert (round(feed.lag_seconds, -2), feed.problem) == (86400, "it answered 503")
    assert f"feed-behind {feed.index}" in troubles_in(now)
    index.refuse_request = lambda request: None
    await drain(sender)
    assert await faults(db, index) == []
    assert f"feed-behind {feed.index}" not in troubles_in(await status(db))


async def test_an_index_that_takes_no_page_keeps_the_cursor(db, index, sender):
    index.refuse_item = lambda source: 429
    with pytest.raises(IndexUnavailable, match="refuses every page"):
        await drain(sender)
    index.refuse_item = lambda source: None
    await drain(sender)
    assert await faults(db, index) == []


async def test_a_page_from_a_first_request_that_was_never_confirmed_is_cleared(db, index, sender):
    def take_and_fail(request):
        list(index._bulk(map(json.loads, request.body.splitlines())))
        return Reply("Gateway timeout", 504)

    index.refuse_request = take_and_fail
    with pytest.raises(IndexUnavailable):
        await drain(sender)
    index.refuse_request = lambda request: None
    await lose(db, "/0")
    await drain(sender)
    assert await faults(db, index) == []


async def test_a_new_score_does_not_displace_a_page_of_the_copy(db, index, sender, monkeypatch):
    monkeypatch.setattr(sender_module, "_ROWS_A_REQUEST", 5)
    assert await sender.send_some()
    await events.append(db, [events.Event(5, events.Kind.RELINKED, time.time())])
    await drain(sender)
    assert await faults(db, index) == []


async def test_a_delete_that_was_pruned_from_the_log_is_made_up_for(db, index, sender):
    await drain(sender)
    await lose(db, "/0")
    await events.prune(db, time.time())
    await drain(sender)
    assert await faults(db, index) == []


async def test_another_store_sweeps_only_once_it_is_complete_and_within_its_scope(index, sender):
    def paths():
        return sorted(page["url"].removeprefix(ORIGIN) for page in index.documents.values())

    await drain(sender)
    index.documents["x"] = {"url": "http://b.test/", COPY_FIELD: "of another site"}
    settings = SETTINGS.model_copy(
        update={"crawl": SETTINGS.crawl.model_copy(update={"exclude": ["/5"]})}
    )
    async with open_store("other.db", create=True) as other:
        await store(other, working("/0", "text", ["/1", "/2"]))
        await publish(other)
        await drain(FeedSender(other, settings, sender.feed))
        assert len(paths()) == 7
        await store(other, working("/1", "text"))
        await lose(other, "/2")
        await drain(FeedSender(other, settings, sender.feed))
    assert paths() == ["/0", "/1", "/5", "http://b.test/"]


async def test_an_index_without_the_whole_source_gets_no_partial_update(db, index, sender):
    index.mapping = {"_source": {"excludes": ["text"]}}
    await drain(sender)
    await store(db, working("/3", "edited", ["/2"]))
    await publish(db)
    await drain(sender)
    assert await faults(db, index) == []
    assert not any(b'"update"' in request.body for request in index.requests)


async def test_forget_deletes_from_the_index_or_says_that_it_could_not(db, index, sender):
    await drain(sender)
    settings = SETTINGS.model_copy(update={"feeds": [sender.feed]})
    await forget(db, settings, f"{ORIGIN}/1")
    assert await faults(db, index) == []
    with pytest.raises(JobError, match=r"no \[\[feeds\]\] table"):
        await forget(db, SETTINGS, f"{ORIGIN}/2")
    index.refuse_request = lambda request: Reply("Away", 503)
    with pytest.raises(JobError, match="may still have what was forgotten: it answered 503"):
        await forget(db, settings, f"{ORIGIN}/3")
    index.refuse_request = lambda request: None
    await drain(sender)
    assert (len(index.documents), await faults(db, index)) == (3, [])


async def test_the_job_obeys_retry_after_and_is_silent_when_idle(db, index, sender):
    settings = SETTINGS.model_copy(update={"feeds": [sender.feed]})
    index.refuse_request = lambda request: Reply("Slow down", 429, {"Retry-After": "300"})
    assert await FeedJob(db, settings).step() == 300
    index.refuse_request = lambda request: None
    await drain(sender)
    index.requests.clear()
    await drain(sender)
    assert index.requests == []
    await PruneJob(db, SETTINGS).finish()  # The feed is no longer in the settings.
    assert await feed_statuses(db) == []


@pytest.mark.parametrize(("username", "header"), [("u", "Basic dTprZXk="), (None, "ApiKey key")])
async def test_credentials_go_through_the_proxy(db, index, monkeypatch, username, header):
    monkeypatch.setenv("SEARCH_SECRET", "key")
    index.refuse_request = lambda request: Reply("Who?", 401)
    feed = Feed(url=index.origin, index="p", username=username, secret_env="SEARCH_SECRET")
    network = NetworkSettings(proxy=index.origin)
    settings = SETTINGS.model_copy(update={"db": db.location, "feeds": [feed], "network": network})
    with pytest.raises(JobError, match=r"answered 401\. Check the feed's username and secret"):
        await send_all(settings)
    assert {request.headers["Authorization"] for request in index.requests} == {header}
    assert all(target.startswith("http://") for target in index.targets)  # As a proxy is asked.


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('url = "http://u:hunter2@a.test"\nindex = "p"', "no user name or password"),
        ('url = "http://a.test"\nindex = "p"\npassword = "hunter2"', "secrets do not belong"),
        ('url = "http://a.test"\nindex = "*"', "one index's name"),
        ('url = "http://a.test"\nindex = "p"\nusername = "u"', "no password"),
    ],
)
def test_a_bad_feed_is_refused_without_repeating_a_secret(tmp_path, lines, words):
    (tmp_path / "frontrank.toml").write_text(f"[[feeds]]\n{lines}")
    with pytest.raises(ConfigError, match=words) as refusal:
        load_settings()
    assert "hunter2" not in str(refusal.value)
