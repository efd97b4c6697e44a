import json
import re

import pytest

from adapters.study import NAMES, VALUES
from rpce_adapters.definition.preview import preview
from rpce_adapters.errors import SetupError


def deck(rig, text):
    rig.write("deck", text)
    return rig.setup(command="solve", templates=["deck"], **NAMES)


def test_formulas_reach_the_deck_the_command_the_environment_and_the_file_names(rig):
    rig.write("deck", "{{L / 10:.3e}} {{L*2}} {{L-1}} {{2 * plies}} {{plies:03d}} {{grade:6s}}|")
    result = rig.run(
        VALUES,
        command="printf '%s\\n' {{grade}} {{'a: b' if L > 1 else 'c'}} $F > {{run + 100}}; "
        "echo {{area}}",
        env={"F": "{{grade.fy / 1e6:.0f}}"},
        templates=["deck"],
        outputs={"y": {}, "fy": {"file": "{{run + 100}}"}},
        **NAMES,
    )
    folder = rig.runs / "0001"
    assert result.outputs == {"y": 9, "fy": 355}
    assert (folder / "deck").read_text() == "2.500e-01 5.0 1.5 8 004 S 355 |"
    assert (folder / "101").read_text() == "S 355\na: b\n355\n"
    assert json.loads((folder / "inputs.json").read_text()) == VALUES


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ('{{1}} {{1, 2}} {{}} {{"a": 1}} {{ u + v }} {{2*pi}}', ""),
        ("{{L * plys}}", "'plys' names no input; did you mean 'plies'?"),
        ("{{2 * plys}}", "'plys' names no input; did you mean 'plies'?"),
        ("{{L * zzz}}", "'zzz' names no input"),
        ("{{L,0,0}}", "it is a list, and a placeholder holds one value"),
    ],
)
def test_braces_that_are_no_formula_stay_and_doubtful_ones_warn(rig, text, warning):
    setup = deck(rig, text)
    assert setup.templates[0].fill(VALUES).decode() == text
    said = [w.partition("left as it is: ")[2] for w in setup.warnings if "left as" in w]
    assert said == [warning] * bool(warning)


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("{{L^2}}", "write ** for a power"),
        ("{{L*0,5}}", "with a point"),
        ("{{sqr(L)}}", "did you mean 'sqrt'?"),
        ("{{grade.fu}}", 'did you mean "grade.fy"?'),
        ("{{plies / 2:d}}", "is a real number"),
        ("{{area:d}}", "is a real number"),
        ("{{grade:.3f}}", "is text"),
    ],
)
def test_a_wrong_formula_is_refused_before_any_run(rig, text, complaint):
    with pytest.raises(SetupError, match=f"deck:2: .*{re.escape(complaint)}"):
        deck(rig, "\n" + text)


def test_a_formula_without_a_value_fails_that_run_by_name(rig):
    result = rig.run(VALUES, command="echo {{log(L - d)}}", **NAMES)
    assert result.reason == "command:1: {{log(L - d)}} has no value: log of -0.5 is undefined"


def test_an_input_counts_as_used_through_formulas_and_properties(rig):
    warnings = deck(rig, "{{area}} {{grade.fy}} {{L * gauge / mesh}} {{plies}}").warnings
    assert [warning.split(":")[0] for warning in warnings] == ["inputs.cracks"]


def test_rounding_is_judged_on_the_values_that_a_placeholder_can_take(rig):
    exact = "{{gauge:.2f}} {{plies:.0f}} {{plies / 2:.1f}} {{grade.fy:.2e}}"
    exact += "{{mesh / 4:.0f}} {{plies:s}}"
    rounded = ["{{gauge:.1f}}", "{{area:.2f}}", "{{L / d * 1.2:.2f}}", "{{mesh / 3:.2f}}"]
    warnings = preview(deck(rig, exact + "".join(rounded)), 1, VALUES).warnings
    assert [w.removeprefix("deck:1: ").split(" rounds")[0] for w in warnings] == rounded
