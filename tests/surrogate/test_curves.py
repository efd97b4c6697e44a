import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop import Choice, InputError
from rpce_loop.surrogate.curves.registration import cubic, find_warps
from workbench import design

UNIT = [stats.uniform()] * 2
T = np.linspace(0, 1, 120)


def front(x, t=T):
    return (1 + x[:, 1:]) * np.tanh((t - 0.3 - 0.4 * x[:, :1]) / 0.02)


def line(x, t=T):
    return x[:, :1] * t + x[:, 1:] * t * (1 - t)


def error(predicted, true):
    return np.mean((predicted - true) ** 2) / true.var(axis=0).mean()


def test_a_moving_front_is_aligned_and_its_figures_hold_on_new_runs():
    x, new = design(UNIT, 16), design(UNIT, 200, 1)
    model = rpce_loop.fit(x, front(x), UNIT, "lars", axis=T)
    predicted, bars = model.predict(new, return_std=True)
    assert "aligned" in repr(model) and predicted.shape == bars.shape == (200, 120)
    assert error(predicted, front(new)) < 1 - model.accuracy.r2_lower < 1e-3
    assert np.mean(np.abs(predicted - front(new)) <= 1.645 * bars) > 0.8
    truth = front(design(UNIT, 20_000))
    np.testing.assert_allclose(model.mean, truth.mean(axis=0), atol=0.02)
    np.testing.assert_allclose(model.quantiles(0.95), np.quantile(truth, 0.95, axis=0), atol=0.1)


@pytest.mark.parametrize("axis", [T, None])
def test_indices_along_the_axis_and_overall_match_their_closed_forms(axis):
    x = design(UNIT, 12)
    model = rpce_loop.fit(x, line(x), UNIT, "lars", axis=axis)
    sobol, parts = model.sobol(), np.array([T**2, (T * (1 - T)) ** 2]) / 12
    np.testing.assert_allclose(model.variance, parts.sum(axis=0), rtol=1e-3, atol=1e-12)
    np.testing.assert_allclose(sobol.first, parts.sum(axis=1) / parts.sum(), atol=3e-3)
    np.testing.assert_allclose(
        sobol.total_along[:, 1:], parts[:, 1:] / parts[:, 1:].sum(0), atol=3e-3
    )
    assert np.isnan(sobol.first_along[:, 0]).all()
    low, high = sobol.total_interval.T
    assert (low <= sobol.total).all() and (high - low < 0.02).all()


@pytest.mark.slow
def test_noise_gives_no_r2_though_every_choice_is_free():
    def r2(seed):
        walks = np.random.default_rng(seed).normal(size=(14, 120)).cumsum(axis=1)
        return rpce_loop.fit(design(UNIT, 14, seed), walks, UNIT, "lars", axis=T).accuracy.r2_dcv

    found = np.array([r2(seed) for seed in range(10, 25)])
    assert np.median(found) < 0
    assert np.mean(found < 0.2) >= 0.85


@pytest.mark.slow
def test_no_fold_depends_on_its_held_out_curves():
    x = design(UNIT, 20)
    first = rpce_loop.fit(x, front(x), UNIT, axis=T)
    held = first.validation.fold_of == 0
    second = rpce_loop.fit(x, front(x) + held[:, None] * np.sin(9 * T), UNIT, axis=T)
    np.testing.assert_allclose(first.held_out[held], second.held_out[held], atol=1e-4)


def test_warps_recover_the_stretch_of_a_decaying_wave():
    speeds, u = np.random.default_rng(0).uniform(0.8, 1.25, 20), np.linspace(0, 1, 400)
    curves = np.exp(-2 * speeds[:, None] * u) * np.cos(40 * speeds[:, None] * u)
    warps, _ = find_warps(curves, speeds[None])
    assert np.ptp(warps[:, 1] + np.log(speeds)) < 1e-3
    at = np.random.default_rng(1).random((1, 50))
    np.testing.assert_allclose(cubic(u[None] ** 3, at), at**3, atol=1e-12)


def test_a_learner_takes_a_curve_beside_a_number_and_a_failed_run():
    learner = rpce_loop.Learner(UNIT, initial=12, method="lars")
    X = learner.ask()
    curves = line(X)
    curves[3, 50] = np.nan
    learner.tell(X, {"v": curves, "mass": X.sum(axis=1)}, axis={"v": T})
    assert learner.converged and len(learner.models["mass"].runs) == 11
    np.testing.assert_allclose(learner.models["v"].predict(X), line(X), atol=1e-6)
    assert learner.ask(3).shape == (3, 2)
    with pytest.raises(InputError, match="v was a curve and is now a field"):
        learner.tell(X, {"v": curves, "mass": X[:, 0]})


def test_every_combination_run_gives_its_own_curve_back():
    inputs, X = [Choice(["a", "b", "c"])], [["a"], ["b"], ["c"]]
    Y = np.random.default_rng(0).normal(size=(3, 40))
    model = rpce_loop.fit(X, Y, inputs)
    np.testing.assert_allclose(model.predict(X), Y, atol=1e-12)
    assert model.accuracy.r2_lower == 1 and model.sobol().total == pytest.approx([1], abs=0.01)


def test_a_curve_that_never_changes_has_no_r2():
    model = rpce_loop.fit(design(UNIT, 8), np.tile(T, (8, 1)), UNIT, axis=T)
    assert model.accuracy.r2_dcv is None and not model.sobol().total.any()
    np.testing.assert_allclose(
        model.predict([0.3, 0.3], return_std=True), [[T], [0 * T]], atol=1e-9
    )


@pytest.mark.parametrize(
    ("axis", "words"),
    [
        (T[:-1], "120 values for 119 axis points"),
        (np.sin(3 * T), "the axis turns back"),
        ([T] * 3, "one for each"),
    ],
)
def test_a_wrong_axis_is_refused(axis, words):
    with pytest.raises(InputError, match=words):
        rpce_loop.fit(x := design(UNIT, 8), line(x), UNIT, axis=axis)
