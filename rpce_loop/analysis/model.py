"""The model that users hold: a surrogate, and the figures that are worked out from it."""

import warnings
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np

from rpce_loop.analysis.accuracy import NO_EASING, Accuracy, Easing, judge, peakedness
from rpce_loop.analysis.closed_forms import closed_forms
from rpce_loop.analysis.noise.detection import Noise, fraction_of, measured_noise
from rpce_loop.analysis.sensitivity import Sobol, Uncertainty
from rpce_loop.analysis.tails import Tails, heavy_sides
from rpce_loop.analysis.unseen import Unseen
from rpce_loop.arrays import Floats
from rpce_loop.display import ACCURACY_HEADER, accuracy_row, html_table, share_text
from rpce_loop.inputs.space import Inputs
from rpce_loop.inputs.standard import has_power_tail
from rpce_loop.surrogate.fitted import Surrogate
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.threads import serial_blas

MOMENT_POINTS = 2**15
LEAST_EASING, LEAST_EASING_AT_JUMPS = 0.5, 0.1


class ExtrapolationWarning(UserWarning):
    """A point lies outside the range of its input's distribution."""


class Answering:
    """What the models of a number and of a curve have in common."""

    inputs: Inputs
    runs: Runs
    if TYPE_CHECKING:

        @property
        def exact(self) -> bool: ...
        @property
        def constant(self) -> bool: ...
        @cached_property
        def accuracy(self) -> Accuracy: ...
        @cached_property
        def unseen(self) -> Unseen: ...
        @cached_property
        def noise(self) -> Noise | None: ...
        @property
        def overall(self) -> tuple[float, float]: ...
        def values(self, x: Floats) -> Floats: ...
        def deviations(self, x: Floats) -> Floats: ...

    @cached_property
    def tails(self) -> Tails | None:
        return None

    @property
    def other_chance(self) -> float | None:
        """How likely a result that no run has shown can still be, if all are equal or all known."""
        if self.exact:
            return 0.0
        return self.runs.coverage.missed_chance if self.constant else None

    @overload
    def predict(self, X: Any, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Any, return_std: Literal[True]) -> tuple[Floats, Floats]: ...

    def predict(self, X: Any, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The output at points (n, M). With `return_std`, also its error bars: a new run falls
        within 1.645 of them about nine times in ten."""
        x = self.inputs.matrix(X)
        if (outside := self.inputs.outside(x)).any():
            row, i = np.argwhere(outside)[0]
            message = (
                f"{outside.any(axis=1).sum()} of {len(x)} points lie outside the inputs' ranges, "
                "where predictions extrapolate; the first has "
                f"{self.inputs.names[i]} = {self.inputs.shown(i, x[row, i])}"
            )
            warnings.warn(message, ExtrapolationWarning, stacklevel=2)
        return (self.values(x), self.deviations(x)) if return_std else self.values(x)

    def _repr_html_(self) -> str:
        (mean, variance), own = self.overall, self.accuracy
        row = accuracy_row("", mean, variance**0.5, own.r2_dcv, own.r2_lower)
        lines = [repr(self).strip("<>"), *(f"Unexplored: {words}" for words in own.unexplored)]
        if own.unexplained:
            lines.append(f"Noisy: {share_text(own.unexplained)} of the variance is unexplained.")
        return html_table(lines, ACCURACY_HEADER[1:], [row[1:]])

    def uncertainty(self) -> Uncertainty:
        r2 = self.accuracy.r2_dcv
        error = 0.0 if r2 is None else min(1 - r2, 1.0)
        blind = self.constant and self.runs.coverage.gaps and not self.exact
        unseen = np.inf if blind else self.unseen.share
        widest = self.tails.alternatives[:, 1].max() if self.tails else 0
        return Uncertainty(error, unseen, widest, self.noise.most if self.noise else 0.0)


class Model(Surrogate, Answering):
    """A surrogate with its figures. Make one with `fit`, a `Learner` or a campaign."""

    @cached_property
    def accuracy(self) -> Accuracy:
        tails = self.tails.tails if self.tails else []
        return judge(self, self._scale, self.yardstick, self.unseen, tails, self._easing)

    @cached_property
    def noise(self) -> Noise | None:
        """None unless the runs show some."""
        if self.exact:
            return None
        with serial_blas():
            fraction = self._noise_fraction()
        return measured_noise(fraction, self.runs, self.squared_misses[0], self._scale)

    def _noise_fraction(self) -> float:
        return fraction_of(self)

    @property
    def _easing(self) -> Easing:
        """A held-out run is harder than a new point: its model had fewer runs, and a guided run was
        chosen for being hard. Error bars measure by how much, and are believed only in part."""
        spreads, coverage, regimes = self.validation.spreads, self.runs.coverage, self.stack.regimes
        if self.settings.method != "auto" or spreads is None or not spreads.any() or self.tails:
            return NO_EASING
        jumps = bool(regimes and [*regimes.gates])  # whose runs crowd at the boundary on purpose
        is_multifidelity = self.is_multifidelity
        if not is_multifidelity and (
            coverage.skewed or not (jumps or (coverage.even and not regimes))
        ):
            return NO_EASING
        new = self.squared_bars(coverage.fresh.x) / (self.validation.spread_scale or 1) ** 2
        if (
            is_multifidelity
        ):  # so few runs scale the bars only roughly; unscaled, they rest on the cheap runs
            least, peaked = new / (self._scale + new), peakedness(self.values(coverage.fresh.x))
            return Easing(bars=LEAST_EASING, least=least, peaked=peaked)
        ratio = float(new / np.average(spreads**2, weights=coverage.weights))
        if jumps:
            eased = min(max(ratio, LEAST_EASING_AT_JUMPS), 1)
            return Easing(bound=eased, bars=LEAST_EASING)
        eased = min(max(ratio**0.5, LEAST_EASING), 1)
        return Easing(bars=eased)

    @property
    def yardstick(self) -> float:
        """The variance that R² is a share of: the runs', but no more than the output's own where
        they are no sample of it."""
        own = float(self.runs.y.var(ddof=1))
        return own if self.runs.coverage.fair else min(own, self._scale or own)

    @cached_property
    def unseen(self) -> Unseen:
        return Unseen(self, self._scale)

    @cached_property
    def tails(self) -> Tails | None:
        """None unless an input has a heavy tail that matters to the moments."""
        heavy = heavy_sides(self.inputs) and not self.constant
        return Tails(self, MOMENT_POINTS) if heavy else None

    @property
    def _scale(self) -> float:
        """The variance; or, where that is infinite, the variance of all but the far tails."""
        return self.tails.bulk if self.tails and np.isinf(self.variance) else self.variance

    def squared_bars(self, x: Floats, weights: Floats | float = 1.0) -> float:
        return float(np.mean(weights * self.error_bars(x) ** 2))

    def deviations(self, x: Floats) -> Floats:
        """The error bars, with their floor where the runs cannot vouch for them."""
        return np.hypot(self.error_bars(x), self.unseen.spread(x))

    @cached_property
    def _moments(self) -> tuple[float, float]:
        if any(map(has_power_tail, self.inputs.distributions)) and self.tails:
            return self.tails.moments
        if self.constant or not self.inputs.dependent:
            with serial_blas():
                forms = closed_forms(self.stack, self.inputs)
            if forms:
                return float(forms.mean), forms.variance
        if self.tails:
            return self.tails.moments
        values = self.values(self.inputs.sample(MOMENT_POINTS))
        return float(values.mean()), float(values.var())

    @property
    def overall(self) -> tuple[float, float]:
        return self._moments

    @property
    def mean(self) -> float:
        return self._moments[0]

    @property
    def variance(self) -> float:
        return self._moments[1]

    @cached_property
    def _sobol(self) -> Sobol:
        sparse = Stack(self.stack.parts, {next(iter(self.stack.parts)): 1.0})
        with serial_blas():
            return Sobol(self.inputs, self.stack, sparse, self.uncertainty, lambda: self.folds)

    def sobol(self) -> Sobol:
        return self._sobol

    def __repr__(self) -> str:
        parts = " + ".join(f"{weight:.2f} {name}" for name, weight in self.stack.weights.items())
        known = not callable(self._validation)
        r2 = f", R² {self.accuracy.r2_dcv:.4f}" if known and not self.constant else ""
        return (
            f"<Model {self.settings.method}: {len(self.inputs.uncertain)} inputs, "
            f"{len(self.runs.y)} runs{r2}, {f'constant {self.mean:g}' if self.constant else parts}>"
        )
