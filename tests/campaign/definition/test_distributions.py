"""Each law that a campaign file can give, against its own density."""

import warnings
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.stats._distr_params import distcont

from rpce_adapters.errors import SetupError
from rpce_loop.campaign.definition.distributions import TEXTBOOK_NAMES
from rpce_loop.campaign.definition.entries import read_input
from rpce_loop.inputs.distributions import Periodic, parameter_names
from rpce_loop.inputs.space import Inputs, as_inputs, resulting_correlations

LEVELS = np.array([0.001, 0.01, 0.1, 0.25, 0.4, 0.6, 0.75, 0.9, 0.99, 0.999])
# scipy integrates numerically for each value of these, which takes from seconds to minutes.
TOO_SLOW = (
    "dpareto_lognorm",
    "gausshyper",
    "irwinhall",
    "levy_stable",
    "studentized_range",
    "norminvgauss",
    "genhyperbolic",
    "geninvgauss",
)


def stored(**entry):
    """As a campaign has it once it has been saved and read."""
    distribution = read_input("x", entry, Path(), print).distribution
    return Inputs.rebuild(as_inputs({"x": distribution}).describe())


def masses_below_quantiles(inputs, density, low, high):
    edges = np.r_[low, inputs.from_unit(LEVELS[:, None])[:, 0], high]
    masses = [integrate.quad(density, *ends)[0] for ends in pairwise(edges)]
    return np.cumsum(masses)[:-1] / np.sum(masses)


@pytest.mark.parametrize(
    ("kappa", "loc", "scale", "low", "high"),
    [
        (2, 4.7, 1, 0, 6.2832),
        (0.1, -9, 1, 0, 6.2832),
        (300, 0, 1, 0, 2 * np.pi),
        (8, 350, 57.29578, 0, 360),
        (2, 0.5, 1, 2, 5),
        (2, 0, 1, -1, 2),
    ],
)
@pytest.mark.parametrize("periodic", [False, True])
def test_von_mises_wraps_around(kappa, loc, scale, low, high, periodic):
    given = {"kappa": kappa, "loc": loc, "scale": scale, "min": low, "max": high}
    inputs = stored(distribution="vonmises", periodic=periodic, **given)

    def density(x):
        return np.exp(kappa * (np.cos((x - loc) / scale) - 1))

    assert masses_below_quantiles(inputs, density, low, high) == pytest.approx(LEVELS, abs=1e-4)
    x = inputs.from_unit(LEVELS[:, None])
    assert inputs.to_unit(x)[:, 0] == pytest.approx(LEVELS, abs=1e-5)


def test_von_mises_wraps_around_in_python_too():
    x = as_inputs([Periodic(stats.vonmises(2, 4.7), (0, 2 * np.pi))]).sample(2**12)
    resultant = special.i1(2) / special.i0(2) * np.exp(4.7j)
    assert np.exp(1j * x).mean() == pytest.approx(resultant, abs=1e-3)
    assert 0 <= x.min() < x.max() <= 2 * np.pi


def test_one_end_cuts_von_mises_within_the_turn_about_its_loc():
    inputs = stored(distribution="vonmises", kappa=2, loc=4.7, min=4)
    found = masses_below_quantiles(inputs, stats.vonmises(2, 4.7).pdf, 4, 4.7 + np.pi)
    assert found == pytest.approx(LEVELS, abs=1e-4)


def test_an_end_that_cuts_nothing_leaves_von_mises_whole():
    whole = stored(distribution="vonmises", kappa=2, loc=4.7, min=0)
    assert whole.from_unit(LEVELS[:, None])[:, 0] == pytest.approx(
        stats.vonmises(2, 4.7).ppf(LEVELS), abs=1e-4
    )


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (
            {"distribution": "vonmises", "kappa": 2, "loc": 270, "min": 0, "max": 360},
            "scale = 57.29578",
        ),
        (
            {
                "distribution": "wrapcauchy",
                "c": 0.5,
                "loc": 1,
                "scale": 1,
                "min": 0,
                "max": 6.2832,
                "periodic": True,
            },
            "does not wrap around, and its turn is from 1 to 7.28",
        ),
    ],
)
def test_a_turn_that_does_not_suit_its_family_is_refused(entry, words):
    with pytest.raises(SetupError, match=words):
        stored(**entry)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "shapes"), [pair for pair in distcont if pair[0] not in TOO_SLOW])
def test_every_truncated_family_has_its_own_density(name, shapes):
    given = dict(zip(parameter_names(name), shapes, strict=False)) | {"loc": 4.7, "scale": 1.5}
    whole = getattr(stats, name)(**given)
    with warnings.catch_warnings(action="ignore"):
        for levels in ([0.05, 0.7], [0.8, 0.999]):
            low, high = map(float, whole.ppf(levels))
            inputs = stored(distribution=name, min=low, max=high, **given)
            found = masses_below_quantiles(inputs, whole.pdf, low, high)
            assert found == pytest.approx(LEVELS, abs=1e-4)


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        ("weibull", "weibull_min"),
        ("Weibul", "weibull_min"),
        ("weibull_uncertain", "weibull_min"),
        ("exponential", "expon"),
        ("Exponential distribution", "expon"),
        ("Student's t", "t"),
        ("chi-squared", "chi2"),
        ("Fréchet", "invweibull"),
        ("von Mises", "vonmises"),
        ("binomial", "binom"),
        ("truncated normal", "normal"),
        ("gama", "gamma"),
        ("nromal", "normal"),
    ],
)
def test_a_usual_name_leads_to_its_own_family(written, meant):
    with pytest.raises(SetupError, match=f"did you mean '{meant}'"):
        stored(distribution=written)


def test_every_suggested_family_exists():
    for name in TEXTBOOK_NAMES:
        with pytest.raises(SetupError) as caught:
            stored(distribution=name, nonsense=1)
        assert str(caught.value).startswith("inputs.x.nonsense")


@pytest.mark.parametrize(("chance", "written"), [(0.1, 0.9), (0.5, -0.6), (0.02, 0.3)])
def test_the_rank_correlation_with_a_binary_input_is_the_closed_form(chance, written):
    """E[Φ(Z₁) 1(Z₂ > t)] is an orthant probability, with the correlation r / √2."""
    distributions = {"a": stats.expon(), "flag": stats.bernoulli(chance), "b": stats.norm()}
    inputs = as_inputs(distributions, [("a", "flag", written), ("b", "a", 0.2)])
    r = 2 * np.sin(np.pi * written / 6) / np.sqrt(2)
    both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf([0, special.ndtri(chance)])
    exact = (both - chance / 2) / np.sqrt(chance * (1 - chance) / 12)
    assert resulting_correlations(inputs) == [pytest.approx(exact, abs=0.002), 0.2]


def test_check_gives_the_correlation_that_results(bench):
    bench.write(
        "c.toml",
        'correlations = [["a", "f", 0.9]]\n[inputs]\nf = { choices = [0, 1], weights = [9, 1] }\n'
        'a = { distribution = "normal", mean = 0, std = 1 }\n[outputs]\ny = {}\n',
    )
    assert "a and f: 0.48, not the 0.9" in bench.run("check", "c.toml").stdout
