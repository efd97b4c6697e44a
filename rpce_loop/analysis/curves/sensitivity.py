"""Sobol' indices at each place of a curve, and over all of it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rpce_loop.analysis.sampling import PickFreeze
from rpce_loop.analysis.sensitivity import FOLD_POINTS, REPLICATES, Sobol, Uncertainty, share_of
from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.curves.predictor import CurveBlend

SAMPLED_VALUES = 2**22  # points times places on the axis
FOLD_COLUMNS = 256
VANISHING = 1e-10  # of the largest variance along the axis; below it an index is undefined


class CurveSampler(PickFreeze):
    """Where curves are sums of fixed ones, only their weights are sampled."""

    def __init__(self, inputs: Inputs, blend: CurveBlend, size: int, replicates: int) -> None:
        self._blend, self._modes = blend, blend.modes
        super().__init__(inputs, [], size, replicates)

    def _at(self, x: Floats) -> Floats:
        numbers, form = self._blend.numbers_at(x), self._modes.form
        if form.linear:
            sizes = numbers[0] if form.scaled else 1.0
            values = (np.vstack([np.ones(len(x)), numbers[form.extras :]]) * sizes).T
        else:
            values = self._modes.curves(numbers)
        return values.reshape(1, *self._shape[1:], -1)

    def _mean_product(self, a: Floats, b: Floats) -> Floats:
        if not self._modes.form.linear:
            return np.asarray(np.einsum("brnt,brnt->brt", a, b) / a.shape[2])
        fixed = np.vstack([self._modes.mean, self._modes.components])
        products = (a.mT @ b / a.shape[2])[0]
        return np.array([[(product @ fixed * fixed).sum(axis=0) for product in products]])


class CurveSobol(Sobol):
    """`first` and `total` are averages along the axis, weighted by the variance there.

    `first_along` and `total_along` have shape (M, T), with NaN where the curve does not vary.
    """

    def __init__(self, model: CurveSurrogate, uncertainty: Callable[[], Uncertainty]) -> None:
        self._model, self._along = model, dict[bytes, Floats]()
        self._columns = model.overview if model.reduction.form.template else slice(None)
        blend = model.blend.at_columns(self._columns)
        work = SAMPLED_VALUES / (256 if blend.modes.form.linear else len(blend.modes.u))
        size = 2 ** int(np.clip(np.log2(work / REPLICATES), 8, 11))
        self._curves = CurveSampler(model.inputs, blend, size, REPLICATES)
        self._begin(model.inputs, uncertainty)
        along = np.array([self._indices_along(one) for one in self._singles])
        self.first_along, self.total_along = along[:, 0], along[:, 1]

    def _variances(self, inputs: Flags) -> Floats:
        sampled = np.concatenate([self._curves.effects(inputs)[:, 0], self._curves.variance])
        self._along[inputs.tobytes()] = sampled.mean(axis=1)
        return np.asarray(sampled.mean(axis=2))

    def _indices_along(self, inputs: Flags) -> Floats:
        *parts, variance = self._along[inputs.tobytes()]
        first, total = np.clip(share_of(np.array(parts), variance), 0, 1)
        found = np.array([first if self._inputs.dependent else np.minimum(first, total), total])
        found[:, variance <= VANISHING * variance.max()] = np.nan
        if len(variance) == len(u := self._model.curves.data.u):
            return found
        return np.array([np.interp(u, u[self._columns], row) for row in found])

    @cached_property
    def _fold_samplers(self) -> Sequence[CurveSampler]:
        model = self._model
        few = model.curves.data.thinned(FOLD_COLUMNS)
        folds = (model.built(reduction, few) for reduction in model.validation.folds)
        return [CurveSampler(self._inputs, blend, FOLD_POINTS, 1) for blend in folds]

    def _fold_shares(self, inputs: Flags) -> Floats:
        return np.column_stack(
            [
                share_of(s.effects(inputs).sum(axis=(1, 2, 3)), s.variance.sum())
                for s in self._fold_samplers
            ]
        )
