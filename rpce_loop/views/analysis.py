"""`sobol` and `stats`, as JSON and as text."""

from dataclasses import astuple
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np

from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.surrogate.model import Model
from rpce_loop.surrogate.statistics import Distribution, Estimate
from rpce_loop.views import wording
from rpce_loop.views.text import listed, printable, quantity, table, warn

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
INTERACTING_INPUTS, INTERACTIONS_SHOWN, WEAKEST_INTERACTION = 6, 5, 0.005


def load_for_analysis(path: Path) -> Campaign:
    """A campaign with models, after saying on standard error why they might mislead."""
    campaign = load(path)
    record = campaign.record
    short = [n for n in campaign.models if record.spec.targets[n] is not None and not record.met(n)]
    if short:
        worst = record.furthest_output()
        warn(
            f"the target is not met for {listed(short)}. {wording.accuracy_sentence(record, worst)}"
        )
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
            lines += [f"{name} is constant, so no input matters.", ""]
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


def _estimates(campaign: Campaign, name: str, above: float | None) -> dict[str, Estimate]:
    model = campaign.model(name)
    distribution = Distribution(model)
    figures = usual_figures(distribution)
    if above is not None:
        figures["above"] = distribution.above(above)
        if not distribution.supports(above):
            warn(
                f"{name}: the limit {above:g} lies beyond the runs, which span "
                f"{model.runs.y.min():.4g} to {model.runs.y.max():.4g}. "
                "Its chance is an extrapolation, and may be far off"
            )
    return figures


def stats_data(campaign: Campaign, above: float | None) -> dict[str, Any]:
    def of(name: str) -> dict[str, Any]:
        figures = _estimates(campaign, name, above)
        spans = {key: [figure.low, figure.high] for key, figure in figures.items()}
        data: dict[str, Any] = {
            "mean": figures["mean"].value,
            "mean_interval": spans["mean"],
            "std": figures["std"].value,
            "std_interval": spans["std"],
            "quantiles": {str(level): figures[str(level)].value for level in QUANTILES},
            "quantile_intervals": {str(level): spans[str(level)] for level in QUANTILES},
        }
        if above is not None:
            data["above"] = {
                "limit": above,
                "probability": figures["above"].value,
                "interval": spans["above"],
            }
        return data

    return {name: of(name) for name in campaign.outputs}


def figure_rows(
    figures: dict[str, Estimate], above: float | None = None
) -> list[tuple[str, str, str]]:
    labels = {"mean": "mean", "std": "standard deviation", "above": f"chance above {above}"}
    rows = []
    for key, figure in figures.items():
        spread = 0.0 if key in ("std", "above") else figures["std"].value
        value, low, high = (quantity(number, "", spread) for number in astuple(figure))
        rows.append(
            (labels.get(key) or f"{100 * float(key):g} % quantile", value, f"{low} to {high}")
        )
    return rows


def stats_text(campaign: Campaign, above: float | None) -> str:
    blocks = []
    for name in campaign.outputs:
        unit = campaign.record.spec.units[name]
        header = (f"{name} ({unit})" if unit else name, "estimate", "90 % interval")
        blocks.append(
            "\n".join(table(header, figure_rows(_estimates(campaign, name, above), above), ""))
        )
    return "\n\n".join(blocks)
