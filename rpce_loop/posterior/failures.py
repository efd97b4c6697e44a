"""How likely the solver is to fail, and where it does."""

from typing import Any

import numpy as np
from scipy import special

from rpce_loop.analysis.regions import leaning
from rpce_loop.posterior.joint import FittedModels, square_root
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.threads import serial_blas

POINTS, DRAWS = 512, 400
BETTER_THAN_CHANCE = 3.0  # in log evidence, which a gate reaches on one in twenty random patterns
FEWEST_FOR_REGION = 3


def failing(surrogates: FittedModels) -> dict[str, Any]:
    """The `chance` with its 90 % `interval`; and if the failures lie together, their `leaning`."""
    if not (side := surrogates.failures):
        return {}
    runs, x = surrogates.runs, surrogates.runs.coverage.fresh.x
    with serial_blas():
        points, chance = Points(x[:POINTS]), float(side.chance(x).mean())
        factor = square_root(side.correlation(points))
        errors = np.random.default_rng(0).normal(size=(DRAWS, factor.shape[1])) @ factor.T
        shares = (side.at(points, 1.0)(errors[None]) > 0).mean(axis=1)
    low, high = np.quantile(shares, [0.05, 0.95]) * chance / (shares.mean() or 1)
    count, failed = len(side.gate.rows), int((side.gate.rows >= len(runs)).sum())
    by_chance = special.betaln(failed + 1, count - failed + 1)
    lie_together = (
        failed >= FEWEST_FOR_REGION and side.gate.evidence >= by_chance + BETTER_THAN_CHANCE
    )
    if not lie_together:  # then it may well be a constant rate, with Jeffreys' interval
        ends = special.betaincinv(failed + 0.5, count - failed + 0.5, [0.05, 0.95])
        low, high = min(low, ends[0]), max(high, ends[1])
    interval = [float(min(low, chance)), float(np.clip(high, chance, 1))]
    found = {"chance": chance, "interval": interval}
    return found | {"leaning": leaning(runs.inputs, x, side.chance(x))} if lie_together else found
