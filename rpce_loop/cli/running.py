"""Commands that prepare the loop, run it, end it, or look at it."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rpce_loop.cli.options import campaign_argument, finite, json_option, output_option, show
from rpce_loop.errors import MAX_RUNS
from rpce_loop.views.text import command, counted

if TYPE_CHECKING:
    from rpce_loop.campaign.stored import Campaign

no_wait_option = click.option(
    "--no-wait", is_flag=True, help="Collect, fit and submit once, then exit while the runs go on."
)


def advance_and_sum_up(
    campaign: Path, expect: Any, output: Path | None, to_stderr: bool = False, **options: Any
) -> "Campaign":
    from rpce_loop.campaign.store.paths import store_path

    path = store_path(campaign, output)
    meta = click.get_current_context().meta
    meta["interrupted"] = (
        f"Interrupted. No finished run is lost. Go on with: {command('resume', path)}"
    )

    from rpce_loop.campaign.advancing import advance
    from rpce_loop.views.terminal.progress import watching
    from rpce_loop.views.terminal.summary import summary

    with watching() as listener:
        finished = advance(campaign, listener, expect, output=output, **options)
        closing = summary(finished, listener)
    click.echo(closing, err=to_stderr)
    if finished.record.state == "failed":
        sys.exit(1)
    return finished


@click.command()
@campaign_argument
@output_option
@no_wait_option
def start(campaign: Path, output: Path | None, no_wait: bool) -> None:
    """Run the loop until the target or the budget."""
    advance_and_sum_up(campaign, "new", output, wait=not no_wait)


@click.command()
@campaign_argument
@output_option
@click.option(
    "--r2",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    callback=finite,
    help="A new target.",
)
@click.option("--max-runs", type=click.IntRange(1, MAX_RUNS), help="A new budget.")
@click.option("--retry-failed", is_flag=True, help="Run the failed points again.")
@click.option("--keep-results", is_flag=True, help="Accept the runs from before an edit.")
@click.option("--rerun", is_flag=True, help="Make the runs from before an edit again.")
@click.option("--exclude", type=int, multiple=True, metavar="RUN", help="Leave this run out.")
@click.option("--again", type=int, multiple=True, metavar="RUN", help="Make this run again.")
@click.option("--trust", type=int, multiple=True, metavar="RUN", help="Use this run, however wild.")
@no_wait_option
def resume(campaign: Path, output: Path | None, no_wait: bool, **options: Any) -> None:
    """Go on after an interruption or an edit, or to a higher goal."""
    if options["keep_results"] and options["rerun"]:
        raise click.UsageError("--keep-results and --rerun exclude each other; give one of them")
    from rpce_loop.campaign.editing.overrides import Override

    overrides = Override(*(options.pop(verb) for verb in Override._fields))
    advance_and_sum_up(campaign, "old", output, wait=not no_wait, overrides=overrides, **options)


@click.command()
@campaign_argument
def cancel(campaign: Path) -> None:
    """End the runs in flight, and the loop if it runs here."""
    from rpce_loop.campaign.cancelling import cancel as cancel_campaign

    ended = cancel_campaign(campaign)
    click.echo(
        f"Ended {counted(ended, 'run')} in flight. Go on with: {command('resume', campaign)}"
    )


@click.command()
@campaign_argument
@json_option
def status(campaign: Path, as_json: bool) -> None:
    """Show the state, and the answer or R² against the number of runs."""
    from rpce_loop.campaign.status import read_status
    from rpce_loop.views.terminal.status import status_data, status_text

    show(status_data if as_json else status_text, read_status(campaign))


@click.command()
@click.argument("name", type=click.Path(path_type=Path))
@click.option("--example", metavar="NAME", help="A bundled campaign, such as truss or sar.")
def init(name: Path, example: str | None) -> None:
    """Write a small working campaign to edit."""
    from rpce_loop.views.starter.scaffold import write_campaign

    click.echo(write_campaign(name, example))


@click.command()
@campaign_argument
def check(campaign: Path) -> None:
    """Validate a campaign file and make one trial run."""
    from rpce_loop.views.terminal.check import show_check

    show_check(campaign)
