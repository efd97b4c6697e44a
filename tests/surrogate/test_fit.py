import doctest
import pickle
from functools import cache
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.model_selection import ModelSelection, Weighting
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import METHODS, Settings
from rpce_simulators import problems
from workbench import design, r_squared

DISTRIBUTIONS = [stats.uniform(-1, 2), stats.uniform(-1, 2), stats.norm()]
X, FRESH = design(DISTRIBUTIONS, 40), design(DISTRIBUTIONS, 3000, 1)


def smooth(x):
    return np.sin(2 * x[:, 0]) + x[:, 0] * x[:, 1] + 0.3 * np.tanh(x[:, 2])


class Outcome(NamedTuple):
    """Errors are shares of the variance. The inner one is within the runs' range of the normal
    input, which is all that cross-validation speaks for."""

    error: float
    inner_error: float
    estimate: float
    bound: float
    covered: float
    mean: float
    variance: float


@cache
def outcome(method, seed):
    x, y = design(DISTRIBUTIONS, 40, 10 + seed), smooth(FRESH)
    model = rpce_loop.fit(x, smooth(x), DISTRIBUTIONS, method)
    predicted, bars = model.predict(FRESH, return_std=True)
    squares = (predicted - y) ** 2 / y.var()
    inner = (FRESH[:, 2] > x[:, 2].min()) & (FRESH[:, 2] < x[:, 2].max())
    return Outcome(
        error=squares.mean(),
        inner_error=squares[inner].mean(),
        estimate=1 - model.accuracy.r2_dcv,
        bound=1 - model.accuracy.r2_lower,
        covered=np.mean(np.abs(predicted - y) < 1.645 * bars),
        mean=model.mean,
        variance=model.variance,
    )


def outcomes(methods, seeds):
    """With an array in each field."""
    return Outcome(*np.transpose([outcome(m, seed) for m in methods for seed in range(seeds)]))


@pytest.mark.parametrize(
    ("method", "seeds"),
    [
        *((method, 5) for method in ("lars", "omp", "ols")),
        *(pytest.param(method, 20, marks=pytest.mark.slow) for method in METHODS),
    ],
)
def test_every_method_predicts_and_estimates_its_error_among_the_runs(method, seeds):
    found = outcomes([method], seeds)
    assert np.median(found.error) < 0.02
    assert np.median(found.estimate) < 0.05
    assert np.mean(found.inner_error < 2 * found.estimate) >= 0.6
    assert (found.estimate < found.bound).all()
    assert np.median(np.abs(found.mean)) < 0.01
    assert np.median(found.variance) == pytest.approx(smooth(FRESH).var(), rel=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_error_bars_cover_most_new_runs_on_most_designs(method):
    """The cover of one design varies too widely for a few seeds to judge, most of all with OMP."""
    covered = outcomes([method], 20).covered
    assert np.mean(covered) > 0.8
    assert np.mean(covered > 0.7) >= 0.7


@pytest.mark.slow
@pytest.mark.xfail(
    strict=True, reason="polynomials stray from tanh beyond the outermost runs, unseen by the bound"
)
def test_the_bound_holds_for_a_response_that_saturates_in_a_normal_input():
    found = outcomes(METHODS, 20)
    assert np.mean(found.error <= found.bound) >= 0.85  # of a nominal 0.9


@pytest.mark.parametrize("method", ["auto", "rpce"])
@pytest.mark.parametrize(("factor", "offset"), [(1e-12, 0), (1e12, 0), (1, 1e6)])
def test_units_and_offsets_change_nothing(method, factor, offset):
    plain = rpce_loop.fit(X, smooth(X), DISTRIBUTIONS, method)
    distributions = [stats.uniform(-1e8, 2e8), stats.uniform(-1e-9, 2e-9), stats.norm()]
    scaled = rpce_loop.fit(X * [1e8, 1e-9, 1], smooth(X) * factor + offset, distributions, method)
    assert scaled.accuracy.r2_dcv == pytest.approx(plain.accuracy.r2_dcv, abs=1e-4)
    np.testing.assert_allclose(scaled.sobol().total, plain.sobol().total, atol=1e-3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("value", [0.0, 0.1])
def test_a_constant_response_is_that_constant(method, value):
    model = rpce_loop.fit(X, np.full(40, value), DISTRIBUTIONS, method)
    predicted, bars = model.predict(FRESH[:3], return_std=True)
    assert (predicted.tolist(), bars.tolist()) == ([value] * 3, [0] * 3)
    assert (model.mean, model.variance, model.accuracy.r2_dcv) == (value, 0, None)
    assert not model.sobol().total_interval.any()


def test_a_response_that_differs_in_one_run_is_fitted_without_nan():
    model = rpce_loop.fit(X, np.r_[1.0, np.zeros(39)], DISTRIBUTIONS)
    assert model.accuracy.r2_lower < model.accuracy.r2_dcv < 0.3
    assert np.isfinite([*model.predict(FRESH, return_std=True)]).all()
    assert np.isfinite(model.sobol().total_interval).all()


@pytest.mark.parametrize("method", METHODS)
def test_repeated_noise_does_not_look_like_signal(method):
    noise = np.random.default_rng(0).normal(size=40)
    assert (
        rpce_loop.fit(np.tile(X, (3, 1)), np.tile(noise, 3), DISTRIBUTIONS, method).accuracy.r2_dcv
        < 0.15
    )


@pytest.mark.parametrize("method", ["auto", "rpce", "omp"])
def test_an_exact_polynomial_gives_its_terms(method):
    model = rpce_loop.fit(X, 2 + X[:, 0] * X[:, 1] + X[:, 2] ** 2, DISTRIBUTIONS, method)
    ((_, expansion),) = model.stack.active
    found = dict(zip(map(tuple, expansion.terms.tolist()), expansion.coefficients, strict=True))
    assert found == pytest.approx({(0, 0, 0): 3, (1, 1, 0): 1 / 3, (0, 0, 2): np.sqrt(2)})
    assert model.accuracy.r2_lower > 1 - 1e-12


def test_one_input_works_with_flat_arrays():
    x = np.linspace(0.02, 0.98, 12)
    model = rpce_loop.fit(x, np.cos(4 * x), stats.uniform())
    np.testing.assert_allclose(model.predict([0.1, 0.5]), np.cos([0.4, 2]), atol=1e-3)
    assert model.sobol().total == pytest.approx([1], abs=0.005)


@pytest.mark.slow
def test_a_hundred_inputs_with_150_runs_find_the_few_that_matter():
    distributions = [stats.uniform(-1, 2)] * 100
    x, fresh = design(distributions, 150), design(distributions, 500, 1)
    model = rpce_loop.fit(x, smooth(x), distributions)
    assert r_squared(model.predict(fresh), smooth(fresh)) > 0.99
    assert set(np.argsort(-model.sobol().total)[:3]) == {0, 1, 2}


def selection_for(x, y):
    runs = Runs(as_inputs(DISTRIBUTIONS), x, y)
    return ModelSelection(runs, Settings(), Weighting.for_design(runs))


def test_no_base_model_of_a_fold_depends_on_its_held_out_responses(monkeypatch):
    # Whether LARS stands in for rPCE in the folds is the one choice that all runs make.
    monkeypatch.setattr("rpce_loop.surrogate.model_selection.PROMISING", 0)
    held, predictions = ~selection_for(X, smooth(X)).training[0], []
    for y in (smooth(X), smooth(X) + 0.01 * held):
        selection = selection_for(X, y)
        selection.fit_all()
        points = selection.runs.points[held]
        predictions.append(
            {name: fits[0].model.predict(points) for name, fits in selection.fold_fits.items()}
        )
    both = predictions[0].keys() & predictions[1].keys()
    assert len(both) >= 5
    for name in both:
        np.testing.assert_allclose(predictions[0][name], predictions[1][name], atol=1e-12)


def test_folds_that_share_a_search_do_not_see_each_others_runs():
    x, predictions = design(DISTRIBUTIONS, 320), []
    held = ~selection_for(x, smooth(x)).training[1]
    for y in (smooth(x), smooth(x) + 0.01 * held):
        selection = selection_for(x, y)
        selection._advance(["local"], selection._fold_batches[:1])
        model = selection.fold_fits["local"][1].model
        predictions.append(model.predict(selection.runs.points[held]))
    assert len(selection._fold_batches[0]) == 5
    np.testing.assert_allclose(*predictions, atol=1e-12)


def test_the_result_does_not_depend_on_the_number_of_threads(monkeypatch):
    predictions = []
    for threads in ("1", "2"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        predictions.append(
            [rpce_loop.fit(X, smooth(X), DISTRIBUTIONS, m).predict(FRESH) for m in ("auto", "rpce")]
        )
    np.testing.assert_array_equal(*predictions)


@pytest.mark.slow
def test_error_bars_cover_nine_noisy_runs_in_ten():
    def covered(seed):
        rng, x = np.random.default_rng(seed), design(DISTRIBUTIONS, 120, 10 + seed)
        model = rpce_loop.fit(x, smooth(x) + 0.1 * rng.normal(size=120), DISTRIBUTIONS)
        predicted, bars = model.predict(FRESH, return_std=True)
        misses = np.abs(smooth(FRESH) + 0.1 * rng.normal(size=3000) - predicted)
        return np.mean(misses < 1.645 * bars)

    assert np.mean([covered(seed) for seed in range(10)]) == pytest.approx(0.9, abs=0.04)


@pytest.mark.parametrize(
    ("problem", "least"), [(problems.ishigami(), 0.995), (problems.truss(), 0.995)]
)
def test_fifty_runs_fit_the_papers_examples(problem, least):
    x, fresh = design(problem.inputs, 50), design(problem.inputs, 3000, 1)
    model = rpce_loop.fit(x, problem(x), problem.inputs)
    assert r_squared(model.predict(fresh), problem(fresh)) > least
    np.testing.assert_allclose(model.sobol().total, problem.total, atol=0.01)
    assert model.mean == pytest.approx(problem.mean, rel=0.005)


def test_a_point_outside_its_range_is_refused_when_told_and_warned_of_when_predicted():
    x = X.copy()
    x[7, 1] = 1.5
    with pytest.raises(rpce_loop.InputError, match=r"row 7: x2 = 1\.5 is outside"):
        rpce_loop.fit(x, smooth(x), DISTRIBUTIONS)
    with pytest.warns(UserWarning, match="1 of 40 points .* extrapolate"):
        rpce_loop.fit(X, smooth(X), DISTRIBUTIONS, "lars").predict(x)


@pytest.mark.parametrize(
    ("x", "y", "options", "words"),
    [
        (X[:4], np.ones(4), {}, "needs at least 5"),
        (X[:, :2], np.ones(40), {}, "one column per input"),
        (X, np.ones(39), {}, "one value per row"),
        (X, np.r_[np.inf, np.ones(39)], {}, "row 0: y is infinite"),
        (X, np.full(40, np.nan), {}, "needs at least 5"),
        (X, np.ones(40), {"method": "lras"}, "did you mean 'lars'"),
    ],
)
def test_bad_arguments_are_refused(x, y, options, words):
    with pytest.raises(rpce_loop.InputError, match=words):
        rpce_loop.fit(x, y, DISTRIBUTIONS, **options)


@pytest.mark.parametrize("method", ["auto", "lars"])
def test_a_model_survives_saving_and_pickling(method, tmp_path):
    model = rpce_loop.fit(X, smooth(X), DISTRIBUTIONS, method)
    copies = [pickle.loads(pickle.dumps(model))]
    rpce_loop.save(model, tmp_path / "m.h5")
    for again in (*copies, rpce_loop.load(tmp_path / "m.h5").model()):
        np.testing.assert_allclose(
            again.predict(FRESH, True), model.predict(FRESH, True), atol=1e-9
        )
        assert again.accuracy.r2_dcv == model.accuracy.r2_dcv
        assert repr(again).startswith(f"<Model {method}: 3 inputs, 40 runs, R² 0.9")


def errors_with_and_without_overreach(seed):
    x = np.exp(0.6 * np.random.default_rng(seed).normal(size=(4030, 3)))
    y, distributions = np.tanh(x[:, 0] / 2) * x[:, 1] ** 2 / x[:, 2], [stats.lognorm(0.6)] * 3

    def error():
        return 1 - r_squared(rpce_loop.fit(x[:20], y[:20], distributions).values(x[20:]), y[20:])

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("rpce_loop.surrogate.model_selection.MOST_OVERREACH", 0)
        without = error()
    return error(), without


def test_a_base_model_that_wins_on_the_runs_and_blows_up_in_a_corner_loses_its_weight():
    """An example and no rate: few designs have such a corner, and this one was picked for it."""
    error, error_without = errors_with_and_without_overreach(20)
    assert error < 1e-3
    assert error_without > 1e-2


@pytest.mark.slow
def test_overreach_seldom_costs_accuracy():
    errors, errors_without = np.transpose(
        [*map(errors_with_and_without_overreach, range(100, 120))]
    )
    assert np.median(errors) < 2e-3
    assert np.mean(errors < 1.5 * errors_without) >= 0.9


@pytest.mark.parametrize("public", [rpce_loop.fit, rpce_loop.Regressor])
def test_the_example_in_the_docstring_runs(public):
    example = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted and not failed
