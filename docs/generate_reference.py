"""Write commands.md and settings.md from the help texts and the settings' descriptions.

Run `make docs` after changing either. A test fails while the pages are out of date.
"""

import json
from collections.abc import Iterator
from inspect import cleandoc
from pathlib import Path
from typing import Any, get_origin

from pydantic import BaseModel

from frontrank.cli.app import COMMANDS, load_command
from frontrank.config.complaints import section_in
from frontrank.config.settings import Settings
from frontrank.config.template import choices_of

_SHARED_FLAGS = {"--db", "--config"}
_LIST_FLAGS = {"--format", "-n", "--all"}

_COMMANDS_INTRO = """\
# Commands

This page is generated from `frontrank COMMAND --help`, by `make docs`.

- Every command takes `--config FILE` (by default `frontrank.toml`, if it exists), and all but
  `verify` take `--db` (by default `frontrank.db`). Commands that only read work while a crawl runs.
- Commands that print a list take `-n N`, `--all` and `--format table|json|jsonl|csv`. The table is
  for people and may change. The other formats give every field, with times in RFC 3339.
- Results go to stdout, and progress and logs to stderr.
- The exit status is 0 on success, 1 if the job failed, 2 for wrong usage, and 130 after Ctrl-C.
- A URL may be given without its scheme, which is then `http`.
"""

_SETTINGS_INTRO = """\
# Settings

This page is generated from the settings' descriptions, by `make docs`. `frontrank init` writes a
short `frontrank.toml`, and `frontrank init --all` one with every setting.

A flag overrides the environment, which overrides the file:

    FRONTRANK_CRAWL__DELAY=1 FRONTRANK_CRAWL__ALLOW='["*.example.com"]' frontrank crawl

`FRONTRANK_DB` and `FRONTRANK_CONFIG` stand for `--db` and `--config`. A path in the file starts at
the file's folder. A time is a number of seconds, or text such as `"15m"`, `"2h"` or `"7d"`. An
unknown setting is refused, with the nearest right name.
"""


def pages() -> dict[str, str]:
    """Return each generated page's text, by its file name."""
    commands = [line for name in COMMANDS for line in _command(name)]
    return {
        "commands.md": "\n".join([_COMMANDS_INTRO, *commands]),
        "settings.md": "\n".join([_SETTINGS_INTRO, *_table(Settings, "")]),
    }


def _command(name: str) -> Iterator[str]:
    command = load_command(name)
    yield f"## {name}\n"
    yield f"{(command.help or '').strip()}\n"
    shown = [each for each in command.params if not getattr(each, "hidden", False)]
    flags = {flag for each in shown for flag in each.opts}
    left_out = _SHARED_FLAGS | (_LIST_FLAGS if flags >= _LIST_FLAGS else set())
    if own := [each for each in shown if left_out.isdisjoint(each.opts)]:
        yield "| Argument | Meaning |\n|---|---|"
        yield from (f"| `{_cell(_usage(each))}` | {_cell(_help(each))} |" for each in own)
        yield ""


def _usage(parameter: Any) -> str:
    if parameter.param_type_name == "argument":
        return parameter.metavar or parameter.name.upper()
    flags = " / ".join(parameter.opts + parameter.secondary_opts)
    if parameter.is_flag:
        return flags
    return f"{flags} {parameter.metavar or parameter.name.upper()}"


def _help(parameter: Any) -> str:
    shown = getattr(parameter, "show_default", None)
    default = shown if isinstance(shown, str) else parameter.default
    has_default = isinstance(default, str | int | float) and default not in ("", False)
    text, choices = parameter.help or "", list(map(str, parameter.type_descriptor.choices or ()))
    if not all(choice in text for choice in choices):
        text += f" One of {', '.join(choices)}."
    return text + (f" Default: {default}." if has_default else "")


def _table(model: type[BaseModel], prefix: str) -> Iterator[str]:
    """Yield one table's settings, and then its subtables."""
    fields = {field.alias or name: field for name, field in model.model_fields.items()}
    sections = {name: section_in(field.annotation) for name, field in fields.items()}
    yield "| Setting | Default | Meaning |\n|---|---|---|"
    for name, field in fields.items():
        is_listed_above = prefix.startswith("rankings.") and name != "blend"
        if sections[name] is None and not is_listed_above:
            default = None if field.is_required() else field.get_default(call_default_factory=True)
            shown = "" if default in (None, [], {}) else f"`{json.dumps(default, default=str)}`"
            meaning = (field.description or "") + choices_of(field)
            yield f"| `{name}` | {_cell(shown)} | {_cell(meaning)} |"
    yield ""
    for name, section in sections.items():
        if section is not None:
            path, kind = prefix + name, get_origin(fields[name].annotation)
            heading = {list: f"[[{path}]]", dict: f"[{path}.NAME]"}.get(kind, f"[{path}]")
            yield f"## `{heading}`\n"
            if section.__doc__:  # Its own, and not that of its base class.
                yield cleandoc(section.__doc__).partition("\n\n")[0] + "\n"
            yield from _table(section, f"{path}.")


def _cell(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")


if __name__ == "__main__":
    for file_name, text in pages().items():
        Path(__file__).with_name(file_name).write_text(text, encoding="utf-8")
