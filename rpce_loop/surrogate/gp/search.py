"""The search for hyperparameters: a start, bounds and a weak Gaussian prior, under L-BFGS-B."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from rpce_loop.arrays import Floats

Cost = Callable[[Floats], tuple[float, Floats]]

# The gradient decides: a stop on slow progress ends on plateaus, well short of the optimum.
_OPTIONS = {"maxiter": 70, "gtol": 0.2, "ftol": 1e-8, "maxcor": 20, "maxls": 8}


@dataclass(frozen=True, eq=False)
class Search:
    """A box from `low` to `high`, and a Gaussian prior with a `centre` and a `precision` matrix.

    `step` is each parameter's natural size of change, which evens out the optimiser's work.
    """

    start: Floats
    low: Floats
    high: Floats
    step: Floats
    centre: Floats
    precision: Floats

    @classmethod
    def alike(
        cls,
        count: int,
        start: float,
        bounds: tuple[float, float],
        apart: float,
        together: float,
        step: float = 1.0,
    ) -> "Search":
        """One parameter per input: each within about `apart` of their mean, which is within about
        `together` of the start."""
        precision = (np.eye(count) - 1 / count) / apart**2 + 1 / (count * together) ** 2
        first, low, high, steps = (np.full(count, float(v)) for v in (start, *bounds, step))
        return cls(first, low, high, steps, first, precision)

    @classmethod
    def single(
        cls, start: float, bounds: tuple[float, float], spread: float = np.inf, step: float = 1.0
    ) -> "Search":
        """One parameter, whose prior has the standard deviation `spread`."""
        return cls.alike(1, start, bounds, 1.0, spread, step)

    @classmethod
    def join(cls, *searches: "Search") -> "Search":
        """All their parameters in a row, with independent priors."""
        rows = [np.array([s.start, s.low, s.high, s.step, s.centre]) for s in searches]
        start, low, high, step, centre = np.hstack([np.zeros((5, 0)), *rows])
        precision = np.zeros((len(start), len(start)))
        first = 0
        for search in searches:
            end = first + len(search.start)
            precision[first:end, first:end] = search.precision
            first = end
        return cls(start, low, high, step, centre, precision)

    def penalty(self, parameters: Floats) -> float:
        """The negative log prior, up to a constant."""
        offset = parameters - self.centre
        return 0.5 * float(offset @ self.precision @ offset)

    def minimise(self, cost: Cost, hints: Sequence[Floats] = ()) -> Floats:
        """The best parameters found from the start, or from the best of the hints."""

        def with_prior(steps: Floats) -> tuple[float, Floats]:
            parameters = steps * self.step
            value, gradient = cost(parameters)
            offset = parameters - self.centre
            pull = self.precision @ offset
            return value + 0.5 * float(pull @ offset), (gradient + pull) * self.step

        hints = [hint for hint in hints if len(hint) == len(self.start)]
        starts = [np.clip(start, self.low, self.high) / self.step for start in (self.start, *hints)]
        found = optimize.minimize(
            with_prior,
            min(starts, key=lambda steps: with_prior(steps)[0]) if hints else starts[0],
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(self.low / self.step, self.high / self.step),
            options=_OPTIONS,
        )
        return np.asarray(found.x * self.step)
