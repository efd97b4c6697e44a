"""`stats`, as JSON and as text."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from rpce_loop.analysis.statistics import Distribution, Estimate
from rpce_loop.campaign.stored import Campaign
from rpce_loop.errors import InputError, suggest
from rpce_loop.views import answers
from rpce_loop.views.answers import QUANTILES, Yields, figure_row, figure_rows
from rpce_loop.views.text import number, table, warn

Limits = Mapping[str, Sequence[tuple[str | None, float]]]  # by side: an output or None, and a limit
SIDES = {"above": 1, "below": -1}


class Figures(NamedTuple):
    usual: dict[str, Estimate]
    chances: dict[str, list[tuple[float, Estimate]]]  # by side


def _figures(name: str, spread: Distribution, limits: Limits) -> Figures:
    usual, chances = answers.usual_figures(spread), {}
    if np.isfinite(usual["std"].value) and np.isinf(usual["std"].high):
        warn(f"{name}: a heavy-tailed input may make its variance infinite; go by its quantiles")
    for side, sign in SIDES.items():
        own = [limit for output, limit in limits[side] if output in (None, name)]
        for limit in dict.fromkeys(own):
            for warning in answers.beyond_the_runs(spread.model, name, limit, sign):
                warn(warning)
        chances[side] = [(limit, getattr(spread, side)(limit)) for limit in own]
    return Figures(usual, chances)


def _all_figures(campaign: Campaign, limits: Limits) -> tuple[dict[str, Figures], Yields]:
    for side in SIDES:
        for name in (name for name, _ in limits[side] if name is not None):
            if name not in campaign.outputs:
                hint = suggest(name, campaign.outputs)
                raise InputError(f"--{side}: no output is named '{name}'; {hint}")
            campaign.model(name)  # says so if it has none yet
    figures, specified = {}, dict[str, Distribution]()
    for name in campaign.models:
        figures[name] = _figures(name, spread := answers.distribution_of(campaign, name), limits)
        specified |= {name: spread} if name in campaign.record.spec.limits else {}
    for warning in answers.limit_warnings(campaign):
        warn(warning)
    return figures, answers.yields(campaign, specified)


def _span(figure: Estimate) -> list[float | None] | None:
    return None if number(figure.value) is None else [number(figure.low), number(figure.high)]


def _chance(figure: Estimate | None) -> dict[str, Any]:
    return {"probability": figure and figure.value, "interval": figure and _span(figure)}


def _output_data(figures: Figures) -> dict[str, Any]:
    usual = figures.usual
    data: dict[str, Any] = {
        "mean": number(usual["mean"].value),
        "mean_interval": _span(usual["mean"]),
        "std": number(usual["std"].value),
        "std_interval": _span(usual["std"]),
        "quantiles": {str(level): usual[str(level)].value for level in QUANTILES},
        "quantile_intervals": {str(level): _span(usual[str(level)]) for level in QUANTILES},
    }
    for side, chances in figures.chances.items():
        if each := [{"limit": limit, **_chance(chance)} for limit, chance in chances]:
            data |= {side: each[-1], f"{side}_each": each}
    return data


def stats_data(campaign: Campaign, limits: Limits) -> dict[str, Any]:
    (figures, yields), specified = _all_figures(campaign, limits), campaign.record.spec.limits
    data = {name: _output_data(own) for name, own in figures.items()}
    for name, chance in yields.each.items():
        data[name]["yield"] = {"min": None, "max": None, **specified[name], **_chance(chance)}
        data[name]["joint_yield"] = {"outputs": [*specified], **_chance(yields.joint)}
    return data


def stats_text(campaign: Campaign, limits: Limits) -> str:
    (figures, yields), blocks = _all_figures(campaign, limits), []
    for name, (usual, chances) in figures.items():
        unit = campaign.record.spec.units[name]
        header = (f"{name} ({unit})" if unit else name, "estimate", "90 % interval")
        asked = [
            figure_row(f"chance {side} {limit}", chance)
            for side, own in chances.items()
            for limit, chance in dict(own).items()
        ]
        blocks.append(table(header, [*figure_rows(usual), *asked], ""))
    if rows := answers.yield_rows(campaign, yields):
        blocks.append(table(answers.YIELD_HEADER, rows, ""))
    return "\n\n".join(map("\n".join, blocks))
