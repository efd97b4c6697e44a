import subprocess

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpce_adapters.calls.deck import read_template
from rpce_adapters.calls.names import Names
from rpce_adapters.calls.templates import parse
from rpce_adapters.errors import RunFailure, SetupError

NAMES = Names(["x1", "x10", "a/b c"], ["n", "text"])
FLOATS = st.floats(allow_nan=False, allow_infinity=False)
seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def template(text):
    return parse(text, "deck", NAMES, "simulator.templates")


@pytest.mark.parametrize(
    ("text", "filled"),
    [
        ("{{x1}} {{x10}} {{ x1 }}", "0.1 2.5e-09 0.1"),
        ("{{a/b c:.1e}}", "3.0e+00"),
        ("{{x1:8.3f}}|{{n:03d}}|{{n:.1f}}|{{text:>3}}", "   0.100|007|7.0| on"),
        ("{{{x1}}}", "{0.1}"),
        ("{{1,2},{3,4}} {x1} ${x1} %s \\1 {{}} {{1}}", None),
        ('{{"{{"}}x1}}', "{{x1}}"),
    ],
)
def test_only_placeholders_change(text, filled):
    values = {"x1": 0.1, "x10": 2.5e-9, "a/b c": 3.0, "n": 7, "text": "on"}
    assert template(text).fill(values) == (filled or text)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a\nb\n{{X10}}", 'deck:3: {{X10}} names no input; did you mean "x10"?'),
        ("{{x1:%.3f}}", "no valid format"),
        ("{{x1:,.1f}}", "no valid format"),
        ("{{x1:.1%}}", "no valid format"),
        ("{{x1:9999999999f}}", "no valid format"),
        ("{{x1:d^9g}}", "no valid format"),
        ("{{x1:d}}", "is a real number"),
    ],
)
def test_a_bad_placeholder_is_refused_with_its_line(text, complaint):
    with pytest.raises(SetupError) as caught:
        template(text)
    assert complaint in str(caught.value)


@pytest.mark.parametrize(
    ("text", "value", "complaint"),
    [
        ("{{x1:8.1f}}", 2.1e11, "does not fit in 8"),
        ("{{x1:4.2f}}", -1.0, "does not fit in 4"),
        ("{{x1:.4f}}", 3e-9, "to zero"),
        ("{{x1:_>9.4f}}", -3e-9, "to zero"),
        ("{{x1:0<9.0f}}", 2.0, "changes the value"),
        ("{{x1:0<9.1e}}", 2e3, "changes the value"),
        ("{{n:d}}", 2.5, "does not suit"),
    ],
)
def test_a_value_that_would_be_misread_is_refused(text, value, complaint):
    with pytest.raises(RunFailure, match=complaint):
        template(text).fill({"x1": value, "n": value})


@seeded
@given(FLOATS)
def test_the_default_format_loses_nothing(value):
    assert float(template("{{x1}}").fill({"x1": value})) == value


@seeded
@given(FLOATS, st.integers(1, 25), st.integers(0, 12), st.sampled_from("efg"))
def test_a_fixed_width_is_kept_exactly_or_refused(value, width, digits, kind):
    expected = f"%{width}.{digits}{kind}" % value
    field = template(f"{{{{x1:{width}.{digits}{kind}}}}}")
    if len(expected) > width or (
        value != 0 and float(expected) in (0, float("inf"), -float("inf"))
    ):
        with pytest.raises(RunFailure):
            field.fill({"x1": value})
    else:
        assert field.fill({"x1": value}) == expected


@seeded
@given(pieces=st.lists(st.binary(max_size=30).filter(lambda b: b"{{" not in b), max_size=4))
def test_every_other_byte_is_unchanged(tmp_path_factory, pieces):
    folder = tmp_path_factory.getbasetemp()
    pieces = [b"*", *pieces]
    (folder / "deck").write_bytes(b"{{x1}}".join(pieces))
    assert read_template("deck", folder, NAMES).fill({"x1": 2.5}) == b"2.5".join(pieces)


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "utf-8"])
def test_a_byte_order_mark_and_its_encoding_are_kept(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("\ufeffé={{x1}}\r\n".encode(encoding))
    filled = read_template("deck", tmp_path, NAMES).fill({"x1": 2.5})
    assert filled == "\ufeffé=2.5\r\n".encode(encoding)


def test_bytes_that_only_start_like_utf_16_are_kept(tmp_path):
    (tmp_path / "deck").write_bytes(b"\xff\xfe{{x1}}\xf7")
    assert read_template("deck", tmp_path, NAMES).fill({"x1": 2.5}) == b"\xff\xfe2.5\xf7"


@settings(seeded, max_examples=40)
@given(st.text("ab '\"$`\\()#;*é!", min_size=1))
def test_a_text_reaches_the_command_unchanged_in_any_quotes(text):
    forms = ["{{text}}", '"{{text}}"', "'{{text}}'", '"$(printf %s {{text}})"', "\\'{{text}}"]
    command = template("# it's a comment\nprintf '%s\\n' " + " ".join(forms))
    printed = subprocess.check_output(["sh", "-c", command.fill_command({"text": text})], text=True)
    assert printed.split("\n") == [text] * 4 + ["'" + text, ""]
