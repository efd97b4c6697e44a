"""The next points for a best case: the best prediction, and those of most expected improvement."""

import numpy as np

from rpce_loop.acquisition.batch import Batch
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.arrays import Floats
from rpce_loop.goals.optimisation.polling import needed_polls, polled_point
from rpce_loop.goals.optimisation.search import LIKELY, Search

WORTH_A_RUN = 0.3  # of the gain that may be left
NEGLIGIBLE = 1e-4  # of it, as an expected improvement
KNOWN = 0.01  # of its variance: a candidate with less is as good as run


def add_promising_points(search: Search, batch: Batch, within: float) -> None:
    """With nothing left to expect, the batch is left to points that test the model: polls around
    the best run, and then plain ones."""
    if not search.problem.varies:
        batch.add_corners((batch.room + 1) // 2)
        return
    waiting, own = batch.without_results, search.prospects
    new = ~(search.x[:, None] == batch.x).all(axis=2).any(axis=1)
    doubt, best = VarianceReduction(search.x, search.shares, waiting), search.best
    if len(waiting):  # they are believed to give what is predicted
        ahead = search.problem.prospects(waiting)
        best = ahead.cost[ahead.log_feasible > LIKELY].min(initial=best)
    rows: list[int] = []
    while len(rows) < batch.room and new.any():
        merit: Floats = np.where(new, own.merit(best, doubt.left), -np.inf)
        row = int(merit.argmax())
        promised = not rows and new[0] and own.cost[0] < best - WORTH_A_RUN * within
        if promised and (search.predicted is not None or doubt.left[0] > KNOWN):
            row = 0
        elif search.gain <= within or merit[row] < np.log(NEGLIGIBLE * within):
            break
        if own.log_feasible[row] > LIKELY:
            best = min(best, own.cost[row])
        doubt.add(row)
        rows.append(row)
        new[row] = False
    batch.aim(search.x[rows])
    tried = np.vstack([search.problem.surrogates.visited, batch.without_results])
    if search.gain <= within and (polls := needed_polls(search, within, tried)[: batch.room]):
        batch.aim(np.array([polled_point(search, poll, batch.rng) for poll in polls]))
