"""The presets: one data file in `presets/` for any site, and one for each platform.

A file has `[[rules]]`, as a config file does. A platform's file also has `[signs]`, by which a
page gives the platform away, and `[page]`, which says how to read such a page.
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
    follow: bool = False


@cache
def presets() -> dict[str, Preset]:
    return {path.stem: _read(path) for path in sorted(Path(__file__).parent.glob("presets/*.toml"))}


def _read(path: Path) -> Preset:
    data = tomllib.loads(path.read_text(encoding="utf-8"))
    signs = {name: re.compile(sign) for name, sign in data.get("signs", {}).items()}
    return Preset(path.stem, data["rules"], signs, **data.get("page", {}))
