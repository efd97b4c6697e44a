"""The loop on a chance, against closed forms."""

import numpy as np
import pytest
from scipy import stats

from chance_suite import PROBLEMS
from rpce_loop import Chance, Choice, InputError, Learner

N = stats.norm()
PLANE = {"a": N, "b": N}
SQUARE = {"a": stats.uniform(), "b": stats.uniform()}
slow = pytest.mark.slow


def total(x):
    return x.sum(axis=1)


def answer(event, simulate, inputs=PLANE, axis=None, method="lars", **options):
    learner = Learner(inputs, goal=Chance(event), method=method, **options)
    while not learner.done:
        learner.tell(x := learner.ask(), simulate(x), axis=axis)
    return learner.answer, learner


def assert_settles(found, true):
    low, high = found.interval
    assert found.settled and 0.9 * found.probability <= low <= true <= high
    assert high <= 1.1 * found.probability


def test_a_far_tail_is_settled_with_its_index_and_its_likeliest_point():
    found, learner = answer("y > 7", lambda x: 0.6 * x[:, 0] + 0.8 * x[:, 1] + 2)
    assert_settles(found, N.sf(5))
    assert found.reliability_index == pytest.approx(5, abs=0.01)
    assert found.likeliest == pytest.approx({"a": 3, "b": 4}, abs=0.01)
    assert learner.model.runs.y.max() > 7 and len(learner.model.runs) < 30


def test_an_exact_fit_is_not_settled_until_a_run_shows_the_event():
    learner = Learner(PLANE, goal=Chance("y > 7"), method="lars")
    assert learner.answer.probability is None and not learner.answer.settled
    learner.tell(x := learner.ask(), total(x))
    assert learner.answer.probability == pytest.approx(N.sf(7 / 2**0.5), rel=0.03)
    assert "extrapolation" in learner.answer.doubts[0] and not learner.done


def test_without_a_region_there_is_a_bound_and_never_zero():
    found, _ = answer("y > 2.5", total, SQUARE, max_runs=14)
    assert found.interval == [0, found.probability] and 0 < found.probability < 1e-4
    assert found.bound["rests_on"] == "surrogate" and not found.settled
    still, _ = answer("y > 2.5", lambda x: 0 * x[:, 0], SQUARE, max_runs=14)
    assert still.bound["rests_on"] == "runs" and still.probability > 1 - 0.1 ** (1 / 14)


def test_a_finite_space_is_counted():
    inputs = {"k": stats.randint(0, 4), "m": Choice(["p", "q"], [9, 1])}
    found, _ = answer("y >= 5", lambda x: [k + 2 * (m == "q") for k, m in x], inputs)
    assert found.settled and found.interval == pytest.approx([1 / 40] * 2)
    assert found.likeliest == {"k": 3, "m": "q"}


def test_the_same_seed_gives_the_same_points_and_pending_ones_are_not_crowded():
    def asked():
        learner = Learner(PLANE, goal=Chance("y > 3"), method="lars")
        learner.tell(x := learner.ask(), np.sin(x[:, 0]) + x[:, 1])
        return learner.ask(2), learner.ask(4)

    (two, four), again = asked(), asked()
    assert np.array_equal(four, again[1]) and np.array_equal(two, four[:2])
    assert np.linalg.norm(four[2:, None] - two, axis=2).min() > 0.3


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Chance(""), "give a condition"),
        (lambda: Chance("y > 1", within=10), "such as 0.1"),
        (lambda: Learner(PLANE, goal="y > 1"), "such as rpce_loop.Chance"),
        (lambda: Learner(PLANE, goal=Chance("y >")), "goal.chance: .*missing"),
        (lambda: Learner(PLANE, goal=Chance("y + 1")), "no condition"),
        (lambda: Learner(PLANE, goal=Chance("out of spec")), "needs a specification"),
        (lambda: Learner(PLANE, goal=Chance("z > 1")).tell([[0, 0]], [1]), "unknown name 'z'"),
        (lambda: Learner(PLANE).answer, "there is no goal"),
    ],
)
def test_mistakes_are_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


@slow
def test_a_system_of_outputs_and_a_curves_peak():
    t = np.linspace(0, 3, 61)

    def simulate(x):
        return {"u": x[:, 1] ** 3, "v": np.exp(0.3 * x[:, :1] - (t - 1.5 - 0.1 * x[:, 1:]) ** 2)}

    found, _ = answer("max(v) > 3 or u < -50", simulate, axis={"v": t}, method="auto")
    assert_settles(found, N.sf(np.log(3) / 0.3) + N.sf(50 ** (1 / 3)))


@slow
@pytest.mark.parametrize("name", ["four branches", "truss, 0.12 m", "RP35", "RP89"])
def test_published_problems(name):
    problem = PROBLEMS[name]
    found, learner = answer(problem.event, problem, problem.distributions, method="auto")
    assert found.settled and found.probability == pytest.approx(problem.chance, rel=0.2)
    fresh, model = problem.inputs.sample(4096), learner.model
    assert (
        model.accuracy.r2_lower
        < 1.001 - np.var(model.values(fresh) - problem(fresh)) / model.variance
    )


def two_regions(x):
    return np.minimum(3.5 - x[:, 0], 3 * (3.3 + x[:, 1]))


def test_a_lone_run_in_the_event_is_followed_up_before_anything_is_settled():
    inner = np.random.default_rng(0).normal(size=(16, 2))
    outer = [[3.4, 0], [3.6, 1], [4.5, -1.6], [3.7, 2.6], [1, 4.6], [-4.6, 1.3], [-1.5, -4.5]]
    learner = Learner(PLANE, goal=Chance("y < 0"))
    learner.tell(x := np.vstack([inner, outer]), two_regions(x))
    assert not learner.answer.settled and "a lone run" in learner.answer.doubts[0]
    x = learner.ask()
    assert x[0] == pytest.approx([-1.2, -3.6])
    learner.tell(x, two_regions(x))
    assert learner.answer.interval[1] > N.sf(3.5) + N.sf(3.3)


@slow
@pytest.mark.parametrize("seed", [0, 5])
def test_a_second_region_that_the_first_design_cannot_see_is_found(seed):
    found, _ = answer("y < 0", two_regions, method="auto", seed=seed)
    assert found.probability == pytest.approx(N.sf(3.5) + N.sf(3.3), rel=0.2)


@slow
def test_leaving_a_floor():
    found, _ = answer("y > 0", lambda x: np.maximum(total(x) - 1.7, 0), SQUARE, method="auto")
    assert found.settled and found.probability == pytest.approx(0.045, rel=0.2)


def failing(where):
    return lambda x: np.where(where(x), np.nan, total(x))


@pytest.mark.slow
@pytest.mark.parametrize("event", ["failed", "y > 4 or failed"])
def test_the_solvers_own_failure_is_an_event(event):
    found, _ = answer(event, failing(lambda x: total(x) > 3))
    assert found.settled and found.probability == pytest.approx(N.sf(3 / 2**0.5), rel=0.2)


@slow
def test_failures_that_hide_the_limit_give_both_readings_and_never_settle():
    found, _ = answer("y > 4.5", failing(lambda x: total(x) > 4), max_runs=30)
    counted, left_out = (found.failures[key]["interval"] for key in ("counted", "left_out"))
    assert counted[0] < N.sf(4 / 2**0.5) < counted[1] <= found.interval[1]
    assert left_out[0] == 0 == found.interval[0]
    assert not found.settled and "or failed" in found.doubts[0]


@slow
@pytest.mark.parametrize(
    "where", [lambda x: total(x) < -1.5, lambda x: np.sin(1e4 * x[:, 0]) > 0.9]
)
def test_failures_far_away_or_at_random_do_not_stop_it(where):
    assert_settles(answer("y > 4.5", failing(where))[0], N.sf(4.5 / 2**0.5))


@slow
def test_a_written_target_must_be_met_too():
    def simulate(x):
        return x[:, 0] + np.sin(2 * x[:, 1]) / (1 + np.exp(2 * x[:, 0]))

    _, alone = answer("y > 3", simulate, method="auto")
    found, both = answer("y > 3", simulate, method="auto", target_r2=0.99)
    assert found.settled and both.model.accuracy.r2_lower >= 0.99 > alone.model.accuracy.r2_lower


def test_equal_results_in_a_finite_space_prove_nothing_of_the_rest():
    inputs = {"i": stats.randint(0, 6), "j": stats.randint(0, 6)}
    learner = Learner(inputs, goal=Chance("y > 0"), method="lars")
    learner.tell(x := learner.ask(), 0 * total(x))
    assert learner.answer.bound and learner.answer.interval[1] > 1 / 36 and not learner.done


def test_failures_at_random_are_part_of_an_event_that_names_them():
    learner = Learner(PLANE, goal=Chance("y > 4.5 or failed"), method="lars")
    x = np.random.default_rng(0).normal(size=(100, 2))
    learner.tell(x, np.where(np.arange(100) % 5, total(x), np.nan))
    assert learner.answer.probability == pytest.approx(0.2, abs=0.03)
    assert learner.answer.interval == pytest.approx(stats.beta(21, 81).interval(0.9), abs=0.04)


def test_on_a_whole_grid_one_failed_point_has_its_own_chance():
    grid = np.indices((4, 4)).reshape(2, -1).T
    learner = Learner([stats.randint(0, 4)] * 2, goal=Chance("failed"), method="lars")
    learner.tell(grid, np.where(np.arange(16) == 5, np.nan, total(grid)))
    assert learner.answer.interval == pytest.approx([1 / 16] * 2)
