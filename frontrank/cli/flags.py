"""Derives a command's flags from the models of its parameters."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Annotated, Any, get_origin, get_type_hints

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


def with_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Turn a function into a typer command, with flags in place of its models.

    An argument whose type is a `Params` model becomes one flag for each field. One of the type
    `Settings` becomes `--db` and `--config`. Any other argument goes to typer as it is.
    """
    types = get_type_hints(command)
    arguments = inspect.signature(command).parameters
    models = {name: types[name] for name in arguments if _is_model(types[name])}
    flags = []
    for name, argument in arguments.items():
        if name in models:
            flags += [_parameter(*item) for item in _visible_fields(models[name]).items()]
        elif types[name] is Settings:
            flags += [_keyword("db", DbOption, None), _keyword("config", ConfigOption, None)]
        else:
            flags.append(argument.replace(kind=argument.KEYWORD_ONLY))

    @wraps(command)
    def run(**given: Any) -> None:
        values: dict[str, object] = {}
        for name in arguments:
            if name in models:
                values[name] = _validate(models[name], given)
            elif types[name] is Settings:
                values[name] = load_settings(given["config"], {"db": given["db"]})
            else:
                values[name] = given[name]
        command(**values)

    run.__signature__ = inspect.Signature(flags)  # type: ignore[attr-defined]
    run.__annotations__ = {flag.name: flag.annotation for flag in flags}
    return run


def _is_model(kind: object) -> bool:
    return inspect.isclass(kind) and issubclass(kind, Params)


def _visible_fields(model: type[Params]) -> dict[str, FieldInfo]:
    return {name: field for name, field in model.model_fields.items() if not _flag(field).hidden}


def _flag(field: FieldInfo) -> Flag:
    return next((item for item in reversed(field.metadata) if isinstance(item, Flag)), Flag())


def _flag_name(name: str, field: FieldInfo) -> str:
    if _flag(field).positional:
        return name.upper()
    return _flag(field).name or f"--{name.replace('_', '-')}"


def _parameter(name: str, field: FieldInfo) -> inspect.Parameter:
    flag, kind = _flag(field), value_type(field.annotation)
    default = inspect.Parameter.empty if field.is_required() else field.default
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
    return _keyword(name, Annotated[kind, info], default)


def _keyword(name: str, annotation: object, default: object) -> inspect.Parameter:
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=default, annotation=annotation)


def _validate(model: type[Params], given: dict[str, Any]) -> Params:
    fields, values = _visible_fields(model), {}
    for name, field in fields.items():
        if _flag(field).sets is not None:
            if given[name]:
                values[name] = _flag(field).sets
        elif given[name] is not None:
            values[name] = given[name]
    labels = {name: _flag_name(name, field) for name, field in fields.items()}
    return model.from_values(values, lambda name: labels.get(name, name))
