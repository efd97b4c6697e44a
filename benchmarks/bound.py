"""What each term of the bound on R² is worth: the stop with it, and without it.

python benchmarks/bound.py [SEED ...]

With one output, the points do not depend on the bound or on the target. So each campaign is run
once, and every variant of the bound is judged on the same fits.
"""

import sys
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

import rpce_loop
from levels import fits_along
from levels_suite import USEFUL
from rough_suite import JUMPS, KINKS, rough
from rpce_loop.analysis.accuracy import ErrorBound, few_runs_factor
from suite import CASES, Case, geometric_mean, on_all_cores, print_table

SEEDS = (51, 52, 53)  # the terms were chosen on others
SMOOTH = [case for case in CASES if "discontinuous" not in case.name]
ALLOWED = {"smooth": (0.05, 0.02, 0.01, 0.003), "rough": (0.05, 0.02, 0.01)}  # 1 − the targets
BUDGETS = {"smooth": 150, "rough": 110, "levels": 90}
NEXT_BATCH = 1.15  # a campaign that has not stopped is charged for one more


class Fit(NamedTuple):
    cost: float
    runs: int
    true_error: float
    bound: ErrorBound


class Path(NamedTuple):
    fits: list[Fit]
    allowed: tuple[float, ...]


VARIANTS: dict[str, Callable[[Fit], ErrorBound]] = {
    "nothing": lambda fit: fit.bound,
    "sampling": lambda fit: replace(fit.bound, standard_error=0.0),
    "between the runs": lambda fit: replace(fit.bound, error_bars=0.0),
    "crowding": lambda fit: replace(fit.bound, crowding=1.0),
    "few fine runs": lambda fit: replace(fit.bound, fidelity_factor=1.0),
    "its kurtosis": lambda fit: replace(
        fit.bound, fidelity_factor=min(fit.bound.fidelity_factor, few_runs_factor(fit.runs))
    ),
}


def _is_over(fits: list[Fit], allowed: tuple[float, ...]) -> bool:
    last = fits[-1]
    bounds = [variant(last).total for variant in VARIANTS.values()]
    return max(last.true_error, *bounds) <= min(allowed)


def single_fidelity(case: Case, seed: int, kind: str) -> Path:
    learner = rpce_loop.Learner(case.inputs, None, max_runs=BUDGETS[kind], seed=seed)
    rng, fits = np.random.default_rng(seed), []
    while not learner.done and not (fits and _is_over(fits, ALLOWED[kind])):
        x = learner.ask()
        learner.tell(x, case.simulate(case.inputs.matrix(x), rng))
        model = learner.model
        if not model.constant:
            runs = len(model.runs)
            fits.append(Fit(runs, runs, case.error(model.values), model.error_bound()))
    return Path(fits, ALLOWED[kind])


def multi_fidelity(problem: int, seed: int) -> Path:
    pair, fits = USEFUL[problem], []
    allowed = tuple(times * (1 - pair.target) for times in (1, 2, 5))
    for ledger, model in fits_along(pair, seed, with_levels=True):
        error = pair.fine.error(model.values)
        fits.append(Fit(ledger.cost, len(model.runs), error, model.error_bound()))
        if _is_over(fits, allowed) or ledger.cost > BUDGETS["levels"]:
            break
    return Path(fits, allowed)


def campaign(group: str, problem: int, seed: int) -> Path:
    with warnings.catch_warnings(action="ignore"):
        if group == "Levels":
            return multi_fidelity(problem, seed)
        if group == "Smooth and noisy":
            return single_fidelity(SMOOTH[problem], seed, "smooth")
        family = [*(JUMPS if group == "Jumps" else KINKS)][problem // 2]
        return single_fidelity(rough(family, (2, 4)[problem % 2], 0, seed), seed, "rough")


def judged(paths: list[Path], variant: Callable[[Fit], ErrorBound]) -> str:
    """The false stops among all stops, and the cost over that of stopping on the true error."""
    false, ratios = [], []
    for fits, allowed_errors in paths:
        for allowed in allowed_errors:
            stop = next((fit for fit in fits if variant(fit).total <= allowed), None)
            ideal = next((fit for fit in fits if fit.true_error <= allowed), None)
            if stop:
                false.append(stop.true_error > allowed)
            if ideal:
                ratios.append((stop.cost if stop else NEXT_BATCH * fits[-1].cost) / ideal.cost)
    return f"{sum(false)} of {len(false)}, {geometric_mean(ratios):.2f}"


def main(seeds: list[int]) -> None:
    problems = {
        "Smooth and noisy": len(SMOOTH),
        "Kinks": 2 * len(KINKS),
        "Jumps": 2 * len(JUMPS),
        "Levels": len(USEFUL),
    }
    paths = {
        group: on_all_cores(campaign, [(group, k, seed) for k in range(count) for seed in seeds])
        for group, count in problems.items()
    }
    print_table(
        ("Left out", *(f"{group} ({len(found)})" for group, found in paths.items())),
        [
            (name, *(judged(found, variant) for found in paths.values()))
            for name, variant in VARIANTS.items()
        ],
    )


if __name__ == "__main__":
    main([*map(int, sys.argv[1:])] or [*SEEDS])
