import numpy as np
import pytest
from scipy import stats

from rpce_loop import InputError, Learner
from rpce_loop.inputs.distributions import Measured
from rpce_loop.loop.forecast import forecast
from rpce_loop.study.plan import Plan
from workbench import design, r_squared, response

LAWS = [stats.uniform(0, 2), stats.uniform(1, 2)]
FRESH = design(LAWS, 2000, 9)


def finish(learner, simulate):
    batches = []
    while not learner.done:
        batches.append(learner.ask())
        learner.tell(batches[-1], simulate(batches[-1]))
    return np.vstack(batches)


@pytest.mark.parametrize(
    ("method", "points"), [("auto", "guided"), ("auto", "plain"), ("rpce", "guided")]
)
def test_it_stops_with_the_target_truly_met(method, points):
    learner = Learner(LAWS, 0.9999, 10, 6, 80, method=method, points=points)
    finish(learner, response)
    assert learner.converged
    assert r_squared(learner.model.predict(FRESH), response(FRESH)) > 0.9999
    assert learner.ask().shape == (0, 2)
    checks = [figures.r2_batch for _, figures in learner.history]
    assert checks[0] is None
    assert checks[-1] > 0.9


def test_noise_never_converges_and_the_budget_holds():
    rng, learner = np.random.default_rng(0), Learner(LAWS, 0.5, 12, 10, 37)
    assert len(finish(learner, lambda x: rng.normal(size=len(x)))) == 37
    assert not learner.converged


def test_an_exact_polynomial_stops_after_the_first_design():
    assert len(finish(Learner(LAWS, 0.999999), lambda x: x[:, 0] * x[:, 1] ** 2)) == 16


def test_guided_points_stay_near_a_latin_hypercube():
    x = finish(Learner(LAWS, None, 12, 12, 48), lambda x: np.exp(-20 * x[:, 0] ** 2))
    assert all(
        stats.kstest(axis, distribution.cdf).statistic < 0.1
        for axis, distribution in zip(x.T, LAWS, strict=True)
    )


def test_a_failing_corner_neither_stops_nor_attracts_the_loop():
    learner = Learner(LAWS, None, 16, 10, 46)
    x = finish(learner, lambda x: np.where((x[:, 0] > 1.3) & (x[:, 1] > 2.3), np.nan, response(x)))
    assert 0 < 46 - len(learner.model.runs.y) <= 0.13 * 46
    assert len(np.unique(x, axis=0)) == 46


def test_the_order_of_telling_changes_no_later_point():
    asked = []
    for order in (slice(None), slice(None, None, -1)):
        learner = Learner(LAWS, None, 8, 3, seed=4)
        for point in learner.ask()[order]:
            learner.tell(point, response(point[None]))
        asked.append(learner.ask())
    np.testing.assert_array_equal(*asked)


@pytest.mark.filterwarnings("ignore:.*results are left out")
def test_points_stay_asked_until_told_and_repeats_count_once():
    learner = Learner(LAWS, None, 8, method="lars")
    x = learner.ask()
    for _ in range(2):
        learner.tell(x[:6].round(3), response(x[:6]))
    np.testing.assert_array_equal(learner.ask(), x[6:])
    assert len(learner.model.runs.y) == 6


def test_a_refused_tell_changes_nothing():
    learner = Learner(LAWS)
    x = learner.ask()
    with pytest.raises(InputError, match="row 1: x2"):
        learner.tell([x[0], [1, 30]], [1, 2])
    assert len(learner.ask()) == len(x)
    with pytest.raises(InputError, match="at least 5"):
        _ = learner.model


def test_default_sizes_fill_whole_waves_and_grow_with_the_design():
    assert [Plan().next_size(m, 0) for m in (1, 10, 100)] == [16, 30, 130]
    assert [Plan(parallel=8).next_size(10, n) for n in (0, 32, 100, 195)] == [32, 8, 16, 5]


def test_the_forecast_follows_a_power_law_and_sees_a_plateau():
    runs = np.array([20, 30, 40, 50, 60])
    assert forecast(runs.tolist(), (100 / runs**2).tolist(), 0.99).more_runs == pytest.approx(
        40, abs=1
    )
    assert forecast(runs.tolist(), [0.11, 0.1, 0.12, 0.1, 0.105], 0.99).stalled


def test_the_search_for_another_result_repeats_no_corner_and_heeds_correlations():
    learner = Learner([stats.norm()] * 2, method="lars", correlations=[("x1", "x2", 0.9)])
    x = finish(learner, lambda x: np.ones(len(x)))
    assert learner.converged
    assert len(np.unique(x, axis=0)) == len(x) < 60
    assert np.isclose(x, stats.norm.ppf(0.99)).all(axis=1).sum() == 1
    assert np.abs(x[:, 0] - x[:, 1]).max() < 2.5


def test_tied_samples_cost_no_run_twice():
    distribution = Measured.of([0] * 80 + [*range(1, 21)])
    x = finish(
        Learner([distribution], None, max_runs=30, method="lars"), lambda x: np.sqrt(x[:, 0])
    )
    assert len(np.unique(x)) == 30
    assert x.min() == 0
