"""What every surrogate must satisfy, whether of a number or of a curve."""

import numpy as np
import pytest
from scipy import stats

from rpce_loop.formulas.curves import Curve
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.curves.fitted import CurveSurrogate
from rpce_loop.surrogate.curves.runs import CurveRuns
from rpce_loop.surrogate.fitted import Surrogate
from rpce_loop.surrogate.model_selection import Weighting
from rpce_loop.surrogate.pce.basis import Points
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.state import brief_state, restore_surrogate, surrogate_state
from workbench import design

UNIT = [stats.uniform()] * 2
INPUTS = as_inputs(UNIT)
DISTINCT, FRESH = design(UNIT, 12), design(UNIT, 5, 1)
X = DISTINCT[[*range(12), 3, 3, 7]]
SIMULATORS = {
    "number": lambda a, b: np.sin(3 * a) + b,
    "field": lambda a, b: Curve(None, np.array([np.sin(3 * a), b, a * b])),
    "curve with its own end": lambda a, b: Curve(t := np.linspace(0, 2 + b, 9), np.exp(a) * t),
}


@pytest.fixture(scope="module", params=SIMULATORS)
def fitted(request):
    """A surrogate, and the runs that it was fitted to."""
    results = [SIMULATORS[request.param](*point) for point in X]
    if request.param == "number":
        runs = Runs(INPUTS, X, np.array(results))
        return Surrogate.fitted(runs, Settings("lars")), runs
    runs = CurveRuns(Runs(INPUTS, X, np.zeros(len(X))), results)
    return CurveSurrogate.fitted(runs, Settings("lars")), runs


def test_a_prediction_is_made_of_the_numbers_of_the_regressions(fitted):
    model, points = fitted[0], Points(FRESH)
    numbers = np.vstack([stack.predict(points) for stack in model.regressions])
    np.testing.assert_array_equal(model.stack.numbers(points), numbers)
    assert model.stack.errors(points).shape == numbers.shape
    np.testing.assert_array_equal(model.stack.from_numbers(numbers), model.packed(FRESH))
    np.testing.assert_array_equal(model.placed(model.packed(FRESH)), model.values(FRESH))
    assert model.predicted_ends(FRESH).shape == (len(FRESH), len(model.ends))


def test_each_point_is_predicted_by_the_fold_that_holds_it_out(fitted):
    model = fitted[0]
    assert model.held_out.shape == model.loo.shape == model.responses.shape
    for k, fold in enumerate(model.folds):
        held = model.fold_of == k
        assert held.any()
        np.testing.assert_allclose(fold.predict(model.runs.points[held]), model.held_out[held])


def test_replicates_are_counted_and_each_keeps_its_result_and_its_error(fitted):
    model = fitted[0]
    assert model.runs.replicates.tolist() == [1, 1, 1, 3, 1, 1, 1, 2, 1, 1, 1, 1]
    assert len(model.responses) == len(DISTINCT)
    assert {len(model.results), *map(len, model.squared_misses)} == {len(X)}
    assert model.squared_misses[0].mean() < model.run_variance


def test_replicates_that_differ_are_averaged():
    runs = Runs(INPUTS, DISTINCT[[0, 1, 0]], np.array([1.0, 5, 2]))
    assert runs.responses.tolist() == [1.5, 5]
    assert runs.averaged(np.c_[runs.y, -runs.y]).tolist() == [[1.5, -1.5], [5, -5]]


def test_a_restored_surrogate_predicts_and_validates_alike(fitted):
    model, runs = fitted
    state = surrogate_state(model)
    restored = restore_surrogate(state, runs, Surrogate, CurveSurrogate)
    assert type(restored) is type(model)
    np.testing.assert_allclose(restored.packed(FRESH), model.packed(FRESH))
    np.testing.assert_allclose(restored.error_bars(FRESH), model.error_bars(FRESH))
    np.testing.assert_array_equal(restored.fold_of, model.fold_of)
    assert "folds" in state.keys() - brief_state(model).keys()


def test_the_weighting_and_not_the_design_decides_how_base_models_are_chosen():
    runs = Runs(INPUTS, DISTINCT, np.exp(DISTINCT.sum(axis=1)))
    near_runs = Weighting.near_runs(np.ones(len(runs)))
    raced, unraced = (Surrogate.fitted(runs, Settings(), w) for w in (None, near_runs))
    processes = {"dense", "log dense", "local", "log local", "log ridge"}
    assert (
        raced.stack.base_models.keys() & processes < processes <= unraced.stack.base_models.keys()
    )


def test_aimed_runs_ask_for_accuracy_near_them():
    plain, aimed = (Runs(INPUTS, DISTINCT, DISTINCT[:, 0]) for _ in range(2))
    aimed.aimed = 4
    residuals = np.array([[1.0] * 11 + [100.0], [2.0] * 11 + [90.0]])  # one run dwarfs the rest
    winners = [
        np.mean(Weighting.for_design(runs).for_stacking(residuals) ** 2, axis=1).argmin()
        for runs in (plain, aimed)
    ]
    assert winners == [1, 0]
