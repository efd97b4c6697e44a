from math import comb, factorial

import numpy as np
import pytest
from scipy import integrate, special, stats

from rpce_loop.inputs.distributions import Measured, Truncated
from rpce_loop.inputs.standard import log_coordinate, natural_coordinate
from rpce_loop.surrogate.pce.candidates import candidate_terms
from rpce_loop.surrogate.pce.polynomials import HERMITE, LEGENDRE, recurrence

DISTRIBUTIONS = {
    "uniform": stats.uniform(1e8, 1e7),
    "normal": stats.norm(1e-9, 2e-10),
    "lognormal": stats.lognorm(0.5, scale=3),
    "gumbel": stats.gumbel_r(50, 6),
    "weibull": stats.weibull_min(1.5),
    "student": stats.t(3),
    "loguniform": stats.loguniform(1e-3, 10),
    "beta": stats.beta(2, 5, 1, 3),
    "triangular": stats.triang(0.2, 1, 2),
    "cut normal": Truncated(stats.norm(20, 2), 17, np.inf),
    "cut lognormal": Truncated(stats.lognorm(1), 0.5, 8),
    "cut gumbel": Truncated(stats.gumbel_r(), 0, np.inf),
    "samples": Measured.of(np.random.default_rng(0).uniform(1, 3, 12)),
}


def test_the_classical_families_match_scipy():
    z = np.linspace(-1.7, 1.7, 9)
    for n in range(21):
        legendre = special.eval_legendre(n, z / np.sqrt(3)) * np.sqrt(2 * n + 1)
        hermite = special.eval_hermitenorm(n, z) / np.sqrt(float(factorial(n)))
        np.testing.assert_allclose(LEGENDRE.values(z, 20)[n], legendre, atol=1e-11)
        np.testing.assert_allclose(HERMITE.values(z, 20)[n], hermite, atol=1e-11)


@pytest.mark.parametrize("logarithmic", [False, True])
@pytest.mark.parametrize("name", DISTRIBUTIONS)
def test_polynomials_are_orthonormal_under_their_distribution(name, logarithmic):
    distribution, coordinate = DISTRIBUTIONS[name], natural_coordinate(DISTRIBUTIONS[name])
    coordinate = log_coordinate(coordinate) if logarithmic else coordinate
    logit = np.linspace(-32, 32, 60_001)  # another rule than the one that built them
    tail = special.expit(-np.abs(logit))
    psi = recurrence(coordinate).values(
        coordinate(np.where(logit < 0, distribution.ppf(tail), distribution.isf(tail))), 5
    )
    gram = integrate.simpson(psi[:, None] * psi * tail * (1 - tail), x=logit)
    np.testing.assert_allclose(gram, np.eye(6), atol=1e-4)


def test_candidates_are_the_full_basis_while_it_fits_and_bounded_after():
    terms = candidate_terms((tuple(range(1, 21)),) * 4, 5, 15_000)
    assert len(np.unique(terms, axis=0)) == len(terms) == comb(9, 4) - 1
    assert terms.sum(axis=1).max() == 5
    assert len(candidate_terms((tuple(range(1, 21)),) * 100, 6, 15_000)) <= 15_000
