"""The frame of a command. Its annotations give its flags, and say what it is called with."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import is_dataclass
from functools import partial, wraps
from inspect import Parameter, Signature, isclass, iscoroutinefunction, signature
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_origin

import typer
from pydantic import Field
from pydantic.fields import FieldInfo

from frontrank.cli.output import Format
from frontrank.common.errors import UsageError
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.queries.params import Flag, Params, is_date, value_type
from frontrank.storage.database import Database
from frontrank.storage.opening import open_store

Result = TypeVar("Result")
DbOption = Annotated[
    str | None,
    typer.Option(
        "--db",
        metavar="FILE",
        help="The crawl: a file or a postgresql:// URL.",
        show_default="frontrank.db",
    ),
]
ConfigOption = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="The settings.", show_default="frontrank.toml"),
]
AllOption = Annotated[bool, typer.Option("--all", help="List every row.")]
RankingOption = Annotated[
    str, typer.Option("--ranking", metavar="NAME", help="A named ranking, such as content.")
]


class Output(Params):
    format: Format = Field(Format.TABLE, description="How to print the result.")

    @property
    def is_table(self) -> bool:
        return self.format is Format.TABLE


class ListOutput(Output):
    count: Annotated[int, Flag("-n", "N")] = Field(20, ge=1, description="How many rows to list.")
    all: bool = Field(False, description="List every row.")

    @property
    def limit(self) -> int | None:
        return None if self.all else self.count


def with_flags(command: Callable[..., Any]) -> Callable[..., None]:
    """Turn a function into a typer command, with flags in place of its models.

    An argument whose type is a `Params` model or a dataclass becomes one flag for each field, and
    `settings: Settings` becomes `--db` and `--config`. A coroutine takes `db: Database` as well,
    and runs with the crawl open. Any other argument goes to typer as it is.
    """
    arguments = [each for each in _arguments(command) if each.annotation is not Database]
    arguments.sort(key=lambda each: each.annotation is Settings)  # Its flags come last in the help.
    groups = {each.name: _group(each) for each in arguments}

    @wraps(command)
    def run(**given: Any) -> None:
        values = {
            name: build(**{flag.name: given[flag.name] for flag in flags})
            for name, (flags, build) in groups.items()
        }
        if iscoroutinefunction(command):
            ask(values["settings"], lambda db: command(db=db, **values))
        else:
            command(**values)

    flags = [flag for own, _ in groups.values() for flag in own]
    run.__signature__ = Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def setting(name: str, panel: str | None = None, metavar: str | None = None) -> Any:
    """Return the flag for a setting such as "crawl.delay", with that setting's help and default."""
    table, _, key = name.partition(".")
    section: Any = Settings.model_fields[table].annotation
    field = section.model_fields[key]
    shown = str(field.default) if field.default else False
    option = partial(typer.Option, help=field.description, show_default=shown)
    return option(f"--{key.replace('_', '-')}", metavar=metavar, rich_help_panel=panel)


def ask(settings: Settings, query: Callable[[Database], Awaitable[Result]]) -> Result:
    """Open the crawl, which must exist, and run one query on it."""

    async def run() -> Result:
        async with open_store(settings.db, threaded=False) as db:
            return await query(db)

    return asyncio.run(run())


def output_file(given: Path | None, settings: Settings) -> Path | None:
    """Return the file that -o names, or None for stdout. Refuse a folder, and the crawl itself."""
    if given is None or given == Path("-"):
        return None
    if given.is_dir():
        raise UsageError(f"{given} is a folder. Give -o a file's name.")
    if str(given.resolve()).removesuffix("-wal") == str(Path(settings.db).resolve()):
        raise UsageError(f"{given} is the crawl itself. Give -o another name.")
    return given


def _arguments(function: Callable[..., object]) -> list[Parameter]:
    arguments = signature(function, eval_str=True).parameters.values()
    return [each.replace(kind=Parameter.KEYWORD_ONLY) for each in arguments]


def _group(parameter: Parameter) -> tuple[list[Parameter], Callable[..., Any]]:
    """Return the flags that stand for a command's argument, and what makes it from their values."""
    kind = parameter.annotation
    if kind is Settings:
        return _arguments(_settings), _settings
    if isclass(kind) and is_dataclass(kind):
        return _arguments(kind), kind
    if isclass(kind) and issubclass(kind, Params):
        fields = {name: f for name, f in kind.model_fields.items() if not _flag(f).hidden}
        return [_parameter(*item) for item in fields.items()], partial(_validate, kind)
    return [parameter], lambda **given: given[parameter.name]


def _settings(db: DbOption = None, config: ConfigOption = None) -> Settings:
    return load_settings(config, {"db": db})


def _flag(field: FieldInfo) -> Flag:
    return next((item for item in reversed(field.metadata) if isinstance(item, Flag)), Flag())


def _flag_name(name: str, field: FieldInfo) -> str:
    if field.is_required():
        return name.upper()
    return _flag(field).name or f"--{name.replace('_', '-')}"


def _parameter(name: str, field: FieldInfo) -> Parameter:
    """Declare a field's flag. A field without a default is a positional argument."""
    kind, default, metavar = value_type(field.annotation), field.default, _flag(field).metavar
    if get_origin(kind) is list:
        kind, default = list[str], None
    if metavar is None and kind is str:
        metavar = "WHEN" if is_date(field) else name.upper()
    if field.is_required():
        info, default = typer.Argument(metavar=metavar, help=field.description), Parameter.empty
    else:
        info = typer.Option(
            _flag_name(name, field), metavar=metavar, help=field.description, case_sensitive=False
        )
    annotation: Any = Annotated[kind, info]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _validate(model: type[Params], /, **given: object) -> Params:
    values = {name: value for name, value in given.items() if value is not None}
    labels = {name: _flag_name(name, field) for name, field in model.model_fields.items()}
    return model.from_values(values, lambda name: labels.get(name, name))
