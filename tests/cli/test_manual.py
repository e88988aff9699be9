"""The docs and the command line agree, and the light commands stay light."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from docs import generate_reference
from frontrank.cli.app import COMMANDS, run
from tests.support.crawling import COMMAND

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_reference_pages_are_those_that_make_docs_writes():
    for name, text in generate_reference.pages().items():
        assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "Run `make docs`."


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_help_and_takes_the_shared_flags(name, capsys):
    assert run([name, "--help"]) == 0
    shared = {"--config"} if name == "verify" else {"--db", "--config"}  # It has no store.
    assert shared <= set(re.findall(r"--[a-z-]+", capsys.readouterr().out))


def test_the_readme_leads_to_every_page():
    linked = set(re.findall(r"\(docs/([\w-]+\.md)", PAGES[0].read_text()))
    assert linked == {page.name for page in PAGES[1:]}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_no_link_in_the_docs_is_broken(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", file.read_text().lower())
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


def test_the_demo_runs_twice_and_reading_it_imports_nothing_heavy():
    for _ in range(2):
        demo = subprocess.run([*COMMAND, "demo"], capture_output=True, text=True, check=True)
    assert "Security policy" in demo.stdout
    assert "/forms/expense-claim" in demo.stdout
    assert "+Lunch is served from 11:30" in demo.stdout
    script = """
import sys
from frontrank.cli.app import run
assert run(["--help"]) == 0
for command in f"status,top,next,broken,search laptops,explain {URL},backlinks {URL}".split(","):
    assert run([*command.split(), "--db", "frontrank-demo.db"]) == 0
sys.exit(", ".join({"numba", "scipy", "aiohttp", "matplotlib"} & set(sys.modules)) or 0)
"""
    url = re.search(r"http://\S+/old-mail-server", demo.stdout)[0]
    read = subprocess.run(
        [sys.executable, "-c", f"URL = {url!r}{script}"], capture_output=True, text=True
    )
    assert read.returncode == 0, read.stderr
