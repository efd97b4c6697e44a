import numpy as np
import pytest
from scipy import stats

from designs import DESIGNS
from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.distributions import Measured
from rpce_loop.inputs.space import as_inputs

CUBE = as_inputs(dict.fromkeys("abcd", stats.uniform()))
MIXED = as_inputs(
    {
        "a": stats.norm(),
        "b": stats.gumbel_r(),
        "c": stats.pareto(3),
        "d": Measured.of([0] * 40 + [*range(1, 20)]),
    },
    [("a", "b", 0.8)],
)
X = np.random.default_rng(0).random((400, 4))


def words(x, inputs=CUBE):
    coverage = Coverage(inputs, x, x[:0])
    return "; ".join(coverage.describe(coverage.gaps, 10))


@pytest.mark.parametrize("inputs", [CUBE, MIXED], ids=["cube", "mixed"])
@pytest.mark.parametrize("kind", ["random", "Latin hypercube", "Sobol' sequence"])
def test_well_spread_designs_are_seldom_suspected(kind, inputs):
    rng = np.random.default_rng(1)
    designs = [inputs.from_unit(DESIGNS[kind](4, n, rng)) for n in range(10, 310, 10)]
    found = [Coverage(inputs, x, x[:0]) for x in designs]
    doubts = [coverage.doubt(coverage.fresh.x).mean() for coverage in found]
    assert sum(doubt > 1e-3 for doubt in doubts) <= (kind == "random")
    assert kind == "random" or all(coverage.even for coverage in found)


@pytest.mark.parametrize(
    ("x", "expected"),
    [
        (X[np.abs(X[:, 1] - 0.5) > 0.2][:60], "no run has b between 0.2"),
        (X[X[:, 2] > 0.3][:60], "no run has c below 0.3"),
        (X[(X[:, 0] < 0.5) | (X[:, 3] > 0.5)][:60], "no run has a high with d low, which is 2"),
        (X[X[:, 0] + X[:, 1] < 1][:40], "no run has a high with b high"),
        (np.c_[X[:30, :3], X[:30, 2]], "combinations of c and d"),
        (X[X.sum(axis=1) < 2][:80], "weighted sum of a, b, c and d"),
        (X[np.linalg.norm(X - 0.5, axis=1) < 0.6][:80], "far from their middle"),
        (np.where(np.eye(4)[np.arange(60) % 4], X[:60].round(), X[:60]), "all between is unseen"),
        (X[:20] * [0.7, 1, 1, 1], "no run has a above 0.6"),
        (np.c_[X[:40, :3], X[:40, 3].round()], "only 2 values were tried for d"),
    ],
)
def test_a_gap_is_named(x, expected):
    assert expected in words(x)


def test_correlated_runs_leave_a_gap_only_if_the_inputs_are_not_correlated():
    distributions = dict.fromkeys("ab", stats.norm())
    free, tied = as_inputs(distributions), as_inputs(distributions, [("a", "b", 0.95)])
    assert "a and b" in words(tied.from_unit(X[:50, :2]), free)
    assert words(tied.from_unit(X[:50, :2]), tied) == ""


def test_runs_that_share_a_value_share_one_vote():
    x = np.vstack([np.c_[X[:30, :3], np.full(30, 0.5)], X[30:42]])
    weights = Coverage(CUBE, x, x[:0]).weights
    assert weights[:30].sum() == pytest.approx(1, abs=0.1)
    assert weights[30:].sum() > 9


def test_failed_runs_do_not_let_one_group_of_twins_take_all_the_results():
    good = 0.5 + 1e-4 * X[:10]
    failed = np.repeat(X[10:30], 5, axis=0) + 1e-4 * X[100:200]
    assert len(set(Coverage(CUBE, good, failed).groups)) >= 5
