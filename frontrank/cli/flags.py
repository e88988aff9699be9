"""Derives a command's flags from the models of its parameters."""

from collections.abc import Callable
from dataclasses import is_dataclass
from functools import partial, wraps
from inspect import Parameter, Signature, isclass, signature
from typing import Annotated, Any, NamedTuple, get_origin

import typer
from pydantic import Field
from pydantic.fields import FieldInfo

from frontrank.cli.options import ConfigOption, DbOption, Format
from frontrank.config.loading import load_settings
from frontrank.config.settings import Settings
from frontrank.queries.params import Flag, Params, is_date, value_type


class Output(Params):
    format: Format = Field(Format.TABLE, description="How to print the result.")


class ListOutput(Output):
    count: Annotated[int, Flag("-n", "N")] = Field(20, ge=1, description="How many rows to list.")
    all: bool = Field(False, description="List every row.")

    @property
    def limit(self) -> int | None:
        return None if self.all else self.count


class _Group(NamedTuple):
    """The flags that stand for one argument of a command, and what makes it from their values."""

    flags: list[Parameter]
    build: Callable[..., object]


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a function into a typer command, with flags in place of its models.

    An argument whose type is a `Params` model, or a dataclass of typer's annotations, becomes one
    flag for each field. One of the type `Settings` becomes `--db` and `--config`. Any other
    argument goes to typer as it is.
    """
    groups = {argument.name: _group(argument) for argument in _arguments(command)}

    @wraps(command)
    def run(**given: Any) -> None:
        values = {
            name: group.build(**{flag.name: given[flag.name] for flag in group.flags})
            for name, group in groups.items()
        }
        command(**values)

    flags = [flag for group in groups.values() for flag in group.flags]
    run.__signature__ = Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def _arguments(function: Callable[..., object]) -> list[Parameter]:
    arguments = signature(function, eval_str=True).parameters.values()
    return [argument.replace(kind=Parameter.KEYWORD_ONLY) for argument in arguments]


def _group(argument: Parameter) -> _Group:
    kind = argument.annotation
    if kind is Settings:
        return _Group(_arguments(_settings), _settings)
    if isclass(kind) and is_dataclass(kind):
        return _Group(_arguments(kind), kind)
    if isclass(kind) and issubclass(kind, Params):
        fields = {name: f for name, f in kind.model_fields.items() if not _flag(f).hidden}
        return _Group([_parameter(*item) for item in fields.items()], partial(_validate, kind))
    return _Group([argument], lambda **given: given[argument.name])


def _settings(db: DbOption = None, config: ConfigOption = None) -> Settings:
    return load_settings(config, {"db": db})


def _flag(field: FieldInfo) -> Flag:
    return next((item for item in reversed(field.metadata) if isinstance(item, Flag)), Flag())


def _flag_name(name: str, field: FieldInfo) -> str:
    if _flag(field).positional:
        return name.upper()
    return _flag(field).name or f"--{name.replace('_', '-')}"


def _parameter(name: str, field: FieldInfo) -> Parameter:
    flag, kind = _flag(field), value_type(field.annotation)
    default = Parameter.empty if field.is_required() else field.default
    if flag.sets is not None:
        kind, default = bool, False
    elif get_origin(kind) is list:
        kind, default = list[str], None
    metavar = flag.metavar
    if metavar is None and kind is str:
        metavar = "WHEN" if is_date(field) else name.upper()
    if flag.positional:
        info = typer.Argument(metavar=metavar, help=field.description)
    else:
        info = typer.Option(
            _flag_name(name, field), metavar=metavar, help=field.description, case_sensitive=False
        )
    annotation: Any = Annotated[kind, info]
    return Parameter(name, Parameter.KEYWORD_ONLY, default=default, annotation=annotation)


def _validate(model: type[Params], /, **given: object) -> Params:
    fields, values = model.model_fields, {}
    for name, value in given.items():
        if (sets := _flag(fields[name]).sets) is not None:
            if value:
                values[name] = sets
        elif value is not None:
            values[name] = value
    labels = {name: _flag_name(name, field) for name, field in fields.items()}
    return model.from_values(values, lambda name: labels.get(name, name))
