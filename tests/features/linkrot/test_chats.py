import json

import pytest

from frontrank.service.chats import Message, Url, body_for

FORMATS = ["json", "slack", "teams", "google-chat"]


def message(url, count=1, words=" is dead"):
    rows = [{"url": url}] * min(count, 50)
    return Message(
        "News",
        [[Url(url), words, Url(url)]] * min(count, 10),
        count,
        {"event": "broken"},
        "broken",
        rows,
    )


def runs(body):
    [attachment] = body["attachments"]
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert {block["type"] for block in attachment["content"]["body"]} == {"RichTextBlock"}
    return [run for block in attachment["content"]["body"] for run in block["inlines"]]


def text_of(body):
    return body.get("text") or "".join(run["text"] for run in runs(body))


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("length", [100, 480, 2000])
def test_a_long_message_is_cut_to_fit_and_counts_the_rest(format, length):
    body = body_for(message("http://a.test/?" + "&" * length, 60, " ist tot " + "ü" * 200), format)
    text = text_of(json.loads(body))
    assert len(body) <= 28_000 and len(text) < 4000
    assert text.endswith(f"and {60 - text.count('ist tot')} more")


@pytest.mark.parametrize("format", FORMATS)
def test_crawled_text_calls_nobody_and_disguises_no_link(format):
    sent = message("http://a.test/*b*?{{DATE(2020)}}|x", words=" <!channel> <users/all>\x1b")
    body = json.loads(body_for(sent, format))
    text = text_of(body)
    assert "http://a.test/%2Ab%2A?%7B%7BDATE(2020)%7D%7D%7Cx" in text and "\x1b" not in text
    if format == "teams":  # A run is never read as markup.
        assert ["selectAction" in run for run in runs(body)] == [False, True, False, True]
    else:
        assert "<" not in text
