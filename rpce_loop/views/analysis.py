"""`sobol` and `stats`, as JSON and as text."""

from collections.abc import Sequence
from dataclasses import astuple
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.surrogate.model import Model
from rpce_loop.surrogate.statistics import Distribution, Estimate
from rpce_loop.views import wording
from rpce_loop.views.text import listed, number, printable, quantity, table, warn

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
INTERACTING_INPUTS, INTERACTIONS_SHOWN, WEAKEST_INTERACTION = 6, 5, 0.005


def load_for_analysis(path: Path) -> Campaign:
    """A campaign with models, after saying on standard error why they might mislead."""
    campaign = load(path)
    record = campaign.record
    short = [n for n in campaign.models if record.spec.targets[n] is not None and not record.met(n)]
    if short:
        worst = record.furthest_output()
        r2 = "" if campaign.model(worst).constant else wording.accuracy_sentence(record, worst)
        warn(f"the target is not met for {listed(short)}. {r2}".rstrip())
    for caveat in wording.all_caveats(record):
        warn(caveat)
    if failures := wording.failure_warning(record):
        warn(failures)
    return campaign


def interactions(model: Model) -> list[tuple[str, str, float]]:
    """The strongest pairs, among the inputs that have most to gain from a partner."""
    if model.inputs.dependent:
        return []
    sobol = model.sobol()
    gain = sobol.total - sobol.first
    places = sorted(
        i for i in np.argsort(-gain)[:INTERACTING_INPUTS] if gain[i] >= WEAKEST_INTERACTION
    )
    pairs = [
        (a, b, sobol.interaction(a, b))
        for a, b in combinations([sobol.names[i] for i in places], 2)
    ]
    strong = [pair for pair in pairs if pair[2] >= WEAKEST_INTERACTION]
    return sorted(strong, key=lambda pair: -pair[2])[:INTERACTIONS_SHOWN]


def sobol_data(campaign: Campaign) -> dict[str, Any]:
    def of(model: Model) -> dict[str, Any]:
        sobol = model.sobol()
        keys = ("first", "total", "first_interval", "total_interval")
        data = {
            key: dict(zip(sobol.names, getattr(sobol, key).tolist(), strict=True)) for key in keys
        }
        pairs = [{"inputs": [a, b], "index": share} for a, b, share in interactions(model)]
        return {**data, "interactions": pairs, "kind": sobol.kind}

    return {name: of(model) for name, model in campaign.models.items()}


def sobol_text(campaign: Campaign) -> str:
    lines = []
    for name, data in sobol_data(campaign).items():
        if campaign.model(name).constant:
            lines += [f"{name} is constant in every run, so no input is seen to matter.", ""]
            continue
        kind = (
            "Sobol' indices" if data["kind"] == "sobol" else "Kucherenko indices (dependent inputs)"
        )
        rows = [
            [input_name]
            + [
                cell
                for key in ("first", "total")
                for cell in (
                    f"{data[key][input_name]:.3f}",
                    "{:.3f} to {:.3f}".format(*data[f"{key}_interval"][input_name]),
                )
            ]
            for input_name in sorted(data["total"], key=data["total"].get, reverse=True)
        ]
        lines += [
            f"{name}: {kind}",
            *table(("input", "first", "90 % interval", "total", "90 % interval"), rows),
        ]
        if pairs := [
            f"{' × '.join(pair['inputs'])} {pair['index']:.3f}" for pair in data["interactions"]
        ]:
            lines.append(f"  Interactions: {', '.join(pairs)}")
        lines.append("")
    return printable(
        "\n".join(
            [
                *lines,
                "first: the share of the variance explained alone; total: with interactions.",
            ]
        )
    )


def usual_figures(distribution: Distribution) -> dict[str, Estimate]:
    moments = {"mean": distribution.mean(), "std": distribution.std()}
    return moments | {str(level): distribution.quantile(level) for level in QUANTILES}


def _exceedances(
    model: Model, name: str, distribution: Distribution, limits: Sequence[float]
) -> dict[float, Estimate]:
    for limit in limits:
        if not distribution.supports(limit):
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


def _row(label: str, figure: Estimate, spread: float = 0.0) -> tuple[str, str, str]:
    value, low, high = (quantity(end, "", spread) for end in astuple(figure))
    return label, value, f"{low} to {high}" if np.isfinite(figure.value) else "-"


def figure_rows(figures: dict[str, Estimate]) -> list[tuple[str, str, str]]:
    spread = figures["std"].value
    return [
        _row("mean", figures["mean"], spread),
        _row("standard deviation", figures["std"]),
        *(_row(f"{100 * q:g} % quantile", figures[str(q)], spread) for q in QUANTILES),
    ]


def stats_text(campaign: Campaign, limits: Sequence[float]) -> str:
    blocks = []
    for name in campaign.outputs:
        unit = campaign.record.spec.units[name]
        header = (f"{name} ({unit})" if unit else name, "estimate", "90 % interval")
        figures, chances = _estimates(campaign, name, limits)
        above = [_row(f"chance above {limit}", chance) for limit, chance in chances.items()]
        blocks.append("\n".join(table(header, [*figure_rows(figures), *above], "")))
    return "\n\n".join(blocks)
