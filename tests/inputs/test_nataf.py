"""The Nataf transform and its Gaussian copula, against scipy."""

import numpy as np
import pytest
from scipy import stats

from rpce_loop.inputs.nataf import from_normal, normal_points, to_normal
from rpce_loop.inputs.space import as_inputs

MARGINALS = {"a": stats.gumbel_r(3, 2), "b": stats.lognorm(0.8), "c": stats.uniform(-1, 2)}
INPUTS = as_inputs(MARGINALS, [("a", "b", 0.7), ("c", "b", -0.3)])


def test_normal_points_get_the_marginals_and_the_rank_correlations():
    x = from_normal(INPUTS, normal_points(3, 2**13))
    for column, marginal in zip(x.T, MARGINALS.values(), strict=True):
        assert stats.kstest(column, marginal.cdf).statistic < 0.005
    expected = np.array([[1, 0.7, 0], [0.7, 1, -0.3], [0, -0.3, 1]])
    assert stats.spearmanr(x).statistic == pytest.approx(expected, abs=0.004)


def test_it_is_inverted_far_into_the_tails():
    u = np.random.default_rng(0).uniform(-3.5, 3.5, (500, 3))
    assert to_normal(INPUTS, from_normal(INPUTS, u)) == pytest.approx(u, abs=1e-6)
