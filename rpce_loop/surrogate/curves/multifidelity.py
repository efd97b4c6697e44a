"""A curve's leading numbers again, each leaning on the same number of the cheaper levels' curves.

The components come from the last level's curves alone. The cheap ones are projected onto them.
"""

from collections.abc import Sequence

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.curves.choosing import Chooser, Group, Trial, forms_for
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.reduction import CurveSet, Reduction
from rpce_loop.surrogate.multifidelity import HELPFUL, Cheap, lifts
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings

LIFTED_SCORES = 8
NEGLIGIBLE = 0.03  # of the error that is left; a number that causes less is not lifted
FAMILIES = {"difference": ("dense", "local")}


class CheapCurves:
    """The `final` level's curves, and after them each cheap level's, on one axis."""

    def __init__(
        self, final: CurveSet, axis: Floats | None, levels: Sequence[tuple[Cheap, Floats]]
    ) -> None:
        self._own, self._levels, curves = final, [cheap for cheap, _ in levels], final.curves
        self._data = CurveSet(np.vstack([curves, *(own for _, own in levels)]), axis)
        self._starts = np.cumsum([len(curves), *(len(own) for _, own in levels)])

    def improved(self, alone: Reduction, runs: Runs, settings: Settings, held: Floats) -> Reduction:
        """The best of that reduction and lifted ones, without the twins of the `held` points.

        Few runs choose a form badly, so the plain one is tried beside theirs.
        """
        rows, levels = alone.rows, [cheap.without(held) for cheap in self._levels]
        places = np.concatenate([s + c.rows for s, c in zip(self._starts, levels, strict=False)])
        points = [runs.points[rows], *(cheap.runs.points[cheap.rows] for cheap in levels)]
        z = np.hstack([own.standard(runs.basis) for own in points])
        before = Trial(self._own, rows, alone.form, alone.numbers[: alone.form.extras])
        options = {alone: HELPFUL * before.error(alone.loo)}
        for form, extras in forms_for(
            self._data, np.r_[rows, places], z, bool(alone.form.template)
        ):
            if form.name in (alone.form.name, Form().name):
                trial = Trial(self._data, rows, form, extras[:, : len(rows)])
                numbers = self._projected(trial, places, extras[:, len(rows) :])
                if lifted := self._lifted(trial, numbers, runs, rows, levels, settings):
                    options[lifted] = trial.error(lifted.loo)
        return min(options, key=options.__getitem__)

    def _lifted(
        self,
        trial: Trial,
        numbers: Floats,
        runs: Runs,
        rows: Integers,
        levels: Sequence[Cheap],
        settings: Settings,
    ) -> Reduction | None:
        """`numbers` are the cheap curves'. None if they help with none of the trial's."""
        chooser, form = Chooser(runs, self._data, rows, settings), trial.modes.form
        singles = min(len(trial.numbers), form.extras + LIFTED_SCORES)
        spans = [slice(j, j + 1) for j in range(singles)]
        spans += [slice(singles, len(trial.numbers))] * (singles < len(trial.numbers))
        groups = [Group(s, {"dense": chooser.fit("dense", trial.numbers[s])}) for s in spans]

        def harm(group: Group) -> float:
            misses = group.blended(trial.numbers)[1] - trial.numbers[group.rows]
            return group.harm * float(np.sum(misses**2))

        for group in sorted(chooser.weighed(trial, groups)[:singles], key=harm, reverse=True):
            if harm(group) > NEGLIGIBLE * sum(map(harm, groups)):
                own = trial.numbers[group.rows.start], numbers[group.rows.start]
                _lift(group, runs, rows, levels, *own)
        is_multifidelity = any(len(group.fits) > 1 for group in groups)
        return chooser.reduced(trial, groups) if is_multifidelity else None

    def _projected(self, trial: Trial, places: Integers, extras: Floats) -> Floats:
        modes, data = trial.modes, self._data
        form = modes.form
        curves = data.even if form.template else data.compressed if form.linear else data.curves
        centred = form.shapes_of(curves[places], extras) - modes.mean
        sizes = (modes.components**2).sum(axis=1, keepdims=True)
        return np.vstack([extras, modes.components @ centred.T / sizes])


def _lift(
    group: Group, runs: Runs, rows: Integers, levels: Sequence[Cheap], own: Floats, cheap: Floats
) -> None:
    """Adds the helpful parts for one number, which is `own` at the rows."""

    def spread_over(count: int, places: Integers, values: Floats) -> Floats:
        y = np.zeros(count)
        y[places] = values
        return y

    each = np.split(cheap, np.cumsum([len(level.rows) for level in levels])[:-1])
    cheaper = [
        level._replace(y=spread_over(len(level.runs), level.rows, values))
        for level, values in zip(levels, each, strict=True)
    ]
    alone = np.sum((group.fits["dense"].loo - own) ** 2)
    for name, lift in lifts(cheaper, FAMILIES).items() if not is_constant(own) else ():
        fit = lift.fitted(runs, rows, spread_over(len(runs), rows, own))
        if np.sum((fit.loo - own) ** 2) < HELPFUL * alone:
            group.fits[name] = fit
