"""The faults of an earlier run, which are known and so may pass."""

import json
from pathlib import Path
from unicodedata import normalize

from frontrank.common.errors import UsageError
from frontrank.crawler.urls import origin_of
from frontrank.features.linkrot.verify.faults import Fault


class Baseline:
    def __init__(self, file: Path) -> None:
        try:
            rows = json.loads(file.read_bytes())
            if not isinstance(rows, list):
                raise ValueError
            self._known = {_key(row["page"], row["target"]) for row in rows}
        except OSError as error:
            raise UsageError(f"cannot read the baseline {file}: {error.strerror}.") from None
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            raise UsageError(
                f"{file} is not a JSON list of faults, each with a page and a target. Write it "
                "with `frontrank verify … --format json`."
            ) from None

    def __contains__(self, fault: Fault) -> bool:
        return _key(fault.page, fault.target) in self._known


def _key(page: str, target: str) -> tuple[str, str]:
    """Without the site's origin, since each preview of a build may get another host or port."""
    site = "/" if page.startswith("/") else f"{origin_of(page)}/"
    # File systems differ in how they compose accents.
    return normalize("NFC", page.removeprefix(site)), normalize("NFC", target.removeprefix(site))
