"""What a design covers, judged from its points alone, whoever chose them."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain

import numpy as np
from scipy.spatial import KDTree

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.designs.crowding import CROWD, crowding
from rpce_loop.inputs.designs.gaps import Gap, Places, gaps_in_one, levels, untried_labels
from rpce_loop.inputs.designs.input_tails import InputTails
from rpce_loop.inputs.designs.joint_gaps import LACKING, Joint
from rpce_loop.inputs.discrete import Discrete
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.space import Inputs

FRESH_POINTS = 2**11
FEWEST_APART = 10  # runs off a pattern, before they can vouch for what it hides
MOSTLY_UNSEEN = 0.5  # an input with this much doubt of its own is not tested with others
MOST_PAIRS = 20
MANY_INPUTS = 25  # above this, the pairs cost more than a fit unless fewer points measure them
MOST_CLAUSES, MOST_NAMED = 4, 8
CORNER = 0.01  # of each input's probability
WITNESSES = 8  # the nearest runs, which speak for a new point
FAR_WEIGHT = 1e-3
OVERDRAWN = 3.0  # times its weight, that a label may be run before its runs count for less
GROWTH = 1.5  # of an error bar, for each normal score beyond the last run
SURE_COUNT = 2.3  # n runs miss an event of chance 2.3 / n one time in ten


class Coverage:
    """`points` (N, M) are distinct and have results. A `failed` point counts as a visit.

    Each point has a `weight`, which is below 1 where it shares its testimony with others, and a
    `group` that is held out with it. `steps` holds the values of the inputs that have only few.
    A well-spread design has weights of 1, groups of one, and no `gaps`.

    Runs that are `skewed` are no sample of the inputs: some were drawn under other laws, could not
    repeat a likely point, or went to a rare label. Each then counts for the new points near it.
    So do runs that were `aimed` at a question, but only in the figures: in the `fitting_weights`
    they count in full, since the model must be at its best where they are.

    Runs that crowd into the `input_tails` count for their chance. The others are a `fair` sample.
    """

    def __init__(
        self,
        inputs: Inputs,
        points: Floats,
        failed: Floats,
        aimed: bool = False,
        input_tails: InputTails | None = None,
    ) -> None:
        self.inputs, self._points, good = inputs, points, slice(len(points))
        self._outskirts = input_tails or InputTails.of(inputs)
        runs = self.places(visited := np.vstack([points, np.unique(failed, axis=0)]))
        self.fresh = self.places(inputs.sample(FRESH_POINTS))
        crowd = crowding(runs.u, len(points), self.fresh.u)
        shares = _fair_shares(inputs, points, runs.u[good], self.fresh.u, aimed)
        far = np.ones(len(points)) if aimed else self._outskirts.shares(points)
        self.weights = 1 / crowd.sizes[good] * np.minimum(shares, far)
        self.fitting_weights = 1 / crowd.sizes[good] if aimed else self.weights
        self.skewed = bool(aimed or inputs.domain or shares.min() < 1)
        self.fair = not self.skewed and bool(far.min() == 1)
        self._alike = bool(shares.min() == 1 and crowd.sizes[good].max() == 1)
        self.groups = np.unique(crowd.groups[good], return_inverse=True)[1]
        self._typical = ~at_corner(inputs, runs.u[good]) & (far == 1)

        apart = int((crowd.sizes[good] < CROWD).sum())
        patterned = apart < min(FEWEST_APART, len(points) / 2)
        self._aside = apart if patterned else 0
        if patterned:
            runs = Places(*(values[crowd.sizes >= CROWD] for values in runs))
        self.steps = {i: levels(runs, i, r) for i, r in enumerate(crowd.radii) if r and patterned}
        self.gaps = [*untried_labels(inputs, visited), *self._find(runs, crowd.radii)]

    def places(self, x: Floats) -> Places:
        domain = self.inputs.fitted_over
        return Places(domain.tidied(x), domain.positions(x))

    def _find(self, runs: Places, radii: Floats) -> list[Gap]:
        # Near duplicates are no more tries than one, and must not make a chance gap look unlikely.
        cells = np.floor(runs.u * 4 * len(runs.u))
        runs = Places(*(v[np.unique(cells, axis=0, return_index=True)[1]] for v in runs))
        domain, choices = self.inputs.fitted_over, self.inputs.choices
        singles = [
            [] if choices[i] else [*gaps_in_one(domain, runs, i, r)] for i, r in enumerate(radii)
        ]
        among = [
            i
            for i, own in enumerate(singles[: len(self.inputs.uncertain)])
            if all(g.doubt(self.fresh).mean() < MOSTLY_UNSEEN for g in own)
        ]
        fewer = slice(None if len(among) <= MANY_INPUTS else FRESH_POINTS // 2)
        joint, several = Joint(runs, Places(*(values[fewer] for values in self.fresh))), []
        if len(among) > 1 and (sweep := joint.sweep(among)):
            several = [sweep]
        elif len(among) > 1:
            whole = [
                joint.faces(),
                joint.plane([i for i in among if not choices[i]]),
                joint.middle() if len(among) == len(singles) else None,
            ]
            pairs = [
                replace(gap, words=LACKING) if any(choices[i] for i in gap.inputs) else gap
                for gap in joint.pairs(among, MOST_PAIRS)
            ]
            several = [*filter(None, whole), *pairs]
        return [*chain(*singles), *several]

    def doubt(self, x: Floats) -> Floats:
        """The worst gap's doubt at each point."""
        places = self.places(x)
        return np.max([np.zeros(len(x)), *(gap.doubt(places) for gap in self.gaps)], axis=0)

    @cached_property
    def error_weights(self) -> tuple[Floats, Floats]:
        """Points and their weights, for the mean of a squared error bar. Beyond the outermost
        runs a model's own bars grow too slowly, so those points count for more."""
        if not self._outskirts.sides:
            return self.fresh.x, np.ones(FRESH_POINTS)
        x, weights = self._outskirts.sample(FRESH_POINTS)
        return x, weights * (1 + GROWTH * self._outskirts.beyond(self._points, x)) ** 2

    @property
    def even(self) -> bool:
        return not self.gaps and self._alike

    @property
    def missed_chance(self) -> float:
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
        clauses = [
            words.format(_listed(sorted(set(names), key=self.inputs.names.index)))
            if "{}" in words
            else words.format(*names)
            for (words, _), names in subjects.items()
        ][:most]
        aside = f"the {self._aside} runs off that pattern are too few to vouch for the rest"
        one = "the one run off that pattern cannot vouch for the rest"
        return clauses + [one if self._aside == 1 else aside] * bool(clauses and self._aside)


def _fair_shares(
    inputs: Inputs, points: Floats, runs: Floats, fresh: Floats, aimed: bool
) -> Floats:
    """How much each run counts, up to 1. `runs` and `fresh` are positions."""
    if aimed or inputs.domain or (inputs.combinations and np.ptp(inputs.combinations[1]) > 1e-12):
        nearest = KDTree(runs).query(fresh, min(WITNESSES, len(runs)))[1]
        counts = np.bincount(np.ravel(nearest), minlength=len(runs))
        return np.maximum(counts / counts.max(), FAR_WEIGHT)
    shares = np.ones(len(points))
    for i, distribution in inputs.discrete.items():
        if distribution.labels:
            own = distribution.place(points[:, i])
            shares *= np.minimum(
                OVERDRAWN * distribution.masses[own] * len(own) / np.bincount(own)[own], 1
            )
    return shares


def with_ends(inputs: Inputs) -> Flags:
    """The inputs that have a low and a high end, which random runs seldom reach."""
    return np.array(
        [not isinstance(distribution, Discrete | Periodic) for distribution in inputs.distributions]
    )


def at_corner(inputs: Inputs, positions: Floats) -> Flags:
    far = np.abs(positions[:, with_ends(inputs)] - 0.5) > 0.5 - 2 * CORNER
    return np.asarray(far.all(axis=1) & far.any(axis=1))


def _listed(names: list[str]) -> str:
    if len(names) > MOST_NAMED:
        names = [*names[: MOST_NAMED - 1], f"{len(names) - MOST_NAMED + 1} more"]
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
