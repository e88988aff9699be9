"""What a log call passes as `extra` is a field of its JSON line."""

import json
import subprocess
import sys

SCRIPT = """
import pathlib, warnings
from frontrank.common.logs import log, start_logging
start_logging(as_json=True)
log.info("%d pages", 3, extra={"host": "w.test:81", "fetched": 3})
log.warning("Full", extra={"folder": pathlib.Path("warc")})
warnings.warn("from a library")
"""


def test_every_line_is_json_with_the_calls_fields():
    lines = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True).stderr.splitlines()
    first, second, third = map(json.loads, lines)
    assert first.pop("at")
    assert first == {
        "level": "info",
        "message": "3 pages",
        "host": "w.test:81",
        "fetched": 3,
    }
    assert (second["folder"], second["level"]) == ("warc", "warning")
    assert "from a library" in third["message"]
