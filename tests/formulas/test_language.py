import math
import random
import time
import tracemalloc

import numpy as np
import pytest

from rpce_loop.errors import InputError
from rpce_loop.formulas.curves import Curve
from rpce_loop.formulas.formula import FormulaFailure
from rpce_loop.formulas.parsing import parse_formula

pytestmark = pytest.mark.filterwarnings("error")

VALUES = {"x": -0.3, "y": 2.5, "n": 4, "on": True, "metal": "steel", "grade.fy": 2e8}
VALUES |= {"lambda": 2.0, "in": 3.0, "µ": 5.0, "μ": 7.0, "flow rate": 11.0, "min": 13.0}
KNOWN = dict.fromkeys(VALUES, "number") | {"n": "whole", "on": "flag", "metal": ("steel", "tin")}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2 * n", 8),
        ("n / 2", 2.0),
        ("n ** 2", 16),
        ("n ** -1", 0.25),
        ("-2 ** 2", -4),
        ("2.0 ** 3 ** 2", 512.0),
        ("on + on", 2),
        ("max(n, 7, abs(-9))", 9),
        ("round(y) - round(-y)", 6),
        ("round(0.49999999999999994)", 0),
        ("ceil(x)", 0),
        ("x < 0 < y <= 2.5", True),
        ("not on or metal != 'steel'", False),
        ("on == true", True),
        ("'a' if metal == \"tin\" else metal", "steel"),
        ("lambda * in + grade.fy", 2e8 + 6),
        ("µ - μ + `flow rate`", 9.0),
        ("min(min, 1_000.)", 13.0),
        ("log(x) if x > 0 else 0", 0.0),
        ("x > 0 and log(x) > 1", False),
        ("x < 0 or log(x) > 1", True),
        ("0 < x < log(x)", False),
        (" + ".join(["n"] * 2000), 8000),
        (" ".join(f"{i} if n == {i} else" for i in range(100)) + " 0", 4),
    ],
    ids=lambda given: str(given)[:30],
)
def test_a_formula_gives_its_value_in_the_right_type(text, value):
    formula = parse_formula(text, KNOWN)
    assert repr(formula.at(VALUES)) == repr(value)
    assert formula({name: np.array([v, v]) for name, v in VALUES.items()}).flat[0] == value


def test_an_input_hides_a_constant_and_names_are_listed_in_order():
    formula = parse_formula("pi * E + pi", {"E": "number", "pi": "whole", "z": "number"})
    assert (formula.names, formula.at({"pi": 3, "E": 2.0})) == (("pi", "E"), 9.0)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("log(x) > 0", "log of -0.3 is undefined"),
        ("not log(x) > 0", "log of"),
        ("max(1, sqrt(x))", "sqrt of"),
        ("log(x) ** 0", "log of"),
        ("1 if log(x) > 0 else 2", "log of"),
        ("log(x) if x > 0 else sqrt(x)", "sqrt of"),
        ("log(x) > 0 or on", "log of"),
        ("1 / (1 / (n - 4))", "1 / 0 divides by zero"),
        ("x ** 0.5", r"\(-0.3\) \*\* 0.5 is undefined"),
        ("1 / exp(1000 * y)", "exp of 2500 is too large"),
        ("y ** 1e9", "too large"),
        ("n ** 40", "exact whole number"),
    ],
)
def test_a_failure_stays_a_failure_and_says_what_failed(text, reason):
    formula = parse_formula(text, KNOWN)
    assert np.isnan(formula(VALUES))
    with pytest.raises(FormulaFailure, match=reason):
        formula.at(VALUES)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x^2", "unexpected '^' at character 2 of 'x^2'; write ** for a power"),
        ("x = 2", "write =="),
        ("on && on", "write and"),
        ("2x", "such as *"),
        ("2(x)", "such as *"),
        ("x(2)", "x * (...)"),
        ("x * * 2", "no space"),
        ("x *** 2", "write **"),
        ("x²", "write **"),
        ("0,5 * x", "0.5"),
        ("(x + 1", ") is missing at the end"),
        ("x +", "a value is missing"),
        ("x if on", "a if condition else b"),
        ("1 + lamda", "unknown name 'lamda' at character 5 of '1 + lamda'; did you mean 'lambda'?"),
        ("flowrate", "`flow rate`"),
        ("np.sqrt(x)", "did you mean 'sqrt'?"),
        ("ln(x)", "write log"),
        ("metal == 'Steel'", "did you mean 'steel'?"),
        ("metal == steel", "in quotes"),
        ("metal == 'tin' or 'steel'", "in full"),
        ("metal + 1", "arithmetic on text"),
        ("metal < 'tin'", "no order"),
        ("metal == 1", "compared with a number"),
        ("n or 5", "needs a condition"),
        ("max(y)", "write max(a, b)"),
        ("at(y, 2)", "at needs a curve"),
        ("round(y, 2)", "round(x * 100) / 100"),
        ("x + 9 ** 9 ** 9", "too large"),
        ("1e999", "too large"),
        ("__import__('os')", "unknown function"),
        (" ", "empty"),
        ("(" * 3000 + "x" + ")" * 3000, "30 levels"),
        ("on or on and x < y + y * abs(" * 300, "30 levels"),
        ("-" * 5000 + "x", "30 levels"),
        ("x**" * 3000 + "x", "30 levels"),
        ("x+" * 5001, "10,000 characters"),
    ],
    ids=lambda given: given[:20],
)
def test_a_wrong_formula_is_refused_with_its_fix(text, words):
    with pytest.raises(InputError) as refusal:
        parse_formula(text, KNOWN)
    assert words in str(refusal.value)


def random_number(rng, depth):
    """Brackets are left out at random, so that precedence is tested too."""
    if depth == 0:
        return rng.choice(["x", "y", "y", "pi", "2.", ".5", "3e0"])
    a, b = (random_number(rng, rng.randrange(depth)) for _ in range(2))
    sign = rng.choice(["+", "-", "*", "/", "**"])
    function = rng.choice(["abs", "sqrt", "exp", "log", "log10", "sin", "cos", "floor", "ceil"])
    forms = [f"{a} {sign} {b}", f"({a}{sign}{b})", f"-{a}", f"{function}({a})"]
    forms += [f"{rng.choice(['min', 'max', 'atan2'])}({a} + 9, {b})"]
    forms += [f"({a} if {random_flag(rng, depth - 1)} else {b})"]
    return rng.choice(forms)


def random_flag(rng, depth):
    if depth == 0 or rng.random() < 0.5:
        terms = [random_number(rng, depth) for _ in range(rng.choice([2, 2, 3]))]
        return f" {rng.choice(['<', '<=', '>', '>=', '==', '!='])} ".join(terms)
    a, b = (random_flag(rng, depth - 1) for _ in range(2))
    return rng.choice([f"{a} and {b}", f"({a} or {b})", f"{a} or {b}", f"not {a}"])


def test_random_formulas_agree_with_python():
    rng, compared, failed = random.Random(1), 0, 0
    for _ in range(1200):
        text = rng.choice([random_number, random_flag])(rng, 3)
        try:
            formula = parse_formula(text, KNOWN)
        except InputError as refusal:
            assert "correct the numbers" in str(refusal)
            continue
        try:
            expected = eval(text, vars(math) | VALUES | {"min": min})
        except (ArithmeticError, ValueError, TypeError):
            expected = math.nan
        if np.isnan(value := formula(VALUES)):
            failed += 1
            with pytest.raises(FormulaFailure) as failure:
                formula.at(VALUES)
            assert math.isnan(abs(expected)) or ") **" in str(failure.value), (
                text
            )  # Python's complex
        else:
            compared += 1
            assert value == formula.at(VALUES) == pytest.approx(expected, rel=1e-9, abs=1e-12), text
    assert compared > 600 and failed > 50


def test_noise_and_mutations_give_only_one_line_refusals_quickly():
    rng, refused, start = random.Random(2), 0, time.process_time()
    pieces = [*"()`'\",.^=!<>*-e_9\0\n٣²", " if ", " else ", " not ", "metal", "'tin'", "max(", ""]
    pieces += ["at(v, ", "mean(", "argmin(", "v", " * f"]
    curves = {"v": Curve(np.array([0.0, 3]), np.array([-1.0, 2])), "f": Curve(None, np.ones(3))}
    known, kinds = KNOWN | dict.fromkeys(curves, "number"), {"v": "curve", "f": "field"}
    for trial in range(3000):
        text = rng.randbytes(rng.randrange(40)).decode(errors="surrogateescape")
        if trial % 4:
            text = random_flag(rng, 1)
            if trial % 4 == 1:
                text = f"at({text.replace('y', rng.choice('vf'))}, argmax(v))"
            for _ in range(rng.randint(1, 3)):
                cut = rng.randrange(len(text) + 1)
                text = text[:cut] + rng.choice(pieces) + text[cut + rng.randrange(3) :]
        try:
            parse_formula(text, known, kinds)(VALUES | curves)
        except InputError as refusal:
            refused += 1
            assert str(refusal).isprintable() and len(str(refusal)) < 600
    assert 2000 < refused < 3000
    assert time.process_time() - start < 10


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "".join(f"{i} * x if x < {i} else " for i in range(1, 300)) + "0",
            lambda x: (x // 1 + 1) * x,
        ),
        ("max(" + ", ".join(f"x + {i}" for i in range(300)) + ")", lambda x: x + 299),
    ],
    ids=["else", "max"],
)
def test_memory_does_not_grow_with_a_formulas_length(text, expected):
    formula, x = parse_formula(text, {"x": "number"}), np.linspace(0, 298, 20_000)
    tracemalloc.start()
    try:
        found = formula({"x": x})
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert found == pytest.approx(expected(x))
    assert peak < 20 * x.nbytes
