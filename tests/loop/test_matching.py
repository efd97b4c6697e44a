import numpy as np
import pytest
from scipy import stats

from rpce_loop import Learner, fit
from rpce_loop.inputs.distributions import Measured
from rpce_loop.inputs.space import Inputs, as_inputs
from rpce_loop.loop.matching import NEW, REPEAT, last_places, place_results
from workbench import INPUTS, design

LAWS = [stats.uniform(0, 2), stats.uniform(1, 2)]
X = design(LAWS, 12)
Y = 1000 + 300 * np.sin(3 * X[:, 0]) * X[:, 1]
NOISE = 0.2 * np.random.default_rng(0).normal(size=(3, 12))
# Four values in five are 0, so both quartiles are.
TIED = Inputs(("a",), (Measured(np.array([0.0, 0, 10]), np.array([0, 0.8, 1])),))


def written(values, style):
    return np.vectorize(lambda value: float(format(value, style)))(values)


def place(told, known=((), ()), waiting=(), inputs=LAWS, **options):
    space = as_inputs(inputs)

    def points(x):
        return np.array(x, dtype=float).reshape(-1, len(space))

    known, told = ((points(x), np.array(y, dtype=float).reshape(-1, 1)) for x, y in (known, told))
    return place_results(space, points(waiting), known, told, **options).tolist()


@pytest.mark.parametrize(
    ("column", "steps"),
    [
        ([2.5, 13.14, 0.0, -1000.0], [0.01, 0.01, 0.01, 1]),
        ([1.23e-7, 4e-7, 2.1e11], [1e-9, 1e-9, 1e9]),
        (np.float32([0.123, 0.4]), [1e-3, 1e-3]),
        ([0.1 + 0.2, 0.25, 0.123456789012], [0.01, 0.01, 1e-12]),
    ],
)
def test_a_column_shows_the_digits_that_it_was_written_to(column, steps):
    found = last_places(np.array(column, dtype=float)[:, None])[:, 0]
    np.testing.assert_allclose(found, steps)


@pytest.mark.parametrize("style", [".17g", ".3f", ".1f"])
@pytest.mark.parametrize("signal", [1000, Y], ids=["noise alone", "a wide spread"])
def test_replicates_told_later_are_new(signal, style):
    again = written(signal + NOISE[1], style)
    assert place((X, again), (X, signal + NOISE[0])) == [NEW] * 12


@pytest.mark.filterwarnings("ignore:.*results are left out")
def test_replicates_of_one_point_are_stored_whether_told_together_or_singly():
    learner, y = Learner(LAWS, method="lars"), 1000 + NOISE
    learner.tell(X, y[0])
    for _ in range(2):
        learner.tell(X[[0] * 12], y[1])
        for value in y[2]:
            learner.tell(X[0], value)
    np.testing.assert_array_equal(learner.model.runs.y, y.ravel())


def test_the_tell_command_stores_replicates_once(bench):
    bench.write("c.toml", INPUTS + '[outputs]\ny = {}\n[surrogate]\nmethod = "lars"\n')
    for rounds, style, words in [
        (1, "{!r}", "12 made elsewhere"),
        (2, "{!r}", "12 made elsewhere, 12 known already"),
        (2, "{:.2f}", "24 known already"),
    ]:
        rows = np.c_[np.tile(X, (rounds, 1)), 1000 + NOISE[:rounds].ravel()]
        bench.table("r.csv", "a,b,y", rows, style)
        assert words in bench.run("tell", "c.toml", "r.csv").stderr
    assert [float(run["y"]) for run in bench.runs()] == list(1000 + NOISE[:2].ravel())


@pytest.mark.parametrize("style", [".17g", ".15g", ".10g", ".6g", ".3g", ".2f", "single"])
def test_results_are_known_after_rounding_in_either_order(style):
    rounded = [np.float32(v) if style == "single" else written(v, style) for v in (X, Y)]
    assert place(rounded, (X, Y)) == place((X, Y), rounded) == [REPEAT] * 12
    assert place((rounded[0][3], rounded[1][3]), (X, Y)) == [REPEAT]


def test_rounded_old_rows_are_known_among_new_rows_in_full():
    told = [np.r_[written(v[:3], ".4g"), v[6:]] for v in (X, Y)]
    assert place(told, (X[:6], Y[:6])) == [REPEAT] * 3 + [NEW] * 6


def test_an_only_result_is_known_after_rounding():
    assert place((X[0].round(3), Y[0].round(1)), (X[0], Y[0])) == [REPEAT]


@pytest.mark.parametrize(
    ("known", "told"),
    [
        (([1, 2], 1000), ([1.0001, 2], 1000.0003)),
        (([1, 2], 0), ([1.0001, 2], 0)),
        (([1, 2], 1000.2), ([1, 2], 1000)),
        ((X[0], Y[0]), (X[0] + 1e-6, Y[0])),
        ((X[0], Y[0]), (X[0] + 1e-4, np.nan)),
    ],
)
def test_a_nearby_run_is_another_run(known, told):
    assert place(told, known) == [NEW]


def test_a_result_of_zero_is_not_a_repeat_of_a_failure():
    assert place((X[[0, 0, 0]], [np.nan, 0, 0])) == [NEW, NEW, REPEAT]


@pytest.mark.parametrize(
    "changed",
    [X.round(2), written(X, ".3g"), np.floor(X * 1000) / 1000, np.radians(np.degrees(X).round(1))],
    ids=["decimals", "digits", "cut", "rounded in another unit"],
)
def test_rounded_points_answer_those_asked_for(changed):
    assert place((changed[::-1], Y), waiting=X) == list(range(12))[::-1]


@pytest.mark.parametrize("old", [design(LAWS[:1], 40, 1), np.linspace(0, 2, 11)])
def test_an_old_table_answers_no_point_that_it_merely_comes_near(old):
    waiting = old.ravel()[2:5] + 0.004
    assert place((old, np.sin(old)), waiting=waiting, inputs=LAWS[:1]) == [NEW] * len(old)


def test_answers_are_found_among_old_runs():
    told = np.r_[X[:2].round(3), design(LAWS, 10, 1)]
    assert place((told, Y), waiting=X) == [0, 1] + [NEW] * 10


def test_a_repeat_does_not_answer_a_point_nearby():
    assert place((X[0], Y[0]), (X, Y), waiting=X[0] + 1e-3) == [REPEAT]


def test_points_that_round_alike_are_each_answered():
    waiting = [[0.50012, 2], [0.50034, 2]]
    assert place(([[0.5, 2], [0.5, 2], [0.123, 2]], [7, 8, 9]), waiting=waiting) == [0, 1, NEW]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("y", [5, 0, np.nan])
def test_each_row_answers_one_of_several_equal_points(y):
    told = [0, 3.142, 0, 0, 0], [y, 1, y, y, y]
    assert place(told, waiting=[0, 0, np.pi, 0], inputs=TIED) == [0, 2, 1, 3, REPEAT]
    assert place((0, y), (0, y), [0, 0], TIED) == [int(np.isnan(y))]  # a failure waits too


def test_a_new_result_answers_before_a_known_one():
    assert place(([0, 0], [5, 6]), (0, 5), [0], TIED) == [REPEAT, 0]


def test_a_pending_point_is_answered_before_its_failed_twin_is_mended():
    assert place((0, np.nan), (0, np.nan), [0], TIED) == [REPEAT]
    assert place((0, np.nan), (0, np.nan), [0, 0], TIED) == [1]
    assert place(([0, 0], [5, 6]), (0, np.nan), [0, 0], TIED) == [1, 0]


def test_an_empty_table_places_nothing():
    assert place(((), ()), (X, Y), X) == []


def coin_tosses(count=240):
    rng = np.random.default_rng(0)
    x = X[rng.integers(len(X), size=count)]
    return x, 1.0 * (rng.random(count) < 0.1 * x[:, 0])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("calls", [1, 10, 240])
def test_a_learner_counts_every_pass_or_fail_replicate(calls):
    (x, y), learner = coin_tosses(), Learner(LAWS, method="lars")
    for rows in np.split(np.arange(len(y)), calls):
        learner.tell(x[rows], y[rows])
    np.testing.assert_array_equal(learner.model.runs.y, y)
    assert learner.model.mean == pytest.approx(fit(x, y, LAWS, "lars").mean)


def test_a_learner_says_what_it_leaves_out():
    learner = Learner(LAWS, method="lars")
    learner.tell(X, Y)
    with pytest.warns(UserWarning, match="3 of the 3 results are left out"):
        learner.tell(X[:3], Y[:3])
    assert len(learner.model.runs.y) == len(Y)


def test_coarsely_rounded_replicates_that_agree_by_chance_all_count():
    y = np.random.default_rng(0).normal(size=120).round(1)
    assert place((X[np.arange(120) % 3], y)) == [NEW] * 120


def test_tables_of_pass_or_fail_replicates_count_once_each(bench):
    bench.write("c.toml", INPUTS + '[outputs]\ny = {}\n[surrogate]\nmethod = "lars"\n')
    runs = np.column_stack(coin_tosses())
    for rows, style, words in [
        (runs[:100], "{!r}", "100 results: 100 made elsewhere"),
        (runs[100:160], "{!r}", "60 results: 60 made elsewhere"),
        (runs[:100], "{!r}", "100 results: 100 known already"),
        (runs[100:160][::-1], "{:.4f}", "60 results: 60 known already"),
        (runs, "{!r}", "80 made elsewhere, 160 known already"),
    ]:
        bench.table("r.csv", "a,b,y", rows, style)
        assert words in bench.run("tell", "c.toml", "r.csv").stderr
    assert [float(run["y"]) for run in bench.runs()] == list(runs[:, 2])
