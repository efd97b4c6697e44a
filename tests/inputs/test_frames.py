import runpy
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rpce_loop
from rpce_loop import InputError, Learner, Regressor
from rpce_loop.inputs.space import as_inputs
from workbench import design

pytestmark = pytest.mark.filterwarnings("error")

LAWS = {"a": stats.uniform(), "b": stats.uniform()}
LISTED = list(LAWS.values())
X = design(LAWS, 20)
A, B = X.T
Y = A + 10 * B
FRAME = pd.DataFrame({"a": A, "b": B})
Point = namedtuple("Point", ["b", "a"])


class Polars:
    """What polars offers: `columns` holds names, and the array is in their order."""

    def __init__(self, **data):
        self.data, self.columns = data, list(data)

    def __getitem__(self, name):
        return self.data[name]

    def __array__(self, dtype=None, copy=None):
        return np.column_stack(list(self.data.values()))


class Arrow(Polars):
    def __init__(self, **data):
        self.data, self.column_names, self.columns = data, list(data), list(data.values())


SWAPPED = {
    "frame": FRAME[["b", "a"]],
    "frame with more": FRAME.assign(note="text")[["note", "b", "a"]],
    "nullable frame": FRAME[["b", "a"]].astype("Float64"),
    "dict": {"b": B, "a": list(A)},
    "dict of Series": {"b": FRAME.b, "a": FRAME.a},
    "structured": np.rec.fromarrays([B, A], names="b,a"),
    "dicts": [{"b": b, "a": a} for a, b in X],
    "Series": [pd.Series({"b": b, "a": a}) for a, b in X],
    "named tuples": [Point(b, a) for a, b in X],
    "polars": Polars(b=B, a=A),
    "arrow": Arrow(b=B, a=A),
}
ONE_POINT = [pd.Series({"b": 0.5, "a": 0.25}), {"b": 0.5, "a": 0.25}, Point(0.5, 0.25)]
UNCLEAR = {
    "partly matching": FRAME.set_axis(["b", "c"], axis=1),
    "other names": FRAME.set_axis(["c", "d"], axis=1),
    "twice": FRAME[["a", "b", "a"]],
    "shuffled integers": pd.DataFrame(X)[[1, 0]],
    "Series": pd.Series({"b": 0.5, "c": 0.25}),
    "polars": Polars(b=B, c=A),
    "ragged": {"a": A, "b": B[1:]},
    "indexes in two orders": {"a": FRAME.a, "b": FRAME.b[::-1]},
    "masked": np.ma.masked_greater(X, 0.9),
    "masked rows": list(np.ma.masked_greater(X, 0.9)),
    "masked column": {"a": A, "b": np.ma.masked_greater(B, 0.9)},
    "missing": FRAME.astype("Float64").mask(FRAME > 0.9),
    "complex": X + 1j,
    "dates": FRAME.assign(b=pd.date_range("2020", periods=20)),
    "durations": np.ones((3, 2), dtype="m8[s]"),
}


def each(cases):
    return pytest.mark.parametrize("points", cases.values(), ids=cases)


@pytest.fixture(scope="module")
def model():
    return rpce_loop.fit(X, Y, LAWS, "lars")


@pytest.fixture
def exported(bench, model):
    rpce_loop.save(model, "m.h5")
    bench.run("export", "m.h5", "m.py")
    return runpy.run_path("m.py")["predict"]


@each(SWAPPED | {"another case": pd.DataFrame({" B": B, "A": A})})
def test_whatever_has_names_is_read_by_them(model, points):
    learner = Learner(LAWS, method="lars")
    learner.tell(points, Y)
    assert model.predict(points) == pytest.approx(Y)
    assert rpce_loop.fit(points, Y, LAWS, "lars").predict(X) == pytest.approx(Y)
    assert learner.model.predict(X) == pytest.approx(Y)
    assert Regressor(method="lars").fit(FRAME, Y).predict(points) == pytest.approx(Y)


@each(UNCLEAR)
def test_what_is_unclear_is_refused(model, points):
    with pytest.raises(InputError):
        model.predict(points)
    with pytest.raises(InputError):
        Regressor(method="lars").fit(FRAME, Y).predict(points)


def test_the_exported_module_reads_by_name_or_refuses(exported):
    for points in (*SWAPPED.values(), X.tolist(), list(X)):
        assert exported(points)["y"] == pytest.approx(Y)
    for point in (*ONE_POINT, (0.25, 0.5)):
        assert exported(point)["y"] == pytest.approx([5.25])
    for points in UNCLEAR.values():
        with pytest.raises(ValueError, match=r"X|row|dimension"):
            exported(points)


@pytest.mark.parametrize("point", [*ONE_POINT, pd.Series([0.25, 0.5]), pd.DataFrame([[0.25, 0.5]])])
def test_one_point_is_read_by_name_or_without_names_by_position(model, point):
    assert model.predict(point) == pytest.approx([5.25])


def test_a_refusal_names_the_place(model):
    with pytest.raises(InputError, match="for each of 'a', and has 'b', 'c'; rename"):
        model.predict(UNCLEAR["partly matching"])
    with pytest.raises(InputError, match="row 1: b is NaN, masked or missing"):
        model.predict([{"a": 0, "b": 0}, {"a": 0, "b": pd.NA}])
    with pytest.raises(InputError, match=r"column 'b' must hold real numbers: give dates"):
        model.predict(UNCLEAR["dates"])


def test_names_that_differ_only_in_case_are_kept_apart():
    inputs = as_inputs({"E": stats.uniform(), "e": stats.uniform()})
    np.testing.assert_array_equal(inputs.matrix({"e": B, "E": A}), X)
    with pytest.raises(InputError, match="exactly one column"):
        inputs.matrix({"e": B, "f": A})


def test_a_series_holds_the_values_of_an_only_input():
    inputs = as_inputs({"a": stats.uniform()})
    assert inputs.matrix(pd.Series([0.1, 0.2], ["second", "first"])).tolist() == [[0.1], [0.2]]
    assert inputs.matrix(pd.Series({"y": 3.0, "a": 0.2})).tolist() == [[0.2]]


@pytest.mark.parametrize("labels", [["a", "b"], [0, 1], ["x0", "x1"], ["x2", "x3"]])
def test_listed_inputs_take_a_frame_by_position_and_then_by_its_names(labels, tmp_path):
    frame, learner = FRAME.set_axis(labels, axis=1), Learner(LISTED, method="lars")
    learner.tell(frame[:10], Y[:10])
    learner.tell(frame[labels[::-1]][10:], Y[10:])
    rpce_loop.save(rpce_loop.fit(frame, Y, LISTED, "lars"), tmp_path / "m.h5")
    regressors = [Regressor(inputs, "lars").fit(frame, Y) for inputs in (LISTED, None)]
    loaded = rpce_loop.load(tmp_path / "m.h5").model()
    assert loaded.sobol().names == ("x1", "x2")
    for fitted in (learner.model, loaded, *regressors, regressors[1].model_):
        for points in (frame, frame[labels[::-1]], X, pd.DataFrame(X)):
            assert fitted.predict(points) == pytest.approx(Y)


def test_listed_inputs_never_take_strange_names_silently():
    with pytest.raises(InputError, match="each of 'a', 'b', and has 'c', 'd'"):
        rpce_loop.fit(FRAME, Y, LISTED, "lars").predict(UNCLEAR["other names"])
    model = rpce_loop.fit(X, Y, LISTED, "lars")
    assert model.predict({"X2": B, "X1": A}) == pytest.approx(Y)
    with pytest.warns(UserWarning, match="by position"):
        assert model.predict(FRAME) == pytest.approx(Y)
    with pytest.raises(InputError, match="each of 'x1'"):
        model.predict(pd.DataFrame({"x2": B, "a": A}))


def test_a_y_whose_index_is_in_another_order_is_refused():
    y = pd.Series(Y).sort_values()
    for take in (Learner(LAWS).tell, Regressor().fit, lambda *data: rpce_loop.fit(*data, LAWS)):
        with pytest.raises(InputError, match="y has the index of X in another order"):
            take(FRAME, y)
    for points, values in ((FRAME.loc[y.index], y), (FRAME, pd.Series(Y, range(5, 25)))):
        assert rpce_loop.fit(points, values, LAWS, "lars").mean == pytest.approx(5.5)


MASKED = np.ma.masked_equal(np.where(A > 0.8, -999, Y), -999)
FAILED = {
    "masked": MASKED,
    "masked column": MASKED[:, None],
    "masked infinity": np.ma.masked_invalid(MASKED.filled(np.inf)),
    "masked items": list(MASKED),
    "None": MASKED.tolist(),
    "NA": [pd.NA if value is None else value for value in MASKED.tolist()],
    "nullable": pd.Series(MASKED.tolist(), dtype="Float64"),
}


@pytest.mark.parametrize("y", FAILED.values(), ids=FAILED)
def test_a_masked_or_missing_result_is_a_failed_run(y):
    learner, regressor = Learner(LAWS, method="lars"), Regressor(LAWS, "lars").fit(X, y)
    learner.tell(X, y)
    for model in (learner.model, regressor.model_):
        np.testing.assert_array_equal(model.runs.y, Y[A <= 0.8])
    assert regressor.score(X, y) == pytest.approx(1)


@pytest.mark.parametrize(
    "y", [Y + 1j, np.ones(20, "m8[s]"), [np.datetime64("2020"), *Y[1:]], ["high"] * 20]
)
def test_a_y_that_is_not_real_is_refused(y):
    with pytest.raises(InputError, match="y must hold real numbers"):
        rpce_loop.fit(X, y, LAWS)


def test_curves_are_held_to_the_rules_of_numbers():
    distributions = {"a": stats.uniform(), "b": stats.uniform()}
    x = pd.DataFrame(np.random.default_rng(0).random((8, 2)), columns=[*distributions])
    y = pd.DataFrame(np.outer(x.a, [1, 2, 3]))
    with pytest.raises(InputError, match="order"):
        rpce_loop.fit(dict(x), y[::-1], distributions, axis=[0, 1, 2])
    y.iloc[4, 1] = -np.inf
    with pytest.raises(InputError, match="row 4: y is infinite"):
        rpce_loop.fit(x, y, distributions, axis=[0, 1, 2])
