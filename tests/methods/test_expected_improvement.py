"""The log of the expected improvement, against quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from rpce_loop.methods.expected_improvement import log_expected_improvement


@pytest.mark.parametrize("z", [5.0, 2.0, 0.0, -0.9, -1.0, -1.1, -6.0, -30.0, -100.0])
def test_it_matches_quadrature_also_where_the_improvement_underflows(z):
    # ∫ t φ(t − z) dt over t > 0, with φ(z) taken out.
    integral = integrate.quad(lambda t: t * np.exp(z * t - t * t / 2), 0, np.inf)[0]
    std = np.array([0.25])
    expected = np.log(std * integral) + stats.norm.logpdf(z)
    assert log_expected_improvement(z * std, std) == pytest.approx(expected, abs=1e-6)


def test_it_keeps_a_slope_far_from_the_best():
    found = log_expected_improvement(-np.geomspace(9000, 0.01, 500), np.ones(500))
    assert np.isfinite(found).all() and (np.diff(found) > 0).all()


def test_a_cap_limits_what_a_wild_prediction_or_error_bar_can_promise():
    found = log_expected_improvement(np.array([50.0, 0.0]), np.array([1e-3, 80.0]), cap=2)
    assert np.exp(found) == pytest.approx([2, 2 * stats.norm.pdf(0)])
