"""Small chances: the runs against AK-MCS, the honesty of settled answers, and the time of a step.

python benchmarks/chance.py [references] [runs] [time]     (all of them by default)
"""

import resource
import sys
import time
from typing import NamedTuple

import numpy as np

import rpce_loop
from chance_peer import ak_mcs, levels
from chance_suite import PROBLEMS
from rpce_loop.inputs.nataf import normal_points
from suite import geometric_mean, on_all_cores, print_table

SEEDS = range(41, 44)  # the method was developed on others
WITHIN = 0.1


class Outcome(NamedTuple):
    runs: int
    in_hindsight: float
    settled: bool
    error: float
    covered: bool
    r2_holds: bool


def reference(name: str) -> tuple[float, float]:
    """With its relative error: on a grid for two inputs, or else by importance sampling."""
    problem = PROBLEMS[name]
    if len(problem.distributions) == 2:
        nodes = np.linspace(-7, 7, 4001) + 1e-3 / 3
        masses = np.exp(-(nodes**2) / 2) / np.exp(-(nodes**2) / 2).sum()
        rows = [masses @ (problem.margin(np.c_[0 * nodes + a, nodes]) > 0) for a in nodes]
        halves = [2 * masses[k::2] @ rows[k::2] for k in (0, 1)]
        return np.mean(halves), np.ptp(halves) / np.mean(halves)
    *_, (u, margins, _, _) = levels(problem, np.random.default_rng(0))
    centre, each = u[margins > 0].mean(axis=0), []
    for replicate in range(16):
        z = normal_points(len(centre), 2**15, replicate)
        each.append(
            np.mean(np.exp(-z @ centre - centre @ centre / 2) * (problem.margin(z + centre) > 0))
        )
    return np.mean(each), np.std(each) / 4 / np.mean(each)


def in_hindsight(runs, ratios) -> float:
    """The runs from which the estimate stayed within the tolerance."""
    wrong = np.flatnonzero(np.abs(np.array(ratios) - 1) > WITHIN)
    return runs[min(wrong[-1] + 1, len(runs) - 1) if len(wrong) else 0]


def campaign(name: str, seed: int) -> Outcome:
    problem, runs, ratios = PROBLEMS[name], [0], []
    learner = rpce_loop.Learner(
        problem.distributions, goal=rpce_loop.Chance(problem.event), seed=seed
    )
    while not learner.done:
        learner.tell(x := learner.ask(), problem(x))
        runs.append(runs[-1] + len(x))
        ratios.append(learner.answer.probability / problem.chance)
    answer, model, fresh = learner.answer, learner.model, problem.inputs.sample(8192, 5)
    r2 = 1 - np.mean((model.values(fresh) - problem(fresh)) ** 2) / problem(fresh).var()
    covered = answer.interval[0] <= problem.chance <= answer.interval[1]
    needed, holds = in_hindsight(runs[1:], ratios), r2 >= model.accuracy.r2_lower - 1e-6
    outcome = Outcome(runs[-1], needed, answer.settled, ratios[-1] - 1, covered, holds)
    print(name, seed, outcome, file=sys.stderr, flush=True)
    return outcome


def peer(name: str, seed: int) -> tuple[float, ...]:
    """Its runs to U ≥ 2, to bounds within the tolerance, and in hindsight; and its error at those
    bounds."""
    runs, ratios, widths, _ = ak_mcs(PROBLEMS[name], seed).T
    bounded = min([*np.flatnonzero(widths <= WITHIN), len(runs) - 1])
    return runs[-1], runs[bounded], in_hindsight(runs, ratios), abs(ratios[bounded] - 1)


def compare() -> None:
    ours = on_all_cores(campaign, [(name, seed) for name in PROBLEMS for seed in SEEDS])
    theirs = on_all_cores(peer, [(name, seed) for name in PROBLEMS for seed in SEEDS])
    own = Outcome(*np.reshape(ours, (len(PROBLEMS), len(SEEDS), -1)).transpose(2, 0, 1))
    strict, bounded, needed, errors = np.reshape(theirs, (len(PROBLEMS), -1, 4)).transpose(2, 0, 1)
    print_table(
        (
            *("Problem", "Inputs", "Chance", "Runs", "Most", "Worst error", "In hindsight"),
            *("AK-MCS", "To ±10 %", "Its worst error", "In hindsight"),
        ),
        [
            (
                *(name, len(problem.distributions), f"{problem.chance:.3e}"),
                *(f"{own.runs[k].mean():.0f}", f"{own.runs[k].max():.0f}"),
                *(f"{100 * np.abs(own.error[k]).max():.0f} %", f"{own.in_hindsight[k].mean():.0f}"),
                *(f"{strict[k].mean():.0f}", f"{bounded[k].mean():.0f}"),
                *(f"{100 * errors[k].max():.0f} %", f"{needed[k].mean():.0f}"),
            )
            for k, (name, problem) in enumerate(PROBLEMS.items())
        ],
    )
    for words, mine, other in (
        ("to its own stop", own.runs, strict),
        ("to bounds of ±10 %", own.runs, bounded),
        ("in hindsight", own.in_hindsight, needed),
    ):
        print(f"Runs against AK-MCS {words}: {geometric_mean(mine.mean(1) / other.mean(1)):.2f}")
    settled = own.settled > 0
    print(f"{settled.sum()} of {settled.size} settled; of those,", end=" ")
    print(f"{own.covered[settled].mean():.1%} cover the truth,", end=" ")
    print(f"and the worst is off by {np.abs(own.error[settled]).max():.1%}")
    print(f"AK-MCS at ±10 % is off by over 20 % in {(errors > 2 * WITHIN).sum()} of {errors.size}")
    print(f"The lower bound on R² holds in {own.r2_holds.mean():.0%}\n")


def time_a_step() -> None:
    problem = PROBLEMS["truss, 0.16 m"]
    goal, seconds = rpce_loop.Chance(problem.event, within=0.02), []
    learner = rpce_loop.Learner(problem.distributions, goal=goal, seed=11, initial=40, batch=10)
    x = learner.ask()
    for _ in range(7):
        began = time.perf_counter()
        learner.tell(x, problem(x))
        x = learner.ask(10)
        seconds.append(time.perf_counter() - began)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    print(f"From 100 results to the next points: {seconds[-1]:.1f} s, in {megabytes:.0f} MB")


def main(parts: list[str]) -> None:
    if "time" in parts:
        time_a_step()
    if "references" in parts:
        found = on_all_cores(reference, [(name,) for name in PROBLEMS])
        print_table(
            ("Problem", "Listed", "Worked out", "Its error"),
            [
                (name, f"{problem.chance:.3e}", f"{chance:.4e}", f"{error:.2%}")
                for (name, problem), (chance, error) in zip(PROBLEMS.items(), found, strict=True)
            ],
        )
    if "runs" in parts:
        compare()


if __name__ == "__main__":
    main(sys.argv[1:] or ["references", "runs", "time"])
