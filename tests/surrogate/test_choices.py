from itertools import product

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop import Choice, Periodic
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.base_models import kernel_for
from rpce_loop.surrogate.gp.likelihood import cost_function
from rpce_loop.surrogate.gp.warps import Plain
from rpce_loop.surrogate.pce.basis import Basis
from rpce_loop.surrogate.pce.candidates import candidate_terms
from workbench import r_squared

LEVEL, SLOPE = {"a": 0.0, "b": 2.0, "c": -1.0}, {"a": 1.0, "b": 3.0, "c": 0.5}
WEIGHTS = np.array([0.5, 0.3, 0.2])
INPUTS = {
    "kind": Choice(list(LEVEL), WEIGHTS),
    "n": stats.randint(2, 9),
    "t": stats.uniform(-1, 2),
    "angle": Periodic(stats.uniform(0, 360)),
}


def response(X):
    level, slope = (np.array([table[kind] for kind in X[:, 0]]) for table in (LEVEL, SLOPE))
    n, t, angle = X[:, 1:].astype(float).T
    return level + 0.5 * n + slope * t + np.sin(np.radians(angle) + 1)


def true_indices():
    level, slope = (np.array([*table.values()]) for table in (LEVEL, SLOPE))
    mean_slope = WEIGHTS @ slope
    alone = np.array([WEIGHTS @ (level - WEIGHTS @ level) ** 2, 0.25 * 4, mean_slope**2 / 3, 0.5])
    together = WEIGHTS @ (slope - mean_slope) ** 2 / 3
    variance = alone.sum() + together
    return alone / variance, (alone + together * np.array([1, 0, 1, 0])) / variance, variance


@pytest.mark.parametrize("method", ["auto", "rpce", "lars", "omp", "ols"])
def test_every_method_gives_the_closed_forms_of_a_mixed_problem(method):
    X = rpce_loop.Learner(INPUTS).ask(45)
    model, (first, total, variance) = rpce_loop.fit(X, response(X), INPUTS, method), true_indices()
    np.testing.assert_allclose(model.sobol().first, first, atol=1e-6)
    np.testing.assert_allclose(model.sobol().total, total, atol=1e-6)
    assert model.variance == pytest.approx(variance)
    group = model.sobol().group("kind", "t")
    assert group.first == pytest.approx(1 - first[1] - first[3]) == group.total
    ends = model.predict([["b", 3, 0.2, angle] for angle in (0, 360, -720)])
    np.testing.assert_allclose(ends, 2 + 1.5 + 0.6 + np.sin(1))


def test_neither_the_order_nor_the_spelling_of_labels_touches_a_result():
    rng, found = np.random.default_rng(0), []
    kind, t = rng.integers(5, size=30), rng.random(30)
    y = np.sin(3 * t + np.array([0.3, 1.5, 0.0, 2.1, 0.9])[kind])
    for names, order in (("vwxyz", [0, 1, 2, 3, 4]), ("ecbad", [3, 0, 4, 2, 1])):
        inputs = [
            Choice([names[k] for k in order], np.array([1, 2, 3, 2, 2])[order]),
            stats.uniform(),
        ]
        model = rpce_loop.fit([[names[k], v] for k, v in zip(kind, t, strict=True)], y, inputs)
        figures = model.sobol().total, model.sobol().first_interval.ravel(), model.accuracy.r2_lower
        found.append(np.r_[*figures, model.predict([[name, 0.5] for name in names])])
    np.testing.assert_allclose(*found, rtol=1e-9)


@pytest.mark.parametrize("name", ["dense", "local", "log ridge", "latent"])
def test_a_mixed_kernels_gradient_matches_finite_differences(name):
    inputs = as_inputs([*INPUTS.values(), Choice(list("pqrst")), Choice(list("wxyz"))])
    kernel, rng = kernel_for(name, Basis.of(inputs)), np.random.default_rng(0)
    z, y = kernel.basis.standardise(inputs.sample(32)), rng.normal(size=32)
    theta = (start := kernel.search(z, y).start) + 0.2 * rng.normal(size=len(start))
    cost, at = cost_function(kernel, Plain(y), z, y), np.r_[theta, -3]
    steps = [(cost(at + step)[0] - cost(at - step)[0]) / 2e-6 for step in 1e-6 * np.eye(len(at))]
    np.testing.assert_allclose(cost(at)[1], steps, atol=1e-5, rtol=1e-5)
    whole = kernel.cross(theta, z, z)
    np.testing.assert_allclose(np.tril(kernel.gram(z)(theta)[0]), np.tril(whole), atol=1e-10)
    np.testing.assert_allclose(kernel.diagonal(theta, z), whole.diagonal(), atol=1e-6)


def test_the_candidates_are_every_product_up_to_the_degree():
    degrees = ((1, 1, 1), (1,), (1, 2, 3, 4), (1, 1, 2, 2))
    every = product(*(range(len(of_input) + 1) for of_input in degrees))
    total = {
        term: sum((0, *of_input)[k] for of_input, k in zip(degrees, term, strict=True))
        for term in every
    }
    listed = candidate_terms(degrees, 5, 10_000).tolist()
    assert sorted(map(tuple, listed)) == sorted(term for term, n in total.items() if 1 <= n <= 5)


def test_a_label_without_a_run_is_named_and_holds_the_bound_down():
    X = rpce_loop.Learner(INPUTS).ask(60)
    X = X[X[:, 0] != "c"]
    model = rpce_loop.fit(X, response(X), INPUTS, "lars")
    assert model.accuracy.unexplored == ("no run has kind = c",)
    fresh = rpce_loop.Learner(INPUTS, seed=1).ask(500)
    predicted, bars = model.predict(fresh, return_std=True)
    assert model.accuracy.r2_lower < r_squared(predicted, response(fresh)) < 0.99
    assert (np.abs(predicted - response(fresh)) <= 1.645 * bars + 1e-9).all()


@pytest.mark.parametrize("sizes", [(3,), (2, 2), (3, 2, 4)])
def test_an_exhausted_space_ends_the_loop_with_exact_answers(sizes):
    rng = np.random.default_rng(1)
    table, weights = rng.normal(size=sizes), [rng.dirichlet(np.full(n, 5)) for n in sizes]
    inputs = [Choice([f"v{k}" for k in range(len(w))], w) for w in weights]
    learner, asked = rpce_loop.Learner(inputs, 0.9999, method="lars"), []
    while not learner.done:
        X = learner.ask()
        rows = [tuple(int(label[1:]) for label in row) for row in X]
        learner.tell(X, [table[row] for row in rows])
        asked += rows
    assert sorted(asked) == sorted(np.ndindex(sizes)) and learner.converged
    assert len(learner.ask(5)) == 0
    masses = np.prod(np.meshgrid(*weights, indexing="ij"), axis=0)
    mean, others = np.sum(masses * table), tuple(range(1, len(sizes)))
    effect = np.sum(masses * table, others) / weights[0] - mean
    assert learner.model.mean == pytest.approx(mean)
    share = weights[0] @ effect**2 / np.sum(masses * (table - mean) ** 2)
    assert learner.model.sobol().first[0] == pytest.approx(share)


def test_repeats_that_disagree_make_no_answer_exact():
    inputs, rng = [Choice(["a", "b", "c"]), Choice(["p", "q"])], np.random.default_rng(0)
    X = 3 * list(product("abc", "pq"))
    assert rpce_loop.fit(X, rng.normal(size=18), inputs, "lars").accuracy.r2_lower < 0.5
