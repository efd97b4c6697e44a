"""The acquisition for an optimum: the best prediction, and then the most expected improvement.

A batch is filled by the *kriging believer* rule: a point without a result yet is taken to give
its prediction, which lowers the variance near it and may lower the cost to beat.

D. Ginsbourger, R. Le Riche and L. Carraro (2010), Kriging is well-suited to parallelize
optimization, in Computational Intelligence in Expensive Optimization Problems, 131–162.
"""

import numpy as np

from rpce_loop.acquisition.batch import Batch
from rpce_loop.acquisition.variance_reduction import VarianceReduction
from rpce_loop.goals.optimisation.polling import needed_polls, polled_point
from rpce_loop.goals.optimisation.search import LOG_LIKELY, Search

WORTH_A_RUN = 0.3  # of the tolerance, as a predicted improvement
NEGLIGIBLE = 1e-4  # of the tolerance, as an expected improvement
AS_GOOD_AS_RUN = 0.01  # of a candidate's variance, that remains


def add_promising_points(search: Search, batch: Batch, within: float) -> None:
    """With nothing left to expect, the batch is left to points that test the model: polls around
    the best run, and then plain ones."""
    if not search.problem.varies:
        batch.add_corners((batch.room + 1) // 2)
        return
    batch.aim(search.x[_promising_rows(search, batch, within)])
    if search.gain <= within:
        tried = np.vstack([search.problem.surrogates.visited, batch.without_results])
        if polls := needed_polls(search, within, tried)[: batch.room]:
            batch.aim(np.array([polled_point(search, poll, batch.rng) for poll in polls]))


def _promising_rows(search: Search, batch: Batch, within: float) -> list[int]:
    """Among the search's candidates, of which row 0 is the best prediction."""
    candidates = search.prospects
    unused = ~(search.x[:, None] == batch.x).all(axis=2).any(axis=1)
    variance = VarianceReduction(search.x, search.shares, batch.without_results)
    best = search.best
    if len(batch.without_results):
        believed = search.problem.predict(batch.without_results)
        best = believed.cost[believed.log_feasible > LOG_LIKELY].min(initial=best)

    promises_enough = unused[0] and candidates.cost[0] < best - WORTH_A_RUN * within
    # One that is unlikely to be feasible is tried only while a run there could tell something.
    worth_trying = search.predicted is not None or variance.remaining[0] > AS_GOOD_AS_RUN
    rows: list[int] = []
    while len(rows) < batch.room and unused.any():
        if not rows and promises_enough and worth_trying:
            row = 0
        else:
            values = np.where(unused, candidates.acquisition(best, variance.remaining), -np.inf)
            row = int(values.argmax())
            if search.gain <= within or values[row] < np.log(NEGLIGIBLE * within):
                break
        if candidates.log_feasible[row] > LOG_LIKELY:
            best = min(best, candidates.cost[row])
        variance.condition_on(row)
        rows.append(row)
        unused[row] = False
    return rows
