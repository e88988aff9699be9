import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

from frontrank.cli.app import run
from frontrank.features.linkrot.verify import folder
from tests.support.site import Reply, Site, page, redirect


@pytest.fixture
def verify(capsys):
    def verify(*arguments, status=1, format="json"):
        code = run(["verify", *map(str, arguments), "--format", format, "--delay", "0"])
        out, verify.err = capsys.readouterr()
        assert code == status, verify.err
        if format != "json" or not out:
            return out
        return [(row["page"], row["target"], row["kind"]) for row in json.loads(out)]

    return verify


def build(files):
    for name, text in files.items():
        path = Path("public", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return "public"


@pytest.mark.parametrize(
    ("html", "target", "kind"),
    [
        ('<a rel="nofollow" href="x.html?v=1">', "/x.html", "link"),
        ('<a href="empty/">', "/empty/", "link"),
        ('<a href="Guide/">', "/Guide/", "link"),
        ('<base href="/guide/"><a href="a.png">', "/guide/a.png", "link"),
        ('<iframe src="x.html"></iframe>', "/x.html", "link"),
        ('<meta http-equiv="Refresh" content="0; url=x.html">', "/x.html", "link"),
        ('<link rel="next" href="x.html">', "/x.html", "link"),
        ('<img src="a.png" srcset="a.png 1x,w_1,h_2.png 2x">', "/w_1,h_2.png", "image"),
        ('<picture><source srcset="x.webp"></picture>', "/x.webp", "image"),
        ('<a href="x.png"><img src="x.png"></a>', "/x.png", "image"),
        ('<link rel="Shortcut Icon" href="x.ico">', "/x.ico", "image"),
        ('<link rel="alternate stylesheet" href="x.css">', "/x.css", "stylesheet"),
        ('<script src="größe.js"></script>', "/größe.js", "script"),
        ('<video src="x.mp4" poster="a.png"></video>', "/x.mp4", "media"),
        ('<a href="guide#end">', "/guide#end", "fragment"),
        ('<a href="#end">', "/index.html#end", "fragment"),
    ],
)
def test_each_way_to_refer_to_something_missing_is_a_fault(verify, html, target, kind):
    build({"index.html": html, "a.png": "", "guide/index.html": "", "empty/a.txt": ""})
    assert verify("public") == [("/index.html", target, kind)]


def test_what_works_in_a_browser_passes(verify):
    hrefs = ["#", "#top", "#/route", "a.pdf#page=2", "g/#:~:text=a", "g/#old", "g/#get%28%29"]
    hrefs += ["g/#gr%C3%B6%C3%9Fe", "g/#größe", "100%25 sure%3F.html", "moved.html#any", "g//"]
    hrefs += ["mailto:a@b.test", "javascript:go()", "//outside.invalid/", " g/index.html\n"]
    extra = '<a href="delete" data-method="delete"><!-- <img src="x"> --><link rev=made href=me>'
    build({
        "index.html": "".join(f'<a href="{href}">' for href in hrefs) + extra,
        "g/index.html": '<a name="old"><p id="get%28%29"><p id="größe">'.encode("cp1252"),
        "100% sure?.html": '<a href="#here" id="here"><a href="g/">'.encode("utf-16"),
        "moved.html": '<meta http-equiv="refresh" content="0; url=g/">',
        "a.pdf": "",
    })  # fmt: skip
    Path("public/g/loop").symlink_to("..")
    assert verify("public", status=0) == []
    assert "Not checked: 1 URL, outside" in verify.err
    assert [path.name for path in Path().iterdir()] == ["public"]


def test_several_processes_find_what_one_does(verify, monkeypatch):
    build({f"{n}.html": f'<a href="{n + 1}.html#a" id="a">' for n in range(40)})
    monkeypatch.setattr(folder, "_BYTES_FOR_A_PROCESS", 1)
    assert verify("public") == [("/39.html", "/40.html", "link")]


def test_a_folder_can_be_served_below_a_path_and_without_extensions(verify):
    build({"index.html": '<a href="/v2/a"><a href="https://docs.test/v2/b"><a href="/v1/">'})
    build({"a.html": ""})
    flags = ["--base-url", "https://docs.test/v2"]
    assert [row[1] for row in verify("public", *flags)] == ["/a", "/b"]
    assert [row[1] for row in verify("public", *flags, "--clean-urls")] == ["/b"]
    assert verify("public", *flags, "--clean-urls", "--exclude", "/v2/b", status=0) == []


def test_fail_on_lists_every_fault_and_fails_on_some(verify):
    build({"index.html": '<img src="x.png"><a href="#x">'})
    assert len(verify("public", "--fail-on", "link,script", status=0)) == 2
    verify("public", "--fail-on", "link", "--fail-on", "Image")
    assert "1 fault on 1 page" in verify.err


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_baseline_lets_its_faults_pass_and_junit_keeps_text_as_text(verify, encoding):
    build({"index.html": '<a href="old.html">', "sound.html": ""})
    Path("known.json").write_text(
        json.dumps([{"page": "/index.html", "target": "/old.html"}]), encoding
    )
    assert verify("public", "--baseline", "known.json", status=0) == []
    build({"index.html": '<a href="old.html"><a href="%3Cb%3E%5D%5D%3E%01%EF%BF%BF">'})
    report = ElementTree.fromstring(verify("public", "--baseline", "known.json", format="junit"))
    assert report.attrib.keys() <= {"name", "time", "tests", "failures", "errors"}  # For Jenkins.
    assert [report[0].get(count) for count in ("tests", "failures", "skipped")] == ["3", "1", "1"]
    assert report.find(".//failure").get("message") == "/<b>]]>\ufffd\ufffd: no such file"


def test_a_site_is_read_through_its_redirects_and_within_its_rules(verify):
    tries = iter([Reply(status=429, headers={"Retry-After": "0"}), page(title="Busy")])
    home = page("/old#kept", "/old#gone", "/crash", "/loop", "/busy", "/private/a", "/closed")
    pages = {
        "/": home,
        "/robots.txt": Reply("User-agent: *\nDisallow: /private/"),
        "/old": redirect("/new"),
        "/new": Reply('<p id="kept"><img src="/moved.png"><a rel="nofollow" href="/gone">'),
        "/moved.png": redirect("/gone.png"),
        "/crash": Reply(status=500),
        "/loop": redirect("/loop"),
        "/busy": lambda request: next(tries),
        "/closed": Reply(status=403),
    }
    with Site(pages) as site:
        found = [
            tuple(cell.removeprefix(site.origin) for cell in row) for row in verify(site.url())
        ]
    assert found == [
        ("/", "/crash", "error"),
        ("/", "/loop", "link"),
        ("/", "/old#gone", "fragment"),
        ("/new", "/gone", "link"),
        ("/new", "/moved.png", "image"),
    ]
    assert "/private/a" not in site.targets and site.targets.count("/new") == 1
    assert "robots.txt" in verify.err and "403" in verify.err and not list(Path().iterdir())


def test_a_baseline_holds_for_a_preview_on_another_port(verify):
    with Site({"/": page("/gone")}) as one, Site({"/": page("/gone")}) as other:
        [(on, target, _)] = verify(one.url())
        Path("known.json").write_text(json.dumps([{"page": on, "target": target}]))
        verify(other.url(), "--baseline", "known.json", status=0)


def test_outside_links_are_asked_for_only_on_request(verify):
    with Site({"/a": redirect("/gone"), "/b": page("/deeper"), "/c": Reply(status=999)}) as outside:
        links = page(*map(outside.url, ["/a", "/b", "/c"]))
        with Site({"/": links}) as site:
            for subject in (site.url(), build({"index.html": links.body})):
                outside.requests.clear()
                assert verify(subject, status=0) == [] and not outside.requests
                assert [row[1] for row in verify(subject, "--check-external")] == [
                    outside.url("/a")
                ]
                assert "/deeper" not in outside.targets


def test_a_site_that_cannot_be_read_whole_does_not_pass(verify):
    with Site(fallback=Reply(status=401)) as site:
        verify(site.url())
    assert "nothing was verified" in verify.err and "401" in verify.err
    with Site({f"/{n}": page(f"/{n + 1}", title=f"Page {n}") for n in range(9)}) as site:
        verify(site.url("/0"), "--max-pages", 3)
    assert "more than 3 pages" in verify.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["dist"], "is no folder"),
        (["./dist/html"], "is no folder"),
        (["public/index.html"], "is no folder"),
        (["public/img"], "holds no HTML file"),
        (["public", "--fail-on", "links"], "Choose from link, image"),
        (["public", "--baseline", "none.json"], "cannot read"),
        (["public", "--baseline", "public/index.html"], "not a JSON list"),
    ],
)
def test_wrong_usage_is_refused(verify, arguments, words):
    build({"index.html": "<p>", "img/a.png": ""})
    verify(*arguments, status=2)
    assert words in verify.err


def test_a_web_link_that_is_no_valid_url_is_a_fault(verify):
    bad = ["http://", "http://a b/", "//[::1/x", "https://wiki.test:80a/"]
    fine = ["mailto:a b", "tel:+1 2", "javascript:void(0)", "msteams://[x", "data:,", ""]
    html = "".join(f'<a href="{href}">x</a>' for href in bad + fine) + '<img src="http://:1/a">'
    expected = {*((href, "link") for href in bad), ("http://:1/a", "image")}
    assert {row[1:] for row in verify(build({"index.html": html}))} == expected
    with Site({"/": Reply(html)}) as site:
        assert {row[1:] for row in verify(site.url())} == expected


def test_a_link_from_the_root_that_forgets_the_base_url_is_a_fault(verify):
    fine = ["/v2/guide/", "/v1/guide/", "https://docs.test/guide/", "//docs.test/guide/"]
    html = "".join(f'<a href="{href}">x</a>' for href in [*fine, "/guide/"]) + '<img src="/a.png">'
    build({"index.html": html, "guide/index.html": "", "a.png": ""})
    flags = "public", "--base-url", "https://docs.test/v2/"
    assert verify(*flags) == [
        ("/index.html", "https://docs.test/a.png", "image"),
        ("/index.html", "https://docs.test/guide/", "link"),
    ]
    assert verify(*flags, "--exclude", "/a.png", "--exclude", "/guide/", status=0) == []
