"""Commands for before the first run."""

from pathlib import Path

import click

from rpce_loop.cli.options import campaign_argument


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
