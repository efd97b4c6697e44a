"""The command line: it parses and calls. Imports wait for a command, so that --help is quick."""

import math
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import rpce_loop
from rpce_loop.errors import MAX_RUNS
from rpce_loop.views.exits import Commands
from rpce_loop.views.text import command, counted

FILE = click.Path(path_type=Path, dir_okay=False, readable=False)

campaign_argument = click.argument("campaign", type=FILE)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
output_option = click.option(
    "--output", type=FILE, metavar="PATH.h5", help="Where the campaign is kept."
)
sheet_option = click.option(
    "--sheet", default="", metavar="NAME", help="The sheet to read, in an .xlsx workbook."
)
no_wait_option = click.option(
    "--no-wait", is_flag=True, help="Collect, fit and submit once, then exit while the runs go on."
)


def _finite(ctx: click.Context, parameter: click.Parameter, given: Any) -> Any:
    values = given if parameter.multiple else [given]
    if any(value is not None and not math.isfinite(value) for value in values):
        raise click.BadParameter("give a finite number")
    return given


@click.group(cls=Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(rpce_loop.__version__, prog_name="rpce-loop")
def main() -> None:
    """A surrogate, the output's distribution and Sobol' indices from few runs of your simulator.

    CAMPAIGN is a campaign's .toml file or its .h5 file. To try it:

    \b
      rpce-loop init truss --example truss
      rpce-loop start truss.toml
    """


@main.command()
@click.argument("name", type=click.Path(path_type=Path))
@click.option("--example", metavar="NAME", help="A bundled campaign, such as truss or sar.")
def init(name: Path, example: str | None) -> None:
    """Write a small working campaign to edit."""
    from rpce_loop.views.scaffold import write_campaign

    click.echo(write_campaign(name, example))


@main.command()
@campaign_argument
def check(campaign: Path) -> None:
    """Validate a campaign file and make one trial run."""
    from rpce_loop.views.check import show_check

    show_check(campaign)


def _advance(campaign: Path, expect: Any, output: Path | None, **options: Any) -> None:
    from rpce_loop.campaign.paths import store_path

    path = store_path(campaign, output)
    meta = click.get_current_context().meta
    meta["interrupted"] = (
        f"Interrupted. No finished run is lost. Go on with: {command('resume', path)}"
    )

    from rpce_loop.campaign.commands import advance
    from rpce_loop.views.progress import watching
    from rpce_loop.views.summary import summary

    with watching() as listener:
        finished = advance(campaign, listener, expect, output=output, **options)
    click.echo(summary(finished))
    if finished.record.state == "failed":
        sys.exit(1)


@main.command()
@campaign_argument
@output_option
@no_wait_option
def start(campaign: Path, output: Path | None, no_wait: bool) -> None:
    """Run the loop until the target or the budget."""
    _advance(campaign, "new", output, wait=not no_wait)


@main.command()
@campaign_argument
@output_option
@click.option(
    "--r2",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    callback=_finite,
    help="A new target.",
)
@click.option("--max-runs", type=click.IntRange(1, MAX_RUNS), help="A new budget.")
@click.option("--retry-failed", is_flag=True, help="Run the failed points again.")
@no_wait_option
def resume(campaign: Path, output: Path | None, no_wait: bool, **options: Any) -> None:
    """Go on after an interruption, or to a higher goal."""
    _advance(campaign, "old", output, wait=not no_wait, **options)


@main.command()
@campaign_argument
def cancel(campaign: Path) -> None:
    """End the runs in flight, and the loop if it runs here."""
    from rpce_loop.campaign.cancelling import cancel as cancel_campaign

    ended = cancel_campaign(campaign)
    click.echo(
        f"Ended {counted(ended, 'run')} in flight. Go on with: {command('resume', campaign)}"
    )


@main.command()
@campaign_argument
@json_option
def status(campaign: Path, as_json: bool) -> None:
    """Show the state, and R² against the number of runs."""
    from rpce_loop.campaign.status import read_status
    from rpce_loop.views.status import status_data, status_text

    _show(status_data if as_json else status_text, read_status(campaign))


def _show(view: Callable[..., Any], *arguments: Any) -> None:
    import json

    shown = view(*arguments)
    click.echo(shown if isinstance(shown, str) else json.dumps(shown, indent=2, allow_nan=False))


@main.command()
@campaign_argument
@click.option("-o", "--output", type=FILE, help="An .html page, or a .png, .svg or .pdf figure.")
def report(campaign: Path, output: Path | None) -> None:
    """Write one self-contained HTML page."""
    from rpce_loop.views.report.page import write_report

    click.echo(write_report(campaign, output))


@main.command()
@campaign_argument
@json_option
def sobol(campaign: Path, as_json: bool) -> None:
    """Show which inputs drive each output."""
    from rpce_loop.views.analysis import load_for_analysis, sobol_data, sobol_text

    _show(sobol_data if as_json else sobol_text, load_for_analysis(campaign))


@main.command()
@campaign_argument
@json_option
@click.option(
    "--above",
    type=float,
    metavar="LIMIT",
    callback=_finite,
    multiple=True,
    help="Add the chance of exceeding this; repeats.",
)
def stats(campaign: Path, as_json: bool, above: tuple[float, ...]) -> None:
    """Show each output's mean, spread and quantiles."""
    from rpce_loop.views.analysis import load_for_analysis, stats_data, stats_text

    _show(stats_data if as_json else stats_text, load_for_analysis(campaign), above)


@main.command()
@campaign_argument
@click.argument("points", type=FILE)
@sheet_option
def predict(campaign: Path, points: Path, sheet: str) -> None:
    """Print the outputs and their error bars at POINTS."""
    from rpce_loop.views.analysis import load_for_analysis
    from rpce_loop.views.predictions import write_predictions

    write_predictions(load_for_analysis(campaign), points, sys.stdout, sheet)


@main.command()
@campaign_argument
@click.argument("file", type=FILE)
def export(campaign: Path, file: Path) -> None:
    """Write the runs (.csv) or the surrogate (.py) to FILE."""
    from rpce_loop.views.exports import export as write

    click.echo(write(campaign, file))


@main.command()
@campaign_argument
@click.option(
    "-n", "count", type=click.IntRange(1, MAX_RUNS), help="This many points, not one batch."
)
def ask(campaign: Path, count: int | None) -> None:
    """Print the next points to run by hand, as CSV."""
    from rpce_loop.campaign.by_hand import ask as ask_campaign
    from rpce_loop.views.exports import write_points
    from rpce_loop.views.progress import watching

    with watching() as listener:
        record, runs = ask_campaign(campaign, count, listener)
    write_points(campaign, record, runs, sys.stdout)


@main.command()
@campaign_argument
@click.argument("results", type=FILE)
@sheet_option
def tell(campaign: Path, results: Path, sheet: str) -> None:
    """Take the RESULTS of runs made elsewhere, and fit."""
    from rpce_loop.campaign.by_hand import tell as tell_campaign
    from rpce_loop.views.progress import watching
    from rpce_loop.views.summary import summary

    with watching() as listener:
        tell_campaign(campaign, results, listener, sheet)
    click.echo(summary(rpce_loop.load(campaign)))


@main.command()
@click.argument("table", type=FILE)
@click.option(
    "--response",
    "responses",
    multiple=True,
    required=True,
    metavar="NAME",
    help="An output's column; repeats.",
)
@click.option(
    "--ignore", "ignored", multiple=True, metavar="NAME", help="A column to drop; repeats."
)
@click.option(
    "--inputs", type=FILE, metavar="FILE.toml", help="A campaign file with the distributions."
)
@sheet_option
@output_option
def fit(table: Path, responses: tuple[str, ...], ignored: tuple[str, ...], **options: Any) -> None:
    """Make a campaign from a TABLE of runs alone."""
    from rpce_loop.campaign.from_table import fit_table
    from rpce_loop.views.progress import watching
    from rpce_loop.views.summary import summary

    with watching() as listener:
        path = fit_table(table, responses, ignored, listener, **options)
    click.echo(summary(rpce_loop.load(path)))
