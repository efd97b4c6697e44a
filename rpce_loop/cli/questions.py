"""Commands that put a question to a campaign."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from rpce_loop.cli.options import FILE, campaign_argument, finite, json_option, sheet_option, show
from rpce_loop.cli.running import advance_and_sum_up
from rpce_loop.errors import MAX_RUNS, InputError, suggest
from rpce_loop.views.text import note

if TYPE_CHECKING:
    from rpce_loop.campaign.record import Spec
    from rpce_loop.campaign.stored import Campaign
    from rpce_loop.goals import Question

Worded = Callable[[Any, "Spec"], "Question"]


def question_options(within_help: str) -> Callable[[Any], Any]:
    options = (
        click.option("--within", type=float, callback=finite, help=within_help),
        click.option("--run", is_flag=True, help="Make this the goal, and resume."),
        click.option(
            "--max-runs", type=click.IntRange(1, MAX_RUNS), help="With --run: a new budget."
        ),
        json_option,
    )

    def decorate(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return decorate


def _put(
    path: Path, worded: Worded, within: float | None, run: bool, max_runs: int | None, as_json: bool
) -> tuple["Campaign", "Question"]:
    """`worded` makes the question from the arguments, and from the campaign's own of that kind."""
    from rpce_loop.campaign.definition.campaign_file import read_definition
    from rpce_loop.campaign.definition.fields import naming
    from rpce_loop.campaign.definition.goal import own_question
    from rpce_loop.campaign.store.paths import is_store, store_path
    from rpce_loop.campaign.stored import load
    from rpce_loop.goals.asking import question_from
    from rpce_loop.views.terminal.question import answer_text, warn_about

    if max_runs and not run:
        raise click.UsageError("--max-runs needs --run, as no run is started without it")
    if run and not is_store(path) and not store_path(path).exists():
        spec = read_definition(path).spec
        own = question_from(spec.question) if spec.question else None
    else:
        campaign = load(path)
        spec, own = campaign.record.spec, own_question(campaign.record, note)
    own = own if own and own.command == click.get_current_context().info_name else None
    with naming(path):
        question = worded(own, spec)
        within = own.written["within"] if own and within is None else within
        if within is not None:
            question = question_from(question.written | {"within": within})
    if run:
        options: dict[str, Any] = {"question": question, "max_runs": max_runs}
        campaign = advance_and_sum_up(path, "either", None, to_stderr=as_json, **options)
    if as_json or not run:
        answer = campaign.answer_to(question)
        warn_about(campaign.record)
        show(lambda: answer if as_json else answer_text(campaign.record, question, answer))
    return campaign, question


@click.command()
@campaign_argument
@click.argument("event", required=False)
@question_options("The interval to settle for; 0.1 is ±10 %.")
def chance(campaign: Path, event: str | None, **options: Any) -> None:
    """Show how likely EVENT is, such as "y > 0.14"."""
    from rpce_loop.goals.reliability.goal import Chance

    def worded(own: Any, _: "Spec") -> "Question":
        if event is None and not own:
            raise InputError('it has no chance as its goal; name an event in quotes, as in "y > 3"')
        return own if event is None else Chance(event)

    _put(campaign, worded, **options)


@click.command()
@campaign_argument
@click.option(
    "--minimise", "--minimize", multiple=True, metavar="FORMULA", help="What should be lowest."
)
@click.option(
    "--maximise", "--maximize", multiple=True, metavar="FORMULA", help="What should be highest."
)
@click.option("--subject-to", multiple=True, metavar="CONDITION", help="What must hold; repeats.")
@question_options("What may still be gained, as a share of the objective's spread; 0.01 as a rule.")
def best(
    campaign: Path,
    minimise: tuple[str, ...],
    maximise: tuple[str, ...],
    subject_to: Any,
    **options: Any,
) -> None:
    """Show the inputs that give the lowest or the highest result."""
    from rpce_loop.goals.optimisation.goal import ONE_OBJECTIVE, Maximise, Minimise

    flags = [f"--minimise {text!r}" for text in minimise]
    flags += [f"--maximise {text!r}" for text in maximise]
    if len(flags) > 1:
        raise click.UsageError(f"{flags[0]} and {flags[1]} exclude each other: {ONE_OBJECTIVE}")

    def worded(own: Any, spec: "Spec") -> "Question":
        if minimise:
            return Minimise(minimise[0], subject_to)
        if maximise:
            return Maximise(maximise[0], subject_to)
        if not own:
            name = spec.output_names[0]
            raise InputError(
                f"it has no best case as its goal; add --minimise {name} or --maximise"
            )
        return replace(own, subject_to=subject_to or own.subject_to)

    _put(campaign, worded, **options)


@click.command()
@campaign_argument
@click.argument("measured", type=FILE, required=False)
@click.option(
    "--error",
    "errors",
    multiple=True,
    metavar="[NAME=]E",
    help="One standard deviation of a measurement, or a share such as 2%; repeats.",
)
@click.option("--draws", type=FILE, metavar="FILE.csv", help="Write draws from the posterior.")
@sheet_option
@question_options("How far the surrogate may move the answer, in its standard deviations.")
def calibrate(
    campaign: Path,
    measured: Path | None,
    errors: Any,
    draws: Path | None,
    sheet: str,
    **options: Any,
) -> None:
    """Show which inputs explain the MEASURED outputs."""
    from rpce_loop.campaign.definition.goal import input_values, output_units
    from rpce_loop.goals.calibration.goal import Match
    from rpce_loop.tables.measurements import read_measurements
    from rpce_loop.views.exports.files import check_draws_file, write_draws

    def worded(own: Any, spec: "Spec") -> "Question":
        if measured:
            units, inputs = output_units(spec), input_values(spec)
            entries = read_measurements(measured, units, spec.axes, note, "", sheet, inputs)
        elif own:
            entries = dict(own.measurements)
        else:
            raise InputError("it has no measurements as its goal; name a table of them")
        # A named error holds over a common one.
        for name, _, error in sorted(
            (given.rpartition("=") for given in errors), key=lambda p: p[1]
        ):
            if name and name not in entries:
                raise InputError(f"--error: '{name}' was not measured; {suggest(name, entries)}")
            entries |= {n: entries[n] | {"error": error} for n in entries if name in ("", n)}
        return Match(entries)

    if sheet and not measured:
        raise click.UsageError("--sheet needs a workbook of measurements; name one")
    names = [given.rpartition("=")[0] for given in dict.fromkeys(errors)]
    for name in (name for name in names if names.count(name) > 1):
        raise click.UsageError(f"--error gives {name or 'every output'} two errors; keep one")
    if draws:
        check_draws_file(draws, campaign, measured)
    answered, question = _put(campaign, worded, **options)
    if draws and isinstance(question, Match):
        note(write_draws(answered, question, draws))
