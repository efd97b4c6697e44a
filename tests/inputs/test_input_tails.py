"""Long tails: a fair sample that reaches them, and runs that count for their chance."""

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.inputs.designs.coverage import Coverage
from rpce_loop.inputs.designs.input_tails import InputTails
from rpce_loop.inputs.distributions import Truncated
from rpce_loop.inputs.space import as_inputs

N = stats.norm()


@pytest.mark.parametrize(
    ("distribution", "sides"),
    [
        (N, [-1, 1]),
        (stats.lognorm(0.4), [-1, 1]),
        (Truncated(N, -1, np.inf), [1]),
        (Truncated(N, -2.5, 2.5), []),
        (stats.uniform(), []),
        (stats.triang(0.3), []),
        (stats.poisson(4), []),
        (stats.pareto(3), []),
    ],
)
def test_which_ends_are_long(distribution, sides):
    assert [side for _, side in InputTails.of(as_inputs([distribution])).sides] == sides


def test_the_weighted_sample_gives_the_closed_forms_of_the_middle_and_the_tails():
    inputs = as_inputs([stats.uniform(), N, stats.lognorm(0.5)], [("x2", "x3", 0.3)])
    x, weights = InputTails.of(inputs).sample(2**13)
    assert weights.mean() == pytest.approx(1, rel=0.01)
    assert np.mean(weights * x[:, 0]) == pytest.approx(0.5, rel=0.01)
    assert np.mean(weights * x[:, 1] ** 4) == pytest.approx(3, rel=0.03)
    assert np.mean(weights * x[:, 2] ** 3) == pytest.approx(np.exp(4.5 * 0.25), rel=0.03)
    assert np.mean(weights * (x[:, 1] < -3.5)) == pytest.approx(N.sf(3.5), rel=0.2)


def test_random_designs_count_in_full_and_crowded_tails_for_their_chance():
    inputs, rng = as_inputs([N] * 3), np.random.default_rng(0)
    input_tails = InputTails.of(inputs)
    assert sum(input_tails.shares(rng.normal(size=(50, 3))).min() < 1 for _ in range(200)) < 20
    x = rng.normal(size=(60, 3))
    x[:12, 0] = rng.uniform(3, 3.7, 12)
    coverage = Coverage(inputs, x, x[:0])
    chance = 1 - (1 - 2 * N.sf(3)) ** 3  # of lying as far out in any input
    assert not coverage.fair and chance / 2 < coverage.weights[:12].sum() / 60 < 4 * chance


def test_the_bound_allows_for_a_tail_that_no_run_has_reached():
    x = np.random.default_rng(1).normal(size=(40, 2))
    coverage = Coverage(as_inputs([N, N]), x, x[:0])
    points, weights = coverage.error_weights
    beyond = ((points < x.min(axis=0)) | (points > x.max(axis=0))).any(axis=1)
    within = np.prod(N.cdf(x.max(axis=0)) - N.cdf(x.min(axis=0)))
    assert np.mean(weights * ~beyond) == pytest.approx(within, rel=0.03)
    assert np.mean(weights * beyond) > 1.8 * (1 - within)


@pytest.mark.parametrize("seed", [1, 2])
def test_the_loop_runs_far_out_and_its_stop_holds_there(seed):
    def respond(x):
        return x[:, 2] * np.exp(0.3 * x[:, 0]) / x[:, 1]

    distributions = [N, stats.lognorm(0.3), stats.gumbel_r(5)]
    learner = rpce_loop.Learner(distributions, 0.99, method="lars", seed=seed)
    while not learner.done:
        learner.tell(x := learner.ask(), respond(x))
    model, rng = learner.model, np.random.default_rng(0)
    fresh = np.column_stack(
        [distribution.rvs(100_000, random_state=rng) for distribution in distributions]
    )
    error = np.mean((model.values(fresh) - respond(fresh)) ** 2) / respond(fresh).var()
    assert learner.converged and error < 0.01
    assert 2.7 < np.abs(N.ppf(model.inputs.positions(model.runs.x))).max() < 3.71
