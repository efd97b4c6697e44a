"""Grubbs's test and its robust variant, by their rates on normal samples."""

import numpy as np
import pytest
from scipy import stats

from rpce_loop.methods.grubbs import grubbs_test, robust_std, robust_test


def test_the_limit_is_students_for_a_residual_over_the_others_root_mean_square():
    others = np.array([1.0, -1, 1, -1, 1, -1, 1, -1, 1])
    limit = stats.t(9).isf(0.05 / 20)
    for factor, outliers in ((0.999, []), (1.001, [9])):
        found = grubbs_test(np.r_[others, -factor * limit], 10, 0.05)
        assert np.flatnonzero(found).tolist() == outliers


@pytest.mark.parametrize("count", [5, 40])
def test_false_alarms_come_at_the_significance(count):
    samples = np.random.default_rng(count).normal(size=(1500, count))
    rate = np.mean([grubbs_test(residuals, count, 0.1).any() for residuals in samples])
    assert rate == pytest.approx(0.1, abs=0.025)
    assert np.mean([robust_test(residuals, count, 0.1).any() for residuals in samples]) < 0.11


def test_outliers_that_mask_each_other_fail_only_the_robust_test():
    samples = np.random.default_rng(0).normal(size=(100, 40))
    samples[:, :6] = 25
    assert not any(grubbs_test(residuals, 40, 0.001).any() for residuals in samples)
    found = np.array([robust_test(residuals, 40, 0.001) for residuals in samples])
    assert found[:, :6].mean() >= 0.98 and found[:, 6:].mean() < 0.001


@pytest.mark.parametrize("test", [grubbs_test, robust_test])
def test_a_known_variance_excuses_a_residual(test):
    residuals = np.r_[np.random.default_rng(0).normal(size=30), 20]
    assert test(residuals, 31, 0.01)[-1]
    assert not test(residuals, 31, 0.01, least_variance=100).any()
    assert not test(residuals, 31, 0.01, added_variance=100).any()


def test_the_robust_deviation_is_that_of_normal_residuals():
    residuals = 3 * stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    assert robust_std(residuals, 2000) == pytest.approx(3, rel=1e-3)
