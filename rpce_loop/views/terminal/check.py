"""`check`: what a campaign file means, what one run is sent and gives back, and the cost."""

import math
from pathlib import Path

import click

from rpce_adapters.definition.preview import preview
from rpce_loop.campaign.definition.campaign_file import Definition, read_definition
from rpce_loop.campaign.store.paths import is_store, store_path
from rpce_loop.campaign.trial import NUMBER, median_values, run_trial
from rpce_loop.errors import InputError, RunError
from rpce_loop.views.text import command, counted, duration, printable, quantity, table, warn

MOST_LINES = 40


def _say(*lines: str) -> None:
    click.echo(printable("\n".join(lines)))


def show_check(path: Path) -> None:
    if is_store(path):
        raise InputError(f"{path}: check takes the campaign's .toml file")
    definition = read_definition(path)
    spec, setup = definition.spec, definition.setup
    _say(
        f"{path} is valid: {counted(len(spec.input_names), 'uncertain input')}, "
        f"{counted(len(spec.targets), 'output')}.",
        "",
    )
    _say(*definition.notes, *_inputs(definition), "")
    if setup is None:
        _say(f"It names no simulator, so runs are made by hand. Next: {command('ask', path)}")
        return
    sent = preview(setup, NUMBER, median_values(definition))
    for warning in (*setup.warnings, *sent.warnings):
        warn(warning)
    hidden = [f"and {len(sent.lines) - MOST_LINES} more lines"] * (len(sent.lines) > MOST_LINES)
    _say(
        "One run at the medians:",
        *(f"  {line}" for line in (*sent.lines[:MOST_LINES], *hidden, f"$ {sent.command}")),
    )
    trial = run_trial(definition, setup)
    result, seconds = trial.result, trial.result.finished - trial.result.started
    if result.reason:
        tail = f"\nThe end of its log:\n{trial.log_tail}" if trial.log_tail else ""
        raise RunError(f"{path}: the run failed: {result.reason}{tail}\nIts folder: {trial.folder}")
    _say("", f"It took {duration(seconds)}, in {trial.folder}, and gave:")
    for name, value in result.outputs.items():
        source = f"   from {result.sources[name]}" if result.sources.get(name) else ""
        _say(f"  {name} = {value!r} {spec.units[name]}".rstrip() + source)
    _say(
        "",
        _cost(definition, seconds),
        f"Next: {command('resume' if store_path(path).exists() else 'start', path)}",
    )


def _inputs(definition: Definition) -> list[str]:
    spec, inputs = definition.spec, definition.spec.space()
    rows = []
    for name, law in zip(inputs.names, inputs.laws, strict=True):
        low, middle, high = (float(law.ppf(level)) for level in (0.01, 0.5, 0.99))
        rows.append(
            (name, *(quantity(v, "", high - low) for v in (low, middle, high)), spec.units[name])
        )
    rows += [(name, "", str(value), "", spec.units[name]) for name, value in spec.fixed.items()]
    return table(("input", "1 %", "median", "99 %", "unit"), rows)


def _cost(definition: Definition, seconds: float) -> str:
    plan = definition.spec.plan
    first = plan.next_size(len(definition.spec.input_names), 0)
    early, most = (duration(seconds * math.ceil(n / plan.parallel)) for n in (first, plan.max_runs))
    return (
        f"Estimated cost, {plan.parallel} at a time: {early} for the first {first} runs, "
        f"and at most {most} for max_runs = {plan.max_runs}."
    )
