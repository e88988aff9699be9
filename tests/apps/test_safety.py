"""Links that act or carry a secret, on an application that has no preset."""

from pathlib import Path

import pytest

from frontrank.config.settings import Settings
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.records import State
from tests.support.crawling import Crawl
from tests.support.site import Reply, Site, page

HOST = "http://a"
KEY = "fbaeebf87e3488ef83bf9ce443e553e9c401cf82"

ACTS = f"""/doku.php?id=a&do=edit /wiki/A?action=edit&section=2 /wiki/A?action=new /x?do=revert
    /ticket/1?replyto=2 /newticket /issues/new /issues/3/edit /issues/3/copy /items/3/edit/
    /wiki/Leave/edit /wiki/Leave/rename /Tickets/Edit/12 /watchers/watch?object_id=3 /prefs
    /o/r/_edit/main/README.md /o/r/_delete/main/a.md /bug_update_edit.php?id=1
    /enter_bug.cgi /o/r/archive/main.zip
    /r/snapshot/r-1.tar.gz /zip-attachment/ticket/1/ /browser?format=zip
    /wikiedit?name=a /tktnew /issues.atom?key={KEY} /feed?rss_token=Zx81kQp2w9
    /+logout /+modify/A /%2Bsubscribe/A /A/@@edit /A/@@manage-delete /A/~delete /+ajaxdelete/A
    /x?_wpnonce=0a1b2c3d4e"""
ACTS_IF_SIGNED_IN = """/my/account /my/api_key /user/settings/security/two_factor/enroll
    /repo/create /o/r/fork /o/r/action/star /notifications /admin/users /projects/p/settings
    /news/new /bin/edit/Main/Leave /subscribe/leave
    /o/r/edit/main/README.md
    /issues/bulk_edit /account_page.php /Account/Manage"""
PAGES = """/c++/intro /~editor/ /~mark /+show/A /@@view /_static/add.png /docs/delete/rows
    /commands/delete.html /docs/settings/ /manual/copy /wiki/Edit /wiki/Logout /wiki/Settings
    /projects/p/wiki/Delete /doku.php?id=logout /index.php?title=New /std/keyword.move.html
    /hr/new/starters.html /admin/forms.pdf /news/archive/2020/ /blog/2020/05/move /renew /credit
    /spaces/IT/pages/14/Delete /browse?key=HR-1234 /x?action=news /x?mode=editorial /x?q=edit
    /list?pageToken=CiAKGjBpNDd2Nmp2 /glossary?token=operator /files/report.zip /watches/"""


def policy(*, signed_in=False, **tables):
    credentials = [{"origin": HOST, "kind": "bearer", "secret_env": "X"}] * signed_in
    return Policy(Settings(crawl={"seeds": [f"{HOST}/"]}, credentials=credentials, **tables))


def fetched(rules, targets):
    return [
        t for t in targets.split() if rules.admit(rules.rewrite(HOST + t)).state is State.QUEUED
    ]


@pytest.mark.parametrize("signed_in", [False, True])
def test_no_link_that_acts_is_requested_but_pages_about_actions_are(signed_in):
    rules = policy(signed_in=signed_in, rules=[{"action": "follow", "match": "*"}])
    assert fetched(rules, ACTS) == []
    assert fetched(rules, PAGES) == PAGES.split()
    assert fetched(rules, ACTS_IF_SIGNED_IN) == ([] if signed_in else ACTS_IF_SIGNED_IN.split())


def test_lists_behind_a_mark_are_followed_but_not_searched():
    targets = ["/+history?page=2", "/all/@@search", "/+show/history", "/history"]
    noindex = [policy().parse_options(HOST + target).noindex for target in targets]
    assert noindex == [True, True, False, False]


def test_allow_overrides_it_all():
    rules = policy(signed_in=True, rules=[{"action": "allow", "match": "*"}])
    assert fetched(rules, ACTS) == ACTS.split()
    assert rules.rewrite(f"{HOST}/f?key={KEY}") == f"{HOST}/f?key={KEY}"


def test_a_seed_may_carry_a_key():
    seed = f"{HOST}/start?token={KEY}"
    rules = Policy(Settings(crawl={"seeds": [seed]}))
    assert rules.admit(rules.rewrite(seed)).state is State.QUEUED


@pytest.mark.parametrize(
    "attribute",
    ["data-confirm=Sure?", "hx-delete=/x", "onclick='return confirm(1)'", "data-ajax-method=POST"],
)
def test_a_link_that_asks_first_or_posts_is_no_link(attribute):
    body = f"<a href=/x {attribute}>x</a><a href=/y onclick=count()>y</a>"
    assert parse(ParseJob(f"{HOST}/", body.encode())).content.links == [f"{HOST}/y"]


def test_a_red_link_is_a_wanted_page_and_does_not_open_the_editor():
    body = b"""<a class="wiki-page new" href="/wiki/A?parent=B">a</a> <a class=new href=/news>n</a>
        <a class="missing wiki" href=/wiki/C rel=nofollow>c</a>"""
    content = parse(ParseJob(f"{HOST}/", body, options=ParseOptions(follow=True))).content
    assert content.links == [f"{HOST}/news"]
    assert content.wanted == [f"{HOST}/wiki/A", f"{HOST}/wiki/C"]


def test_a_key_is_neither_requested_nor_stored(tmp_path):
    feed = f"/issues.atom?key={KEY}"
    shown = (
        f'<a href="{feed}">{feed}</a> <a href="{feed}#top">top</a> <img src="/me.png?token={KEY}">'
    )
    pages = {
        "/": page("/moved", "/issues/1/edit", text=shown),
        "/moved": Reply(status=302, headers={"Location": f"/file?access_token={KEY}"}),
    }
    crawl = Crawl(tmp_path / "crawl.db")
    crawl.configure("[content]\nimages = true\nfragments = true")
    with Site(pages) as site:
        crawl.crawl(site.url())
    assert [target for target in site.targets if KEY in target or "edit" in target] == []
    assert not any(KEY.encode() in file.read_bytes() for file in Path(tmp_path).glob("crawl.db*"))
    assert KEY not in crawl.do("export", "links")
    assert "a key or a token" in crawl.do("explain", site.url("/issues.atom?key=REDACTED"))
    assert "links that edit" in crawl.do("explain", site.url("/issues/1/edit"))
