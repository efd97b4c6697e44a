"""Many measurements as a few sufficient statistics, which give the same likelihood sooner.

Repeats, and points on a curve, are linear in a few values c of the model. In units of their errors
the residuals are y − A c, and with A = Q R,

    |y − A c|² = |Qᵀy − R c|² + |y − Q Qᵀy|².

The last term is the measurements' scatter, which no input changes.
"""

from typing import NamedTuple

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.goals.calibration.likelihood import (
    Likelihood,
    Measurements,
    concatenated,
    error_factors,
)
from rpce_loop.methods.smc import LogLikelihood
from rpce_loop.posterior.quantities import Quantities

FEWEST_MEASUREMENTS = 200  # in all: with fewer, the surrogates take most of the time
MOST_STATISTICS = 400  # of one output: with more, the dense R costs as much as the sparse A
LEAST_SAVING = 3  # measurements for each statistic


def quickest_likelihood(likelihood: Likelihood) -> LogLikelihood:
    """The log-likelihood, up to a constant. A mismatch with the runs moves each measurement by its
    own amount, which is not linear in c."""
    if len(likelihood.values) < FEWEST_MEASUREMENTS or likelihood.joint.mismatch:
        return likelihood.log_likelihood
    return _Reduced(likelihood).log_likelihood


class _Scatter(NamedTuple):
    """|y − Q Qᵀy|², and its degrees of freedom."""

    sum_of_squares: float = 0.0
    freedom: int = 0


class _Reduced(Likelihood):
    """A copy of a likelihood, with Qᵀy as its measurements and R as its stencils. It shares the
    posterior of the outputs, whose error bars were validated on all of the measurements."""

    def __init__(self, full: Likelihood) -> None:
        vars(self).update(vars(full))
        self._stencils = dict(full._stencils)
        self._scatter: dict[str, _Scatter] = {}
        errors = [self._reduce(name, full._errors[rows]) for name, rows in full.rows.items()]
        self._errors = np.concatenate(errors)
        self.values, self.rows = concatenated(self.measured)
        self._quantities = Quantities(self.joint, self._in_errors, len(self.values))

    def _reduce(self, name: str, errors: Floats) -> Floats:
        """Replace one output's measurements if that pays, and return their errors."""
        stencil = self._stencils.get(name)
        count = 1 if stencil is None else stencil.shape[1]
        if name in self._varying_ends or count > min(MOST_STATISTICS, len(errors) / LEAST_SAVING):
            return errors
        a = np.ones((len(errors), 1)) if stencil is None else stencil.toarray()
        q, r = np.linalg.qr(a / errors[:, None])
        y = self.measured[name].values / errors
        statistics = q.T @ y
        sum_of_squares = float(np.sum((y - q @ statistics) ** 2))
        self._scatter[name] = _Scatter(sum_of_squares, len(errors) - count)
        if stencil is None:  # the weighted mean, and its standard error
            statistics = statistics / r[0]
            errors = 1 / np.abs(r[0])
        else:
            self._stencils[name] = r
            errors = np.ones(count)
        self.measured = {**self.measured, name: Measurements(statistics, errors, None)}
        return errors

    def log_likelihood(self, u: Floats) -> Floats:
        """The scatter is a constant, except where the error is unknown."""
        logs = super().log_likelihood(u)
        for k, name in enumerate(self.unknown, len(self.inputs)):
            sum_of_squares, freedom = self._scatter.get(name, _Scatter())
            factors = error_factors(u[:, k])
            logs -= sum_of_squares / (2 * factors**2) + freedom * np.log(factors)
        return logs
