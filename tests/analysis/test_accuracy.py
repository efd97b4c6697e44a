"""The bound on R², term by term."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.analysis.accuracy import (
    ErrorBound,
    few_runs_factor,
    relative_kurtosis,
    standard_error,
)
from rpce_loop.analysis.model import Model
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.runs import Runs
from rpce_loop.surrogate.settings import Settings
from workbench import design

SQUARE = [stats.uniform()] * 2
INPUTS = as_inputs(SQUARE)
PLAIN = ErrorBound(mean_square=0.01, standard_error=0.005, runs=50, error_bars=0.0)


def smooth(x):
    return np.exp(x[:, 0]) * np.sin(3 * x[:, 1])


def terms_of(model):
    bound = model.error_bound()
    assert model.accuracy.r2_lower == pytest.approx(1 - sum(bound.terms.values()))
    return bound.terms


def test_held_out_and_sampling_terms_bound_a_mean_square_about_nine_times_in_ten():
    runs, rng, held = Runs(INPUTS, design(SQUARE, 100), np.zeros(100)), np.random.default_rng(0), []
    for squares in rng.normal(size=(500, 100)) ** 2:
        error, count = standard_error(runs, squares)
        assert (error, count) == pytest.approx((stats.sem(squares), 100))
        held.append(ErrorBound(squares.mean(), error, count, 0.0).total > 1)
    assert 0.83 < np.mean(held) < 0.93


def test_near_twins_do_not_shrink_the_sampling_term():
    rng, x = np.random.default_rng(0), design(SQUARE, 30)
    twins = np.clip(np.vstack([x + 1e-4 * rng.normal(size=x.shape) for _ in range(3)]), 0, 1)
    squares = rng.normal(size=30) ** 2
    error, count = standard_error(Runs(INPUTS, twins, np.zeros(90)), np.tile(squares, 3))
    assert count == pytest.approx(30, rel=0.15) and error == pytest.approx(stats.sem(squares), 0.2)


def test_error_bars_add_only_what_the_residuals_have_not_shown():
    assert replace(PLAIN, error_bars=0.01).total == PLAIN.total == pytest.approx(0.0164)
    assert replace(PLAIN, error_bars=0.1).total == pytest.approx(0.1 * (1 + 1.28 * 0.2))


def test_crowding_eases_the_residuals_and_never_the_error_bars():
    assert replace(PLAIN, crowding=0.25).total == pytest.approx(0.0164 / 4)
    assert replace(PLAIN, crowding=0.0, error_bars=0.1).total == pytest.approx(0.1256)


@pytest.mark.slow
def test_only_runs_at_a_jump_count_as_crowded():
    x = design(SQUARE, 30)
    assert rpce_loop.fit(x, smooth(x), SQUARE).error_bound().crowding == 1
    at_jump = np.c_[0.5 + 0.02 * np.sin(np.arange(14)), np.linspace(0.02, 0.98, 14)]
    x = np.vstack([x, at_jump])
    model = rpce_loop.fit(x, smooth(x) + 5 * (x[:, 0] > 0.5), SQUARE)
    assert model.error_bound().crowding < 0.8


def test_few_fine_runs_multiply_the_bound():
    assert few_runs_factor(20) == 2 and few_runs_factor(20, kurtosis=3) == 10
    x, many = design(SQUARE, 10), design(SQUARE, 60, 1)
    runs = Runs(INPUTS, x, smooth(x))
    coarse = Runs(INPUTS, many, 0.8 * smooth(many) + 0.1, basis_of=lambda _: runs.basis)
    runs.cheaper = (("coarse", coarse),)
    terms = terms_of(Model.fitted(runs, Settings()))
    others = terms["held out"] + terms["sampling"] + terms["between the runs"]
    assert others > 0 and terms["few fine runs"] == pytest.approx(4 * others, rel=1e-9, abs=0)


@pytest.mark.parametrize("distribution", [stats.norm(), stats.laplace(), stats.expon()])
def test_kurtosis_is_relative_to_the_normal_distribution(distribution):
    values = distribution.ppf((np.arange(200_000) + 0.5) / 200_000)
    assert relative_kurtosis(values) == pytest.approx(1 + distribution.stats("k") / 3, rel=0.02)


def test_a_gap_holds_what_a_perfect_fit_to_the_runs_misses():
    x = design(SQUARE, 30) * [0.4, 1]
    kinked = lambda x: x[:, 1] + np.maximum(x[:, 0] - 0.5, 0)  # noqa: E731
    model, fresh = rpce_loop.fit(x, kinked(x), SQUARE, "lars"), INPUTS.sample(4096)
    terms, error = terms_of(model), np.mean((model.values(fresh) - kinked(fresh)) ** 2)
    assert terms["held out"] < 1e-12 and terms["gaps"] > error / kinked(fresh).var() > 0.1


def test_only_a_heavy_tail_has_a_term():
    for distribution, is_heavy in ((stats.lognorm(1.2), True), (stats.lognorm(0.2), False)):
        x = design([distribution], 25)
        terms = terms_of(
            rpce_loop.fit(x, np.hypot(x[:, 0], 1), [distribution], "ols", max_degree=3)
        )
        assert (terms["heavy tails"] > 0) == is_heavy


def test_curves_that_may_outlast_every_run_have_a_term():
    def fitted(x):
        axes = [np.linspace(0, 2 + 6 * a, 60) for a in x[:, 0]]
        curves = [np.sin(3 * t) * (1 + b) for t, b in zip(axes, x[:, 1], strict=True)]
        return rpce_loop.fit(x, curves, SQUARE, "lars", axis=axes)

    short, whole = (terms_of(fitted(design(SQUARE, 14) * [top, 1])) for top in (0.7, 1))
    assert short["beyond the ends"] > 10 * whole["beyond the ends"] >= 0
