"""All that a formula rests on: its outputs, their plateaus, and where the solver fails."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from copy import copy
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import linalg

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.formulas.events import SOLVER_FAILS
from rpce_loop.formulas.formula import Formula
from rpce_loop.formulas.scope import Scope
from rpce_loop.posterior.curve_numbers import CurveNumber, is_long, surrogate_alone
from rpce_loop.posterior.derived import Derived
from rpce_loop.posterior.draws import gives_counts, gives_whole_numbers, plateaus_of
from rpce_loop.posterior.marginals import Marginal, Mismatch, Output, Side
from rpce_loop.posterior.results import Results
from rpce_loop.surrogate.curves.layout import as_curve
from rpce_loop.surrogate.gp.classifier import fit_gate
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import ROUNDING, Runs
from rpce_loop.threads import serial_blas

# From errors of shape (size, draws, n or 1) to the values that a formula takes, by name.
Measured = Callable[[Floats], dict[str, Any]]

PROBES = 8  # pairs of errors, at most, that measure a formula's doubt
PROBES_OF_CURVES = 4
# Times the error through the curves. A question gains more from a surrogate of its own number than
# an output does: it is far quicker to sample, and its own error bars choose the next runs.
NOT_MUCH_WORSE = 2.0
MISMATCH = "\nmismatch"  # its error's name among the values, which no output can have


class FittedModels:
    """One fit's models, the `results` that they were fitted to, and the gates that questions about
    it have needed. `numbers` has the numbers of each model's runs."""

    def __init__(
        self,
        scope: Scope,
        models: Mapping[str, Model | CurveModel],
        runs: Runs,
        numbers: Mapping[str, Sequence[int]] | None = None,
    ) -> None:
        self.scope, self.runs, self.inputs = scope, runs, runs.inputs
        self.outputs = {n: Output(m) for n, m in models.items() if not isinstance(m, Derived)}
        self.results = Results(models, numbers or {})
        # The numbers that come through curves. A condition is followed to its comparisons.
        self.of_curves = [
            n for n, m in models.items() if isinstance(m, CurveNumber) and not scope.is_flag(n)
        ]
        self._plateaus: dict[str, list[tuple[int, float, Side]]] = {}
        self._alone: dict[str, Output | None] = {}

    def about(self, *formulas: Formula) -> tuple["FittedModels", list[Formula]]:
        """The evidence and the formulas, with each number that these take from a curve as an
        output: known exactly at the runs, and with a surrogate of its own where that is better."""
        scope, rewritten, names = self.scope.naming_reductions(formulas, self.outputs)
        if not names:
            return self, list(formulas)
        surrogates = copy(self)
        surrogates.scope, surrogates.of_curves = scope, [*self.of_curves, *names]
        for name in names:
            if name not in self._alone:
                self.results.work_out(name, scope)
                model = self._surrogate_of(name, scope)
                self._alone[name] = Output(model) if model else None
            if output := self._alone[name]:
                surrogates.outputs = surrogates.outputs | {name: output}
        return surrogates, rewritten

    def _surrogate_of(self, name: str, scope: Scope) -> Model | None:
        sources = {need: self.outputs[need].model for need in scope.needs(name, given=self.outputs)}
        curve = next(model for model in sources.values() if isinstance(model, CurveModel))
        y = np.array([*self.results.values[name].values()])
        if len(y) < len(curve.runs.y) or np.isnan(y).any():
            return None
        runs, fitted = curve.runs.of_output(y), partial(Model.fitted, settings=curve.settings)
        if is_long(sources.values()):
            return fitted(runs)
        return surrogate_alone(CurveNumber(name, scope, sources, runs), fitted, NOT_MUCH_WORSE)

    def lacking(self, names: Iterable[str]) -> list[str]:
        """The outputs that these names rest on, and that have no model yet."""
        return [n for n in self.scope.needs(*names, given=self.outputs) if n not in self.outputs]

    @property
    def visited(self) -> Floats:
        return np.vstack([self.runs.points.x, self.runs.failed])

    def success(self, x: Floats) -> Floats:
        """The chance that a run at each point gives a result."""
        return 1 - self.failures.chance(x) if self.failures and len(x) else np.ones(len(x))

    @cached_property
    def failures(self) -> Side | None:
        """Positive where a run fails. None if none has."""
        if not len(self.runs.failed):
            return None
        inside = np.arange(len(x := self.visited)) >= len(self.runs)
        with serial_blas():
            gate = fit_gate(self.runs.basis, Points(x), inside)
        return Side(gate, self._known(x[::-1], inside[::-1]))  # a result outweighs a failure

    def _known(self, x: Floats, inside: Flags) -> dict[bytes, bool]:
        """Only where there are so few points that a question can meet one again."""
        if not self.inputs.all_discrete:
            return {}
        return dict(zip(map(bytes, x), inside.tolist(), strict=True))

    def plateaus(self, name: str) -> list[tuple[int, float, Side]]:
        """An output's floor (side −1) and ceiling, each with its level and where it lies."""
        if name not in self._plateaus:
            model, self._plateaus[name] = self.outputs[name].model, []
            for side, level, *_ in plateaus_of(model) if isinstance(model, Model) else ():
                points, inside = model.runs.points, model.runs.responses == level
                with serial_blas():
                    gate = fit_gate(self.runs.basis, points, inside)
                self._plateaus[name].append(
                    (side, level, Side(gate, self._known(points.x, inside)))
                )
        return self._plateaus[name]


class JointPosterior:
    """The `marginals` behind some names. Each has its `rows` among `size` independent errors.

    `scale` multiplies the outputs' error bars. `cost` counts the values at one point. A curve that
    has `columns` is worked out only at those.
    """

    def __init__(
        self,
        surrogates: FittedModels,
        names: Iterable[str],
        columns: Mapping[str, Integers] | None = None,
    ) -> None:
        scope, names, self.surrogates = surrogates.scope, list(names), surrogates
        self.outputs = {
            n: surrogates.outputs[n] for n in scope.needs(*names, given=surrogates.outputs)
        }
        self.outputs |= {
            n: Output(self.outputs[n].model, own) for n, own in (columns or {}).items()
        }
        self.marginals: list[Marginal] = [*self.outputs.values()]
        self.marginals += [side for n in self.outputs for *_, side in surrogates.plateaus(n)]
        self.asks_failure = SOLVER_FAILS in names
        if self.asks_failure and surrogates.failures:
            self.marginals.append(surrogates.failures)
        ends = np.cumsum([0, *(unknown.size for unknown in self.marginals)]).tolist()
        self.rows = {u: slice(*ends[k : k + 2]) for k, u in enumerate(self.marginals)}
        self.size, self.scale = ends[-1], 1.0
        self.cost = self.size + sum(own.results[0].size for own in self.outputs.values())
        models = {n: own.model for n, own in self.outputs.items()}
        self._axes = {n: m.curves.frame for n, m in models.items() if isinstance(m, CurveModel)}
        self._stored = scope.needs(*names, given=[*surrogates.outputs, *surrogates.of_curves])
        self.mismatch: Mismatch | None = None
        numbers = {name: model for name, model in models.items() if isinstance(model, Model)}
        self._counts = [name for name, model in numbers.items() if gives_counts(model)]
        self._whole = [name for name, model in numbers.items() if gives_whole_numbers(model)]

    def allow_for(self, mismatch: Mismatch) -> None:
        """One more error, which held-out runs have shown and no error bar holds."""
        self.mismatch, self.rows[mismatch] = mismatch, slice(self.size, self.size + 1)
        self.marginals.append(mismatch)
        self.size += 1
        vars(self).pop("probes", None)

    @cached_property
    def probes(self) -> Floats:
        """Errors of shape (size, 1 + 2 pairs, 1): none, and then patterns of ±1 that are each
        other's opposites. The mean square of what they change is a sum's variance."""
        most = PROBES_OF_CURVES if self._axes else PROBES
        count = min(most, 1 << max(self.size - 1, 0).bit_length())
        others = np.random.default_rng(0).choice([-1.0, 1.0], (self.size, count))
        signs = np.vstack([linalg.hadamard(count), others])[: self.size]
        return np.c_[np.zeros(self.size), signs, -signs][:, :, None]

    @property
    def smooth(self) -> bool:
        return len(self.marginals) == len(self.outputs) and not self._counts

    @property
    def blind(self) -> bool:
        """Whether nothing that it needs from the runs has ever moved."""
        still = [own.model.constant and not own.model.exact for own in self.outputs.values()]
        still += [not self.surrogates.failures] * self.asks_failure
        return bool(still) and all(still)

    def at(self, x: Floats) -> Measured:
        points = Points(x)
        each = {unknown: unknown.at(points, self.scale) for unknown in self.marginals}
        return lambda errors: self._named({u: each[u](errors[self.rows[u]]) for u in each})

    def _named(self, drawn: Mapping[Marginal, Floats]) -> dict[str, Any]:
        values: dict[str, Any] = {name: drawn[own] for name, own in self.outputs.items()}
        for name, own in self.outputs.items():
            plateaus = self.surrogates.plateaus(name)
            for side, level, _ in plateaus:  # off a plateau, a result stays short of it
                step = 1 if name in self._whole else ROUNDING * np.abs(own.results).max()
                values[name] = side * np.minimum(side * values[name], side * level - step)
            for _, level, gate in plateaus:
                values[name] = np.where(drawn[gate] > 0, level, values[name])
        values |= {name: np.round(values[name]) for name in self._whole}
        values |= {name: as_curve(frame, values[name]) for name, frame in self._axes.items()}
        if self.mismatch:
            values[MISMATCH] = drawn[self.mismatch]
        if self.asks_failure:
            failures = self.surrogates.failures
            values[SOLVER_FAILS] = drawn[failures] > 0 if failures else np.zeros(1)
        return values

    @cached_property
    def run_points(self) -> Floats:
        """The distinct points that have all of these outputs."""
        x = self.surrogates.runs.points.x
        for own in self.outputs.values():
            x = x[own.model.runs.places_of(x) >= 0]
        return x

    def results(self) -> tuple[Floats, dict[str, Any]]:
        """The `run_points` and what they gave. If failure is asked about, the failed points follow,
        with what they might have given."""
        x, failed = self.run_points, self.surrogates.runs.failed[: None if self.asks_failure else 0]
        found: dict[str, Any]
        found = {n: own.results[own.model.runs.places_of(x)] for n, own in self.outputs.items()}
        if len(failed):
            points = Points(failed)
            for name, output in self.outputs.items():
                found[name] = np.r_[found[name], output.model.stack.predict(points)]
        found |= {name: as_curve(frame, found[name]) for name, frame in self._axes.items()}
        found[SOLVER_FAILS] = np.arange(len(x) + len(failed)) >= len(x)
        x, surrogates = np.vstack([x, failed]), self.surrogates
        # A resampled curve only comes near the number that the run's own gave.
        for name in (name for name in self._stored if name not in self.outputs):
            values = np.array(surrogates.scope.output(name, x, found))
            stored = surrogates.results.at_points(name, x)
            values[[*stored]] = [*stored.values()]
            found[name] = values
        return x, found

    def each_run(self) -> tuple[list[int], Floats, dict[str, Any]]:
        """The numbers of the good runs that have all of these, their points, and their stored
        results. Unlike in `results`, repeats of a point are not averaged."""
        results = self.surrogates.results
        runs = results.having(self._stored)
        values = {name: results.column(name, runs) for name in self._stored}
        return runs, results.points(runs), values | {SOLVER_FAILS: np.zeros(len(runs), bool)}

    def held_out(self, errors: Floats) -> dict[str, Any]:
        """At the `run_points`, with each output from the fold that did not see the run."""
        points, drawn = Points(self.run_points), dict[Marginal, Floats]()
        for unknown, rows in self.rows.items():
            if isinstance(unknown, Output):
                drawn[unknown] = unknown.held_out(points, errors[rows])
            else:
                drawn[unknown] = unknown.at(points, 1.0)(errors[rows])
        return self._named(drawn)

    def correlated(self, x: Floats, draws: int, rng: np.random.Generator) -> Floats:
        """Errors of shape (size, draws, n), in opposite pairs, correlated between the points."""
        errors, points = np.empty((self.size, draws // 2, len(x))), Points(x)
        for unknown, rows in self.rows.items():
            factor = square_root(unknown.correlation(points))
            errors[rows] = rng.normal(size=(unknown.size, draws // 2, factor.shape[1])) @ factor.T
        return np.concatenate([errors, -errors], axis=1)

    def shares(self, errors: Floats, changes: Floats) -> dict[Marginal, Floats]:
        """At each point, how much of the `changes` that some errors caused is each unknown's."""
        slopes = np.einsum("jdn,dn->jn", errors, np.nan_to_num(changes)) ** 2
        slopes /= np.maximum(slopes.sum(axis=0), np.finfo(float).tiny)
        return {unknown: slopes[rows].sum(axis=0) for unknown, rows in self.rows.items()}


def square_root(correlation: Floats) -> Floats:
    """F with F Fᵀ = the matrix, which rounding may have left short of positive definite."""
    packed, pivots, rank, _ = linalg.lapack.dpstrf(correlation, tol=1e-4, lower=True)
    factor = np.tril(packed)[np.argsort(pivots), :rank]
    return np.asarray(factor / np.maximum(np.linalg.norm(factor, axis=1, keepdims=True), 1e-9))
