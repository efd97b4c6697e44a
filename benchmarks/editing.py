"""What an edited distribution costs a converged campaign, and whether its verdict stays true.

python benchmarks/editing.py [FIRST_SEED [SEEDS]]
"""

import sys
from dataclasses import replace

import numpy as np
from scipy import stats

import rpce_loop
from rpce_loop.arrays import Floats
from rpce_loop.inputs import distributions
from rpce_loop.inputs.carry_over import carried_over
from rpce_loop.inputs.space import as_inputs
from suite import CASES, Case, on_all_cores, print_table

TARGET, BUDGET = 0.99, 120
NAMES = (
    "Ishigami",
    "truss",
    "borehole",
    "oscillatory, 3",
    "peak, 3",
    "Gaussian, 3",
    "corner peak, 8",
)
CHOSEN = [case for case in CASES if any(name.lower() in case.name.lower() for name in NAMES)]
# How many inputs change, the factor on their spread, and their shift in standard deviations.
EDITS = {
    "The leading input half as wide": (1, 0.5, 0.0),
    "Every input half as wide": (None, 0.5, 0.0),
    "The leading input in the top third of its range": (1, 1 / 3, 1.15),
    "The leading input moved by half its deviation": (1, 1.0, 0.5),
}


def moved(
    distribution: distributions.Distribution, factor: float, shift: float
) -> distributions.Distribution:
    given, mean = distributions.parameters(distribution), distribution.mean()
    start = mean + factor * (given["loc"] - mean) + shift * distribution.std()
    family = getattr(stats, distributions.family(distribution))
    return family(**given | {"loc": start, "scale": factor * given["scale"]})


def finish(learner: rpce_loop.Learner, case: Case) -> tuple[Floats, Floats]:
    while not learner.done:
        x = learner.ask()
        learner.tell(x, case.function(x))
    return learner.model.runs.x, learner.model.runs.y


def costs(case: Case, seed: int) -> list[tuple[int, bool, bool]]:
    """For each edit: the new runs, whether the old ones were enough, and a false stop."""
    first, rows = rpce_loop.Learner(case.inputs, TARGET, max_runs=BUDGET, seed=seed), []
    x, y = finish(first, case)
    for count, factor, shift in EDITS.values() if first.converged else ():
        chosen = np.argsort(-first.model.sobol().total)[:count]
        new = as_inputs(
            {
                name: moved(distribution, factor, shift) if i in chosen else distribution
                for i, (name, distribution) in enumerate(
                    zip(case.inputs.names, case.inputs.distributions, strict=True)
                )
            }
        )
        inputs, truth = carried_over(case.inputs, x, new, {}, {})[0], replace(case, inputs=new)
        learner = rpce_loop.Learner(inputs, TARGET, max_runs=len(x) + BUDGET // 2, seed=seed)
        learner.tell(x, y)
        enough = truth.error(learner.model.values) <= 1 - TARGET
        extra = len(finish(learner, case)[0]) - len(x)
        false = learner.converged and truth.error(learner.model.values) > 1 - TARGET
        rows.append((extra, enough, false))
    return rows


def main(first: int = 10, seeds: int = 3) -> None:
    jobs = [(case, seed) for case in CHOSEN for seed in range(first, first + seeds)]
    found = np.array([rows for rows in on_all_cores(costs, jobs) if rows])
    print_table(
        ("Edit", "Campaigns", "Needed no run", "Made none", "New runs, mean", "False stops"),
        [
            (name, len(extra), enough.sum(), np.sum(extra == 0), f"{extra.mean():.1f}", false.sum())
            for name, (extra, enough, false) in zip(EDITS, found.transpose(1, 2, 0), strict=True)
        ],
    )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
