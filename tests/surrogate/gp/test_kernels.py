from itertools import product

import numpy as np
import pytest
from scipy import optimize, stats
from sklearn.gaussian_process.kernels import Matern

from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.gp import dense, process
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.likelihood import cost_function, most_likely
from rpce_loop.surrogate.gp.matern import Local, Ridge
from rpce_loop.surrogate.gp.warps import Logarithmic, Plain
from rpce_loop.surrogate.pce.basis import Basis, Points, tensor_terms
from rpce_loop.surrogate.stacking import stacking_weights
from workbench import design, r_squared

LAWS = [stats.uniform(1, 2), stats.norm()]
BASIS = Basis.of(as_inputs(LAWS))
X = design(LAWS, 21)
Z = BASIS.standardise(X)


def response(x):
    return np.exp(np.sin(2 * x[:, 0]) + 0.3 * x[:, 1]) + 0.1 * x[:, 0] * x[:, 1]


Y = response(X)


def test_the_dense_kernel_is_the_sum_over_all_tensor_terms():
    theta, kernel = np.array([-1, -2, -0.5, -0.3, 0.7, -0.4, -0.05]), Dense(BASIS)
    terms = np.array(list(product(range(11), repeat=2)))[1:]
    n = terms - 1
    logs = theta[:2] + theta[2:4] * n + theta[4:6] * (terms % 2) + theta[6] * n**2
    psi = tensor_terms(BASIS.table(Z, 10), terms)
    expected = psi.T * np.exp(np.where(terms > 0, logs, 0).sum(axis=1)) @ psi
    np.testing.assert_allclose(kernel.cross(theta, Z, Z), expected, atol=1e-12)
    np.testing.assert_allclose(np.tril(kernel.gram(Z)(theta)[0]), np.tril(expected), atol=1e-12)
    np.testing.assert_allclose(kernel.diagonal(theta, Z), expected.diagonal())


def test_the_compiled_products_equal_their_plain_twin():
    rng = np.random.default_rng(0)
    polynomials, z, out = (
        rng.normal(size=(3, 7, 11)),
        rng.uniform(-1, 1, (3, 600)),
        np.zeros((2, 7, 600)),
    )
    dense._products(polynomials, z, False, out[0])
    dense._products_plain(polynomials, z, False, out[1])
    np.testing.assert_allclose(*out, atol=1e-10)


def test_the_local_kernel_is_scikit_learns_matern():
    lengths = np.array([0.7, 3.0])
    np.testing.assert_allclose(
        Local(BASIS).cross(np.log(lengths), Z, Z), Matern(lengths, nu=2.5)(Z.T)
    )


@pytest.mark.parametrize("scale", [Plain(Y), Logarithmic(Y), Logarithmic(1 - Y)])
@pytest.mark.parametrize("kernel", [Dense(BASIS), Local(BASIS), Ridge(BASIS)])
def test_the_likelihoods_gradient_matches_finite_differences(kernel, scale):
    y = 1 - Y if getattr(scale, "sign", 1) < 0 else Y
    start = np.r_[kernel.search(Z, y).start, scale.search.start, -4]
    at = start + 0.1 * np.random.default_rng(0).normal(size=len(start))
    cost = cost_function(kernel, scale, Z, y)
    numeric = optimize.approx_fprime(at, lambda p: cost(p)[0], 1e-6)
    np.testing.assert_allclose(cost(at)[1], numeric, rtol=2e-3, atol=2e-3)


@pytest.mark.parametrize("kernel", [Dense(BASIS), Local(BASIS)])
def test_a_kernel_parts_loo_equals_refitting_without_each_run(kernel):
    optimum, points, rows = most_likely(kernel, Plain(Y), Z, Y), Points(X), np.arange(21)
    optimum = optimum._replace(nugget=1e-3)
    part, loo = process.fit_process(kernel, optimum, points, Y, rows)
    k = np.pad(kernel.cross(part.theta, Z, Z) + part.nugget * np.eye(21), (0, 1), constant_values=1)
    k[-1, -1] = 0
    for i in rows:
        others = np.delete(np.arange(22), i)
        weights = np.linalg.solve(k[np.ix_(others, others)], k[others, i])
        assert loo[i] == pytest.approx(weights[:-1] @ np.delete(Y, i), rel=1e-7)


def test_runs_beyond_the_centres_still_inform_the_fit(monkeypatch):
    x, kernel = design(LAWS, 600), Local(BASIS)
    y = response(x) + 0.3 * np.random.default_rng(0).normal(size=600)
    optimum, fresh = most_likely(kernel, Plain(y), BASIS.standardise(x[:200]), y[:200]), Points(X)
    exact, exact_loo = process.fit_process(kernel, optimum, Points(x), y, np.arange(600))
    monkeypatch.setattr(process, "MAX_CENTRES", 80)
    reduced, loo = process.fit_process(kernel, optimum, Points(x), y, np.arange(600))
    assert len(reduced.weights) == 80
    assert r_squared(reduced.predict(fresh), exact.predict(fresh)) > 0.999
    assert r_squared(loo, exact_loo) > 0.998


def test_a_log_part_caps_its_extrapolation():
    scale = Logarithmic(Y)
    assert scale.warp(scale.search.start).backward(np.array([1e9]))[0] <= Y.min() + 4.001 * np.ptp(
        Y
    )


def test_a_log_part_tells_responses_apart_that_differ_in_their_last_digits():
    y = 2.5 + np.spacing(2.5) * np.array([0, 0, 0, 0, 1, 1, 2, 3, 40])
    scale = Logarithmic(y)
    warp = scale.warp(scale.search.start)
    assert np.isfinite(warp.forward(y)).all()
    np.testing.assert_array_equal(warp.backward(warp.forward(y))[0], y)


def test_a_part_is_followed_beyond_the_runs_only_where_it_is_sure():
    far, kernel, rows = Points(np.array([[2.0, 7.0], [2.0, -7.0]])), Dense(BASIS), np.arange(21)

    def predicted(y):
        optimum = most_likely(kernel, Plain(y), Z, y)
        return process.fit_process(kernel, optimum, Points(X), y, rows)[0].predict(far)

    np.testing.assert_allclose(predicted(X[:, 1] ** 2), 49, rtol=1e-3)
    assert np.abs(predicted(np.sin(3 * X[:, 1]))).max() < 3


def test_blend_weights_are_those_of_independent_errors_and_drop_a_poor_part():
    residuals = np.random.default_rng(0).normal(size=(3, 50_000)) * np.sqrt([[1], [2], [4]])
    np.testing.assert_allclose(stacking_weights(residuals), [2 / 3, 1 / 3, 0], atol=0.01)
