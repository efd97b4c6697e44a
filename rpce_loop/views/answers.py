"""A model's figures, as the terminal and the report both pick them."""

from dataclasses import astuple
from itertools import combinations
from pathlib import Path

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.statistics import Distribution, Estimate
from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.views import wording
from rpce_loop.views.text import listed, quantity, warn

QUANTILES = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
MATTERS = 0.01  # a total index
MOST_DRIVERS = 6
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


def drivers(model: Model, most: int = MOST_DRIVERS) -> list[tuple[str, float]]:
    """The inputs that matter, with their total indices, largest first."""
    total = model.sobol().total
    return [
        (model.inputs.names[i], total[i]) for i in np.argsort(-total)[:most] if total[i] >= MATTERS
    ]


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


def usual_figures(distribution: Distribution) -> dict[str, Estimate]:
    moments = {"mean": distribution.mean(), "std": distribution.std()}
    return moments | {str(level): distribution.quantile(level) for level in QUANTILES}


def figure_row(label: str, figure: Estimate, spread: float = 0.0) -> tuple[str, str, str]:
    value, low, high = (quantity(end, "", spread) for end in astuple(figure))
    return label, value, f"{low} to {high}" if np.isfinite(figure.value) else "-"


def figure_rows(figures: dict[str, Estimate]) -> list[tuple[str, str, str]]:
    spread = figures["std"].value
    return [
        figure_row("mean", figures["mean"], spread),
        figure_row("standard deviation", figures["std"]),
        *(figure_row(f"{100 * q:g} % quantile", figures[str(q)], spread) for q in QUANTILES),
    ]
