import pytest
from pydantic import ValidationError

from frontrank.config.rules import Rule
from frontrank.config.settings import Settings
from frontrank.crawler.parse import media
from frontrank.crawler.policy.policy import Policy
from frontrank.storage.records import State

HOST = "http://a"


def policy(platform=None, crawl=None, **tables):
    settings = Settings(crawl={"seeds": [f"{HOST}/"], **(crawl or {})}, **tables)
    return Policy(settings, {HOST: platform} if platform else None)


def fetches(policy, target):
    return policy.admit(policy.rewrite(HOST + target)).state is State.QUEUED


NEVER = {
    None: """/logout /app/Account/LogOff /users/sign_out /wiki/logout.action /index.php/logout
        /logout.php?x=1 /%6Cogout /unsubscribe/9f /x?action=DELETE /x?a=1&%61ction=delete /?logout
        /files/7/delete /delete.php?id=7 /pub/?C=N;O=D /adfs/ls/?wa=wsignin1.0 /sso?SAMLRequest=x
        /a/help/help/help/ /ab/c/ab/c/ab/""",
    "mediawiki": """/index.php?title=A&action=edit /w/index.php?title=A&action=history
        /wiki/Special:UserLogout /index.php?title=Special%3ARandom /wiki/A?oldid=3
        /index.php?title=A&redirect=no /index.php?title=A&action=view&redlink=1 /api.php""",
    "confluence": """/confluence/exportword?pageId=1 /x?atl%5Ftoken=1 /pages/editpage.action?a=1
        /pages/diffpagesbyversion.action /label/HR/pay /login.action""",
    "gitlab": """/admin /api/v4/x /g/p.git /g/p/-/archive/m.zip /g/p/-/issues/new /g/p/activity
        /g/p/-/blame/m/a /g/p/-/commit/1f /g/p/-/issues?label_name%5B%5D=x /g/p/-/wikis/a/edit""",
    "sharepoint": """/_layouts/15/SignOut.aspx /Lists/A/EditForm.aspx?ID=1 /s/_api/web
        /Lists/A/AllItems.aspx?FilterField1=x""",
}
ALWAYS = {
    None: """/wiki/Logout /wiki/How_to_delete_a_branch /commands/delete.html /commands/logout/
        /docs/logout.html /logout-policy /x?q=logout /x?q=a%26action=delete /x?transaction=delete
        /blog/2020/05/delete /2001/01/01/01 /java/lang/java/ /x?c=1""",
    "mediawiki": """/index.php/Logout /index.php?title=A&action=view /wiki/Special_offers
        /index.php?title=Special:AllPages&from=B /shop?action=list&limit=5""",
    "confluence": "/pages/viewpage.action?pageId=1 /display/HR/Logout /display/HR/labels",
    "gitlab": "/g/api /g/p/-/blob/m/new /g/p/-/tree/m/raw /g/p/-/issues?page=2 /g/p/-/wikis/logout",
    "sharepoint": "/_layouts/15/Doc.aspx?sourcedoc=1 /_layouts/DocIdRedir.aspx?ID=1 /Pages/a.aspx",
}


@pytest.mark.parametrize("platform", NEVER)
def test_a_preset_keeps_off_harm_and_noise_but_not_off_content(platform):
    rules = policy(platform)
    assert [target for target in NEVER[platform].split() if fetches(rules, target)] == []
    assert [target for target in ALWAYS[platform].split() if not fetches(rules, target)] == []


@pytest.mark.parametrize(
    ("target", "expected"),
    [
        ("/p;JSESSIONID=1A?b=%2F&utm_source=x&a", "/p?b=%2F&a"),
        ("/p?PHPSESSID=1&ASPSESSIONIDQQ=2", "/p"),
        ("/p?z=1&&a=utm_x", "/p?z=1&&a=utm_x"),
    ],
)
def test_session_ids_go_and_the_rest_stays_as_written(target, expected):
    assert policy().rewrite(HOST + target) == HOST + expected


def test_a_platform_holds_only_for_its_host():
    rules = policy(crawl={"allow": ["b"]})
    history = "/index.php?title=A&action=history"
    assert fetches(rules, history)
    rules.recognise(HOST, "mediawiki")
    assert not fetches(rules, history)
    assert rules.admit(f"http://b{history}").state is State.QUEUED


def test_presets_can_be_chosen_and_switched_off():
    assert policy(presets={"hosts": {"a": "gitlab"}}).platform_of(f"{HOST}/") == "gitlab"
    assert fetches(policy("gitlab", presets={"hosts": {"a": "none"}}), "/admin")
    assert fetches(policy("gitlab", presets={"recognise": False}), "/admin")
    assert fetches(policy(presets={"any_site": False}), "/logout")


def test_urls_are_classified():
    rules = policy("sharepoint")
    targets = [
        "/Pages/PageNotFoundError.aspx?u=1",
        "/_layouts/15/Throttle.htm",
        "/auth?client_id=a&response_type=code",
    ]
    assert [rules.classify(HOST + t).action for t in targets] == ["dead", "throttle", "login"]
    assert rules.classify(f"{HOST}/Pages/a.aspx") is None
    assert rules.rewrite(f"{HOST}/Sites/%C3%89?ID=X") == f"{HOST}/sites/%C3%89?ID=X"


def test_each_action_of_a_users_rule_has_its_effect_and_is_named():
    rules = policy(
        rules=[
            {"action": "allow", "match": "/team/logout"},
            {"action": "drop", "segments": "print", "name": "print views"},
            {"action": "skip", "params": "year=19*", "unless": "/history*"},
            {"action": "rewrite", "replace": r"/v1/(\w+)", "by": r"/v2/\1"},
            {"action": "boost", "match": "/v2/", "factor": 3},
            {"action": "boost", "match": "*/new", "factor": 2},
            {"action": "noindex", "match": "/v2/"},
            {"action": "follow", "match": "/v2/"},
        ]
    )
    assert fetches(rules, "/team/logout")
    assert rules.admit(f"{HOST}/a/Print/b")[:3] == (State.SKIPPED, "rule 2: print views", True)
    assert rules.admit(f"{HOST}/?year=1999")[:3] == (State.SKIPPED, "rule 3: year=19*", False)
    assert fetches(rules, "/history?year=1999")
    url = rules.rewrite(f"{HOST}/v1/new")
    assert (url, rules.boost(url), rules.boost(f"{HOST}/")) == (f"{HOST}/v2/new", 6, 1)
    assert rules.parse_options(url).noindex
    assert rules.parse_options(url).follow
    actions = [line.split()[0] for line in rules.applied(f"{HOST}/v1/new")]
    assert actions == ["rewrite", "noindex", "follow", "boost", "boost"]


def test_scope_exclusions_and_length_come_before_any_rule():
    rules = policy(crawl={"exclude": ["/x"]}, rules=[{"action": "allow", "match": "*"}])
    assert rules.admit("http://b/").state is State.EXTERNAL
    assert rules.admit(f"{HOST}/x").reason == "excluded by /x"
    assert "limits.url_length" in rules.admit(f"{HOST}/{'y' * 2048}").reason


def test_a_check_of_outside_links_keeps_off_unsubscribe_links():
    rules = policy(crawl={"check_external": True})
    assert rules.admit("http://b/unsubscribe/1").state is State.SKIPPED
    assert rules.admit("http://b/news").state is State.EXTERNAL


def test_content_settings_reach_the_pages_that_they_name():
    selectors = [{"match": "/wiki/", "main": "#c"}]
    rules = policy(content={"without_full_text": "/hr/", "selectors": selectors})
    hr, wiki = (rules.parse_options(f"{HOST}/{folder}/x") for folder in ("hr", "wiki"))
    assert (hr.keep_text, hr.main, wiki.keep_text, wiki.main) == (False, None, True, "#c")


def test_documents_are_downloaded_only_on_request():
    assert policy().parsed_type(f"{HOST}/a.pdf", media.PDF) is None
    reading = policy(content={"documents": True})
    assert reading.parsed_type(f"{HOST}/a.DOCX?v=1", media.BINARY) == media.DOCX
    assert reading.parsed_type(f"{HOST}/a.iso", media.BINARY) is None


@pytest.mark.parametrize(
    ("rule", "complaint"),
    [
        ({"action": "drop"}, "names no URLs"),
        ({"action": "boost", "match": "/a"}, "factor"),
        ({"action": "drop", "match": "/a", "strip": "x"}, "rewrite"),
        ({"action": "rewrite", "replace": "a", "by": r"\2"}, "substitution"),
    ],
)
def test_a_rule_that_could_do_nothing_is_refused(rule, complaint):
    with pytest.raises(ValidationError, match=complaint):
        Rule(**rule)


def test_a_wrong_selector_is_refused():
    with pytest.raises(ValidationError, match="not a CSS selector"):
        Settings(content={"selectors": [{"match": "/", "main": "div >> ["}]})
