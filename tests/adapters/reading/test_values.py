import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpce_adapters.errors import RunFailure
from rpce_adapters.reading.values import read_number

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=200)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1.5D+03", 1500), ("-.25E-02", -0.0025), ("2.5-107", 2.5e-107), ("+7.", 7), ("−1q2", -100)],
)
def test_fortran_numbers_are_read(text, value):
    assert read_number(text) == value


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        *[(text, "NaN") for text in ("NaN", "-nan(ind)", "1.#QNAN0", "-1.#IND")],
        *[(text, "infinite") for text in ("Infinity", "-Inf", "1e999", "1.#INF")],
        ("********", "overflowed"),
        ("1,5", "comma"),
        ("", "empty"),
        *[(text, "not a number") for text in ("1_000", "2024-12", "1.5-10", "1.5e", "0x10", "٣")],
    ],
)
def test_what_is_no_finite_number_fails_with_the_reason(text, reason):
    with pytest.raises(RunFailure, match=reason):
        read_number(text)


@seeded
@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from("eEdDqQ"))
def test_any_float_comes_back_exactly(value, letter):
    mantissa, exponent = f"{value:.17e}".split("e")
    assert read_number(repr(value)) == read_number(mantissa + letter + exponent) == value
    assert read_number(f"{mantissa}{int(exponent):+04d}") == value


@seeded
@given(st.text("0123456789+-.eE", max_size=8))
def test_plain_numbers_are_read_as_python_reads_them(text):
    try:
        expected = float(text)
    except ValueError:
        is_fortran = "." in text and text[-4:-3] in ("+", "-") and "e" not in text.lower()
        if is_fortran:
            return
        expected = math.inf
    if math.isinf(expected):
        with pytest.raises(RunFailure):
            read_number(text)
    else:
        assert read_number(text) == expected
