"""schemathesis makes requests from the OpenAPI document, both valid and not."""

import subprocess
import sys

import pytest
import schemathesis

from frontrank.web.server import ENDPOINTS

CHECKS = "not_a_server_error,content_type_conformance,response_schema_conformance"


def test_generated_requests_get_no_5xx_and_answers_as_described(web):
    command = [
        *(sys.executable, "-c", "from schemathesis.cli import schemathesis; schemathesis()"),
        *("run", f"{web.origin}/api/v1/openapi.json", "--checks", CHECKS, "--no-color"),
        *("--phases", "coverage,fuzzing", "--max-examples", "15", "--seed", "1"),
        *("--generation-database", "none", "--suppress-health-check", "all"),
    ]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert f"Tested: {len(ENDPOINTS)}" in done.stdout


@pytest.mark.parametrize("name", ["explain", "backlinks", "search"])
def test_answers_about_real_pages_are_as_described(web, intranet, name):
    """Generated requests never hit upon a URL or a word that the crawl knows."""
    schema = schemathesis.openapi.from_url(f"{web.origin}/api/v1/openapi.json")
    query = {"q": "holiday"} if name == "search" else {"url": intranet.wiki.url("/public/leave")}
    answer = schema[f"/api/v1/{name}"]["GET"].Case(query=query).call_and_validate()
    assert answer.json()["backlinks" if name == "explain" else "rows"]
