import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.base import clone, is_regressor
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from rpce_loop import InputError, Regressor
from workbench import design, response

DISTRIBUTIONS = [stats.uniform(0, 2), stats.uniform(1, 2)]
X = design(DISTRIBUTIONS, 45)
Y = response(X)


def test_it_works_in_a_pipeline_under_cross_validation_with_a_constant_column():
    pipeline = make_pipeline(StandardScaler(), Regressor(method="lars"))
    assert cross_val_score(pipeline, np.c_[X, np.ones(45)], Y, cv=3).min() > 0.99


def test_it_can_be_cloned_and_searched():
    search = GridSearchCV(clone(Regressor(DISTRIBUTIONS)), {"method": ["ols", "omp"]}, cv=3).fit(
        X, Y
    )
    assert is_regressor(search.best_estimator_)
    assert search.score(X, Y + 1) == pytest.approx(r2_score(Y + 1, search.predict(X)))


@pytest.mark.filterwarnings("ignore:Estimator Regressor does not inherit")
def test_it_passes_the_estimator_checks_but_for_those_declared():
    declared = {
        "check_supervised_y_2d": "a y of shape (n, 1) is taken without a warning, as by fit"
    }
    checks = check_estimator(
        Regressor(method="lars"), expected_failed_checks=declared, on_skip=None
    )
    assert {check["check_name"] for check in checks if check["status"] == "xfail"} == set(declared)


def test_its_errors_are_input_errors():
    with pytest.raises(InputError, match="call fit first"):
        Regressor().predict(X)
    with pytest.raises(InputError, match="real numbers"):
        Regressor().fit([[{}, 1]], [1])
    with pytest.raises(InputError, match="one value per row"):
        Regressor(method="lars").fit(X, Y).score(X, [1])


def test_it_needs_neither_scikit_learn_nor_pandas():
    code = """
import sys
sys.modules.update(sklearn=None, pandas=None)
import rpce_loop
regressor, x = rpce_loop.Regressor(method="lars"), [[i] for i in range(9)]
try:
    regressor.predict(x)
except rpce_loop.InputError:
    print(regressor.fit(x, range(0, 18, 2)).predict([[2.5]]).round(6))
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[5.]\n"


@pytest.mark.parametrize("as_frame", [True, False])
def test_a_column_of_text_is_a_choice(as_frame):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"metal": rng.choice(["tin", "lead"], 30), "lab": "A", "t": rng.random(30)}
    )
    X, y = frame if as_frame else frame.to_numpy(), frame["t"] + 2 * (frame["metal"] == "tin")
    fitted = Regressor(method="lars").fit(X[:20], y[:20].to_numpy())
    np.testing.assert_allclose(fitted.predict(X[20:]), y[20:], atol=1e-9)
