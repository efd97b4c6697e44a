"""The likelihood of measurements, with the surrogates' errors in it.

At a point the residuals r are normal, with covariance diag(e²) + G Gᵀ. e has the measurements'
errors, and each column of G is what one of the surrogates' errors does to all predictions at once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.arrays import Floats
from rpce_loop.formulas.curves import Curve, interpolated
from rpce_loop.inputs.nataf import from_normal
from rpce_loop.posterior.joint import FittedModels, JointPosterior
from rpce_loop.posterior.quantities import Quantities
from rpce_loop.surrogate.curves.axes import resampled
from rpce_loop.surrogate.curves.layout import Layout
from rpce_loop.threads import in_threads

MOST_ERRORS = 12  # that are followed apart; the weakest move as one
STENCIL = 4  # places of an axis, through which a curve is drawn to a measurement
# An unknown error is log-normal about this share of the output's spread, and very wide.
USUAL_ERROR, ERROR_WIDTH = 0.05, 3.0
# Of a curve's length: about how closely a solver's last step, or a logger's, marks an event.
EARLY_END = 0.01


class Measurements(NamedTuple):
    """One output's measurements: `at` places of its axis if it has many values."""

    values: Floats
    errors: Floats | None
    at: Floats | None


class Residuals(NamedTuple):
    """`misses` (n, D) and `slopes` (n, J, D) are r and Gᵀ, in the errors `sizes` (n, D)."""

    misses: Floats
    slopes: Floats
    sizes: Floats

    def squares(self) -> tuple[Floats, Floats]:
        """χ², and the log of the determinant that G adds."""
        inner = self.slopes @ self.slopes.transpose(0, 2, 1)
        inner += (
            np.eye(inner.shape[1]) * (1 + 1e-13 * np.trace(inner, axis1=1, axis2=2))[:, None, None]
        )
        pulled = np.linalg.solve(inner, self.slopes @ self.misses[:, :, None])
        left = self.misses - (pulled.transpose(0, 2, 1) @ self.slopes)[:, 0]
        return (left**2).sum(axis=1) + (pulled**2).sum(axis=(1, 2)), np.linalg.slogdet(inner)[1]


class Likelihood:
    """A point of normal space has a coordinate for each input, and then one for each error that is
    `unknown`. `rows` are each output's among the D measurements."""

    def __init__(self, surrogates: FittedModels, measured: Mapping[str, Measurements]) -> None:
        self.surrogates, self.measured, self.inputs = surrogates, measured, surrogates.inputs
        self._stencils, self._own_ends, columns = {}, dict[str, Layout](), {}
        needed = surrogates.scope.needs(*(n for n in measured if n not in surrogates.outputs))
        for name, own in measured.items():
            if own.at is not None and isinstance(
                model := surrogates.outputs[name].model, CurveModel
            ):
                if model.layout and model.ends:
                    self._own_ends[name] = model.layout
                    continue
                stencil = _stencil(model.axis, own.at, len(model.curves.variances))
                if name not in needed:
                    columns[name] = np.unique(stencil.indices)
                self._stencils[name] = stencil[:, columns.get(name, slice(None))]
        self.joint = JointPosterior(surrogates, measured, columns)
        ends = np.cumsum([0, *(len(own.values) for own in measured.values())]).tolist()
        self.rows = {name: slice(*ends[k : k + 2]) for k, name in enumerate(measured)}
        self.values = np.concatenate([own.values for own in measured.values()])
        self.unknown = [name for name, own in measured.items() if own.errors is None]
        self.dimension, self._errors = len(self.inputs) + len(self.unknown), np.zeros(ends[-1])
        self.figures = Quantities(self.joint, self._scaled, ends[-1])
        self._prepare()

    def _prepare(self) -> None:
        x, results = self.joint.results()
        truths = self._predicted(x, results)[:, 0]  # with no errors yet, an early end costs nothing
        for name, own in self.measured.items():
            spread = np.nanstd(np.c_[truths, self.values][self.rows[name]], axis=1).mean()
            usual = USUAL_ERROR * (spread or np.abs(own.values).max() or 1.0)
            self._errors[self.rows[name]] = usual if own.errors is None else own.errors
        truths = self._at_runs(x, results) / self._errors[:, None]
        remoteness = np.linalg.norm(truths - (self.values / self._errors)[:, None], axis=0)
        self.figures.calibrate(truths, remoteness)
        each = np.eye(size := self.joint.size)
        if size > MOST_ERRORS:
            near = self.figures.drawn(
                x[np.argsort(remoteness)[:16]], np.c_[0 * each[0], each][:, :, None]
            )
            order = np.argsort(-np.nansum((near[:, 1:] - near[:, :1]) ** 2, axis=(0, 2)))
            weak = each[:, order[MOST_ERRORS - 1 :]]
            each = np.c_[
                each[:, order[: MOST_ERRORS - 1]], weak @ (-1.0) ** np.arange(weak.shape[1])
            ]
        self.directions = each

    def _at_runs(self, x: Floats, results: dict[str, Any]) -> Floats:
        """What the runs gave, shape (D, n), with any detail that resampling their curves lost."""
        truths = self._predicted(x, results)[:, 0]
        for name in (*self._stencils, *self._own_ends):
            model, at = self.surrogates.outputs[name].model, np.asarray(self.measured[name].at)
            if not (isinstance(model, CurveModel) and model.layout):
                continue
            first_runs = np.unique(model.runs.point_of_run, return_index=True)[1]
            runs, curves = first_runs[model.runs.places_of(x)], model.curves.tidy()
            stored = [resampled(np.asarray(curves[k].axis), curves[k].values, at) for k in runs]
            rows = truths[self.rows[name]]
            if model.ends:  # what an early end costs stays
                rows += (stored - model.layout.values_at(model.curves.packed[runs], at)).T
            else:
                rows[:] = np.transpose(stored)
        return truths

    def _up_to_own_end(self, name: str, curves: Curve) -> Floats:
        """Shape (measurements, curves). Past its end a curve keeps its last value, and moves away
        from the measurement by one error for each `EARLY_END` of the usual length."""
        layout, measured = self._own_ends[name], self.measured[name]
        at, ends = np.asarray(measured.at), np.asarray(curves.axis)[..., [0, -1]]
        values = interpolated(curves, at)
        early = layout.overhang(ends[..., layout.varying], at) / (EARLY_END * np.ptp(layout.axis))
        plain = values[0] if values.ndim > 2 else values  # so that no draw changes sides
        away = np.where(plain < measured.values, -1, 1) * self._errors[self.rows[name]]
        return np.asarray((values + early * away).reshape(-1, len(at)).T)

    def _scaled(self, x: Floats, outputs: dict[str, Any]) -> Floats:
        return self._predicted(x, outputs) / self._errors[:, None, None]

    def _predicted(self, x: Floats, outputs: dict[str, Any]) -> Floats:
        values: dict[str, Any] = self.surrogates.scope.on_arrays(self.measured, x, outputs)
        each = []
        for name, own in self.measured.items():
            if name in self._stencils:
                curves = values[name].values
                flat = self._stencils[name] @ curves.reshape(-1, curves.shape[-1]).T
            elif name in self._own_ends:
                flat = self._up_to_own_end(name, values[name])
            else:
                flat = np.tile(np.ravel(values[name]), (len(own.values), 1))
            each.append(flat.reshape(len(own.values), -1, len(x)))
        draws = max(own.shape[1] for own in each)
        return np.concatenate([np.broadcast_to(own, (len(own), draws, len(x))) for own in each])

    def points(self, u: Floats) -> Floats:
        return from_normal(self.inputs, u[:, : len(self.inputs)])

    def residuals(self, u: Floats) -> Residuals:
        """Where a formula has no value, the miss is vast."""
        errors = np.c_[np.zeros(self.joint.size), self.directions][:, :, None]
        drawn = self.figures.drawn(self.points(u), errors).transpose(2, 1, 0)
        factors = np.ones((len(u), len(self.values)))
        for k, name in enumerate(self.unknown, len(self.inputs)):
            factors[:, self.rows[name]] = error_factors(u[:, k, None])
        misses = np.nan_to_num((self.values / self._errors - drawn[:, 0]) / factors, nan=1e12)
        slopes = np.nan_to_num((drawn[:, 1:] - drawn[:, :1]) / factors[:, None])
        return Residuals(misses.clip(-1e12, 1e12), slopes.clip(-1e12, 1e12), self._errors * factors)

    def log_likelihood(self, u: Floats) -> Floats:
        def some(own: Floats) -> Floats:
            residuals = self.residuals(own)
            return np.asarray(-0.5 * sum(residuals.squares()) - np.log(residuals.sizes).sum(axis=1))

        pieces = max(len(u) // self.figures.block(self.directions.shape[1] + 1) + 1, 2)
        return np.concatenate(in_threads(some, np.array_split(u, pieces)))


def error_factors(scores: Floats) -> Floats:
    """An unknown error over the usual one, from its coordinate in normal space."""
    return np.exp(ERROR_WIDTH * scores.clip(-8, 8))


def _stencil(axis: Floats | None, at: Floats, count: int) -> Any:
    """The sparse matrix from a curve's `count` values to those `at` some places, by cubics."""
    size = 1 if axis is None else min(STENCIL, count)
    axis = np.arange(float(count)) if axis is None else axis
    first = np.clip(np.searchsorted(axis, at) - size // 2, 0, count - size)
    nodes = axis[places := first[:, None] + np.arange(size)]
    weights = np.ones(nodes.shape)
    for k, other in np.argwhere(1 - np.eye(size)):
        weights[:, k] *= (at - nodes[:, other]) / (nodes[:, k] - nodes[:, other])
    starts = size * np.arange(len(at) + 1)
    return sparse.csr_array((weights.ravel(), places.ravel(), starts), (len(at), count))
