"""What several commands share."""

import json
import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

FILE = click.Path(path_type=Path, dir_okay=False, readable=False)

campaign_argument = click.argument("campaign", type=FILE)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
output_option = click.option(
    "--output", type=FILE, metavar="PATH.h5", help="Where the campaign is kept."
)
sheet_option = click.option(
    "--sheet", default="", metavar="NAME", help="The sheet to read, in an .xlsx workbook."
)


def finite(ctx: click.Context, parameter: click.Parameter, given: Any) -> Any:
    values = given if parameter.multiple else [given]
    if any(value is not None and not math.isfinite(value) for value in values):
        raise click.BadParameter("give a finite number")
    return given


def show(view: Callable[..., Any], *arguments: Any) -> None:
    shown = view(*arguments)
    click.echo(shown if isinstance(shown, str) else json.dumps(shown, indent=2, allow_nan=False))
