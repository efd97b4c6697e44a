"""Which parts each method has, and how they are fitted to a set of rows."""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.errors import InputError, suggest
from rpce_loop.inputs.coverage import Coverage
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.basis import Basis, Points
from rpce_loop.surrogate.blend import Part
from rpce_loop.surrogate.dense import Dense
from rpce_loop.surrogate.expansion import full_terms, least_squares, resampled_terms, sparse_terms
from rpce_loop.surrogate.folds import distinct_points
from rpce_loop.surrogate.kernel import Kernel
from rpce_loop.surrogate.likelihood import most_likely
from rpce_loop.surrogate.local import Local, Ridge
from rpce_loop.surrogate.polynomials import MAX_DEGREE
from rpce_loop.surrogate.process import fit_process
from rpce_loop.surrogate.resampling import SOURCES, Ranking
from rpce_loop.surrogate.selection import Selector
from rpce_loop.surrogate.warps import Logarithmic, Plain

METHODS = ("auto", "rpce", "lars", "omp", "ols")
# Each kernel part's kernel, whether it sees log y, and whether it sees log x.
KERNEL_PARTS: dict[str, tuple[type[Dense] | type[Local], bool, bool]] = {
    "dense": (Dense, False, False),
    "log dense": (Dense, True, True),
    "local": (Local, False, False),
    "log local": (Local, True, False),
    "log ridge": (Ridge, True, True),
}
RAW = "raw"  # a sparse expansion that is linear in each input with a power-law tail
CHOOSING_RUNS = 2000  # that choose an expansion's terms; all runs give its coefficients
TUNING_RUNS = 800  # that settle the terms and hyperparameters of a blend's parts
FOLD_TUNING_RUNS = 400
ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Settings:
    """`k` and `source` belong to rPCE: the numbers of folds, and whose fits vote."""

    method: str = "auto"
    seed: int = 0
    max_degree: int = MAX_DEGREE
    k: Sequence[int] | None = None
    source: str = "auto"

    def __post_init__(self) -> None:
        for key, known in (("method", METHODS), ("source", SOURCES)):
            if (value := getattr(self, key)) not in known:
                raise InputError(f"{key}: '{value}' is unknown; {suggest(str(value), known)}")
        if not is_whole(self.seed, 0):
            raise InputError(f"seed: give a whole number from 0 up, not {self.seed!r}")
        if not is_whole(self.max_degree, 1) or self.max_degree > MAX_DEGREE:
            raise InputError(f"max_degree: give a whole number from 1 to {MAX_DEGREE}")
        if self.k is not None:
            listed: Any = tuple(self.k) if np.ndim(self.k) == 1 else (self.k,)
            if not listed or not all(is_whole(k, 2) for k in listed):
                raise InputError("k: give numbers of folds from 2 up, such as [3, 5, 10, 20]")
            object.__setattr__(self, "k", tuple(map(int, listed)))
        for key in ("seed", "max_degree"):  # numpy's integers do not go into JSON
            object.__setattr__(self, key, int(getattr(self, key)))

    def part_names(self, basis: Basis) -> tuple[str, ...]:
        """The first is the method's own sparse expansion."""
        if self.method != "auto":
            return (self.method,)
        return ("rpce", *KERNEL_PARTS, *[RAW] * (basis.raw is not basis))


def is_whole(value: object, least: int) -> bool:
    return (
        isinstance(value, int | np.integer) and not isinstance(value, bool) and bool(value >= least)
    )


def is_constant(y: Floats) -> bool:
    return bool(np.ptp(y) <= ROUNDING * np.abs(y).max())


class Runs:
    """The runs (x, y), and the same with repeats of one point merged into their mean.

    Parts are fitted to the distinct points, so a repeat can never vouch for its twin. `failed`
    holds the points that gave no result.
    """

    def __init__(
        self, inputs: Inputs, basis: Basis, x: Floats, y: Floats, failed: Floats | None = None
    ) -> None:
        self.inputs, self.basis, self.x, self.y = inputs, basis, x, y
        self.failed = x[:0] if failed is None else failed
        everything = Points(x)
        first, self.point_of_run = distinct_points(everything.standard(basis))
        self.points = everything[first]

    def of_output(self, y: Floats) -> "Runs":
        """Another output at the same points, whose coverage is then worked out only once."""
        other = copy(self)
        other.y, other.coverage = y, self.coverage
        other.__dict__.pop("responses", None)
        return other

    @cached_property
    def coverage(self) -> Coverage:
        return Coverage(self.inputs, self.points.x, self.failed)

    def __len__(self) -> int:
        return len(self.points)

    def averaged(self, values: Floats) -> Floats:
        """One value per run turned into one per distinct point."""
        return np.bincount(self.point_of_run, values) / np.bincount(self.point_of_run)

    @cached_property
    def responses(self) -> Floats:
        return self.averaged(self.y)


@dataclass(frozen=True, eq=False)
class Fitted:
    """A part, with its LOO predictions on its own rows, and its ranking or hyperparameters."""

    part: Part
    loo: Floats
    ranking: Ranking | None = None
    parameters: Floats | None = None


def kernel_for(name: str, basis: Basis) -> Kernel:
    kernel, _, log_x = KERNEL_PARTS[name]
    return kernel(basis.logarithmic if log_x else basis)


def fit_part(
    name: str,
    runs: Runs,
    rows: Integers,
    settings: Settings,
    rng: np.random.Generator,
    hints: Sequence[Floats] = (),
) -> Fitted:
    """Fit one part to some of the distinct points, given in random order."""
    basis, points, y = runs.basis, runs.points, runs.responses
    tuning = rows[: FOLD_TUNING_RUNS if len(rows) < len(runs) else TUNING_RUNS]
    if name in KERNEL_PARTS and not is_constant(y[tuning]):
        scale = (Logarithmic if KERNEL_PARTS[name][1] else Plain)(y[rows])
        kernel = kernel_for(name, basis)
        z = points.standard(kernel.basis)[:, tuning]
        optimum = most_likely(kernel, scale, z, y[tuning], hints)
        return Fitted(*fit_process(kernel, optimum, points, y, rows), parameters=optimum.parameters)

    choosing = tuning if settings.method == "auto" else rows[:CHOOSING_RUNS]
    basis = basis.raw if name == RAW else basis
    table = basis.table(points.standard(basis)[:, choosing], settings.max_degree)
    # Higher powers of a raw input would decide the variance, from places that no run has seen.
    table[np.array(basis.coordinates) != np.array(runs.basis.coordinates), 2:] = 0
    selector, ranking = Selector(table, y[choosing]), None
    if name == "ols":
        terms = full_terms(selector)
    elif name == "rpce":
        terms, ranking = resampled_terms(selector, settings.k, settings.source, rng)
    else:
        terms = sparse_terms(selector, "omp" if name == "omp" else "lars")
    return Fitted(*least_squares(basis, terms, points, y, rows), ranking)
