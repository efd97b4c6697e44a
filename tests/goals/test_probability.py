"""Chances on models that are right, against closed forms; and the parts that they rest on."""

from dataclasses import astuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, stats

from rpce_loop import Choice, fit
from rpce_loop.formulas.events import parse_event
from rpce_loop.formulas.limit_states import LimitStateFunction
from rpce_loop.formulas.scope import Scope
from rpce_loop.inputs.space import as_inputs
from rpce_loop.surrogate.gp.classifier import _propagate, fit_gate
from rpce_loop.surrogate.pce.basis import Basis, Points
from workbench import design, reliability

N = stats.norm()
PLANE = {"a": N, "b": N}
X = 2 * design(PLANE, 20)


@pytest.fixture(scope="module")
def sums():
    return {"u": fit(X, X.sum(axis=1) / 2**0.5, PLANE, "lars"), "v": fit(X, X[:, 1], PLANE, "lars")}


@pytest.mark.parametrize(
    ("event", "true"),
    [
        ("u > 0", 0.5),
        ("u < -6", N.sf(6)),
        ("u > 4.2 or u < -4", N.sf(4.2) + N.sf(4)),
        ("2 < u < 2.01", N.sf(2) - N.sf(2.01)),
        ("v > 3 and a < -3", N.sf(3) ** 2),
        ("abs(a * v) > 12.5", 8.035e-7),
        ("a**2 + v**2 > 40", np.exp(-20)),
        # No slope leads to the likelier of these two regions.
        ("min(5 - v, 20 if a < 4 else -1) < 0", N.sf(4) + N.sf(5)),
        ("far", N.sf(5)),
    ],
)
def test_small_chances_match_closed_forms(sums, event, true):
    found = reliability(event, sums, {"far": "not u < 5"})
    assert found.low <= true <= found.high < 1.12 * found.low


def test_a_chance_near_one_keeps_its_digits(sums):
    found = reliability("u < 5", sums)
    assert 1 - found.high <= N.sf(5) <= 1 - found.low < 1.05 * N.sf(5)


def test_twenty_inputs_in_every_direction():
    distributions = {f"x{i}": N for i in range(20)}
    x = design(distributions, 8)
    event = " + ".join(f"{name}**2" for name in distributions) + " > 60"
    found = reliability(event, {"y": fit(x, x[:, 0], distributions, "ols")})
    assert found.low <= stats.chi2(20).sf(60) <= found.high < 1.3 * found.low


def test_dependent_and_discrete_inputs():
    distributions = {
        "a": N,
        "b": N,
        "k": stats.poisson(2),
        "m": Choice(["p", "q", "r"], [600, 1, 399]),
    }
    inputs = as_inputs(distributions, [("a", "b", 0.7)])
    x = inputs.sample(32)
    x[:4, 3] = 1
    model = fit(inputs.decoded(x), x[:, :3].sum(axis=1), inputs, "lars")
    spread = np.sqrt(2 + 4 * np.sin(np.pi * 0.7 / 6))
    true = sum(distributions["k"].pmf(k) * N.sf((9 - k) / spread) for k in range(40)) / 1000
    found = reliability('y > 9 and m == "q"', {"y": model})
    assert found.low <= true <= found.high < 1.2 * found.low


def test_the_interval_holds_the_surrogates_doubt():
    def simulate(x):
        return np.exp(0.4 * x[:, 0]) + np.sin(x[:, 1])

    true = integrate.quad(lambda b: N.pdf(b) * N.sf(np.log(3 - np.sin(b)) / 0.4), -8, 8)[0]
    few, many = (reliability("y > 3", {"y": fit(x, simulate(x), PLANE)}) for x in (X[:9], X))
    assert few.low < true < few.high and many.low < true < many.high
    assert few.high - few.low > 3 * (many.high - many.low)


def test_an_event_that_has_no_value_in_part_is_left_open(sums):
    found = reliability("sqrt(v) > 1", sums)
    assert found.low <= N.sf(1) == pytest.approx(found.value, rel=0.01)
    assert found.high > 0.6


CONDITIONS = st.recursive(
    st.sampled_from(["a > b", "a <= 1", "-1 < b < a", "a == b", "b != 0", "big", 'm == "p"']),
    lambda part: (
        st.builds("not ({})".format, part)
        | st.builds("({}) {} ({})".format, part, st.sampled_from(["and", "or"]), part)
        | st.builds("({}) if ({}) else ({})".format, part, part, part)
    ),
    max_leaves=6,
)


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(CONDITIONS)
def test_a_margin_is_positive_exactly_where_its_condition_holds(text):
    scope = Scope(
        {"a": {}, "m": {"labels": ["p", "q"]}}, {}, {}, {}, {"big": "b > 1"}, ["b", "big"]
    )
    a, b, m = np.reshape(np.meshgrid(range(-2, 3), range(-2, 3), range(2)), (3, -1)) * 1.0
    names = (
        {"a": i, "b": j, "m": "pq"[int(k)], "big": j > 1} for i, j, k in zip(a, b, m, strict=True)
    )
    margins = LimitStateFunction(scope, parse_event(text, scope, {}))(np.c_[a, m], {"b": b})
    assert (margins > 0).tolist() == [bool(eval(text, values)) for values in names]
    assert margins.all()


def test_a_gates_evidence_is_the_chance_of_its_sides():
    places, signs = np.array([0, 0.5, 1, 2.5]), np.array([1.0, 1, -1, 1])
    prior = 4 * np.exp(-(np.subtract.outer(places, places) ** 2))
    orthant = stats.multivariate_normal(cov=np.outer(signs, signs) * (prior + np.eye(4)), seed=0)
    sites = _propagate(prior, signs, *np.zeros((2, 4)))
    assert sites.evidence == pytest.approx(np.log(orthant.cdf(np.zeros(4))), abs=0.02)


def test_a_gate_finds_a_boundary_and_none_in_random_sides():
    inputs = as_inputs([N] * 4)
    x, fresh = inputs.sample(64), inputs.sample(1024, 1)
    sharp, random = (
        fit_gate(Basis.of(inputs), Points(x), sides).latent(Points(fresh))[0] > 0
        for sides in (x[:, 0] - x[:, 2] > 1, np.arange(64) % 11 == 5)
    )
    assert np.mean(sharp == (fresh[:, 0] - fresh[:, 2] > 1)) > 0.95
    assert random.mean() < 1 / 11


def test_a_stress_in_whole_pascals_has_the_chance_that_it_has_in_megapascals():
    distributions = [stats.norm(), stats.norm()]
    x = design(distributions, 25)
    pascals = np.round(2e8 * np.exp(0.1 * x[:, 0] + 0.05 * np.sin(2 * x[:, 1])), -2)
    found = [
        astuple(
            reliability(f"s > {2.4e8 / unit}", {"s": fit(x, pascals / unit, distributions, "lars")})
        )
        for unit in (1, 1e6)
    ]
    assert found[0] == pytest.approx(found[1], rel=1e-3)
