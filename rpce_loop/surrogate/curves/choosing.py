"""Choosing a form for some runs' curves, and a regression for each number that it leaves.

Every choice goes by leave-one-out predictions. A full blend for each number would take minutes, so
minor scores share a kernel, and further kernels are tried only where the error is.
"""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.base_models import Fitted, fit_base_model
from rpce_loop.surrogate.curves.alignment import find_warps, template_axis
from rpce_loop.surrogate.curves.forms import Form
from rpce_loop.surrogate.curves.predictor import Modes
from rpce_loop.surrogate.curves.reduction import LONG, CurveSet, Reduction, principal_scores
from rpce_loop.surrogate.gp.latent import placed_inputs
from rpce_loop.surrogate.gp.process import MAX_CENTRES, GaussianProcess
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import Stack, stacking_weights
from rpce_loop.threads import serial_blas

GROUP_STARTS = (0, 1, 2, 3, 5, 8, 14, 24)
MOST_SCORES, MOST_SPARSE_SCORES = 64, 16
# The scores that settle the one kernel with which a form is first tried: at most so many, and none
# with under this share of the first one's variance, which may be noise.
SCREENED_SCORES, SCREENED_SHARE = 8, 0.003
# Further kernel fits for a form: in the final model, and in a fold, where several forms get fewer.
REFINEMENTS, FOLD_REFINEMENTS = 20, 9
SCREENING_RUNS = 30  # and five for each input, settle the kernel that first tries a form
GOOD_ENOUGH = 1e-7  # of the variance; less error than this is not refined
CONTENDING = 5.0  # times the least first error, for another form to be refined too
FEW_COMPONENTS, LEFT_BY_FEW = 4, 1e-3  # if so few leave so little, no feature moves far
JUDGED_COLUMNS = 1000
MARGIN = 0.05  # of the axis, beyond the furthest run


@dataclass(eq=False)
class Group:
    """Some rows of a trial's numbers, and the parts that have been fitted to them."""

    rows: slice
    fits: dict[str, Fitted] = field(default_factory=dict)
    untried: list[str] = field(default_factory=list)
    harm: float = 0.0  # the curves' error for each unit of squared error in these numbers

    def blended(self, numbers: Floats) -> tuple[Stack, Floats]:
        loos = np.array([np.atleast_2d(fit.loo) for fit in self.fits.values()])
        weights = stacking_weights((loos - numbers[self.rows]).reshape(len(loos), -1))
        used = {name: float(w) for name, w in zip(self.fits, weights, strict=True) if w > 0}
        return Stack({name: self.fits[name].part for name in used}, used), np.tensordot(
            weights, loos, 1
        )


class Trial:
    """One form, for the training rows."""

    def __init__(self, data: CurveSet, rows: Integers, form: Form, extras: Floats) -> None:
        judged = data.thinned(JUDGED_COLUMNS) if form.template else slice(None)
        self.truth = data.compressed[rows] if form.linear else data.curves[rows, judged]
        shapes = form.shapes_of(data.even[rows] if form.template else self.truth, extras)
        scores = principal_scores(shapes, MOST_SCORES)
        u = np.zeros(self.truth.shape[1]) if form.linear else data.u[judged]
        self.modes, self.numbers = (
            Modes.from_shapes(form, shapes, scores, u),
            np.vstack([extras, scores]),
        )

    def error(self, numbers: Floats) -> float:
        """As a share of the variance."""
        squares = np.mean((self.modes.curves(numbers) - self.truth) ** 2)
        variance = self.truth.var(axis=0).mean()
        return float(squares / variance) if variance else np.inf


class Chooser:
    """`rows` are the training rows among the distinct points, in random order."""

    def __init__(self, runs: Runs, data: CurveSet, rows: Integers, settings: Settings) -> None:
        self._runs, self._data, self._rows, self._settings = runs, data, rows, settings
        self._rng = np.random.default_rng([settings.seed, len(rows)])
        self._kernels = ["log dense", "dense", "local", "log ridge"]
        self._kernels[1:1] = ["log latent"] * bool(placed_inputs(runs.basis))
        self._screened: dict[bytes, Fitted] = {}

    def fit(self, name: str, numbers: Floats, like: Fitted | None = None, **options: Any) -> Fitted:
        y = np.zeros((len(numbers), len(self._runs)))
        y[:, self._rows] = numbers
        hints = [like.parameters] if like and like.parameters is not None else []
        y = y[0] if len(y) == 1 else y
        return fit_base_model(
            name, self._runs, self._rows, self._settings, self._rng, hints, y, **options
        )

    def screen(self, trial: Trial) -> tuple[float, list[Fitted]]:
        """With one kernel for each extra, which forms have in common, and one for all scores."""
        extras, scores = np.split(trial.numbers, [trial.modes.form.extras])
        for row in extras:
            if row.tobytes() not in self._screened:
                self._screened[row.tobytes()] = self.fit(self._kernels[0], row[None])
        fits = [self._screened[row.tobytes()] for row in extras]
        if len(sizes := (trial.modes.components[:SCREENED_SCORES] ** 2).sum(axis=1)):
            leading = int(np.sum(sizes >= SCREENED_SHARE * sizes[0]))
            most = SCREENING_RUNS + 5 * len(self._runs.inputs)
            fits.append(self.fit(self._kernels[0], scores, leading=leading, tuning_runs=most))
        return trial.error(np.vstack([trial.numbers[:0], *(fit.loo for fit in fits)])), fits

    def reduction(self) -> tuple[Reduction, dict[str, float]]:
        """The best, and each form's first error as a share of the variance."""
        z = self._runs.points.standard(self._runs.basis)[:, self._rows]
        trials = [
            Trial(self._data, self._rows, *form) for form in forms_for(self._data, self._rows, z)
        ]
        screened = {trial: self.screen(trial) for trial in trials}
        errors = {trial: error for trial, (error, _) in screened.items()}
        first, *others = _contenders(errors)
        if self._settings.method == "auto":
            in_a_fold = len(self._rows) < min(len(self._runs), MAX_CENTRES)
            budget = FOLD_REFINEMENTS * 3 // (3 + len(others)) if in_a_fold else REFINEMENTS
            ways = [(t, self._refined(t, screened[t][1], budget)) for t in (first, *others)]
            ways.append((first, self._as_screened(first, screened[first][1])))
            options = {self.reduced(trial, groups): trial for trial, groups in ways}
            best = min(options, key=lambda option: options[option].error(option.loo))
        else:
            best = self.reduced(first, self._sparse(first))
        return best, {trial.modes.form.name: error for trial, error in errors.items()}

    def reduced(self, trial: Trial, groups: list[Group]) -> Reduction:
        numbers = trial.numbers[: groups[-1].rows.stop]
        stacks, loos = zip(*(group.blended(numbers) for group in groups), strict=True)
        squares = [
            np.sum((loo - numbers[g.rows]) ** 2) for g, loo in zip(groups, loos, strict=True)
        ]
        shares = np.multiply([group.harm for group in groups], squares)
        return Reduction(trial.modes.form, self._rows, numbers, np.vstack(loos), [*stacks], shares)

    def _as_screened(self, trial: Trial, fits: list[Fitted]) -> list[Group]:
        """Scores that share a kernel err together, which can suit a logarithm best of all."""
        spans = pairwise([*range(len(fits)), len(trial.numbers)])
        return self.weighed(
            trial,
            [
                Group(slice(*ends), {self._kernels[0]: fit})
                for ends, fit in zip(spans, fits, strict=True)
            ],
        )

    def _sparse(self, trial: Trial) -> list[Group]:
        numbers = trial.numbers[: trial.modes.form.extras + MOST_SPARSE_SCORES]
        fits = [
            {self._settings.method: self.fit(self._settings.method, row[None])} for row in numbers
        ]
        return self.weighed(trial, [Group(slice(j, j + 1), own) for j, own in enumerate(fits)])

    def weighed(self, trial: Trial, groups: list[Group]) -> list[Group]:
        whole = trial.modes.curves(trial.numbers)
        for group in groups:
            numbers = trial.numbers.copy()
            numbers[group.rows] = group.blended(trial.numbers)[1]
            moved = np.sum((numbers - trial.numbers) ** 2)
            group.harm = float(np.mean((trial.modes.curves(numbers) - whole) ** 2) / (moved or 1.0))
        return groups

    def _refined(self, trial: Trial, first: list[Fitted], budget: int) -> list[Group]:
        numbers, extras = trial.numbers, trial.modes.form.extras
        starts = [*range(extras), *(extras + k for k in GROUP_STARTS if extras + k < len(numbers))]
        groups = [
            Group(slice(*ends), untried=[*self._kernels])
            for ends in pairwise([*starts, len(numbers)])
        ]
        for j, group in enumerate(groups):
            rows = slice(group.rows.start - extras, group.rows.stop - extras)
            group.fits[self._kernels[0]] = first[j] if j < extras else _some_of(first[-1], rows)
            del group.untried[: j < extras]
        self.weighed(trial, groups)

        def promise(group: Group) -> float:
            """Each kernel that has been tried makes the next less likely to help."""
            squares = np.sum((group.blended(numbers)[1] - numbers[group.rows]) ** 2)
            tried = 1 + len(self._kernels) - len(group.untried) - (group.rows.start < extras)
            return float(group.harm * squares / tried**2) if group.untried else -1.0

        negligible = GOOD_ENOUGH * trial.truth.var(axis=0).mean() / len(groups)
        promises = {group: promise(group) for group in groups}
        for _ in range(budget):
            if promises[group := max(promises, key=promises.__getitem__)] <= negligible:
                break
            name, own = group.untried.pop(0), numbers[group.rows]
            shared = group.fits.get(name)
            options = filter(None, (self.fit(name, own, shared), shared))
            group.fits[name] = min(options, key=lambda fit: np.sum((fit.loo - own) ** 2))
            promises[group] = promise(group)
        return groups


def first_error(runs: Runs, data: CurveSet) -> float:
    """The mean squared leave-one-out error of the plain form with one kernel, for curves at the
    first of the distinct points."""
    rows = np.arange(len(data.curves))
    if not len(principal_scores(data.compressed, 1)):
        return 0.0
    trial = Trial(data, rows, Form(), np.zeros((0, len(rows))))
    with serial_blas():
        (fit,) = Chooser(runs, data, rows, Settings()).screen(trial)[1]
    modes = Modes.from_shapes(Form(), data.curves, trial.numbers, data.u)
    squares = (modes.curves(np.atleast_2d(fit.loo)) - data.curves) ** 2
    return float(np.mean(squares, where=True if data.reached is None else data.reached))


def forms_for(
    data: CurveSet, rows: Integers, z: Floats, align: bool = True
) -> list[tuple[Form, Floats]]:
    """Each form that suits these curves, with its extras. z has their points."""
    sizes = np.linalg.norm(data.compressed[rows], axis=1)[None]
    forms = [(Form(), sizes[:0])] + [(Form(scaled=True), sizes)] * bool(sizes.min() > 0)
    if len(data.u) <= LONG and (ceiling := _ceiling(data.curves[rows])):
        forms.append((Form(ceiling=ceiling), sizes[:0]))
    if not (align and data.alignable) or _is_compact(data.compressed[rows]):
        return forms
    even = data.even[rows]
    warps, pivot = find_warps(even, z)
    s = template_axis(warps, pivot, even.shape[1], MARGIN)
    template = pivot, float(s[0]), float(s[-1]), len(s)
    return forms + [
        (Form(form.scaled, form.ceiling, template), np.vstack([warps.T, extras]))
        for form, extras in forms
        if not form.ceiling or (even / form.ceiling).min() > 0
    ]


def _contenders(errors: dict[Trial, float]) -> list[Trial]:
    """The forms worth refining, best first. Aligning takes the time of one, or if it wins, two."""
    best, *others = sorted(errors, key=errors.__getitem__)
    room = 2 - any(trial.modes.form.template for trial in errors) - bool(best.modes.form.template)
    return [best, *[trial for trial in others if errors[trial] <= CONTENDING * errors[best]][:room]]


def _is_compact(curves: Floats) -> bool:
    centred = curves - curves.mean(axis=0)
    variances = np.linalg.eigvalsh(centred @ centred.T)
    return bool(variances[:-FEW_COMPONENTS].sum() < LEFT_BY_FEW * variances.sum())


def _some_of(fit: Fitted, rows: slice) -> Fitted:
    """The fit of some of the responses that share a kernel."""
    if not isinstance(part := fit.part, GaussianProcess) or fit.loo.ndim == 1:
        return fit
    own = {key: getattr(part, key)[rows] for key in ("weights", "mean", "variance")}
    return Fitted(replace(part, span=part.span[:, rows], **own), fit.loo[rows])


def _ceiling(curves: Floats) -> float:
    """The value furthest from 0 if all have its sign, but for places where all are 0; or else 0."""
    varying = curves[:, curves.any(axis=0)]
    return float(varying.max() if varying.min() > 0 else varying.min() if varying.max() < 0 else 0)
