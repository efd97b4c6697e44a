import random

import numpy as np
import pytest

from formulas.test_language import random_flag, random_number
from rpce_loop.errors import InputError
from rpce_loop.formulas.curves import Curve, tidy_curve
from rpce_loop.formulas.parsing import parse_formula
from rpce_loop.formulas.scope import Scope

pytestmark = pytest.mark.filterwarnings("error")

T = np.array([0.0, 1, 2, 6])
CURVES = {
    "v": Curve(T, np.array([1.0, -5, 3, 1])),
    "w": Curve(T * (1 + 1e-14), T),
    "u": Curve(T + 1, T),
    "f": Curve(None, np.array([4.0, 9, -1])),
}


def scope_of(text):
    kinds = {name: "field" if name == "f" else "curve" for name in CURVES}
    return Scope({"x": {}}, {}, {}, {}, {"d": text}, [*CURVES, "d"], kinds)


def completed(text, curves=CURVES):
    y, reason = scope_of(text).completed(np.array([1.5]), np.zeros(5), curves)
    return y[-1], reason


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("max(v) + min(v)", -2),
        ("max(abs(v) / x)", 5 / 1.5),
        ("argmax(v) + 10 * argmin(v)", 12),
        ("mean(v)", (-2 - 1 + 8) / 6),
        ("mean(v - w)", 5 / 6 - 3),
        ("min(max(v, 0))", 0),
        ("at(v, x)", -1),
        ("at(v, 0) + at(v, 6 + 1e-12)", 2),
        ("at(log(v), 2)", np.log(3)),
        ("at(w, argmax(v))", 2),
        ("max(log(v) if v > 0 else 0)", np.log(3)),
        ("max(v - mean(w))", 0),
        ("mean(f) + argmin(f) + at(f, 1)", 15),
        ("mean(f > 0)", 2 / 3),
    ],
)
def test_a_function_of_a_curve_gives_its_value_for_a_run_and_for_draws(text, value):
    assert completed(text) == (pytest.approx(value, abs=1e-12), "")
    blocks = {n: Curve(axis, np.tile(values, (2, 3, 1))) for n, (axis, values) in CURVES.items()}
    found = scope_of(text).output("d", np.full((3, 1), 1.5), blocks)
    assert found == pytest.approx(np.full((2, 3), value), abs=1e-12)


def test_a_position_may_vary_from_point_to_point():
    rng = np.random.default_rng(0)
    x, values = rng.uniform(-1, 7, (40, 1)), rng.normal(size=(3, 40, 4))
    found = scope_of("at(v, x)").output("d", x, {"v": Curve(T, values)})
    for draw, i in np.ndindex(3, 40):
        expected = np.interp(x[i, 0], T, values[draw, i], np.nan, np.nan)
        assert found[draw, i] == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("at(v, 5 * x)", "7.5 is outside the axis, which goes from 0 to 6"),
        ("at(v, log(-x))", "log of -1.5"),
        ("at(f, x)", "1.5 is no place in the field, from 0 to 2"),
        ("at(f, 3)", "no place"),
        ("argmax(2 * log(v))", "log of -5 is undefined, at 1 on the axis"),
        ("min(sqrt(f) ** 0)", "sqrt of -1 is undefined, at place 2"),
        ("min(1 / w)", "divides by zero"),
        ("max(v - u)", "different axes"),
    ],
)
def test_a_failure_on_a_curve_says_what_failed_and_where(text, reason):
    value, found = completed(text)
    assert np.isnan(value) and reason in found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("2 * v", "outputs.d: 'v' is a curve, and a formula must give one number; make one"),
        ("max(f, 0)", "'f' is a field"),
        ("max(v + f)", "the curve 'v' meets the field 'f'"),
        ("at(v)", "at(v, 2.5)"),
        ("at(v, w)", "the position is a curve"),
        ("at(f, -1)", "counted from 0"),
        ("mean(max(v))", "mean needs a curve"),
        ("v[2]", "at(v, 2)"),
    ],
)
def test_a_misused_curve_is_refused_with_its_fix(text, words):
    with pytest.raises(InputError) as refusal:
        scope_of(text)
    assert words in str(refusal.value)


def test_a_run_without_the_curve_lacks_the_number_and_has_not_failed():
    value, reason = completed("max(v)", {})
    assert np.isnan(value) and not reason


def test_random_formulas_on_a_curve_agree_with_those_on_each_of_its_values():
    rng, known, compared = random.Random(3), {"x": "number", "y": "number"}, 0
    for _ in range(400):
        text = rng.choice([random_number, random_flag])(rng, 3)
        try:
            plain = parse_formula(text, known)
        except InputError:
            continue
        if "y" not in plain.names:
            continue
        each = plain({"x": -0.3, "y": CURVES["v"].values})
        mean = np.sum((each[1:] + each[:-1]) * np.diff(T)) / 12
        for function, expected in (("max", each.max()), ("min", each.min()), ("mean", mean)):
            formula = parse_formula(f"{function}(1.0 * ({text}))", known, {"y": "curve"})
            found = formula({"x": -0.3, "y": CURVES["v"]})
            assert found == pytest.approx(expected, nan_ok=True), text
        compared += 1
    assert compared > 150


def test_a_falling_axis_is_reversed_and_the_last_of_a_repeat_is_kept():
    axis, values = tidy_curve([3, 3, 2, 1, 1], [10, 11, 12, 13, 14])
    assert (axis.tolist(), values.tolist()) == ([1, 2, 3], [14, 12, 11])


@pytest.mark.parametrize(
    ("axis", "values", "reason"),
    [
        ([1, 2, 3], [1, 2], "2 values for 3 axis points"),
        ([1, 1], [1, 2], "2 distinct"),
        ([], [], "2 distinct"),
        ([1, 2], [1, np.nan], "value 2 of 2 is nan"),
        ([1, np.inf], [1, 2], "axis value 2 of 2 is inf"),
        ([1, 2, 2, 1.5], [0] * 4, "turns back, from 2 to 1.5"),
        (None, [1j], "complex"),
        (None, [], "no values"),
    ],
)
def test_a_broken_curve_is_refused_with_the_reason(axis, values, reason):
    with pytest.raises(ValueError, match=reason):
        tidy_curve(axis, values)
