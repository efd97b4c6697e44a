"""Sobol' indices at each place of a curve, and over all of it."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rpce_loop.analysis.sampling import PickFreeze
from rpce_loop.analysis.sensitivity import FOLD_POINTS, REPLICATES, Sobol, Uncertainty, share_of
from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.curves.axes import quantile_axis
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.curves.predictor import CurveStack

SAMPLED_VALUES = 2**22  # points times places on the axis
FOLD_COLUMNS = 256
VANISHING = 1e-10  # of the largest variance along the axis; below it an index is undefined


class CurveSampler(PickFreeze):
    """Where curves are sums of fixed ones, only their weights are sampled."""

    def __init__(self, inputs: Inputs, stack: CurveStack, size: int, replicates: int) -> None:
        self._blend, self._modes = stack, stack.modes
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
            return _mean_products(a, b)
        fixed = np.vstack([self._modes.mean, self._modes.components])
        products = (a.mT @ b / a.shape[2])[0]
        return np.array([[(product @ fixed * fixed).sum(axis=0) for product in products]])


class PlacedSampler(PickFreeze):
    """For curves with their own ends, at fixed `places`. Past its end, a curve is constant."""

    def __init__(
        self, model: CurveSurrogate, stack: CurveStack, places: Floats, size: int, replicates: int
    ) -> None:
        assert model.layout
        self._blend, self._layout, self._places = stack, model.layout, places
        super().__init__(model.inputs, [], size, replicates)

    def _at(self, x: Floats) -> Floats:
        packed = self._blend.modes.curves(self._blend.numbers_at(x))
        return self._layout.values_at(packed, self._places).reshape(1, *self._shape[1:], -1)

    def _mean_product(self, a: Floats, b: Floats) -> Floats:
        return _mean_products(a, b)


def _mean_products(a: Floats, b: Floats) -> Floats:
    return np.asarray(np.einsum("brnt,brnt->brt", a, b) / a.shape[2])


def _replicate_size(columns: int) -> int:
    return int(2 ** int(np.clip(np.log2(SAMPLED_VALUES / columns / REPLICATES), 8, 11)))


class CurveSobol(Sobol):
    """`first` and `total` are averages along the axis, weighted by the variance there.

    `first_along` and `total_along` have shape (M, T), with NaN where the curve does not vary.
    They are shares of `variance_along`.
    """

    def __init__(self, model: CurveSurrogate, uncertainty: Callable[[], Uncertainty]) -> None:
        self._model, self._along = model, dict[bytes, Floats]()
        self._curves: PickFreeze
        if model.ends:
            self._places = np.asarray(model.axis)
            self._sampled = quantile_axis([self._places], FOLD_COLUMNS)
            size = _replicate_size(FOLD_COLUMNS)
            self._curves = PlacedSampler(model, model.stack, self._sampled, size, REPLICATES)
        else:
            columns = model.overview if model.reduction.form.template else slice(None)
            self._places, self._sampled = model.curves.data.u, model.curves.data.u[columns]
            stack = model.stack.at_columns(columns)
            size = _replicate_size(256 if stack.modes.form.linear else len(stack.modes.u))
            self._curves = CurveSampler(model.inputs, stack, size, REPLICATES)
        self._begin(model.inputs, uncertainty)
        along = np.array([self._indices_along(one) for one in self._singles])
        self.first_along, self.total_along = along[:, 0], along[:, 1]
        self.variance_along = self._everywhere(self._curves.variance[0].mean(axis=0))

    def _everywhere(self, values: Floats) -> Floats:
        if len(values) == len(self._places):
            return values
        return np.interp(self._places, self._sampled, values)

    def _variances(self, inputs: Flags) -> Floats:
        sampled = np.concatenate([self._curves.effects(inputs)[:, 0], self._curves.variance])
        self._along[inputs.tobytes()] = sampled.mean(axis=1)
        return np.asarray(sampled.mean(axis=2))

    def _indices_along(self, inputs: Flags) -> Floats:
        *parts, variance = self._along[inputs.tobytes()]
        first, total = np.clip(share_of(np.array(parts), variance), 0, 1)
        found = np.array([first if self._inputs.dependent else np.minimum(first, total), total])
        found[:, variance <= VANISHING * variance.max()] = np.nan
        return np.array([*map(self._everywhere, found)])

    @cached_property
    def _fold_samplers(self) -> Sequence[PickFreeze]:
        model = self._model
        if model.ends:
            return [PlacedSampler(model, f, self._sampled, FOLD_POINTS, 1) for f in model.folds]
        few = model.curves.data.thinned(FOLD_COLUMNS)
        folds = (model.built(reduction, few) for reduction in model.validation.folds)
        return [CurveSampler(self._inputs, stack, FOLD_POINTS, 1) for stack in folds]

    def _fold_shares(self, inputs: Flags) -> Floats:
        return np.column_stack(
            [
                share_of(s.effects(inputs).sum(axis=(1, 2, 3)), s.variance.sum())
                for s in self._fold_samplers
            ]
        )
