"""The layout of an output's regimes, if it has any: its levels, and the experts between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import GATE, MAX, MIN
from rpce_loop.surrogate.mixture_of_experts.building import Builder
from rpce_loop.surrogate.mixture_of_experts.finding import EXPERTS, Finder
from rpce_loop.surrogate.mixture_of_experts.layout import (
    LEVEL,
    Bounds,
    Layout,
    among,
    handed_down,
    joined,
    plateau_values,
)
from rpce_loop.surrogate.mixture_of_experts.splitting import Expert, log_density
from rpce_loop.surrogate.runs import Runs, is_constant

FEWEST_OFF_LEVELS, FEWEST_TO_SPLIT = 5, 15
MOST_LEVELS = 3
GATE_AT_BEST = 5.0  # no gate gives its sides a higher log chance than minus this


def survey(runs: Runs, rows: Integers, smooth: Mapping[str, GaussianProcess]) -> Layout | None:
    """`rows` are all the distinct points in random order, and `smooth` has some kernel parts for
    them, the local one among them."""
    y, levels, builder = runs.responses, plateau_values(runs), Builder(runs, rows)
    if not 0 < len(levels) <= MOST_LEVELS:
        layout = _split(runs, rows, smooth, builder)
    elif (rest := ~np.isin(y, levels)).any():
        layout = _around_levels(runs, among(rows, rest), levels, builder)
    else:
        layout = joined(GATE, [Layout(LEVEL, y == level) for level in levels])
    return (
        _with_best_experts(runs, builder, layout, builder.unbounded)
        if layout and layout.sides
        else None
    )


def _around_levels(runs: Runs, rows: Integers, levels: Floats, builder: Builder) -> Layout | None:
    """`rows` are those off the levels."""
    y, rest = runs.responses, np.isin(np.arange(len(runs)), rows)
    if len(np.unique(y[rest])) < FEWEST_OFF_LEVELS:
        return None
    unsplit = [Layout(name, rest) for name in EXPERTS]
    smooth = {
        side.kind: builder.expert(side, builder.unbounded)[0]
        for side in (*unsplit, Layout("local", rest))
    }
    layout = _split(runs, rows, smooth, builder) or unsplit[0]
    sides = [Layout(LEVEL, y == level) for level in levels]
    kinds = {side: _joint(builder, y, [[side], unsplit]) for side in sides}
    # A gate decides first, since the expert is free wherever it picks the level.
    for side in sorted(sides, key=lambda side: kinds[side] == GATE):
        layout = joined(kinds[side], [side, layout])
    return layout


def _split(
    runs: Runs, rows: Integers, smooth: Mapping[str, GaussianProcess], builder: Builder
) -> Layout | None:
    if len(rows) < FEWEST_TO_SPLIT or not (found := Finder(runs, rows, smooth).found()):
        return None
    labels = np.full(len(runs), -1)
    labels[rows] = found.split.labels
    sides = [Layout(e.name, labels == k, (), e.parameters) for k, e in enumerate(found.experts)]
    # The last sorting can leave a regime with one value, as the top of a count has.
    sides = [Layout(LEVEL, s.own) if is_constant(runs.responses[s.own]) else s for s in sides]
    kind = found.split.kind
    if kind == GATE:  # a vague expert makes a kink look like this, when bounds are taken one by one
        kind = _joint(builder, runs.responses, [[side, *_other_experts(side)] for side in sides])
    return joined(kind, sides)


def _other_experts(side: Layout) -> list[Layout]:
    names = () if side.kind == LEVEL else EXPERTS
    return [Layout(name, side.own) for name in names if name != side.kind]


def _joint(builder: Builder, y: Floats, regimes: Sequence[Sequence[Layout]]) -> str:
    """MAX or MIN, if the experts explain which run is whose no worse than gates do. Each regime
    comes with one or more layouts to try."""
    plain = [options[0] for options in regimes]
    everyone, nobody = np.any([side.own for side in plain], axis=0), np.zeros(len(y), bool)

    def chance(side: Layout, kind: str) -> float:
        others, sign = everyone & ~side.own, 1 if kind == MAX else -1
        if side.kind == LEVEL:
            return 0.0 if (sign * (y[others] - y[side.own][0]) > 0).all() else -np.inf
        bounds = Bounds(others, nobody) if kind == MAX else Bounds(nobody, others)
        return builder.expert(side, bounds)[1]

    chances = {
        kind: sum(max(chance(side, kind) for side in options) for options in regimes)
        for kind in (MAX, MIN)
    }
    kind = max(chances, key=chances.__getitem__)
    gates = (builder.gate(joined(GATE, plain[k:])) for k in range(len(plain) - 1))
    surely = chances[kind] > -GATE_AT_BEST
    return kind if surely or chances[kind] > sum(gate.evidence for gate in gates) else GATE


def _with_best_experts(runs: Runs, builder: Builder, layout: Layout, bounds: Bounds) -> Layout:
    """An expert is judged on its own runs, and on its bounds."""
    if layout.kind == LEVEL:
        return layout
    if layout.sides:
        each = zip(layout.sides, handed_down(layout, bounds), strict=True)
        return replace(layout, sides=[_with_best_experts(runs, builder, *pair) for pair in each])
    y, points = runs.responses[layout.own], runs.points[layout.own]

    def score(option: Layout) -> float:
        expert = Expert.of(builder.expert(option, builder.unbounded)[0], points)
        own = log_density(*expert.scores(y, np.ones(len(y), bool))).sum()
        return float(own + builder.expert(option, bounds)[1])

    return max([layout, *_other_experts(layout)], key=score)
