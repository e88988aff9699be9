"""`frontrank backup`."""

from pathlib import Path
from typing import Annotated

import typer

from frontrank.cli.options import ConfigOption, DbOption, ask
from frontrank.cli.output import remark
from frontrank.config.loading import load_settings
from frontrank.service.backup import back_up


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The copy. It must not exist yet.")],
    db: DbOption = None,
    config: ConfigOption = None,
) -> None:
    """Copy the crawl as it is at one moment. To restore it, use the copy as --db."""
    settings = load_settings(config, {"db": db})
    ask(settings, lambda store: back_up(store, settings, file))
    remark(f"Wrote {file} ({file.stat().st_size / 1e6:,.1f} MB).")
