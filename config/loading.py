"""Settings from the config file, the environment and flags. The later of these wins."""

import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ValidationError

from frontrank.common.errors import ConfigError
from frontrank.config.complaints import Place, complaint
from frontrank.config.settings import Settings

DEFAULT_FILE = Path("frontrank.toml")
_PREFIX = "FRONTRANK_"


def config_file(given: Path | None) -> Path | None:
    """Return the file named by flag or by FRONTRANK_CONFIG, or else any frontrank.toml."""
    if given is None and (named := os.environ.get(f"{_PREFIX}CONFIG")):
        return Path(named)
    return given or (DEFAULT_FILE if DEFAULT_FILE.exists() else None)


def load_settings(file: Path | None = None, flags: Mapping[str, object] | None = None) -> Settings:
    """Read the settings from the file, the environment and the flags.

    `flags` maps dotted names, such as "crawl.delay", to values; None means not given.
    """
    file = config_file(file)
    data = _read_toml(file) if file else {}
    sources: dict[Place, str] = {}
    for place, value, source in _overrides(flags or {}):
        table = data
        for key in place[:-1]:
            table = table.setdefault(key, {})
            if not isinstance(table, dict):
                raise ConfigError(f"{source}: {key} is not a table of settings. Set it in a file.")
        table[place[-1]] = value
        sources[tuple(place)] = source
    try:
        settings = Settings.model_validate(data)
    except ValidationError as error:
        raise ConfigError(complaint(error, Settings, sources, str(file or "settings"))) from None
    return _with_paths_from(file.parent, settings, sources) if file else settings


def _read_toml(file: Path) -> dict[str, Any]:
    try:
        raw = file.read_bytes()
        text = raw.decode(json.detect_encoding(raw))  # UTF-8, or what Windows calls Unicode.
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except OSError as error:
        raise ConfigError(
            f"cannot read {file}: {error.strerror}. Check the path, or run `frontrank init`."
        ) from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ConfigError(f"{file}, line {line}: this is not UTF-8. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        fix = 'Write name = value, with text in "quotes"'
        if "\\" in str(error) or re.search("hex value|Unicode scalar", str(error)):
            fix = "Put text that holds a backslash in single quotes, as in 'CORP\\name'"
        elif any(pasted in text for pasted in "\xa0“”‘’"):
            fix = "Retype any curly quotes and no-break spaces, as come from pasting"
        raise ConfigError(f"{file} is not valid TOML: {error}. {fix}.") from None


def _overrides(flags: Mapping[str, object]) -> Iterator[tuple[list[str], object, str]]:
    """Yield the place, value and source of each setting in the environment, and then of each flag.

    FRONTRANK_CRAWL__DELAY=1 sets crawl.delay. Such values are TOML, or else plain text.
    """
    for name, text in sorted(os.environ.items()):
        if name.startswith(_PREFIX) and ("__" in name or name == f"{_PREFIX}DB"):
            value: object = text
            if text.lstrip().startswith(("[", "{", '"')):
                with suppress(tomllib.TOMLDecodeError):
                    value = tomllib.loads(f"value = {text}")["value"]
            yield name.removeprefix(_PREFIX).lower().split("__"), value, name
    for name, value in flags.items():
        if value is not None:
            yield name.split("."), value, "--" + name.rpartition(".")[2].replace("_", "-")


def _with_paths_from(
    folder: Path, value: Any, sources: Mapping[Place, str], place: Place = ()
) -> Any:
    """Resolve the file's paths against its own folder, wherever the command is run."""
    if place in sources:
        return value
    if place == ("db",):
        return value if "://" in value else str(folder / _expanded(Path(value)))
    if isinstance(value, Path):
        return folder / _expanded(value)
    if isinstance(value, list):
        return [_with_paths_from(folder, item, sources, (*place, 0)) for item in value]
    if isinstance(value, dict):
        return {k: _with_paths_from(folder, v, sources, (*place, k)) for k, v in value.items()}
    if isinstance(value, BaseModel):
        given = {name: getattr(value, name) for name in value.model_fields_set}
        return value.model_copy(update=_with_paths_from(folder, given, sources, place))
    return value


def _expanded(path: Path) -> Path:
    try:
        return path.expanduser()
    except RuntimeError:
        raise ConfigError(f"{path} names the home of no user. Yours is written ~/") from None
