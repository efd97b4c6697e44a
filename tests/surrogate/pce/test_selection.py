import numpy as np
import pytest
from scipy import stats
from sklearn.linear_model import lars_path, orthogonal_mp

from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.pce.basis import Basis, tensor_terms
from rpce_loop.surrogate.pce.lars_omp import LARS, OMP
from rpce_loop.surrogate.pce.selection import Selector
from workbench import design

RUNS, STEPS = 60, 35


def problem(seed):
    distributions = [stats.uniform(), stats.norm(), stats.uniform(), stats.gumbel_r()]
    x, basis = design(distributions, RUNS, seed), Basis.of(as_inputs(distributions))
    y = np.sin(3 * x[:, 0]) + x[:, 1] * x[:, 2] + np.exp(x[:, 2] + 0.1 * x[:, 3])
    return basis.table(basis.standardise(x), 4), y


def walked(seed, rule, rows=None):
    """Our path, and the centred, normalised columns and response on its training rows."""
    table, y = problem(seed)
    rows = np.ones(RUNS, bool) if rows is None else rows
    selector = Selector(table, y)
    path = selector.at_degree(4, np.array([rows] * 3), np.array([rule] * 3), patience=RUNS)[1]
    columns = tensor_terms(table, selector.terms).T[rows]
    columns -= columns.mean(axis=0)
    return path, columns / np.linalg.norm(columns, axis=0), y[rows] - y[rows].mean()


def plain_lars(columns, residual, steps):
    """Least angle regression as Efron et al. state it."""
    active = [np.abs(columns.T @ residual).argmax()]
    while len(active) < steps:
        c = columns.T @ residual
        signed = columns[:, active] * np.sign(c[active])
        direction = signed @ np.linalg.solve(signed.T @ signed, np.ones(len(active)))
        top, a = np.abs(c[active[0]]), columns.T @ direction
        with np.errstate(all="ignore"):
            lengths = np.array([(top - c) / (1 - a), (top + c) / (1 + a)])
        lengths[~(lengths > 0)] = lengths[:, active] = np.inf
        residual = residual - lengths.min() * direction
        active.append(lengths.min(axis=0).argmin())
    return active


@pytest.mark.parametrize("seed", range(6))
def test_omp_picks_the_terms_of_scikit_learn_in_its_order(seed):
    path, columns, y = walked(seed, OMP)
    used = orthogonal_mp(columns, y, n_nonzero_coefs=STEPS, return_path=True) != 0
    assert path.order[:STEPS].tolist() == np.argsort(-used.sum(axis=1))[:STEPS].tolist()


def test_lars_picks_the_terms_of_scikit_learn_in_its_order():
    compared = []
    for seed in range(6):
        path, columns, y = walked(seed, LARS)
        _, active, coefficients = lars_path(columns, y, method="lar", max_iter=STEPS)
        # Once a coefficient crosses zero, scikit-learn flips its sign and leaves the LARS path.
        crossed = (coefficients[:, 1:] * coefficients[:, :-1] < 0).any(axis=0)
        steps = crossed.argmax() + 1 if crossed.any() else STEPS
        assert path.order[:steps].tolist() == active[:steps]
        compared.append(steps)
    assert np.median(compared) >= 8


@pytest.mark.parametrize("seed", range(6))
def test_lars_on_a_fold_follows_plain_numpy_on_that_folds_rows(seed):
    path, columns, y = walked(seed, LARS, np.arange(RUNS) % 5 != 0)
    assert path.order[:STEPS].tolist() == plain_lars(columns, y, STEPS)


@pytest.mark.parametrize("rule", [LARS, OMP])
def test_fast_loo_equals_refitting_without_each_run(rule):
    table, y = problem(0)
    selector, rows = Selector(table, y), np.arange(RUNS) % 4 != 0
    (path,) = selector.at_degree(4, rows[None], np.array([rule]), patience=RUNS)
    columns = np.vstack([np.ones(RUNS), tensor_terms(table, selector.terms[path.order])]).T
    a, t, n = columns[rows], selector.y[rows], rows.sum()
    for size in (1, 4, 20):
        psi = a[:, :size]
        fits = [np.linalg.lstsq(np.delete(psi, i, 0), np.delete(t, i))[0] for i in range(n)]
        error = np.mean((t - (psi * fits).sum(axis=1)) ** 2)
        if rule == LARS:
            error *= n / (n - size) * (1 + np.trace(np.linalg.inv(psi.T @ psi)))
        assert path.errors[size - 1] == pytest.approx(error, rel=1e-9)
    best = columns[:, : path.best + 1]
    np.testing.assert_allclose(
        path.residuals, selector.y - best @ np.linalg.lstsq(best[rows], t)[0], atol=1e-8
    )


def test_a_collinear_term_is_skipped():
    table, y = problem(0)
    table[2] = table[0]
    terms = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, 1, 0, 0]])
    assert Selector(table, y).in_order(terms).order.tolist() == [0, 2]
