"""Parts that lean on cheaper levels of the simulator, and the models of those levels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.spatial import distance

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import Fitted, kernel_for, scale_for, tuned
from rpce_loop.surrogate.gp.cokriging import CoKriging
from rpce_loop.surrogate.gp.likelihood import Optimum, most_likely
from rpce_loop.surrogate.gp.process import SPREAD_CENTRES, GaussianProcess, fit_process
from rpce_loop.surrogate.runs import Runs, is_constant

# The parts that may model a cheap level. The first says on which scale the next level sees y.
FAMILIES = {"difference": ("dense", "local"), "ratio": ("log dense", "log local", "log ridge")}
HELPFUL = 0.5  # of the LOO error without the cheaper level; with few runs, less is often chance
MOST_REACH = 10.0  # times a log part's own ceiling
IN_STEP, FEWEST_IN_STEP = 0.9, 8
TWINS = 0.005  # of each input's probability
FEWEST_CHEAP, SETTLING_RUNS, TUNING_RUNS = 5, 30, 250


class Cheap(NamedTuple):
    """A cheap level's responses `y` at its distinct points, of which the `rows` may be used."""

    level: str
    runs: Runs
    y: Floats
    rows: Integers

    @classmethod
    def of(cls, level: str, runs: Runs, seed: int) -> "Cheap":
        rows = np.random.default_rng(seed).permutation(len(runs))[:SPREAD_CENTRES]
        return cls(level, runs, runs.responses, rows)

    def without(self, x: Floats) -> "Cheap":
        """A held-out run's twins are held out too, or they would hide this level's own error."""
        own, held = map(self.runs.inputs.positions, (self.runs.points.x[self.rows], x))
        apart = distance.cdist(own, held, "chebyshev").min(axis=1, initial=np.inf)
        return self._replace(rows=self.rows[apart > TWINS])

    @property
    def usable(self) -> bool:
        return len(self.rows) >= FEWEST_CHEAP and not is_constant(self.y[self.rows])


class LowFidelityModel:
    """One cheap level's model: a part of this `kind`, which may lean on the rung `below`."""

    def __init__(self, cheap: Cheap, kind: str, below: "LowFidelityModel | None" = None) -> None:
        self.cheap, self.kind, self._below = cheap, kind, below
        self._optimum: Optimum | None = None
        self._part, loo = self._fitted(cheap.rows, None)
        self.error = float(np.mean((loo - cheap.y[cheap.rows]) ** 2)) / (HELPFUL if below else 1)

    def _fitted(self, rows: Integers, held: Floats | None) -> tuple[GaussianProcess, Floats]:
        """Among many runs, a few twins have no say in the hyperparameters, which are then kept."""
        runs, y, below, optimum = self.cheap.runs, self.cheap.y, self._below, self._optimum
        kernel = below.kernel(held) if below else kernel_for(self.kind, runs.basis)
        if optimum is None or len(rows) < SETTLING_RUNS:
            z, own = runs.points.standard(kernel.basis)[:, rows[:TUNING_RUNS]], y[rows]
            optimum = (
                tuned(self.kind, kernel, z, own[:TUNING_RUNS], [])
                if below
                else most_likely(kernel, scale_for(self.kind, own), z, own[:TUNING_RUNS])
            )
        self._optimum = self._optimum or optimum
        return fit_process(kernel, optimum, runs.points, y, rows)

    def is_in_step(self, runs: Runs) -> bool:
        """Whether it ranks these runs as they are ranked, more closely than chance allows."""
        predicted = self._part.predict(runs.points)
        if len(runs) < FEWEST_IN_STEP or is_constant(predicted):
            return False
        return bool(abs(stats.spearmanr(predicted, runs.responses).statistic) > IN_STEP)

    def kernel(self, held: Floats | None = None) -> CoKriging:
        """For the next level. Without the twins of the `held` points, if any are given."""
        part = self._part
        if held is not None:
            rows = self.cheap.without(held).rows
            if len(rows) > 2 and not is_constant(self.cheap.y[rows]):
                part = self._fitted(rows, held)[0]
        return CoKriging(part, self.kind, self.cheap.level)


class Lift(NamedTuple):
    """A way to fit the last level: on the scale of the part `kind`, leaning on a `rung`."""

    kind: str
    rung: LowFidelityModel

    def fitted(self, runs: Runs, rows: Integers, y: Floats, held: Floats | None = None) -> Fitted:
        kernel = self.rung.kernel(held)
        optimum = tuned(self.kind, kernel, runs.points.standard(kernel.basis)[:, rows], y[rows], [])
        part, loo = fit_process(kernel, optimum, runs.points, y, rows)
        return Fitted(_reaching(part, kernel.lower.z), loo)


def _reaching(part: GaussianProcess, z: Floats) -> GaussianProcess:
    """A part is reined in beyond its runs' results. This one goes as far as it is sure to at the
    cheap runs z, which have seen peaks that the few others have not."""
    t, _, variance = part.posterior(z, None)
    ends = np.array([(t + np.sqrt(variance)).min(), (t - np.sqrt(variance)).max()])
    warp = part.warp
    y = replace(warp, ceiling=MOST_REACH * warp.ceiling).backward(ends)[0]
    y = np.r_[part.span, y] if ends[0] < ends[1] else part.span
    ceiling = max(warp.ceiling, 2 * float(((y - warp.origin) / warp.unit).max()))
    return replace(part, span=np.array([y.min(), y.max()]), warp=replace(warp, ceiling=ceiling))


def lifts(
    cheaper: Sequence[Cheap], families: Mapping[str, Sequence[str]] = FAMILIES
) -> dict[str, Lift]:
    """By the name of their part. The levels come cheapest first."""
    found = {}
    for family, kinds in families.items():
        rungs: list[LowFidelityModel] = []
        for cheap in (cheap for cheap in cheaper if cheap.usable):
            options = [LowFidelityModel(cheap, kind) for kind in kinds]
            options += [LowFidelityModel(cheap, kinds[0], below) for below in rungs]
            rungs.append(min(options, key=lambda rung: np.nan_to_num(rung.error, nan=np.inf)))
            found[f"{family} from {cheap.level}"] = Lift(kinds[0], rungs[-1])
    return found
