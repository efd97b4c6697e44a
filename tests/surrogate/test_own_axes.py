"""Curves whose runs have their own steps and ends, each against its closed form."""

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.errors import WildRunWarning
from rpce_loop.formulas.curves import Curve, interpolated
from rpce_loop.surrogate.curves.crashes import at_threshold, cut_short
from workbench import design

UNIT = [stats.uniform()] * 2
T = np.linspace(0, 1, 120)


def ramp(a, b):
    """v = (1 + a) t, until t = 2 + b."""
    t = np.linspace(0, 2 + b, 21)
    return Curve(t, (1 + a) * t)


def drain(a, b, limit=np.inf):
    """v = 4 − (1 + a) t − b t², logged every 0.02 until it is 2."""
    end = min(4 / (1 + a + np.sqrt((1 + a) ** 2 + 8 * b)), limit)
    t = np.r_[np.arange(0, end - 1e-9, 0.02), end]
    return Curve(t, 4 - (1 + a) * t - b * t**2)


def fitted(simulate, runs=14, change=lambda curves: curves, seed=0, **options):
    x = design(UNIT, runs, seed)
    axes, values = zip(*change([simulate(*point) for point in x]), strict=True)
    return rpce_loop.fit(x, list(values), UNIT, "lars", axis=list(axes), **options)


@pytest.fixture(scope="module")
def ramps():
    return fitted(ramp)


def test_a_prediction_is_whole_up_to_its_own_end_and_empty_beyond(ramps):
    x, t = design(UNIT, 30, 1), ramps.axis
    values, bars = ramps.predict(x, return_std=True)
    np.testing.assert_allclose(ramps.end(x), 2 + x[:, 1], atol=1e-6)
    truth = np.where(t <= 2 + x[:, 1:], (1 + x[:, :1]) * t, np.nan)
    np.testing.assert_allclose(values, truth, atol=1e-5)
    assert (np.isnan(bars) == np.isnan(truth)).all()
    assert (t[0], t[-1]) == (0, pytest.approx(3, abs=0.01))


def test_figures_along_the_axis_are_of_the_curves_that_reach_there(ramps):
    t, often = ramps.axis, ramps.axis < 2.9
    np.testing.assert_allclose(ramps.mean[often], 1.5 * t[often], rtol=0.01, atol=1e-6)
    np.testing.assert_allclose(ramps.quantiles(0.9)[often], 1.9 * t[often], rtol=0.01, atol=1e-6)
    before_any_end = (t > 0.1) & (t < 1.95)
    np.testing.assert_allclose(ramps.sobol().first_along[0, before_any_end], 1, atol=0.02)


def test_runs_that_stop_at_some_step_of_one_series_are_predicted_at_those_steps():
    model = fitted(drain, 20)
    np.testing.assert_allclose(model.axis[:40], 0.02 * np.arange(40))


@pytest.mark.slow
def test_curves_that_run_into_a_threshold_are_predicted_up_to_two_steps_before_it():
    worst_misses, reached = [], []
    for seed in range(10, 21):
        model, misses = fitted(drain, 20, seed=seed), []
        for point in design(UNIT, 8, 1):
            values = drain(*point).values[:-2]
            misses.append(np.abs(model.predict(point[None])[0, : len(values)] - values).max())
        worst_misses.append(np.nanmax(misses))
        reached.append(np.isfinite(misses))
    assert np.median(worst_misses) < 0.1
    assert np.mean(reached) > 0.85


def test_runs_that_differ_only_in_where_they_end_are_no_constant():
    model = fitted(lambda a, b: Curve(t := np.linspace(0, 1 + a, 30), np.ones(len(t))))
    assert model.accuracy.r2_lower > 0.999
    assert model.end([[0.25, 0.5]]) == pytest.approx([1.25])


def test_ends_that_differ_by_a_sliver_of_a_step_are_one():
    model = fitted(lambda a, b: Curve(t := np.linspace(0, 1 + 1e-5 * a, 30), b * t))
    assert not model.ends and model.predict([[0, 0.5]])[0] == pytest.approx(
        model.axis / 2, abs=1e-4
    )


def test_every_combination_and_each_repeat_keeps_its_own_end():
    inputs, ends = [rpce_loop.Choice(["a", "b", "c"])], [1, 2, 4, 2]
    axes = [np.linspace(0, end, 9) for end in ends]
    model = rpce_loop.fit([["a"], ["b"], ["c"], ["b"]], [t**2 for t in axes], inputs, axis=axes)
    assert model.exact and model.end([["c"], ["a"]]) == pytest.approx([4, 1])
    assert np.nanmax(model.predict([["b"]])) == pytest.approx(4, abs=0.1)


def test_a_falling_axis_has_its_own_start():
    model = fitted(lambda a, b: Curve(t := np.linspace(3, a, 30), t + b))
    expected = np.where(model.axis >= 0.5, model.axis + 0.2, np.nan)
    np.testing.assert_allclose(model.predict([[0.5, 0.2]])[0], expected, atol=1e-6)


def test_an_end_that_the_inputs_do_not_explain_counts_in_r2():
    rng = np.random.default_rng(0)
    model = fitted(lambda a, b: ramp(a, 3 * rng.random()), 20, keep_wild=True)
    assert model.accuracy.r2_dcv < 0.8


def cycles(a, b):
    """Under a load of fixed frequency, until the part breaks."""
    t = np.r_[np.arange(0, end := 2 + 2 * a * b, 0.04), end]
    return Curve(t, (1 + b) * np.sin(9 * t))


def test_events_at_fixed_times_are_not_scaled_to_the_end():
    model, x = fitted(cycles, 20), design(UNIT, 40, 1)
    values, bars = model.predict(x, return_std=True)
    misses = np.abs(values - (1 + x[:, 1:]) * np.sin(9 * model.axis))
    seen = model.axis < model.layout.axis[-1]
    assert not model.layout.scaled and np.nanmax(misses[:, seen]) < 0.1
    values, bars = model.predict([[1, 1]], return_std=True)
    truth = 2 * np.sin(9 * model.axis)
    assert (~seen).any() and np.all((np.abs(values - truth) < 2.5 * bars)[0, ~seen])


def test_no_fold_is_continued_by_its_held_out_curves():
    first = fitted(cycles, 20)
    held = first.validation.fold_of == first.validation.fold_of[first.curves.packed[:, 0].argmax()]

    def spoil(curves):
        return [Curve(t, v + h * (t > 2.1)) for (t, v), h in zip(curves, 0.01 * held, strict=True)]

    second = fitted(cycles, 20, spoil)
    np.testing.assert_allclose(first.held_out[held], second.held_out[held], atol=1e-6)


def test_the_loop_runs_the_longest_curve_before_it_stops():
    learner = rpce_loop.Learner(UNIT, method="lars", max_runs=40)
    while not learner.done:
        x = learner.ask()
        axes, values = zip(*(cycles(*point) for point in x), strict=True)
        learner.tell(x, list(values), axis=list(axes))
    x, t = design(UNIT, 400, 1), learner.model.axis
    truth = (1 + x[:, 1:]) * np.sin(9 * t)
    error = np.nanmean((learner.model.predict(x) - truth) ** 2)
    assert learner.converged and error < 0.01 * truth.var(axis=0).mean()


def spike(t, height):
    return height * np.exp(-((t / 5e-4 - 1) ** 2))


@pytest.mark.parametrize("overshoots", [False, True])
def test_the_detail_between_adaptive_steps_is_kept(overshoots):
    def simulate(a, b):
        t = 1e-4 * (1 + a) * (1.1 ** np.arange(110) - 1)
        t = t[: np.searchsorted(t, 1) + 1] if overshoots else np.r_[t[t < 1], 1]
        return Curve(t, spike(t, 1 + b))

    model = fitted(simulate, 20)
    predicted = model.predict([[0.5, 0.8]])[0]
    early = model.axis < 0.5
    np.testing.assert_allclose(predicted[early], spike(model.axis[early], 1.8), atol=0.03)
    assert np.nanmax(predicted) == pytest.approx(1.8, abs=0.02) and model.accuracy.r2_lower > 0.99


def test_what_resampling_loses_counts_in_r2():
    """Each run has a needle of its own between two of its steps, which no common axis holds."""
    rng = np.random.default_rng(0)

    def simulate(a, b):
        t = np.sort(np.r_[np.linspace(0, 1, 30), rng.uniform(0.1, 0.9) + 1e-9 * np.arange(3)])
        return Curve(t, a * t + 3 * np.r_[0, np.diff(t) < 1e-8] * np.r_[np.diff(t) < 1e-8, 0])

    assert fitted(simulate).accuracy.r2_dcv < 0.5


def test_logarithmic_axes_stay_logarithmic():
    model = fitted(lambda a, b: Curve(f := np.geomspace(1, 1e6, 60 + int(30 * a)), (1 + b) / f))
    assert np.sum(model.axis < 10) / len(model.axis) == pytest.approx(1 / 6, abs=0.02)
    np.testing.assert_allclose(model.predict([[0.3, 0.5]])[0], 1.5 / model.axis, rtol=5e-3)


def test_rows_with_their_own_axes_are_interpolated_as_numpy_does():
    rng = np.random.default_rng(0)
    axes, values = np.sort(rng.random((5, 37))), rng.normal(size=(5, 37))
    places = np.r_[-1, axes[2, 7], rng.random(20), 2]
    expected = [np.interp(places, *row) for row in zip(axes, values, strict=True)]
    np.testing.assert_allclose(interpolated(Curve(axes, values), places), expected)


def crashed(curve, share):
    return Curve(*(array[: int(share * len(array))] for array in curve))


def test_a_curve_that_ends_before_an_agreed_end_is_cut_short():
    whole, short = Curve(T, T), Curve(T[:90], T[:90])
    assert list(cut_short([whole, short, whole, whole])) == [1]
    assert cut_short([whole, short, whole, whole], ends_vary=True) == {}
    assert cut_short([Curve(T * end, T) for end in (1, 0.5, 0.7, 0.9)]) == {}
    assert list(cut_short([Curve(None, T), Curve(None, T[1:]), Curve(None, T)])) == [1]


def test_a_few_runs_that_reach_a_threshold_before_the_time_limit_are_whole():
    x = design(UNIT, 20)
    ends = np.array([drain(*point).axis[-1] for point in x])
    limit = np.sort(ends)[3:5].mean()
    curves, early = [drain(*point, limit=limit) for point in x], ends < limit
    assert at_threshold(curves)[early].all()
    victim = int(np.flatnonzero(~early)[0])
    curves[victim] = crashed(curves[victim], 0.6)
    assert list(cut_short(curves)) == [victim]


def test_a_run_that_stops_short_of_the_others_threshold_is_cut_short():
    curves = [drain(*point) for point in design(UNIT, 10)]
    assert cut_short(curves) == {}
    curves[3] = crashed(curves[3], 0.8)
    assert "other runs go on until it is 2" in cut_short(curves)[3]


def test_a_learner_says_which_run_it_takes_for_cut_short():
    learner, x = rpce_loop.Learner(UNIT, method="lars"), design(UNIT, 10)
    curves = [Curve(T, a * T + b) for a, b in x]
    axes, values = zip(*curves[:9], crashed(curves[9], 0.5), strict=True)
    learner.tell(x, list(values), axis=list(axes))
    with pytest.warns(UserWarning, match="run 10 counts as failed: y: it is cut short at 0.49"):
        assert len(learner.model.runs) == 9


def test_a_run_that_ends_far_earlier_than_its_inputs_say_is_left_out():
    with pytest.warns(WildRunWarning, match="row 5 counts as failed: it ends far earlier"):
        model = fitted(ramp, 20, lambda c: [*c[:5], crashed(c[5], 0.75), *c[6:]])
    assert model.accuracy.r2_lower > 0.9999
