"""Wild runs: a few results far beyond all the others, that nothing around them leads up to."""

import numpy as np

from rpce_loop.arrays import Flags, Floats, Integers
from rpce_loop.inputs.distributions import Periodic
from rpce_loop.inputs.space import Inputs
from rpce_loop.surrogate.base_models import fit_base_model
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings
from rpce_loop.threads import serial_blas

MOST_WILD, RUNS_FOR_EACH = 3, 8
FEWEST_VALUES = 10  # among the others; a rare result beside a constant one is a finding
FAR, ABSURD = 1.0, 1e6  # ranges of the other results, beyond their ends
JUDGES = ("dense", "log dense", "log local", "log ridge")
JUDGING_RUNS = 300
EXPLAINED = 0.1  # the LOO error below which the others are understood well enough to judge by
IMPLAUSIBLE, UNUSUAL = 8.0, 3.0  # deviations


def outlying_runs(runs: Runs) -> Integers:
    """Their places among the runs."""
    wild = np.zeros(len(runs.y), bool)
    for suspects, gap in _suspects(runs.y) if len(runs.y) else ():
        if not (suspects & ~wild).any():
            continue
        with serial_blas():
            wild |= confirmed_outliers(runs, suspects, gap > ABSURD)
    return np.flatnonzero(wild)


def _suspects(y: Floats) -> list[tuple[Flags, float]]:
    """Each set of the furthest few that a wide gap parts from the rest, with that gap."""
    order, found = np.argsort(-np.abs(y - np.median(y))), []
    for count in range(min(MOST_WILD, len(y) // RUNS_FOR_EACH), 0, -1):
        rest, far = y[order[count:]], y[order[:count]]
        if len(np.unique(rest)) >= FEWEST_VALUES and not is_constant(rest):
            beyond = float(np.maximum(far - rest.max(), rest.min() - far).min())
            if (gap := beyond / float(np.ptp(rest))) > FAR:
                found.append((np.isin(np.arange(len(y)), order[:count]), gap))
    return found


def _apart(inputs: Inputs, few: Floats, x: Floats) -> Floats:
    """Distances in probability: the short way round for an angle, and alike between all labels."""
    space = inputs.fitted_over
    steps = np.abs(space.positions(few)[:, None] - space.positions(x))
    steps = np.where(
        [isinstance(w, Periodic) for w in space.distributions], np.fmin(steps, 1 - steps), steps
    )
    return np.linalg.norm(np.where([*map(bool, space.choices)], 0.5 * (steps > 0), steps), axis=2)


def confirmed_outliers(runs: Runs, suspects: Flags, absurd: bool = False, side: int = 0) -> Flags:
    """A suspect is cleared by any model of the others that might have given it, and by a nearest
    run that strays the same way: a true peak has flanks. They stray to the `side`, or else away
    from the median."""
    rest = Runs(runs.inputs, runs.x[~suspects], runs.y[~suspects], basis_of=lambda _: runs.basis)
    if not 1e-100 < np.abs(rest.y).max() < 1e100:
        return np.zeros(len(suspects), bool)
    points, y = runs.points[runs.point_of_run[suspects]], runs.y[suspects]
    nearness = _apart(runs.inputs, points.x, rest.points.x)
    rows, rng = np.argsort(nearness.min(axis=0))[:JUDGING_RUNS], np.random.default_rng(0)
    fits = [fit_base_model(name, rest, rows, Settings(), rng) for name in JUDGES]
    misses = min((rest.responses[rows] - fit.loo for fit in fits), key=lambda r: r @ r)
    wild = np.full(len(y), absurd or np.mean(misses**2) < EXPLAINED * rest.responses[rows].var())
    for part in (fit.part for fit in fits if isinstance(fit.part, GaussianProcess)):
        mean, deviation = part.latent(points)
        with np.errstate(over="ignore"):
            wild &= ~(np.abs(part.warp.forward(y) - mean) < IMPLAUSIBLE * deviation)
    if not absurd:
        sides = np.full(len(y), side) if side else np.sign(y - np.median(rest.y))
        others = _apart(runs.inputs, points.x, points.x) + np.diag(np.full(len(y), np.inf))
        wild &= ~((others < nearness.min(axis=1)[:, None]) & (sides == sides[:, None])).any(axis=1)
        flank = sides * misses[nearness[:, rows].argmin(axis=1)]
        wild &= flank < max(UNUSUAL * np.sqrt(np.mean(misses**2)), 0.1 * rest.y.std())
    return np.isin(np.arange(len(suspects)), np.flatnonzero(suspects)[wild])
