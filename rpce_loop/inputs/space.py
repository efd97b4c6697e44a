"""The uncertain inputs together: their names, their laws and a Gaussian copula."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special, stats

from rpce_loop.arrays import Flags, Floats
from rpce_loop.errors import MAX_INPUTS, InputError, suggest
from rpce_loop.inputs import laws
from rpce_loop.inputs.frames import as_matrix, stand_ins
from rpce_loop.inputs.hypercube import quasi_random
from rpce_loop.inputs.laws import Law
from rpce_loop.inputs.standard import SCORE_LIMIT

Correlation = tuple[str, str, float]

NEGLIGIBLE_TAIL = 1e-14  # a value further out is a wrong unit, not a rare draw
ROUNDING_SLACK = 1e-3  # of a bounded input's width: 3.142 counts as π
SMALLEST_EIGENVALUE = 1e-8
DISCRETE_ADVICE = (
    "integer and categorical inputs are not supported. Run one campaign for each value, with the "
    "value fixed; or, for a count with many values, make it uniform and round it in the simulator"
)


@dataclass(frozen=True, eq=False)
class Inputs:
    """`correlations` holds Spearman coefficients; pairs that it leaves out are independent."""

    names: tuple[str, ...]
    laws: tuple[Law, ...]
    correlations: tuple[Correlation, ...] = ()
    columns: tuple[str, ...] = ()  # a frame's labels, where they stand for x1, x2 and so on

    def __len__(self) -> int:
        return len(self.names)

    @property
    def dependent(self) -> bool:
        return any(rho != 0 for _, _, rho in self.correlations)

    @cached_property
    def copula(self) -> Floats:
        """The correlation matrix of the normal scores: 2 sin(πρ / 6) for Spearman's ρ."""
        matrix = np.eye(len(self))
        for first, second, rho in self.correlations:
            i, j = self.names.index(first), self.names.index(second)
            matrix[i, j] = matrix[j, i] = 2 * np.sin(np.pi * rho / 6)
        return matrix

    @cached_property
    def _root(self) -> Floats:
        # The symmetric root, unlike Cholesky's, treats the inputs alike in any order.
        values, vectors = np.linalg.eigh(self.copula)
        return (vectors * np.sqrt(values)) @ vectors.T

    def scores(self, unit: Floats) -> Floats:
        """Correlated normal scores (n, M) for independent uniform points."""
        scores = np.clip(special.ndtri(unit), -SCORE_LIMIT, SCORE_LIMIT)
        return scores @ self._root if self.dependent else scores

    def from_scores(self, scores: Floats) -> Floats:
        return np.column_stack(
            [laws.at_score(law, scores[:, i]) for i, law in enumerate(self.laws)]
        )

    def given(self, base: Floats, i: int, scores: Floats) -> Floats:
        """Points for the `base` scores (n, M), with input i at each of `scores` in turn and the
        inputs that depend on it following: shape (len(scores) · n, M)."""
        moved = base + (scores[:, None] - base[:, i])[:, :, None] * self.copula[i]
        return self.from_scores(moved.reshape(-1, len(self)))

    def from_unit(self, unit: Floats) -> Floats:
        return self.from_scores(self.scores(unit))

    def to_unit(self, x: Floats) -> Floats:
        unit = np.column_stack([laws.to_unit(law, x[:, i]) for i, law in enumerate(self.laws)])
        if not self.dependent:
            return unit
        scores = np.clip(special.ndtri(unit), -SCORE_LIMIT, SCORE_LIMIT)
        return special.ndtr(np.linalg.solve(self._root, scores.T).T)

    def positions(self, x: Floats) -> Floats:
        """Each value's place in its own distribution, from 0 to 1."""
        return np.column_stack([laws.position(law, x[:, i]) for i, law in enumerate(self.laws)])

    def sample(self, size: int, replicate: int = 0) -> Floats:
        """Quasi-random points (size, M): the same ones for the same arguments."""
        return self.from_unit(quasi_random(len(self), size, replicate))

    @cached_property
    def medians(self) -> Floats:
        return self.from_scores(np.zeros((1, len(self))))[0]

    @cached_property
    def ranges(self) -> Floats:
        """Each input's lowest and highest credible value, shape (M, 2)."""
        support = np.array([law.support() for law in self.laws], dtype=float)
        with np.errstate(all="ignore"):
            tails = np.array([[w.ppf(NEGLIGIBLE_TAIL), w.isf(NEGLIGIBLE_TAIL)] for w in self.laws])
        return np.where(np.isfinite(support) | np.isnan(tails), support, tails)

    def outside(self, x: Floats) -> Flags:
        """Which values (n, M) their distribution cannot have produced."""
        low, high = self.ranges.T
        width = np.array([np.ptp(law.support()) for law in self.laws])
        slack = ROUNDING_SLACK * np.where(np.isfinite(width), width, 0)
        # Rounding moves an end by a share of its own size, and never across zero.
        below, above = (np.minimum(slack, 0.05 * np.abs(end)) for end in (low, high))
        return ~((x >= low - below) & (x <= high + above))

    def refuse_outside(self, x: Floats, places: Sequence[str] | None = None) -> None:
        for row, i in np.argwhere(self.outside(x))[:1]:
            low, high = self.ranges[i]
            raise InputError(
                f"{places[row] if places else f'row {row}'}: {self.names[i]} = {x[row, i]:.6g} is "
                f"outside its distribution's range, {low:.6g} to {high:.6g}; "
                "check its unit and the order of the columns, or widen the distribution"
            )

    def matrix(self, points: Any) -> Floats:
        """Points as floats of shape (n, M). A data frame's columns are matched by name."""
        return as_matrix(points, self.names, self.columns)

    def labelled_like(self, points: Any) -> "Inputs":
        """Inputs that came as a list remember the columns of the first frame that they meet."""
        columns = stand_ins(points, self.names, self.columns)
        return self if columns == self.columns else replace(self, columns=columns)

    def describe(self) -> dict[str, Any]:
        return {
            "laws": dict(zip(self.names, map(laws.describe, self.laws), strict=True)),
            "correlations": [list(pair) for pair in self.correlations],
            **({"columns": list(self.columns)} if self.columns else {}),
        }

    @classmethod
    def rebuild(cls, data: Mapping[str, Any]) -> "Inputs":
        rebuilt = tuple(laws.rebuild(law) for law in data["laws"].values())
        pairs = tuple(map(tuple, data["correlations"]))
        return cls(tuple(data["laws"]), rebuilt, pairs, tuple(data.get("columns", ())))


def as_inputs(given: Any, correlations: Iterable[Sequence[Any]] = ()) -> Inputs:
    """Checked inputs from a list or a dict of frozen `scipy.stats` distributions."""
    if isinstance(given, Inputs):
        return given
    if not isinstance(given, Mapping):
        listed = given if isinstance(given, Iterable) else [given]
        given = {f"x{i}": law for i, law in enumerate(listed, 1)}
    if not 1 <= len(given) <= MAX_INPUTS:
        raise InputError(f"inputs: there are {len(given)}; give from 1 to {MAX_INPUTS}")
    for name, law in given.items():
        _check_law(str(name), law)
    names = tuple(map(str, given))
    inputs = Inputs(names, tuple(given.values()), _checked_pairs(names, correlations))
    if np.linalg.eigvalsh(inputs.copula)[0] < SMALLEST_EIGENVALUE:
        raise InputError(
            "correlations: no inputs can have all of these at once (pairs left out count as 0); "
            "weaken the strongest, or add the pairs that they imply"
        )
    return inputs


def _check_law(name: str, law: Any) -> None:
    if isinstance(getattr(law, "dist", law), stats.rv_discrete):
        raise InputError(f"inputs.{name}: {DISCRETE_ADVICE}")
    unfrozen = isinstance(law, stats.rv_continuous) and law.shapes
    if unfrozen or not all(hasattr(law, method) for method in ("cdf", "sf", "ppf", "isf")):
        raise InputError(
            f"inputs.{name}: give a frozen scipy.stats distribution, such as stats.norm(20, 2)"
        )
    with np.errstate(all="ignore"):
        spread = laws.tied_values(law).size > 1 or np.all(law.ppf(0.25) < law.ppf(0.75))
        if np.ndim(law.ppf(0.25)) or not spread:
            raise InputError(
                f"inputs.{name}: these parameters give no spread of values; "
                "each must be one number in its family's range, and a scale must be above 0"
            )


def _checked_pairs(names: Sequence[str], pairs: Iterable[Sequence[Any]]) -> tuple[Correlation, ...]:
    checked: dict[frozenset[str], Correlation] = {}
    for pair in pairs:
        try:
            first, second, rho = str(pair[0]), str(pair[1]), float(*pair[2:])
            valid = len(pair) == 3 and -1 < rho < 1 and first != second
        except (TypeError, ValueError, LookupError):
            valid = False
        if not valid:
            raise InputError(
                f"correlations: {pair!r} must be two different inputs and a coefficient strictly "
                'between -1 and 1, as in [["a", "b", 0.5]]'
            )
        for name in {first, second}.difference(names):
            raise InputError(
                f"correlations: '{name}' is no uncertain input; {suggest(name, names)}"
            )
        if frozenset((first, second)) in checked:
            raise InputError(f"correlations: {first} and {second} are given twice; keep one")
        checked[frozenset((first, second))] = (first, second, rho)
    return tuple(checked.values())
