import http.client
import random
import socket
import subprocess
import time
from contextlib import closing, contextmanager
from pathlib import Path
from urllib.parse import urljoin

import pytest

from frontrank.features.linkrot.whatif.change import PageMove, apache_rules, nginx_map
from tests.support.crawling import Crawl, eventually, path_of
from tests.support.rot import IT, at, dead, moved, rotten, works
from tests.support.site import Reply, Site, page, redirect

DEAD = ["/gone", "/b/gone"]


def random_web(seed):
    """{path: its links, or where it redirects}. It is sparse, so that changes make orphans."""
    draw = random.Random(seed)
    paths = [f"/{folder}/{letter}" for folder in "abc" for letter in "pqrstuvw"]
    hops = {f"/{folder}/hop": draw.choice(paths + DEAD) for folder in "abc"}
    targets = [*paths, *hops, *DEAD, "/", "http://outside.invalid/"]
    web = {path: draw.sample(targets, draw.randint(0, 4)) for path in paths}
    return {"/": ["/a/p", "/b/p", "/c/p", "/gone", *draw.sample(targets, 4)], **web, **hops}


def end_of(web, path):
    return end_of(web, web[path]) if isinstance(web.get(path), str) else path


def deleted(web):
    return {path: links for path, links in web.items() if not path.startswith("/b/")}


def hrefs(path, links):
    """Every other link within a directory is written as a relative one."""
    folder = path[: path.rindex("/") + 1]
    return [
        link.removeprefix(folder) if n % 2 and link != folder else link
        for n, link in enumerate(links)
    ]


def moved_web(web, to, *, redirects):
    """The pages of /b/ move with their hrefs as they are, and its redirects with their targets."""

    def new(path):
        return to + path[3:] if path.startswith("/b/") and path in known else path

    def moved_along(path):
        if isinstance(web[path], str):
            return new(web[path])
        return [urljoin(new(path), href) for href in hrefs(path, web[path])]

    known = reachable(web) & set(web)
    old = [path for path in web if new(path) != path]
    copies = {new(path): moved_along(path) for path in old}
    return deleted(web) | copies | {path: new(path) for path in old if redirects}


def mended(web):
    def works(link):
        return "://" in link or end_of(web, link) in web

    return web | {path: list(filter(works, web[path])) for path in ["/", "/a/p"]}


def reachable(web):
    found = ["/"]
    for path in found:
        links = web.get(path, [])
        found += [new for new in ([links] if isinstance(links, str) else links) if new not in found]
    return set(found)


def as_pages(web):
    return {
        path: redirect(links)
        if isinstance(links, str)
        else page(*hrefs(path, links), title=f"About {path}")
        for path, links in web.items()
    }


@pytest.mark.parametrize("seed", range(2))
def test_the_answer_is_what_a_crawl_of_the_changed_site_finds(tmp_path, seed):
    web, crawl = random_web(seed), Crawl(tmp_path / "before.db")
    changes = {
        "--delete /b/": deleted(web),
        "--move /b/ /d/": moved_web(web, "/d/", redirects=True),
        "--move /b/ /d/ --no-redirects": moved_web(web, "/d/", redirects=False),
        "--delete /b/* --mend re:/$ --mend /a/p": mended(deleted(web)),
    }
    with Site(as_pages(web)) as site:
        crawl.crawl(site.url())
        for n, (flags, changed) in enumerate(changes.items()):
            told, real = crawl.ask("whatif", *flags.split(), "--all"), Crawl(tmp_path / f"{n}.db")
            site.pages = as_pages(changed)
            real.crawl(site.url())
            ranks = {row["url"]: row["rank"] for row in real.ask("top", "--all") if row["rank"]}
            after = {row["url"]: row["after"] for row in told["ranks"] if row["after"]}
            assert after == pytest.approx(ranks, abs=1e-7), flags
            known = reachable(web) | (changed.keys() - web.keys())
            pages = {path for path in known if isinstance(changed.get(path), list)}
            assert {path_of(row["url"]) for row in told["orphans"]} == pages - reachable(changed)
            assert {
                (path_of(r["page"]), path_of(r["via"] or r["target"])) for r in told["breaks"]
            } == {
                (path, link)
                for path in pages
                for link in changed[path]
                if end_of(web, link) in web and end_of(changed, link) not in changed
            }, flags


def test_breaks_name_their_owner_text_and_redirect_and_nothing_changes(store_location):
    story = rotten(store_location)
    story.tell(works("/", "/hr/", IT, ("/wages", "Wages")), moved("/wages", "/hr/pay"))
    before = story.sql("SELECT * FROM urls ORDER BY id")
    told = story.ask("whatif", "--delete", "/hr/pay")
    assert sorted(tuple(row.values()) for row in told["breaks"]) == [
        (at("/"), at("/hr/pay"), "unowned", "Wages", at("/wages")),
        (at("/hr/"), at("/hr/pay"), "People", "link", None),
    ]
    cut = story.ask("whatif", "--delete", "/hr/pay", "-n", 1)
    assert (len(cut["breaks"]), len(cut["ranks"]), cut["totals"]["breaks"]) == (1, 1, 2)
    assert "1 page deleted, 2 links on 2 pages would break" in story.do(
        "whatif", "--delete", "/hr/pay"
    )
    assert story.sql("SELECT * FROM urls ORDER BY id") == before


def test_a_copy_takes_the_place_of_its_deleted_original(tmp_path):
    story = rotten(tmp_path / "crawl.db")
    twins = [works(path, "/deep", body="same") for path in ("/a", "/copy", "/copy2")]
    story.tell(
        works("/", "/a", "/copy", "/copy2", "/new/b"), *twins, works("/deep"), dead("/new/b")
    )
    told = story.ask("whatif", "--delete", "/a", "--all")
    after = {path_of(row["url"]): row["after"] for row in told["ranks"]}
    assert after["/copy"] > 0 and after["/deep"] > 0 and "/copy2" not in after
    assert told["orphans"] == []


def test_under_usage_it_starts_from_the_published_ranks_which_count_no_assets(tmp_path):
    now = time.strftime("%d/%b/%Y:%T +0000", time.gmtime(time.time() - 3600))
    agent = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
    Path("access.log").write_text(
        "".join(
            f'192.0.2.{n} - - [{now}] "GET {path} HTTP/1.1" 200 900 "-" "{agent}"\n'
            for path in ("/a", "/avatar")
            for n in range(1, 20)
        )
    )
    picture = Reply(b"\x89PNG", headers={"Content-Type": "image/png"})
    pages = {"/": page("/a", "/b", "/avatar"), "/a": page(title="A"), "/b": page(title="B")}
    crawl = Crawl(tmp_path / "crawl.db")
    with Site(pages | {"/avatar": picture}) as site:
        crawl.configure(f'[[usage]]\norigin = "{site.origin}"\nlog = "access.log"')
        crawl.crawl(site.url())
    published = {row["url"]: row["rank"] for row in crawl.ask("top", "--ranking", "usage")}
    told = crawl.ask("whatif", "--delete", "/b", "--ranking", "usage")["ranks"]
    assert {row["url"]: row["before"] for row in told} == pytest.approx(published, abs=1e-6)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ([], "name something"),
        (["--delete", "/nothing/"], "no URL of the crawl fits"),
        (["--mend", "re:("], "not a regular expression"),
        (["--move", "/nothing/", "/b/"], "no page to move"),
        (["--move", "/hr/", "/hr/"], "no page to move"),
        (["--move", "/hr/", "/people"], "with a slash too"),
        (["--move", "/h*/x", "/b/"], "takes no pattern"),
        (["--delete", "/hr/", "--no-redirects"], "Add --move"),
    ],
)
def test_wrong_usage_is_refused(tmp_path, flags, words):
    result = rotten(tmp_path / "crawl.db").run("whatif", *flags)
    assert result.status == 2 and words in result.err


@contextmanager
def serving(server, rules, folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    config = folder / "server.conf"
    if server == "nginx":
        line = rules.splitlines()[-1].removeprefix("#")
        temporary = [
            f"{kind}_temp_path {folder};"
            for kind in ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
        ]
        config.write_text(
            f"daemon off; master_process off; pid {folder}/pid; events {{}} http {{ access_log off;"
            f"{''.join(temporary)}\n{rules}\n"
            f"server {{ listen 127.0.0.1:{port}; {line} return 404; }} }}"
        )
        command = ["/usr/sbin/nginx", "-e", "stderr", "-c", config]
    else:
        modules = [
            f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so"
            for name in ("mpm_prefork", "authz_core", "rewrite")
        ]
        settings = [f"Listen 127.0.0.1:{port}", "ServerName test", f"PidFile {folder}/pid"]
        config.write_text("\n".join([*modules, *settings, f"ErrorLog {folder}/log", rules]))
        command = ["/usr/sbin/apache2", "-X", "-d", folder, "-f", config]

    def is_up():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    def location(target, host="wiki.test"):
        with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=20)) as connection:
            connection.request("GET", target, headers={"Host": host})
            return connection.getresponse().getheader("Location")

    with subprocess.Popen(command) as process:
        try:
            eventually(is_up)
            yield location
        finally:
            process.kill()


@pytest.mark.parametrize("server", ["nginx", "apache"])
def test_real_servers_redirect_as_the_map_says_whatever_an_address_holds(server, tmp_path):
    moves = [
        ("/docs/", "/docs/v1/"),
        ("wiki.test/a.b (c);'$1/", 'https://new.test/größe $host"{}/'),
        ("/page", "/moved"),
        ("/view?id=1", "/one?x=2"),
    ]
    rules = [PageMove.parse(*move).rule_for("http://wiki.test") for move in moves]
    with serving(
        server, (nginx_map if server == "nginx" else apache_rules)(rules), tmp_path
    ) as location:
        assert location("/docs/a%20b.png?x=1") == "http://wiki.test/docs/v1/a%20b.png?x=1"
        assert (
            location("/a.b%20(c);'$1/x") == "https://new.test/gr%C3%B6%C3%9Fe%20%24host%22%7B%7D/x"
        )
        assert location("/page?q=1") == "http://wiki.test/moved?q=1"
        assert location("/view?id=1") == "http://wiki.test/one?x=2"
        assert (
            location("/docs") == location("/docs/", "WIKI.test:80") == "http://wiki.test/docs/v1/"
        )
        assert location("/docs?x=1") == "http://wiki.test/docs/v1/?x=1"
        for target in (
            "/docs/v1/a",
            "/docs/v1",
            "/docsets",
            "/pages",
            "/view?id=12",
            "/aXb%20(c);'$1/",
        ):
            assert location(target) is None
        assert location("/docs/", "other.test") is None


@pytest.mark.parametrize(
    ("move", "breaks"),
    [
        ("/howto/ /guides/", set()),
        (
            "/howto/ /guides/ --no-redirects",
            {"/ /howto/a", "/guides/a /howto/c", "/guides/a /howto/d"},
        ),
        ("/howto/ /it/howto/", {"/it/howto/a /it/about"}),
        ("/howto/a /a", {"/a /b"}),
        ("/howto/ http://new.test/howto/", {"/howto/a /about"}),
    ],
)
def test_a_moved_link_breaks_according_to_how_it_is_written(tmp_path, move, breaks):
    crawl = Crawl(tmp_path / "crawl.db")
    with Site(
        {path: page(title=path) for path in ("/about", "/howto/b", "/howto/c", "/howto/d")}
    ) as site:
        site.pages["/"] = page("/howto/a", title="Home")
        site.pages["/howto/a"] = page("b", "/howto/c", site.url("/howto/d"), "../about", "lost")
        crawl.crawl(site.url())
    told = crawl.ask("whatif", "--move", *move.split(), "--all")["breaks"]
    assert {f"{path_of(row['page'])} {path_of(row['target'])}" for row in told} == breaks


def test_nginx_tells_hosts_apart_by_port_only_where_it_must():
    move = PageMove.parse("/a/", "/b/")
    one = nginx_map([move.rule_for("http://wiki.test:8080")])
    two = nginx_map([move.rule_for("http://wiki.test"), move.rule_for("http://wiki.test:8080")])
    assert "$http_host" not in one and r"wiki\.test:\d+/a" in one
    assert two.index(r"wiki\.test:8080/a") < two.index(r"wiki\.test:\d+/a")
