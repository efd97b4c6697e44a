"""What a design covers, judged from its points alone, whoever chose them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.designs.crowding import CROWD, crowding
from rpce_loop.inputs.designs.gaps import Gap, Places, distinct_values, gaps_in_one, untried_labels
from rpce_loop.inputs.designs.input_tails import InputTails
from rpce_loop.inputs.designs.joint_gaps import LACKING, JointGaps
from rpce_loop.inputs.discrete import Discrete
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.space import Inputs

FRESH_POINTS = 2**11  # a sample of the inputs, with which the runs are compared
FEWEST_APART = 10  # runs off a pattern, before they can vouch for what it hides
MOSTLY_UNSEEN = 0.5  # an input with this much doubt of its own is not tested with others
MOST_PAIRS = 20  # of inputs, whose gaps are kept
MANY_INPUTS = 25  # above this, the pairs cost more than a fit unless fewer points measure them
MOST_CLAUSES = 4  # in a message
MOST_NAMED = 8  # inputs in a clause
CORNER = 0.01  # of each input's probability
NEAREST_RUNS = 8  # that speak for a new point
FAR_WEIGHT = 1e-3  # of a run that speaks for none
OVERDRAWN = 3.0  # times its weight, that a label may be run before its runs count for less
GROWTH = 1.5  # of an error bar, for each normal score beyond the last run
SURE_COUNT = 2.3  # n runs miss an event of chance 2.3 / n one time in ten


class Coverage:
    """How well the `points` (N, M), which are distinct and have results, stand for the inputs.

    A `failed` point counts as a visit. The points are `aimed` if a question chose them. A design
    that is well spread has weights of 1, groups of one, and no gaps.

    Attributes
    ----------
    weights
        How much each point counts in the figures of accuracy, up to 1. It is less where
        points crowd, in the `input_tails` if those have more than their share, and in a
        skewed design, where each point counts for the new points near it.
    fitting_weights
        The same for fitting. Aimed points count in full there, since the model
        must be at its best where they are.
    groups
        Numbers the near twins, which are held out together.
    skewed
        Whether the points are no sample of the inputs: some were aimed, were drawn under
        other distributions, could not repeat a likely point, or went to a rare label.
    fair
        Whether they are neither skewed nor crowd into the tails.
    steps
        By input, the values of those that have only few.
    gaps
        The parts of the distribution that have no run, beyond what chance would leave.
    fresh
        A sample of the inputs.
    """

    def __init__(
        self,
        inputs: Inputs,
        points: Floats,
        failed: Floats,
        aimed: bool = False,
        input_tails: InputTails | None = None,
    ) -> None:
        self.inputs = inputs
        self._points = points
        self._input_tails = input_tails or InputTails.of(inputs)
        visited = np.vstack([points, np.unique(failed, axis=0)])
        good = slice(len(points))
        runs = self.places(visited)
        self.fresh = self.places(inputs.sample(FRESH_POINTS))
        crowd = crowding(runs.u, len(points), self.fresh.u)
        crowd_sizes = crowd.sizes[good]

        shares = _fair_shares(inputs, points, runs.u[good], self.fresh.u, aimed)
        tail_shares = np.ones(len(points)) if aimed else self._input_tails.shares(points)
        self.weights = 1 / crowd_sizes * np.minimum(shares, tail_shares)
        self.fitting_weights = 1 / crowd_sizes if aimed else self.weights
        self.skewed = bool(aimed or inputs.domain or shares.min() < 1)
        self.fair = not self.skewed and bool(tail_shares.min() == 1)
        self.groups = np.unique(crowd.groups[good], return_inverse=True)[1]
        self._equally_weighted = bool(shares.min() == 1 and crowd_sizes.max() == 1)
        self._typical = ~at_corner(inputs, runs.u[good]) & (tail_shares == 1)

        # A pattern, such as a grid, keeps its gaps until enough runs lie off it.
        off_pattern = int((crowd_sizes < CROWD).sum())
        self._ignored_runs = 0
        self.steps = {}
        if off_pattern < min(FEWEST_APART, len(points) / 2):
            self._ignored_runs = off_pattern
            runs = runs.select(crowd.sizes >= CROWD)
            for i, radius in enumerate(crowd.radii):
                if radius:
                    self.steps[i] = distinct_values(runs, i, radius)
        self.gaps = [*untried_labels(inputs, visited), *self._find_gaps(runs, crowd.radii)]

    def places(self, x: Floats) -> Places:
        domain = self.inputs.fitted_over
        return Places(domain.tidied(x), domain.positions(x))

    def _find_gaps(self, runs: Places, radii: Floats) -> list[Gap]:
        # Near duplicates are no more tries than one, and must not make a chance gap look unlikely.
        cells = np.floor(runs.u * 4 * len(runs.u))
        runs = runs.select(np.unique(cells, axis=0, return_index=True)[1])
        gaps: list[Gap] = []
        mostly_seen = []
        for i, radius in enumerate(radii):
            found = []
            if not self.inputs.choices[i]:
                found = list(gaps_in_one(self.inputs.fitted_over, runs, i, radius))
            gaps += found
            is_held = i >= len(self.inputs.uncertain)
            if not is_held and all(gap.doubt(self.fresh).mean() < MOSTLY_UNSEEN for gap in found):
                mostly_seen.append(i)
        return gaps + self._joint_gaps(runs, mostly_seen)

    def _joint_gaps(self, runs: Places, among: list[int]) -> list[Gap]:
        if len(among) < 2:
            return []
        size = FRESH_POINTS if len(among) <= MANY_INPUTS else FRESH_POINTS // 2
        tests = JointGaps(runs, self.fresh.select(slice(size)))
        if sweep := tests.sweep(among):
            return [sweep]
        choices = self.inputs.choices
        gaps = [tests.faces(), tests.plane([i for i in among if not choices[i]])]
        if len(among) == len(self.inputs):
            gaps.append(tests.middle())
        for gap in tests.pairs(among, MOST_PAIRS):
            has_labels = any(choices[i] for i in gap.inputs)  # which are neither high nor low
            gaps.append(replace(gap, words=LACKING) if has_labels else gap)
        return [gap for gap in gaps if gap]

    def doubt(self, x: Floats) -> Floats:
        """The variance that no run rules out at each point, as a share of the output's."""
        places = self.places(x)
        return np.max([np.zeros(len(x)), *(gap.doubt(places) for gap in self.gaps)], axis=0)

    @cached_property
    def error_weights(self) -> tuple[Floats, Floats]:
        """Points and their weights, for the mean of a squared error bar. Beyond the outermost
        runs a model's own bars grow too slowly, so those points count for more."""
        if not self._input_tails.sides:
            return self.fresh.x, np.ones(FRESH_POINTS)
        x, weights = self._input_tails.sample(FRESH_POINTS)
        return x, weights * (1 + GROWTH * self._input_tails.beyond(self._points, x)) ** 2

    @property
    def even(self) -> bool:
        """Whether the design has no gaps and no crowding, and is not skewed."""
        return not self.gaps and self._equally_weighted

    @property
    def missed_probability(self) -> float:
        """How likely an event can be, at 90 %, that none of the runs has shown."""
        unseen = float(np.minimum(np.sqrt(self.doubt(self.fresh.x)), 1).mean())
        groups = self.groups[self._typical]
        return min(1.0, unseen + SURE_COUNT / max(len(np.unique(groups)), 1))

    def describe(self, gaps: Sequence[Gap], most: int = MOST_CLAUSES) -> list[str]:
        """A clause for each gap. Inputs that have as few values share one."""
        subjects: dict[tuple[str, tuple[int, ...]], list[str]] = {}
        for gap in gaps:
            shared = gap.words.endswith("{}")
            names = subjects.setdefault((gap.words, () if shared else gap.inputs), [])
            names += [self.inputs.names[i] for i in gap.inputs]
        clauses = []
        for (words, _), names in list(subjects.items())[:most]:
            if "{}" in words:
                names = [_listed(sorted(set(names), key=self.inputs.names.index))]
            clauses.append(words.format(*names))
        if clauses and self._ignored_runs == 1:
            clauses.append("the one run off that pattern cannot vouch for the rest")
        elif clauses and self._ignored_runs:
            clauses.append(
                f"the {self._ignored_runs} runs off that pattern are too few to vouch for the rest"
            )
        return clauses


def _fair_shares(
    inputs: Inputs, points: Floats, runs: Floats, fresh: Floats, aimed: bool
) -> Floats:
    """How much each run counts, up to 1. `runs` and `fresh` are positions."""
    unequal_masses = inputs.combinations and np.ptp(inputs.combinations[1]) > 1e-12
    if aimed or inputs.domain or unequal_masses:
        nearest = KDTree(runs).query(fresh, min(NEAREST_RUNS, len(runs)))[1]
        counts = np.bincount(np.ravel(nearest), minlength=len(runs))
        return np.maximum(counts / counts.max(), FAR_WEIGHT)
    shares = np.ones(len(points))
    for i, distribution in inputs.discrete.items():
        if distribution.labels:
            labels = distribution.place(points[:, i])
            allowed_runs = OVERDRAWN * distribution.masses[labels] * len(points)
            shares *= np.minimum(allowed_runs / np.bincount(labels)[labels], 1)
    return shares


def with_ends(inputs: Inputs) -> Flags:
    """The inputs that have a low and a high end, which random runs seldom reach."""
    return np.array(
        [not isinstance(distribution, Discrete | Periodic) for distribution in inputs.distributions]
    )


def at_corner(inputs: Inputs, positions: Floats) -> Flags:
    """Which points lie near an end of every input that has ends."""
    far = np.abs(positions[:, with_ends(inputs)] - 0.5) > 0.5 - 2 * CORNER
    return np.asarray(far.all(axis=1) & far.any(axis=1))


def _listed(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
