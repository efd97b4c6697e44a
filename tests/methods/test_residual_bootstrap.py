import numpy as np
import pytest
from scipy import stats

from rpce_loop.methods.residual_bootstrap import Residuals


@pytest.mark.parametrize("value", [0.6, 1.0, 1.8])
def test_draws_follow_a_skewed_noise_that_grows_with_the_output(value):
    rng, distribution = np.random.default_rng(0), stats.lognorm(0.4)
    predicted = rng.lognormal(0, 0.5, 4000)
    residuals = Residuals(predicted, predicted * distribution.rvs(4000, rng), rng)
    drawn = residuals.drawn(np.full(20_000, value), rng)
    levels = [0.1, 0.5, 0.9, 0.97]
    assert np.quantile(drawn, levels) == pytest.approx(value * distribution.ppf(levels), rel=0.1)


def test_a_flag_stays_a_flag_and_keeps_its_rate():
    rng = np.random.default_rng(0)
    predicted = rng.random(2000)
    residuals = Residuals(predicted, 1.0 * (rng.random(2000) < predicted), rng)
    drawn = residuals.drawn(np.full(5000, 0.3), rng)
    assert set(drawn) == {0, 1}
    assert drawn.mean() == pytest.approx(0.3, abs=0.07)
