import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop import Choice, InputError
from rpce_loop.inputs.carry_over import carried_over
from rpce_loop.inputs.space import Inputs, as_inputs
from workbench import r_squared

OLD = {"a": stats.uniform(0, 2), "b": stats.norm(1, 0.5), "n": stats.randint(1, 6)}


def response(x):
    return x[:, 0] ** 2 + x[:, 0] * x[:, 1] + x[:, 2]


def refitted(new, held=None, respond=response, method="lars"):
    old, x = as_inputs(OLD), rpce_loop.Learner(OLD).ask(30)
    inputs, moved = carried_over(old, x, as_inputs(new), held or {}, {})
    learner = rpce_loop.Learner(Inputs.rebuild(inputs.describe()), method=method)
    learner._loop.tell(moved, respond(x)[:, None], [""] * len(x))
    return learner


@pytest.mark.parametrize(
    "edit",
    [
        {"a": stats.uniform(0.8, 0.3)},
        {"a": stats.triang(0.5, 0, 2), "b": stats.gumbel_r(1, 0.1)},
        {"a": Choice([0.5, 1.0]), "n": stats.randint(2, 4)},
    ],
)
def test_a_narrower_input_needs_no_run_and_the_moments_follow_it(edit):
    learner, fresh = refitted(OLD | edit), as_inputs(OLD | edit).sample(2**15, 7)
    assert learner.converged and len(learner.model.runs) == 30
    assert learner.model.mean == pytest.approx(response(fresh).mean(), rel=1e-3)
    assert learner.model.variance == pytest.approx(response(fresh).var(), rel=5e-3)


def test_a_range_that_moved_away_is_unexplored_and_the_next_points_lie_in_it():
    learner = refitted(OLD | {"a": stats.uniform(3, 1)})
    assert not learner.converged
    assert "no run has a above" in learner.model.accuracy.unexplored[0]
    assert (((a := learner.ask()[:, 0]) >= 3) & (a <= 4)).all()


def test_a_count_that_became_continuous_is_unexplored_between_its_values():
    accuracy = refitted(OLD | {"n": stats.uniform(2, 2)}).model.accuracy
    assert accuracy.unexplored == ("only 5 values were tried for n",)


def test_the_bound_is_of_the_variance_that_is_left_after_narrowing():
    def rough(x):
        return 10 * x[:, 0] + 0.2 * np.sin(9 * x[:, 1] * x[:, 2])

    new = OLD | {"a": stats.uniform(0.98, 0.04)}
    model, fresh = refitted(new, respond=rough).model, as_inputs(new).sample(4096, 7)
    assert refitted(OLD, respond=rough).converged
    assert model.accuracy.r2_lower < r_squared(model.values(fresh), rough(fresh)) < 0.9


def test_an_input_that_became_fixed_informs_the_fit_and_is_not_asked_for():
    model = refitted({"n": OLD["n"], "b": OLD["b"]}, {"a": 1.5}).model
    assert model.sobol().names == ("n", "b")
    np.testing.assert_allclose(model.sobol().first, np.array([2, 0.5625]) / 2.5625, atol=2e-3)
    assert model.predict({"b": 1, "n": 3}) == pytest.approx(2.25 + 1.5 + 3)


def test_labels_follow_their_runs_through_a_new_order_and_a_removal():
    old = as_inputs({"m": Choice(["p", "q", "r"])})
    x = np.array([[0.0], [1], [2], [1]])
    inputs, moved = carried_over(old, x, as_inputs({"m": Choice(["r", "s", "p"])}), {}, {})
    assert inputs.decoded(moved).ravel().tolist() == ["p", "q", "r", "q"]
    assert set(inputs.decoded(inputs.sample(64)).ravel()) == {"r", "s", "p"}
    same = carried_over(old, x, as_inputs({"m": Choice(["r", "q", "p"])}), {}, {})
    assert same[0].domain is None and same[1].ravel().tolist() == [2, 1, 0, 1]
    with pytest.raises(InputError, match=r"inputs\.m: earlier runs had 'p', which is no number"):
        carried_over(old, x, as_inputs({"m": stats.uniform()}), {}, {})


def test_an_angle_that_is_narrowed_keeps_the_runs_from_all_around():
    def inputs(base):
        return as_inputs({"a": rpce_loop.Periodic(base, (0, 360)), "b": stats.uniform()})

    def respond(x):
        return np.cos(np.radians(x[:, 0])) * (1 + x[:, 1])

    old, new = inputs(stats.uniform(0, 360)), inputs(stats.uniform(60, 20))
    carried, x = carried_over(old, old.sample(32), new, {}, {})
    fresh = new.sample(256, 7)
    assert carried.fitted_over.distributions[0].base.support() == (0, 360)
    assert rpce_loop.fit(x, respond(x), carried, "lars").values(fresh) == pytest.approx(
        respond(fresh), abs=1e-6
    )
