"""The paper's tables for Ishigami, the truss and varied dimension, with ours beside its figures.

python benchmarks/paper.py [ishigami] [truss] [dimension] [--designs N]
"""

import argparse

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.pce.basis import Basis, Points
from rpce_loop.surrogate.pce.expansion import Expansion, least_squares
from rpce_loop.surrogate.pce.methods import sparse_terms
from rpce_loop.surrogate.pce.rpce import fit_folds, fold_counts, rank
from rpce_loop.surrogate.pce.selection import Selector
from rpce_simulators import problems
from suite import Case, bundled, on_all_cores, print_table

SOURCES = ("lars", "omp", "both")
# Liu, Lesselier, Sudret and Wiart: mean R² for LARS, OMP and both, by k. "1" is no resampling.
PUBLISHED = {
    "ishigami": {
        "1": (0.8723, 0.8788),
        "3": (0.7890, 0.7734, 0.8935),
        "5": (0.9281, 0.9566, 0.9817),
        "10": (0.9542, 0.9972, 0.9974),
        "20": (0.9630, 0.9919, 0.9969),
        "50": (0.9686, 0.9918, 0.9978),
        "all": (0.9619, 0.9947, 0.9971),
        "rule": (0.9972,),
    },
    "truss": {
        "1": (0.9631, -6.2248),
        "3": (0.9651, 0.3873, 0.9641),
        "5": (0.9658, 0.7915, 0.9660),
        "10": (0.9692, 0.8273, 0.9693),
        "20": (0.9726, 0.8721, 0.9735),
        "50": (0.9735, 0.8974, 0.9741),
        "all": (0.9744, 0.9315, 0.9762),
        "rule": (0.9770,),
    },
}
# By number of inputs: LARS and OMP alone, then all k with LARS, OMP and the quartile rule.
PUBLISHED_BY_DIMENSION = {
    11: (0.9998, 0.9998, 0.9999, 0.9999, 0.9999),
    16: (0.9995, 0.9634, 0.9996, 0.9987, 0.9998),
    21: (0.9573, 0.6940, 0.9765, 0.8423, 0.9738),
    26: (0.9679, 0.6679, 0.9965, 0.8248, 0.9961),
    31: (0.8985, 0.4832, 0.9437, 0.7316, 0.9371),
    36: (0.8260, 0.3308, 0.8904, 0.6191, 0.8790),
    41: (0.7761, 0.1536, 0.8725, 0.5011, 0.8604),
}
ISHIGAMI_GROUPS = {
    (0,): 0.3141,
    (1,): 0.4422,
    (2,): 0.0,
    (0, 1): 0.0,
    (1, 2): 0.0001,
    (0, 2): 0.2435,
    (0, 1, 2): 0.0001,
}
TRUSS_TOTALS = (0.3713, 0.0121, 0.3695, 0.0127, 0.0046, 0.0359, 0.0750, 0.0756, 0.0355, 0.0048)

Scores = dict[tuple[str, str], float]


def variants(case: Case, seed: int, max_degree: int) -> tuple[Scores, Expansion]:
    """R² by (k, source) from one set of fold fits, and the expansion of the suggested setting."""
    x, y = case.design(seed)
    basis, points = Basis.of(case.inputs), Points(x)
    selector = Selector(basis.table(points.standard(basis), max_degree), y)
    counts = fold_counts(len(y))
    fits = fit_folds(selector, counts, "auto", np.random.default_rng(seed))
    chosen = {("1", source): sparse_terms(selector, source) for source in SOURCES[:2]}

    def resampled(ks: list[int], source: str) -> Integers:
        terms = rank(selector.terms, [fit for fit in fits if fit.k in ks], source).terms
        return terms[selector.in_order(terms).chosen]

    for label, ks in ({str(k): [k] for k in counts} | {"all": counts}).items():
        chosen |= {(label, source): resampled(ks, source) for source in SOURCES}
    chosen["rule", "lars"] = resampled(counts, "auto")
    models = {
        key: least_squares(basis, terms, points, y, np.arange(len(y)))[0]
        for key, terms in chosen.items()
    }
    fresh = Points(case.test[0])
    r2 = {key: 1 - case.error(lambda _, m=model: m.predict(fresh)) for key, model in models.items()}
    return r2, models["rule", "lars"]


def shares(case: Case, seed: int, max_degree: int) -> tuple[Scores, Floats, Floats]:
    r2, model = variants(case, seed, max_degree)
    squares = model.coefficients[1:] ** 2
    return r2, model.terms[1:] > 0, squares / squares.sum()


def small_table(problem: problems.Problem, designs: int) -> None:
    case = bundled(problem, 50)
    results = on_all_cores(shares, [(case, seed, 20) for seed in range(designs)])
    print(f"{case.name}, N = 50, {designs} designs: mean R², ours (published)\n")
    rows = []
    for k, published in PUBLISHED[case.name].items():
        cells = [
            f"{np.mean([r[0][k, s] for r in results]):.4f} ({p:.4f})"
            for s, p in zip(SOURCES, published, strict=False)
        ]
        rows.append([k, *cells, *[""] * (3 - len(cells))])
    print_table(("k", "LARS", "OMP", "Both"), rows)

    if case.name == "truss":
        names, exact, theirs = case.inputs.names, problem.total, TRUSS_TOTALS
        ours = np.mean([share @ involved for _, involved, share in results], axis=0)
    else:
        names = tuple("S" + ",".join(str(i + 1) for i in group) for group in ISHIGAMI_GROUPS)
        exact, theirs = (
            np.r_[problem.first, 0, 0, problem.total[2], 0],
            tuple(ISHIGAMI_GROUPS.values()),
        )
        masks = [np.isin(range(3), group) for group in ISHIGAMI_GROUPS]
        ours = np.mean(
            [
                [share @ (involved == m).all(axis=1) for m in masks]
                for _, involved, share in results
            ],
            axis=0,
        )
    print_table(
        ("Index", *names),
        [
            (label, *(f"{v:.4f}" for v in row))
            for label, row in (("Exact", exact), ("Ours", ours), ("Published", theirs))
        ],
    )


def dimension_table(designs: int) -> None:
    keys = (("1", "lars"), ("1", "omp"), ("all", "lars"), ("all", "omp"), ("rule", "lars"))
    rows = []
    for m, published in PUBLISHED_BY_DIMENSION.items():
        case = bundled(problems.varied_dimension(m), 200)
        results = on_all_cores(shares, [(case, seed, 5) for seed in range(designs)])
        means = (np.mean([result[0][key] for result in results]) for key in keys)
        rows.append([m, *(f"{a:.4f} ({b:.4f})" for a, b in zip(means, published, strict=True))])
    print(f"Varied dimension, N = 200, {designs} designs: mean R², ours (published)\n")
    print_table(("Inputs", "LARS", "OMP", "rPCE, LARS", "rPCE, OMP", "rPCE, the rule"), rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", default=["ishigami", "truss", "dimension"])
    parser.add_argument("--designs", type=int, help="100 by default, and 50 for varied dimension")
    arguments = parser.parse_args()
    for table in arguments.tables:
        if table == "dimension":
            dimension_table(arguments.designs or 50)
        else:
            small_table(getattr(problems, table)(), arguments.designs or 100)
