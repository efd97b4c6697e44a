import numpy as np
import pytest

from rpce_loop.errors import InputError
from rpce_loop.formulas.formula import FormulaFailure
from rpce_loop.formulas.scope import Scope
from rpce_loop.views.exports.bundling import bundle

DISTRIBUTIONS = {
    "d": {"family": "uniform"},
    "grade": {"labels": ["S235", "S355"]},
    "gauge": {"choices": [0.8, 1, 1.5]},
    "bolts": {"choices": [4, 6]},
    "plies": {"whole": True},
    "coated": {"labels": [False, True]},
}
GRADES = {"grade": {"S235": {"fy": 235e6, "card": "a"}, "S355": {"fy": 355e6, "card": "b"}}}
X = np.array([[2.0, 1, 1, 6, 4, 1], [-1.0, 0, 0.8, 4, 3, 0]])


def scope(formulas=(), derived=(), fixed=(), distributions=DISTRIBUTIONS, properties=GRADES):
    derived = dict(derived)
    return Scope(
        distributions, dict(fixed), properties, dict(formulas), derived, ["s", *derived, "t"]
    )


def test_a_point_gives_each_name_in_the_type_that_a_solver_expects():
    formulas = {"twice": "2 * layers", "layers": "plies + coated", "size": "'L' if d > 1 else 'S'"}
    point = scope(formulas, fixed={"d": 9.0, "mesh": "fine"}).point(X[0])
    expected = {"d": 2.0, "grade": "S355", "gauge": 1.0, "bolts": 6, "plies": 4, "coated": True}
    expected |= {"mesh": "fine", "grade.fy": 355e6, "grade.card": "b"}
    expected |= {"layers": 5, "twice": 10, "size": "L"}
    assert {n: repr(v) for n, v in point.items()} == {n: repr(v) for n, v in expected.items()}


def test_columns_agree_with_points_and_mark_failures():
    names = scope({"root": "sqrt(d)", "c": "2 * pi", "tag": "grade.card if root > 0 else 'z'"})
    columns = names.columns(X)
    assert {name: column[0] for name, column in columns.items()} == names.point(X[0])
    assert set(columns) == set(names.kinds)
    assert np.isnan([columns["root"][1], columns["tag"][1]]).all()
    with pytest.raises(FormulaFailure, match=r"root = sqrt\(d\): sqrt of -1 is undefined"):
        names.point(X[1])


def test_a_fixed_choice_keeps_its_properties_and_its_comparisons():
    formulas = {"k": "grade.fy if grade == 'S355' or mesh == 'coarse' else 0"}
    names = scope(formulas, fixed={"grade": "S235", "mesh": "fine"}, distributions={"d": {}})
    assert (names.point([1.0])["grade.fy"], names.point([1.0])["k"]) == (235e6, 0)


def test_listed_numbers_can_have_properties():
    names = scope(properties={"bolts": {"6": {"pitch": 60}, "4": {"pitch": 90}}})
    assert names.columns(X)["bolts.pitch"].tolist() == [60, 90]


def test_derived_outputs_rest_on_each_other_in_any_order():
    names = scope(derived={"safe": "margin > 0", "margin": "grade.fy - s", "own": "d"})
    assert (names.needs("safe"), names.needs("own")) == (("s",), ())
    assert names.output("safe", X, {"s": np.array([3e8, 3e8])}).tolist() == [1, 0]
    y, reason = names.completed(X[0], [3e8, 7, 7, 7, 5])
    assert (y.tolist(), reason) == ([3e8, 1, 55e6, 2, 5], "")


def test_a_failing_output_is_named_but_a_missing_source_is_no_failure():
    names = scope(derived={"twice": "2 * db", "db": "log10(s)", "u": "t + 1"})
    y, reason = names.completed(X[0], [-3, 0, 0, 0, 5])
    np.testing.assert_array_equal(y, [-3, np.nan, np.nan, 6, 5])
    assert reason == "db = log10(s): log10 of -3 is undefined"
    y, reason = names.completed(X[0], [np.nan, 0, 0, 0, 5])
    np.testing.assert_array_equal(y, [np.nan, np.nan, np.nan, 6, 5])
    assert not reason


def test_a_run_from_before_an_input_became_whole_is_not_rounded():
    assert scope({"twice": "2 * plies"}).point([1, 0, 1, 4, 2.25, 0])["twice"] == 4.5


def test_a_scope_can_be_copied_into_an_exported_module(tmp_path, monkeypatch):
    source = '"""A user."""\nfrom rpce_loop.formulas.scope import Scope\n'
    (tmp_path / "scope_user.py").write_text(source + "def f(a, *b): return Scope(*a).output(*b)")
    monkeypatch.syspath_prepend(tmp_path)
    exec(text := bundle("scope_user", ["f"]), copied := {})
    given = DISTRIBUTIONS, {}, GRADES, {}, {"m": "grade.fy / s"}, ["s", "m"]
    assert copied["f"](given, "m", X, {"s": np.array([1e6, 5e6])}).tolist() == [355, 47]
    assert "rpce_loop" not in text


def test_a_long_chain_of_formulas_does_not_recurse():
    formulas = {f"a{i}": f"a{i + 1} + 1" for i in range(1500)} | {"a1500": "plies"}
    assert scope(formulas).point(X[0])["a0"] == 1504


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"formulas": {"a": "b", "b": "a + d"}}, r"inputs.a: .*itself \(a -> b -> a\)"),
        ({"formulas": {"a": "aera", "area": "d"}}, "inputs.a: unknown name 'aera'.*'area'"),
        ({"formulas": {"a": "2 * s"}}, "inputs.a: 's' is an output"),
        ({"formulas": {"grade.fy": "d"}}, "inputs.grade.fy: .*rename"),
        ({"derived": {"m": "grade.fu - s"}}, "outputs.m: .*did you mean 'grade.fy'"),
        ({"derived": {"m": "grade"}}, "outputs.m: the formula gives text"),
        ({"derived": {"m": "m + 1"}}, "outputs.m: .*itself"),
        ({"properties": {"grade": {"S235": {"fy": 1}, "S355": {}}}}, "'S355' has no fy"),
    ],
)
def test_a_wrong_formula_is_refused_by_its_key(given, message):
    with pytest.raises(InputError, match=message):
        scope(**given)
