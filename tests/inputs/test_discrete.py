import doctest
from collections import Counter

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rpce_loop
from rpce_loop import Choice, InputError, Periodic
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_loop.surrogate.pce.basis import Basis

DISCRETE = {
    "labels": Choice(["b", "a", "c"], [3, 1, 2]),
    "flags": Choice([True, False]),
    "gauges": Choice([1.5, 0.8, 1.0]),
    "decades": Choice([10.0**k for k in range(-4, 5)]),
    "uneven": Choice([0, 1, 2, 1000]),
    "integer": stats.randint(2, 9),
    "long": stats.randint(0, 500),
    "poisson": stats.poisson(2),
    "binomial": stats.binom(12, 0.1),
    "both sides": stats.dlaplace(0.8),
    "own": stats.rv_discrete(values=([1, 5, 6], [0.2, 0.3, 0.5])),
}


@pytest.mark.parametrize("name", DISCRETE)
def test_a_discrete_inputs_functions_are_orthonormal_and_span_its_values(name):
    inputs = as_inputs([DISCRETE[name]])
    basis, distribution = Basis.of(inputs), inputs.distributions[0]
    count = len(basis.degrees[0])
    psi = basis.table(basis.standardise(distribution.values[:, None]), count)[0]
    np.testing.assert_allclose(psi * distribution.masses @ psi.T, np.eye(count + 1), atol=1e-7)
    assert min(len(distribution.values) - 1, 8) <= count < len(distribution.values)


@pytest.mark.parametrize("base", [stats.uniform(-180, 360), stats.triang(0.3, 0, 360)])
def test_an_angles_functions_are_orthonormal_and_meet_at_its_ends(base):
    basis = Basis.of(as_inputs([Periodic(base)]))
    x = base.ppf((np.arange(200_000) + 0.5) / 200_000)
    psi = basis.table(basis.standardise(x[:, None]), 20)[0]
    np.testing.assert_allclose(psi @ psi.T / len(x), np.eye(21), atol=2e-3)
    ends = basis.table(basis.standardise(np.array(base.support())[:, None]), 20)[0]
    np.testing.assert_allclose(*ends.T)


@pytest.mark.parametrize(
    ("given", "truth"),
    [
        (stats.poisson(3.5), stats.poisson(3.5)),
        (stats.geom(0.2, loc=4), stats.geom(0.2, loc=4)),
        (stats.randint(0, 10**9), stats.uniform(0, 10**9)),
        (stats.geom(1e-3), stats.geom(1e-3)),
        (stats.Normal(mu=3, sigma=2), stats.norm(3, 2)),
        (stats.Uniform(a=1, b=4), stats.uniform(1, 3)),
        (stats.exp(0.3 * stats.Normal()), stats.lognorm(0.3)),
        (stats.truncate(stats.Normal(), -1, 2), stats.truncnorm(-1, 2)),
    ],
)
def test_each_kind_of_scipy_distribution_keeps_its_moments_also_when_stored(given, truth):
    x = Inputs.rebuild(as_inputs([given]).describe()).sample(2**13)
    assert x.mean() == pytest.approx(truth.mean(), abs=2e-3 * truth.std())
    assert x.std() == pytest.approx(truth.std(), rel=5e-3)


def test_a_mixture_with_two_modes_gives_a_straight_line_its_exact_moments():
    mixture = stats.Mixture([stats.Normal(), stats.Normal(mu=8, sigma=0.5)], weights=[0.3, 0.7])
    X = rpce_loop.Learner([mixture]).ask()
    model = rpce_loop.fit(X, 2 * X[:, 0], [mixture], "lars")
    assert model.mean == pytest.approx(2 * mixture.mean(), rel=1e-3)
    assert model.variance == pytest.approx(4 * mixture.variance(), rel=1e-3)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Choice("steel"), "give a list"),
        (lambda: Choice(["a", "b", "a"]), "'a' is there twice"),
        (lambda: Choice([1, 1.0]), "'1' is there twice"),
        (lambda: Choice([1, np.nan]), "neither one line of text nor a number"),
        (lambda: Choice(["a", "b"], [1]), "give 2 numbers"),
        (lambda: Choice(["a", "b"], [1, -1]), "none below 0"),
        (lambda: Choice([str(i) for i in range(101)]), "from 2 to 100"),
        (lambda: as_inputs([Choice(["a"])]), "inputs.x1: these parameters give no spread"),
        (lambda: as_inputs([stats.poisson]), "frozen"),
        (lambda: as_inputs([stats.poisson(-1)]), "no spread"),
        (lambda: as_inputs([stats.zipf(1.5)]), "too long to list"),
        (lambda: as_inputs([Periodic(stats.norm())]), "with a min and a max"),
        (lambda: as_inputs([Periodic(stats.randint(1, 13))]), "continuous"),
        (lambda: as_inputs([Periodic(stats.uniform(-30, 60), (0, 360))]), "within its turn"),
        (
            lambda: as_inputs([Choice(["a", "b"]), stats.norm()], [("x1", "x2", 0.5)]),
            "'x1' is a choice of text",
        ),
    ],
)
def test_a_wrong_choice_is_refused_with_the_fix(make, words):
    with pytest.raises(InputError, match=words):
        make()


MIXED = {"metal": Choice(["steel", "Al"]), "n": stats.randint(1, 4), "t": stats.uniform()}


@pytest.mark.parametrize(
    "points",
    [
        [["Al", 2, 0.5], ["steel", 3, 0.25]],
        np.array([["Al", 2, 0.5], ["steel", 3, 0.25]]),
        np.array([["al", 2, 0.5], [" STEEL", 3, 0.25]], dtype=object),
        pd.DataFrame({"t": [0.5, 0.25], "metal": pd.Categorical(["Al", "steel"]), "n": [2, 3]}),
        [{"metal": "Al", "n": 2, "t": 0.5}, {"metal": "steel", "n": 3, "t": 0.25}],
    ],
)
def test_labels_are_read_from_every_form_of_points(points):
    assert as_inputs(MIXED).matrix(points).tolist() == [[1, 2, 0.5], [0, 3, 0.25]]


@pytest.mark.parametrize(
    ("row", "words"),
    [
        (["stel", 2, 0.5], "column 'metal', row 0: 'stel' is none of its choices; did you mean"),
        ([0, 2, 0.5], "'0' is none of its choices"),
        ([None, 2, 0.5], "'None' is none of its choices"),
        (["steel", 2.5, 0.5], "n = 2.5 is none of its values, such as 1, 2, 3"),
    ],
)
def test_a_value_that_an_input_cannot_take_is_refused(row, words):
    with pytest.raises(InputError, match=words):
        rpce_loop.Learner(MIXED).tell([row], [1.0])


@pytest.mark.parametrize("seed", range(4))
def test_a_design_is_balanced_and_repeats_no_point_until_none_is_left(seed):
    inputs = [Choice(["a", "b"], [3, 1]), Choice([0.8, 1.0, 1.5]), stats.randint(0, 8)]
    learner = rpce_loop.Learner(inputs, None, initial=24, seed=seed, points="plain")
    first = learner.ask()
    counts = [sorted(Counter(column).values()) for column in first.T]
    assert counts == [[6, 18], [8] * 3, [3] * 8]
    assert {type(value) for value in first[:, 2]} == {int}
    everything = learner.ask(100)
    assert len(everything) == len(set(map(tuple, everything))) == 48


def test_a_rare_label_is_in_the_first_design():
    X = rpce_loop.Learner([Choice(["usual", "rare"], [999, 1]), stats.uniform()]).ask()
    assert Counter(X[:, 0]) == {"usual": 15, "rare": 1}


def test_the_first_of_equally_likely_labels_stands_for_the_median_in_any_order_of_runs():
    inputs = as_inputs({"core": Choice(["iron", "air", "ferrite"])})
    assert inputs.ordered_by(np.array([[2.0], [1.0], [0.0]])).medians.tolist() == [0]


@pytest.mark.parametrize("public", [Choice, Periodic])
def test_the_docstrings_example_runs(public):
    (example,) = doctest.DocTestFinder(recurse=False).find(public, globs={})
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed
