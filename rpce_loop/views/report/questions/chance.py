"""The runs around an event's limit."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.stored import Campaign
from rpce_loop.formulas.formula import Formula
from rpce_loop.goals.reliability.goal import Chance
from rpce_loop.goals.reliability.limit_state import LimitState
from rpce_loop.inputs.nataf import to_normal
from rpce_loop.study.ledger import FAILED
from rpce_loop.views.report.canvas import BAD, INK, MAIN, SECOND, Picture, label
from rpce_loop.views.report.figures import SCATTER, distribution_ticks

REGION_DOTS = 500
PLAIN_STEPS = {"<", "<=", ">", ">=", "and", "or", "not"}


def figures(campaign: Campaign, question: Chance) -> list[Picture]:
    if not (reliability := question.reliability(campaign.fit)):
        return []
    event, sample = reliability.sampled.event, reliability.sampled.sample
    side, points = -1 if event.flipped else 1, event.joint.results()[0]
    numbers, margins = np.array(campaign.fit.numbers_at(points)), side * event.run_margins
    drawn = [
        Picture(
            "runs near the limit",
            partial(_near, record=campaign.record, event=event, numbers=numbers, margins=margins),
            caption="After the first design, runs go to the event's limit, and a few far out in "
            "other directions, where a second region could hide.",
        )
    ]
    weights = sample.weights * (side * sample.margin > 0)
    if len(event.inputs.uncertain) > 1 and reliability.sampled.found and weights.any():
        rows = np.random.default_rng(0).choice(len(weights), REGION_DOTS, p=weights / weights.sum())
        region = sample.x[rows]
        moved = np.mean(to_normal(event.inputs, region) ** 2, axis=0)[: len(event.inputs.uncertain)]
        pair = np.argsort(-moved, kind="stable")[:2].tolist()
        draw = partial(_plane, record=campaign.record, pair=pair, region=region, x=points)
        caption = "The two inputs that the event moves most. The faint dots are a sample of it."
        drawn.append(Picture("event", partial(draw, inside=margins > 0), caption=caption))
    return drawn


def _sides(axes: Axes, across: Any, up: Floats, inside: Flags) -> None:
    for rows, style, colour, words in (
        (~inside, "o", MAIN, "run outside"),
        (inside, "D", SECOND, "run in the event"),
    ):
        axes.plot(across[rows], up[rows], style, color=colour, markersize=3.5, label=words)


def _plain_limits(condition: Formula) -> list[float]:
    limits, last = list[float](), ""
    for symbol, taken, number in condition.steps:
        if symbol == "sign -" and not last:
            limits[-1] *= -1
        elif taken and not set(symbol.split()) <= PLAIN_STEPS:
            return []
        limits, last = limits + [number] * (not symbol), symbol
    return limits


def _near(
    axes: Axes, record: Record, event: LimitState, numbers: Integers, margins: Floats
) -> None:
    """The output itself, if the event only compares it with numbers."""
    spec, (name, *others) = record.spec, event.condition.names
    heights, title, limits = margins.clip(-10, 10), "margin: above 0 is the event", [0.0]
    if not others and name in spec.targets and (plain := _plain_limits(event.condition)):
        heights = record.y()[numbers - 1, spec.output_names.index(name)]
        title, limits = label(name, spec.units[name]), plain
    for limit in limits:
        axes.axhline(limit, color=INK, linestyle="--", linewidth=0.9)
    _sides(axes, numbers, heights, margins > 0)
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="run", ylabel=title)
    axes.figure.legend(loc="outside upper center", ncols=2)


def _plane(
    axes: Axes, record: Record, pair: list[int], region: Floats, x: Floats, inside: Flags
) -> None:
    spec, rng = record.spec, np.random.default_rng(0)
    names, distributions = (
        np.array([*own], object)[pair] for own in (spec.input_names, spec.inputs["laws"].values())
    )
    scatter = SCATTER * np.array(["labels" in distribution for distribution in distributions])

    def placed(points: Floats) -> Floats:
        return (points[:, pair] + scatter * rng.uniform(-1, 1, (len(points), 2))).T

    axes.plot(*placed(region), ".", color=SECOND, markersize=3, alpha=0.25, markeredgewidth=0)
    across, up = placed(x)
    _sides(axes, across, up, inside)
    if failed := record.final(FAILED):
        axes.plot(*placed(record.x(failed)), "x", color=BAD, markersize=4, label="failed")
    axes.locator_params(nbins=5)
    distribution_ticks(axes, "x", distributions[0])
    distribution_ticks(axes, "y", distributions[1])
    axes.set(
        xlabel=label(names[0], spec.units[names[0]]), ylabel=label(names[1], spec.units[names[1]])
    )
    axes.figure.legend(loc="outside upper center", ncols=3, columnspacing=1.0)
