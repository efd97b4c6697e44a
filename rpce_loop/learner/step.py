"""One turn of the loop, as functions of the runs so far: fit, judge, and choose new points."""

from collections.abc import Mapping

import numpy as np

from rpce_loop.arrays import Flags, Floats
from rpce_loop.inputs.hypercube import plain_points
from rpce_loop.inputs.space import Inputs
from rpce_loop.learner.exploring import corner_points, gap_points
from rpce_loop.learner.guidance import guided_points
from rpce_loop.learner.plan import Score
from rpce_loop.surrogate.model import Model
from rpce_loop.surrogate.process import MAX_CENTRES, Process
from rpce_loop.surrogate.sampling import evaluate

Targets = Mapping[str, float | None]

MAX_GUIDED_BATCH = 400


def score(model: Model, previous: Model | None, fresh: Flags) -> Score:
    """`fresh` marks the model's runs that the previous model did not have."""
    r2_batch, x, y = None, model.runs.x[fresh], model.runs.y[fresh]
    if previous and len(y) and not model.constant:
        misses = evaluate([previous.blend], x)[0] - y
        r2_batch = 1 - float(np.mean(misses**2) / model.runs.y.var(ddof=1))
    figures = model.accuracy
    std = float(np.sqrt(model.variance))
    mean = None if np.isnan(model.mean) else model.mean
    other = model.runs.coverage.missed_chance if model.constant else None
    r2 = figures.r2_dcv, figures.r2_lower, figures.r2_loo, r2_batch
    return Score(*r2, mean, std, other, figures.unexplored)


def propose(
    inputs: Inputs,
    x: Floats,
    failed: Flags,
    models: Mapping[str, Model],
    targets: Targets,
    size: int,
    seed: int,
) -> Floats:
    """`size` points to add to x. `models` steer them, and with none they are plain.

    What the runs have not seen comes first: corners for an output that has not moved yet, and the
    gaps of a design that cannot vouch for its model. Otherwise the points are guided.
    """
    rng = np.random.default_rng([seed, len(x)])
    searching = any(m.constant and targets[name] is not None for name, m in models.items())
    corners = corner_points(inputs, x, (size + 1) // 2, rng) if searching else x[:0]
    x, size = np.vstack([x, corners]), size - len(corners)
    failed = np.r_[failed, np.zeros(len(corners), dtype=bool)]
    blind = [m for m in models.values() if m.runs.coverage.gaps and m.accuracy.unexplored]
    if size == 0:
        return corners
    if blind:
        new = gap_points(blind[0].runs.coverage, x, size, rng)
    elif (
        size <= MAX_GUIDED_BATCH
        and len(x) <= MAX_CENTRES
        and (guides := _guides(models, targets, size))
    ):
        new = guided_points(inputs, x, failed, guides, rng)
    else:
        new = inputs.from_unit(plain_points(inputs.to_unit(x), size, rng))
    return np.vstack([corners, new])


def _guides(models: Mapping[str, Model], targets: Targets, size: int) -> list[Process]:
    """A kernel part for each new point, shared out by how far each output is from its target."""
    errors = {n: 1 - r2 for n, m in models.items() if (r2 := m.accuracy.r2_lower) is not None}
    ratios = {n: e / (1 - target) for n, e in errors.items() if (target := targets[n]) is not None}
    needs = {n: np.log(r) for n, r in ratios.items() if r > 1} or ratios or errors
    parts = {name: part for name in needs if (part := models[name].guide())}
    served, guides = dict.fromkeys(parts, 0), []
    for _ in range(size if parts else 0):
        name = max(parts, key=lambda n: needs[n] / (2 * served[n] + 1))
        served[name] += 1
        guides.append(parts[name])
    return guides
