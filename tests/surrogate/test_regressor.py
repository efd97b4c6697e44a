import numpy as np
import pytest
from scipy import stats
from sklearn.base import clone, is_regressor
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from rpce_loop import Regressor
from workbench import design, response

LAWS = [stats.uniform(0, 2), stats.uniform(1, 2)]
X = design(LAWS, 45)
Y = response(X)


def test_it_works_in_a_pipeline_under_cross_validation_with_a_constant_column():
    pipeline = make_pipeline(StandardScaler(), Regressor(method="lars"))
    assert cross_val_score(pipeline, np.c_[X, np.ones(45)], Y, cv=3).min() > 0.99


def test_it_can_be_cloned_and_searched():
    search = GridSearchCV(clone(Regressor(LAWS)), {"method": ["ols", "omp"]}, cv=3).fit(X, Y)
    assert is_regressor(search.best_estimator_)
    assert search.score(X, Y + 1) == pytest.approx(r2_score(Y + 1, search.predict(X)))
