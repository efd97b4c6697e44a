"""`stats`, as JSON and as text."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.statistics import Distribution, Estimate, supports
from rpce_loop.campaign.stored import Campaign
from rpce_loop.views.answers import QUANTILES, figure_row, figure_rows, usual_figures
from rpce_loop.views.text import number, table, warn


def _exceedances(
    model: Model, name: str, distribution: Distribution, limits: Sequence[float]
) -> dict[float, Estimate]:
    for limit in limits:
        if not supports(model, limit, 1):
            warn(
                f"{name}: the limit {limit:g} lies beyond the runs, which span "
                f"{model.runs.y.min():.4g} to {model.runs.y.max():.4g}. "
                "Its chance is an extrapolation, and may be far off"
            )
    return {limit: distribution.above(limit) for limit in limits}


def _estimates(
    campaign: Campaign, name: str, limits: Sequence[float]
) -> tuple[dict[str, Estimate], dict[float, Estimate]]:
    distribution = Distribution(model := campaign.model(name))
    figures = usual_figures(distribution)
    if np.isfinite(figures["std"].value) and np.isinf(figures["std"].high):
        warn(f"{name}: a heavy-tailed input may make its variance infinite; go by its quantiles")
    return figures, _exceedances(model, name, distribution, limits)


def _span(figure: Estimate) -> list[float | None] | None:
    return None if number(figure.value) is None else [number(figure.low), number(figure.high)]


def stats_data(campaign: Campaign, limits: Sequence[float]) -> dict[str, Any]:
    def of(name: str) -> dict[str, Any]:
        figures, chances = _estimates(campaign, name, limits)
        data: dict[str, Any] = {
            "mean": number(figures["mean"].value),
            "mean_interval": _span(figures["mean"]),
            "std": number(figures["std"].value),
            "std_interval": _span(figures["std"]),
            "quantiles": {str(level): figures[str(level)].value for level in QUANTILES},
            "quantile_intervals": {str(level): _span(figures[str(level)]) for level in QUANTILES},
        }
        answers = [
            {"limit": limit, "probability": chances[limit].value, "interval": _span(chances[limit])}
            for limit in limits
        ]
        return data | ({"above": answers[-1], "above_each": answers} if answers else {})

    return {name: of(name) for name in campaign.outputs}


def stats_text(campaign: Campaign, limits: Sequence[float]) -> str:
    blocks = []
    for name in campaign.outputs:
        unit = campaign.record.spec.units[name]
        header = (f"{name} ({unit})" if unit else name, "estimate", "90 % interval")
        figures, chances = _estimates(campaign, name, limits)
        above = [figure_row(f"chance above {limit}", chance) for limit, chance in chances.items()]
        blocks.append("\n".join(table(header, [*figure_rows(figures), *above], "")))
    return "\n\n".join(blocks)
