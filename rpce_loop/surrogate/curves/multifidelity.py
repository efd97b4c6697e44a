"""Multi-fidelity curves: each leading number is co-kriged on that number of the cheaper curves.

The modes come from the highest fidelity's curves alone. The cheaper ones are projected onto them.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import BaseFit
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.pod import CurveSet, Reduction
from rpce_loop.surrogate.curves.selection import (
    Decomposition,
    NumberGroup,
    ReductionSearch,
    candidate_forms,
    with_sensitivities,
)
from rpce_loop.surrogate.multifidelity import (
    FAMILIES,
    HELPFUL,
    LowFidelityRuns,
    cokriging_candidates,
)
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings

COKRIGED_SCORES = 8  # each costs several kernel fits
NEGLIGIBLE = 0.03  # of the error that is left; a number that causes less is not co-kriged
SCORE_FAMILIES = {"difference": FAMILIES["difference"]}  # a score changes sign, so has no ratio


class LowFidelityCurves:
    """The `highest` fidelity's curves, and after them each lower one's, on one axis."""

    def __init__(
        self,
        highest: CurveSet,
        axis: Floats | None,
        fidelities: Sequence[tuple[LowFidelityRuns, Floats]],
    ) -> None:
        self._highest = highest
        self._fidelities = [data for data, _ in fidelities]
        curves = [highest.curves, *(lower for _, lower in fidelities)]
        self._all = CurveSet(np.vstack(curves), axis)
        self._starts = np.cumsum([len(block) for block in curves[:-1]])

    def improved(
        self, alone: Reduction, runs: Runs, settings: Settings, held_out: Floats
    ) -> Reduction:
        """The best of that reduction and co-kriged ones, without the twins of `held_out` (n, M).

        Few runs choose a form badly, so the plain one is tried beside theirs.
        """
        rows = alone.rows
        fidelities = [data.without_twins(held_out) for data in self._fidelities]
        cheap_rows = np.concatenate(
            [start + data.rows for start, data in zip(self._starts, fidelities, strict=True)]
        )
        points = [runs.points[rows], *(data.runs.points[data.rows] for data in fidelities)]
        z = np.hstack([some.standard(runs.basis) for some in points])
        before = Decomposition(self._highest, rows, alone.form, alone.numbers[: alone.form.extras])
        errors = {alone: HELPFUL * before.error(alone.loo)}
        align = bool(alone.form.template)
        for form, extras in candidate_forms(self._all, np.r_[rows, cheap_rows], z, align):
            if form.name not in (alone.form.name, Form().name):
                continue
            pod = Decomposition(self._all, rows, form, extras[:, : len(rows)])
            cheap_numbers = self._projected(pod, cheap_rows, extras[:, len(rows) :])
            reduction = self._cokriged(pod, cheap_numbers, runs, rows, fidelities, settings)
            if reduction:
                errors[reduction] = pod.error(reduction.loo)
        return min(errors, key=errors.__getitem__)

    def _projected(self, pod: Decomposition, rows: Integers, extras: Floats) -> Floats:
        """The numbers (J, n) of the curves at these rows, on the modes of `pod`."""
        form, modes = pod.form, pod.modes
        if form.template:
            curves = self._all.even
        else:
            curves = self._all.compressed if form.linear else self._all.curves
        centred = form.shapes_of(curves[rows], extras) - modes.mean
        squared_norms = (modes.components**2).sum(axis=1, keepdims=True)
        return np.vstack([extras, modes.components @ centred.T / squared_norms])

    def _cokriged(
        self,
        pod: Decomposition,
        cheap_numbers: Floats,
        runs: Runs,
        rows: Integers,
        fidelities: Sequence[LowFidelityRuns],
        settings: Settings,
    ) -> Reduction | None:
        """None if the lower fidelities help with none of the numbers."""
        search, numbers = ReductionSearch(runs, self._all, rows, settings), pod.numbers
        singles = min(len(numbers), pod.form.extras + COKRIGED_SCORES)
        edges = sorted({*range(singles + 1), len(numbers)})  # the rest are one group
        spans = [slice(start, stop) for start, stop in pairwise(edges)]
        groups = [NumberGroup(s, {"dense": search.fit("dense", numbers[s])}) for s in spans]
        with_sensitivities(pod, groups)

        def error(group: NumberGroup) -> float:
            return group.curve_error(numbers)

        for group in sorted(groups[:singles], key=error, reverse=True):
            if error(group) > NEGLIGIBLE * sum(map(error, groups)):
                j = group.rows.start
                lower = _with_responses(fidelities, cheap_numbers[j])
                group.fits |= _helpful_fits(runs, rows, numbers[j], lower, group.fits["dense"])
        helped = any(len(group.fits) > 1 for group in groups)
        return search.reduction(pod, groups) if helped else None


def _scattered(values: Floats, rows: Integers, count: int) -> Floats:
    y = np.zeros(count)
    y[rows] = values
    return y


def _with_responses(fidelities: Sequence[LowFidelityRuns], number: Floats) -> list[LowFidelityRuns]:
    """The fidelities with one number as their response, given at the rows of each in turn."""
    pieces = np.split(number, np.cumsum([len(data.rows) for data in fidelities])[:-1])
    return [
        replace(data, y=_scattered(values, data.rows, len(data.runs)))
        for data, values in zip(fidelities, pieces, strict=True)
    ]


def _helpful_fits(
    runs: Runs, rows: Integers, number: Floats, lower: Sequence[LowFidelityRuns], alone: BaseFit
) -> dict[str, BaseFit]:
    """The co-kriging models of one number, given at the rows, that clearly beat its fit `alone`."""
    if is_constant(number):
        return {}
    y = _scattered(number, rows, len(runs))
    candidates = cokriging_candidates(lower, SCORE_FAMILIES)
    fits = {name: candidate.fit(runs, rows, y) for name, candidate in candidates.items()}
    limit = HELPFUL * np.sum((alone.loo - number) ** 2)
    return {name: fit for name, fit in fits.items() if np.sum((fit.loo - number) ** 2) < limit}
