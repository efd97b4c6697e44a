"""Mixed inputs: the error against the peers, the honesty of the stop, and the intervals' cover.

python benchmarks/mixed.py [error] [stop] [cover]     (all of them by default)
"""

import sys
import warnings
from functools import partial

import numpy as np

import rpce_loop
from accuracy import FLOOR, campaign, covers, judge_stops
from mixed_peers import one_hot_process, smt_kriging
from mixed_suite import PROBLEMS, mixed_cases
from suite import Case, geometric_mean, on_all_cores, print_table

DRAWS = (11, 12, 13)  # the method was developed on draws 0 to 3
PEERS = {
    "SMT, Gower": partial(smt_kriging, "GOWER"),
    "SMT, relaxed": partial(smt_kriging, "CONT_RELAX"),
    "One-hot GP": one_hot_process,
}


def errors(case: Case, seed: int) -> list[float]:
    x, y = case.design(seed)
    ours = rpce_loop.fit(case.inputs.decoded(x), y, case.inputs).values
    with warnings.catch_warnings(action="ignore"):
        theirs = [peer(case.inputs, x, y) for peer in PEERS.values()]
    return [case.error(predict) for predict in (ours, *theirs)]


def compare_errors(jobs: list[tuple[Case, int]]) -> None:
    found = np.reshape(on_all_cores(errors, jobs), (len(DRAWS), len(PROBLEMS), -1))
    means = np.maximum(found.mean(axis=0), FLOOR)
    ratios = means[:, 0] / means[:, 1:].min(axis=1)
    print_table(
        ("Problem", "Labels", "N", "rpce-loop", *PEERS, "Ratio"),
        [
            (
                case.name,
                " × ".join(str(len(labels)) for labels in case.inputs.choices if labels),
                case.runs,
                *(f"{error:.1e}" for error in row),
                f"{ratio:.2g}",
            )
            for (case, _), row, ratio in zip(jobs, means, ratios, strict=False)
        ],
    )
    others = geometric_mean(ratios[[not additive for *_, additive in PROBLEMS.values()]])
    print(f"Ratio to the best peer: geometric mean {geometric_mean(ratios):.3f}", end=", ")
    print(f"{others:.3f} where no logarithm makes it additive, worst {ratios.max():.2f}\n")


def main(parts: list[str]) -> None:
    jobs = [(case, draw) for draw in DRAWS for case in mixed_cases(draw)]
    if "error" in parts:
        compare_errors(jobs)
    if "stop" in parts:
        judge_stops(on_all_cores(campaign, jobs))
    if "cover" in parts:
        cover = np.array(on_all_cores(covers, [job[:1] for job in jobs[: len(PROBLEMS)]]))
        print("Cover of predictions, first and total indices:", cover.mean(axis=0).round(3))


if __name__ == "__main__":
    main(sys.argv[1:] or ["error", "stop", "cover"])
