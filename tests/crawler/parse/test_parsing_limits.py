"""Each input would take gigabytes or minutes if its limit failed, so it is read under a cap."""

import gzip
import io
import pickle
import subprocess
import sys
import zipfile

import pytest

from frontrank.config.limits import Limits
from frontrank.crawler.parse import media
from frontrank.crawler.parse.dispatch import parse
from frontrank.crawler.parse.jobs import ParseJob, ParseOptions
from frontrank.crawler.parse.sitemaps import parse_sitemap
from frontrank.crawler.policy.robots import RobotsRules

MIB = 1 << 20
CAPPED = """
import pickle, resource, sys
resource.setrlimit(resource.RLIMIT_AS, (400 << 20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (20,) * 2)
function, arguments = pickle.load(sys.stdin.buffer)
pickle.dump(function(*arguments), sys.stdout.buffer)
"""
LAUGHS = "<!DOCTYPE u [<!ENTITY e0 'ha'>{}]>".format(
    "".join(f"<!ENTITY e{n + 1} '{f'&e{n};' * 10}'>" for n in range(12))
)


def capped(function, *arguments):
    job = pickle.dumps((function, arguments))
    done = subprocess.run([sys.executable, "-c", CAPPED], input=job, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return pickle.loads(done.stdout)


def sitemap(body, **limits):
    return capped(parse_sitemap, "http://a/s.xml", body, Limits(**limits))


def page(body, media_type=media.HTML, **options):
    return capped(parse, ParseJob("http://a/", body, media_type, None, ParseOptions(**options)))


def word_file(*chunks):
    file = io.BytesIO()
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("word/document.xml", "w") as part,
    ):
        part.writelines(chunks)
    return file.getvalue()


def test_a_sitemap_that_unpacks_to_gigabytes_is_cut_short():
    start = gzip.compress(b"<urlset><url><loc>/kept</loc></url>")
    found = sitemap(start + gzip.compress(b" " * 8 * MIB) * 500)
    assert [entry.url for entry in found.pages] == ["http://a/kept"]
    assert "limits.sitemap_bytes" in found.problem


def test_a_sitemap_of_millions_of_urls_is_cut_short():
    found = sitemap(b"".join(b"http://a/%d\n" % n for n in range(2_000_000)), sitemap_urls=1000)
    assert len(found.pages) == 1000
    assert "limits.sitemap_urls" in found.problem


@pytest.mark.parametrize(
    ("xml", "problem"),
    [
        (LAUGHS + "<urlset><url><loc>&e12;</loc></url></urlset>", "entities"),
        ("<!DOCTYPE u [<!ENTITY e SYSTEM 'other.xml'>]><urlset>&e;</urlset>", "entities"),
        ("<urlset>" + "<a>" * 5_000_000, "nested"),
    ],
    ids=["nested entities", "external entity", "deep"],
)
def test_xml_that_could_cost_without_bound_is_refused(xml, problem):
    assert problem in sitemap(xml.encode()).problem
    assert problem in page(word_file(xml.encode()), media.DOCX).problem


def test_an_office_file_that_unpacks_to_too_much_is_refused():
    bomb = word_file(b"<d><t>", *[b"a" * MIB] * 420)
    assert "limits.decoded_bytes" in page(bomb, media.DOCX).problem


def test_a_page_keeps_its_first_links_and_says_so():
    parsed = page(b"".join(b"<a href=%d>x</a>" % n for n in range(120_000)))
    assert len(parsed.content.links) == 50_000
    assert "limits.links" in parsed.problem


def test_a_page_keeps_the_start_of_its_text_and_says_so():
    parsed = page(b"<p>" + b"so it is " * 2 * MIB)
    assert len(parsed.content.text) == 4_000_000
    assert "limits.text_characters" in parsed.problem


@pytest.mark.parametrize("media_type", sorted(media.PAGES))
@pytest.mark.parametrize("piece", [b"<a b='", b"<!--", b"<meta ", b"<![CDATA[", b'<a ="'])
def test_markup_that_is_never_closed_takes_linear_time(piece, media_type):
    assert page(b"<title>\xe9</title>" + piece * 20_000, media_type).content.title == "é"


def test_a_robots_rule_of_many_stars_is_matched_at_once():
    rules = RobotsRules("User-agent: *\nDisallow: /" + "*a" * 500 + "b")
    assert capped(rules.allows, "http://a/" + "a" * 2000)
