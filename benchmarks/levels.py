"""A cheap level: the cost against the fine level alone, the stop, and the error against SMT's MFK.

python benchmarks/levels.py [cost] [error]     (both by default)
"""

import os
import sys
import warnings
from collections.abc import Iterator
from dataclasses import asdict

import numpy as np

from levels_suite import USEFUL, USELESS, Pair
from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.campaign.record import Record
from rpce_loop.loop.loop import Loop
from rpce_loop.study import Study
from rpce_loop.study.plan import Plan
from rpce_loop.surrogate.settings import Settings
from suite import geometric_mean, on_all_cores, print_table

BUDGET = 200
SEEDS = range(*map(int, os.environ.get("SEEDS", "10 12").split()))  # developed on those below 10
COARSE_RUNS, FINE_RUNS = 100, 15


def _loop(pair: Pair, seed: int, with_levels: bool) -> Loop:
    inputs, settings = pair.fine.inputs, Settings(seed=seed)
    costs = {"coarse": 1 / pair.ratio, "fine": 1.0} if with_levels else {}
    plan, levels = Plan(max_runs=BUDGET, costs=costs), {level: {} for level in costs}
    study = Study(
        inputs=inputs.describe(),
        targets={"y": None},
        plan=plan,
        surrogate=asdict(settings),
        levels=levels,
    )
    return Loop(Record(study), inputs, settings)


def _simulate(pair: Pair, level: str, x: Floats, rng: np.random.Generator) -> Floats:
    if level != "coarse":
        return pair.fine.function(x)
    spread = pair.coarse(pair.fine.test[0]).std() if pair.noise else 0.0
    return pair.coarse(x) + pair.noise * spread * rng.normal(size=len(x))


def fits_along(pair: Pair, seed: int, with_levels: bool) -> Iterator[tuple[Record, Model]]:
    """The campaign and its model after each batch."""
    loop, rng = _loop(pair, seed, with_levels), np.random.default_rng(seed)
    ledger = loop.ledger
    while runs := loop.ask():
        for level in sorted({run.level for run in runs}):
            batch = [run for run in runs if run.level == level]
            for run, y in zip(batch, _simulate(pair, level, ledger.x(batch), rng), strict=True):
                ledger.enter(run, np.array([y]))
        yield ledger, loop.refit().models["y"]


def path(pair: Pair, seed: int, with_levels: bool) -> Floats:
    """Rows of (cost, true R², its bound, fine runs, whether the cheap level helps). Without
    levels, it ends once the target is truly met."""
    warnings.simplefilter("ignore")
    rows = []
    for ledger, model in fits_along(pair, seed, with_levels):
        r2, bound = 1 - pair.fine.error(model.values), model.accuracy.r2_lower
        rows.append((ledger.cost, r2, bound, len(model.runs), bool(ledger.helpful)))
        if r2 >= pair.target and (bound >= pair.target or not with_levels):
            break
    return np.array(rows)


def _cost_at(rows: Floats, column: int, target: float) -> float:
    return rows[rows[:, column] >= target, 0].min(initial=BUDGET)


def cost() -> None:
    stops = []
    for pairs in (USEFUL, USELESS):
        jobs = [(pair, seed, both) for pair in pairs for seed in SEEDS for both in (False, True)]
        paths, table, ratios = iter(on_all_cores(path, jobs)), [], []
        for pair in pairs:
            own = [(next(paths), next(paths)) for _ in SEEDS]
            alone, both = np.mean([[_cost_at(p, 1, pair.target) for p in two] for two in own], 0)
            stop = np.mean([_cost_at(p, 2, pair.target) for _, p in own])
            for _, rows in own:  # the points do not depend on the target
                for target in 1 - (1 - pair.target) * np.array([1, 2, 5]):
                    stops += [r2 < target for r2 in rows[rows[:, 2] >= target, 1][:1]]
            ratios.append(both / alone)
            x = pair.fine.test[0]
            rho = np.corrcoef(
                pair.fine.test[1], _simulate(pair, "coarse", x, np.random.default_rng(0))
            )
            figures = f"{alone:.0f}", f"{both:.0f}", f"{ratios[-1]:.2f}", f"{stop:.0f}"
            table.append((pair.name, f"{rho[0, 1]:.3f}", pair.ratio, pair.target, *figures))
        header = "Problem", "Correlation", "Cost ratio", "R²", "Alone", "With levels", "Ratio"
        print_table((*header, "Our stop"), table)
        print(f"Cost against the fine level alone: {geometric_mean(ratios):.2f}\n")
    print(f"False stops: {sum(stops)} of {len(stops)}\n")


def errors(pair: Pair, seed: int) -> tuple[float, float]:
    from smt.applications.mfk import MFK, NestedLHS

    warnings.simplefilter("ignore")
    inputs, rng = pair.fine.inputs, np.random.default_rng(seed)
    box = np.array([[0.0, 1.0]] * len(inputs))
    top = NestedLHS(nlevel=2, xlimits=box, seed=seed)(FINE_RUNS)[1]
    units = np.vstack([top, rng.random((COARSE_RUNS - FINE_RUNS, len(inputs)))]), top
    loop, peer = _loop(pair, seed, True), MFK(print_global=False, eval_noise=bool(pair.noise))
    for level, unit, name in zip(("coarse", "fine"), units, (0, None), strict=True):
        y = _simulate(pair, level, x := inputs.from_unit(unit), rng)
        loop.tell(x, y[:, None], [""] * len(x), levels=[level] * len(x))
        peer.set_training_values(unit, y, name=name)
    peer.train()
    ours = pair.fine.error(loop.refit().models["y"].values)
    return ours, pair.fine.error(lambda x: peer.predict_values(inputs.to_unit(x)).ravel())


def error() -> None:
    found = on_all_cores(errors, [(pair, seed) for pair in USEFUL for seed in SEEDS])
    means = np.reshape(found, (len(USEFUL), -1, 2)).mean(axis=1)
    rows = [
        (pair.name, f"{ours:.1e}", f"{theirs:.1e}", f"{ours / theirs:.2g}")
        for pair, (ours, theirs) in zip(USEFUL, means, strict=True)
    ]
    print_table(("Problem", "rpce-loop", "MFK", "Ratio"), rows)
    print(f"Ratio to MFK: {geometric_mean(means[:, 0] / means[:, 1]):.2f}\n")


if __name__ == "__main__":
    for part in sys.argv[1:] or ["cost", "error"]:
        {"cost": cost, "error": error}[part]()
