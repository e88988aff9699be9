"""The presets: one data file in `presets/` for any site, and one for each platform.

A file has `[[rules]]`, as a config file does. A platform's file also has `[signs]`, by which its
pages are recognised, and `[page]`, which says how to read such a page. A rule may have two
more keys: with `signed_in` it holds only on hosts that we have a credential for, and with
`scripts_may_load` it does not hold for what a page loads while it is rendered.
"""

import re
import tomllib
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

ANY_SITE = "any-site"


class Preset(NamedTuple):
    name: str
    rules: list[dict[str, Any]]
    # The name of a meta element, or "body" for that element's id and classes, and what it says.
    signs: dict[str, re.Pattern[str]]
    main: str | None = None
    ignore: str | None = None
    signed_out: str | None = None  # A CSS selector that fits only when we are not signed in.
    missing: str | None = None  # Likewise for a page that does not exist, but answers 200,
    forbidden: str | None = None  # and for one that the account may not read.
    lists: str | None = None  # The links of a list of all pages, which recommend nothing.
    follow: bool = False  # Ignore nofollow in scope.
    ignore_robots: bool = False  # The meta element, which the platform sets by itself.


@cache
def presets() -> dict[str, Preset]:
    return {path.stem: _read(path) for path in sorted(Path(__file__).parent.glob("presets/*.toml"))}


def _read(path: Path) -> Preset:
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    signs = {name: re.compile(sign) for name, sign in data.get("signs", {}).items()}
    return Preset(path.stem, data["rules"], signs, **data.get("page", {}))
