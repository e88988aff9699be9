from dataclasses import make_dataclass
from typing import Annotated, Literal

import pytest
import typer
from pydantic import Field

from frontrank.cli.flags import ListOutput, with_flags
from frontrank.cli.output import Format, print_rows
from frontrank.common.errors import UsageError
from frontrank.queries.params import Date, Flag, Params, Text


class Example(Params):
    url: Text
    kind: Literal["new", "gone"] | None = None
    since: Date = "7d"
    delete: list[Text] = Field([])
    titles_only: Annotated[bool, Flag("--titles")] = False
    cursor: Annotated[str | None, Flag(hidden=True)] = Field(None)


def parsed(line):
    seen = []

    @with_flags
    def command(params: Example, output: ListOutput, extra: int = 1) -> None:
        seen.extend([params, output.limit, extra])

    app = typer.Typer()
    app.command()(command)
    typer.main.get_command(app).main(line.split(), standalone_mode=False)
    return seen


def test_without_flags_the_models_have_their_defaults():
    assert parsed("a.test") == [Example(url="a.test"), 20, 1]


def test_each_field_has_its_flag():
    line = "a --kind NEW --since 1mo --delete /x --delete /y --titles --all --extra 2"
    fields = {"kind": "new", "since": "1mo", "titles_only": True}
    assert parsed(line) == [Example(url="a", delete=["/x", "/y"], **fields), None, 2]


@pytest.mark.parametrize(
    ("flags", "words"), [("--since soon", "--since: 'soon'"), ("-n 0", "-n: ")]
)
def test_an_error_names_the_flag(flags, words):
    with pytest.raises(UsageError, match=words):
        parsed(f"a {flags}")


def test_an_empty_csv_has_the_header_of_its_dataclass(capsys):
    print_rows([], make_dataclass("Row", ["url", "rank"]), Format.CSV)
    assert capsys.readouterr().out == "url,rank\n"
