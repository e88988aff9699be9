"""Derives a screen's filter form from the model of its parameters."""

from dataclasses import dataclass
from typing import Literal

from frontrank.config.report import UNOWNED
from frontrank.config.settings import Settings
from frontrank.queries.params import Params, choices_of, is_date, value_type
from frontrank.queries.status import Status

_MAX_HOSTS = 500


@dataclass(frozen=True)
class FormField:
    name: str
    label: str
    widget: Literal["select", "checkbox", "date", "text"]
    value: object
    choices: list[str]
    is_optional: bool
    help: str | None


def form_fields(
    params: Params, names: list[str], crawl: Status, settings: Settings
) -> list[FormField]:
    """Describe the named fields. `owner` is left out if the settings name no owners."""
    owners = [owner.name for owner in settings.report.owners]
    known = {
        "host": list(dict.fromkeys(host.host for host in crawl.hosts[:_MAX_HOSTS])),
        "owner": [*owners, UNOWNED],
    }
    fields = []
    for name in names:
        if name == "owner" and not owners:
            continue
        field = type(params).model_fields[name]
        choices = known.get(name) or choices_of(field)
        widget: Literal["select", "checkbox", "date", "text"]
        if choices:
            widget = "select"
        elif value_type(field.annotation) is bool:
            widget = "checkbox"
        else:
            widget = "date" if is_date(field) else "text"
        label = field.title or name.replace("_", " ").capitalize()
        value, is_optional = getattr(params, name), field.default is None
        fields.append(
            FormField(name, label, widget, value, choices, is_optional, field.description)
        )
    return fields
