"""Many measurements as a few sufficient statistics, which give the same likelihood sooner.

Repeats, and points on a curve, are linear in a few values c of the model. In units of their errors
the residuals are y − A c, and with A = Q R, |y − A c|² = |Qᵀy − R c|² + |y − Q Qᵀy|². The last
term is the measurements' scatter, which no input changes.
"""

from collections.abc import Callable

import numpy as np

from rpce_loop.arrays import Floats
from rpce_loop.goals.calibration.likelihood import Likelihood, Measurements, error_factors
from rpce_loop.posterior.quantities import Quantities

FEWEST = 200  # measurements in all: with fewer, the surrogates take most of the time
MOST_COLUMNS = 400  # of A: with more, the dense R costs as much as the sparse A
LEAST_SAVING = 3  # measurements for each statistic


def quickest_likelihood(likelihood: Likelihood) -> Callable[[Floats], Floats]:
    """The log-likelihood, but for a constant. A mismatch with the runs moves each measurement
    by its own amount, which is not linear in c."""
    if len(likelihood.values) < FEWEST or likelihood.joint.mismatch:
        return likelihood.log_likelihood
    return _Reduced(likelihood).log_likelihood


class _Reduced(Likelihood):
    """A misfit with the same beliefs, whose measurements are the sufficient statistics."""

    def __init__(self, full: Likelihood) -> None:
        vars(self).update(vars(full))
        self._stencils = dict(full._stencils)
        self._scatter: dict[str, tuple[float, int]] = {}  # its sum of squares, and its freedom
        errors = [self._reduce(name, full._errors[rows]) for name, rows in full.rows.items()]
        ends = np.cumsum([0, *map(len, errors)]).tolist()
        self.rows = {name: slice(*ends[k : k + 2]) for k, name in enumerate(self.measured)}
        self.values = np.concatenate([measured.values for measured in self.measured.values()])
        self._errors = np.concatenate(errors)
        self.figures = Quantities(self.joint, self._scaled, len(self.values))

    def _reduce(self, name: str, errors: Floats) -> Floats:
        """Replace one output's measurements if that pays, and give their errors."""
        measured, stencil = self.measured[name], self._stencils.get(name)
        columns = 1 if stencil is None else stencil.shape[1]
        if name in self._own_ends or columns > min(MOST_COLUMNS, len(errors) / LEAST_SAVING):
            return errors
        design = np.ones((len(errors), 1)) if stencil is None else stencil.toarray()
        q, r = np.linalg.qr(design / errors[:, None])
        scaled = measured.values / errors
        statistics = q.T @ scaled
        self._scatter[name] = float(np.sum((scaled - q @ statistics) ** 2)), len(errors) - columns
        if stencil is None:  # the weighted mean, and its standard error
            statistics, errors = statistics / r[0], 1 / np.abs(r[0])
        else:
            self._stencils[name], errors = r, np.ones(columns)
        self.measured = {**self.measured, name: Measurements(statistics, errors, None)}
        return errors

    def log_likelihood(self, u: Floats) -> Floats:
        logs = super().log_likelihood(u)
        for k, name in enumerate(self.unknown, len(self.inputs)):
            squares, freedom = self._scatter.get(name, (0.0, 0))
            factors = error_factors(u[:, k])
            logs -= squares / (2 * factors**2) + freedom * np.log(factors)
        return logs
