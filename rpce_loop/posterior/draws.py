"""An output at many points, and what else it might be there, for all that the runs can tell."""

from collections.abc import Callable, Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from rpce_loop.analysis.model import Model
from rpce_loop.analysis.noise.residuals import noisy_samples
from rpce_loop.arrays import Floats
from rpce_loop.posterior.derived import Derived
from rpce_loop.surrogate.cross_validation import COVERAGE_SCORE
from rpce_loop.surrogate.mixture_of_experts.layout import plateau_values
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.stacking import evaluate

FOLD_SAMPLES = 2**13
# Between the quartiles. With more, rounding costs under 2e-5 of the variance of a normal output.
MOST_STEPS = 100


class Plateau(NamedTuple):
    """The lowest (`side` −1) or highest result, if many points gave exactly that `level`.

    A smooth model ripples about it, so predictions beyond `cut` are taken to be on it. `misplaced`
    is the share of held-out runs that this puts on the wrong side, and of the inputs that lie
    between the two runs beside the cut.
    """

    side: int
    level: float
    cut: float
    misplaced: float


def plateaus_of(model: Model) -> list[Plateau]:
    """Those that the model does not hold exactly."""
    y, found, regimes = model.runs.responses, [], model.stack.regimes
    levels = y[:0] if model.constant or model.exact else plateau_values(model.runs)
    for side in (-1, 1):
        level = float(side * (side * y).max())
        if level in levels and not (regimes and level in regimes.levels):
            heights, tied = side * model.validation.held_out, y == level
            order = np.argsort(heights)
            wrong = np.r_[0, np.cumsum(np.where(tied[order], 1, -1))] + (~tied).sum()
            ends = heights[order][np.clip(wrong.argmin() + np.array([-1, 0]), 0, len(y) - 1)]
            cut = side * min(float(ends.mean()), side * level)
            fresh = side * model.values(model.runs.coverage.fresh.x)
            undecided = np.mean((ends[0] < fresh) & (fresh < ends[1])) / 2
            found.append(Plateau(side, level, cut, (wrong.min() + 1) / len(y) + undecided))
    return found


class Draws(NamedTuple):
    """An output at a sample of points; and at the first of them, as it might be instead.

    `folds` has a row for each outer fold's model, and `noisy` two, with opposite errors the size of
    the error bars. `reach` is the least and the most that it may be for what no run has seen.
    """

    samples: Floats
    folds: Floats
    noisy: Floats
    reach: Floats


def measured_draws(model: Model, x: Floats, name: str) -> tuple[Draws, list[Plateau]]:
    """Outputs of different names get independent errors."""
    few, plateaus = x[:FOLD_SAMPLES], plateaus_of(model)
    values, sides = model.values(x), np.array([[-1], [1]])
    noise = np.random.default_rng(crc32(name.encode())).normal(size=len(few))
    noisy = values[: len(few)] + sides * model.deviations(few) * noise
    if regimes := model.stack.regimes:  # an error does not lift a result off a floor
        noisy = regimes.outcomes(Points(few))(sides * model.validation.spread_scale * noise)
    samples = _levelled(values, plateaus)
    reach = samples[: len(few)] + sides * COVERAGE_SCORE * model.unseen.spread(few)
    folds = evaluate(model.validation.folds, few)
    return Draws(samples, _levelled(folds, plateaus), _levelled(noisy, plateaus), reach), plateaus


def gives_counts(model: Model) -> bool:
    """Whether the results are whole numbers, and so few that their steps show in an answer. A
    stress in pascals is whole as well, but is as smooth as it is in megapascals."""
    quartiles = np.quantile(model.runs.y, [0.25, 0.75])
    return gives_whole_numbers(model) and bool(np.ptp(quartiles) <= MOST_STEPS)


def gives_whole_numbers(model: Model) -> bool:
    """Whether the results are whole numbers, which a smooth model only comes near."""
    return bool((model.runs.y % 1 == 0).all()) and not (model.constant or model.exact)


def _levelled(values: Floats, plateaus: Sequence[Plateau]) -> Floats:
    for side, level, cut, _ in plateaus:
        values = np.where(side * (values - cut) >= 0, level, values)
    return values


def noisy_draws(model: Model, x: Floats) -> Floats:
    """A noisy output at these points with its noise, in a row for each bootstrap of the runs.

    A formula of one noisy source is applied to that source's draws, which keeps its kinks and its
    range. With several, its own residuals serve, as they hold the dependence of their noises.
    """
    sources = model.sources if isinstance(model, Derived) and model.inherits_errors else {}
    if not isinstance(model, Derived) or sum(bool(m.noise) for m in sources.values()) != 1:
        return noisy_samples(model, _levelled(model.values(x), plateaus_of(model)))
    measured = {}
    for name, source in sources.items():
        values = noisy_draws(source, x) if source.noise else source.values(x)
        measured[name] = np.round(values) if gives_whole_numbers(source) else values
    return model.part.outcome(Points(x), measured)


def derived_draws(model: Derived, x: Floats) -> Draws:
    """The formula on its sources' draws."""
    each = {name: measured_draws(source, x, name)[0] for name, source in model.sources.items()}
    few = Points(x[:FOLD_SAMPLES])
    for name in (name for name, source in model.sources.items() if gives_whole_numbers(source)):
        each[name] = Draws(*map(np.round, each[name]))

    def applied(rows: int, pick: Callable[[int, Draws], Floats]) -> Floats:
        measured = {name: pick(k, draws) for k, (name, draws) in enumerate(each.items())}
        return np.broadcast_to(model.part.outcome(few, measured), (rows, len(few)))

    samples = model.part.outcome(Points(x), {name: draws.samples for name, draws in each.items()})
    count, ends = len(model.validation.folds), (model.scores > 0).astype(int)
    folds = applied(count, lambda _, draws: draws.folds[np.arange(count) % len(draws.folds)])
    corners = np.vstack(
        [samples[: len(few)], applied(ends.shape[1], lambda k, d: d.reach[ends[k]])]
    )
    reach = np.array([corners.min(axis=0), corners.max(axis=0)])
    return Draws(samples, folds, applied(2, lambda _, draws: draws.noisy), reach)
