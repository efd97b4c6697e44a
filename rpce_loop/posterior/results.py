"""What each run gave, as it was stored: no model and no resampling has touched it."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.formulas.scope import Scope


class Results:
    """`x` has each run's point by the run's number. `values` has, by name and then by that number,
    a float or a curve. `numbers` gives the runs of each model, which otherwise count from 1."""

    def __init__(
        self, models: Mapping[str, Model | CurveModel], numbers: Mapping[str, Sequence[int]]
    ) -> None:
        self.x: dict[int, Floats] = {}
        self.values: dict[str, dict[int, Any]] = {}
        for name, model in models.items():
            runs = numbers.get(name, range(1, len(model.runs.y) + 1))
            self.x |= dict(zip(runs, model.runs.x, strict=True))
            self.values[name] = dict(zip(runs, model.results, strict=True))

    def having(self, names: Iterable[str]) -> list[int]:
        """The runs that have all of these."""
        columns = [self.values[name] for name in names]
        return [run for run in sorted(self.x) if all(run in column for column in columns)]

    def points(self, runs: Sequence[int]) -> Floats:
        return np.array([self.x[run] for run in runs])

    def column(self, name: str, runs: Sequence[int]) -> Floats:
        return np.array([self.values[name][run] for run in runs], float)

    def work_out(self, name: str, scope: Scope) -> None:
        """Add a number that a formula takes from curves. It is NaN where the formula fails."""
        needs, found = scope.needs(name, given=self.values), {}
        for run in self.having(needs):
            measured = {need: _as_one_row(self.values[need][run]) for need in needs}
            found[run] = float(scope.output(name, self.x[run][None], measured)[0])
        self.values[name] = found

    def at_points(self, name: str, x: Floats) -> dict[int, float]:
        """By the row of x, the mean of a number over the runs at that point, if there are any."""
        by_point: dict[bytes, list[float]] = {}
        for run, value in self.values[name].items():
            by_point.setdefault(bytes(self.x[run]), []).append(value)
        rows = {row: by_point.get(bytes(point)) for row, point in enumerate(x)}
        return {row: float(np.mean(values)) for row, values in rows.items() if values}


def _as_one_row(value: float | Curve) -> Floats | Curve:
    if isinstance(value, Curve):
        axis, values = tidy_curve(*value)
        return Curve(axis, values[None])
    return np.array([value])
