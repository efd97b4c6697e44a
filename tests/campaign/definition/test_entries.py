import numpy as np
import pytest
from scipy import stats

from rpce_loop.campaign.definition.campaign_file import read_definition
from rpce_loop.errors import InputError

STUDY = """
[inputs]
material = { choices = ["steel", "aluminium"], weights = [3, 1] }
grade    = { choices = { S235 = { fy = 235e6 }, S355 = { fy = 355e6 } } }
gauge    = { choices = [1.5, 0.8, 1.0] }
plies    = { distribution = "integer", min = 2, max = 8 }
cracks   = { distribution = "poisson", mu = 2 }
facing   = { distribution = "uniform", min = 0, max = 360, periodic = true }
R1       = { distribution = "normal", mean = 1e4, std = "1%" }
area     = { formula = "pi * gauge**2 / 4" }
[groups]
lay_up = ["gauge", "plies"]
[outputs]
smax   = { min = 0, max = 3e8 }
margin = { formula = "grade.fy - smax" }
"""


def read(tmp_path, text):
    (tmp_path / "c.toml").write_text(text, encoding="utf-8")
    return read_definition(tmp_path / "c.toml").study


def test_each_kind_of_input_reaches_the_simulator_as_written_and_as_often(tmp_path):
    spec = read(tmp_path, STUDY)
    sent = [spec.values(x) for x in spec.space().sample(1024)]
    column = {name: np.array([values[name] for values in sent]) for name in sent[0]}
    assert np.mean(column["material"] == "steel") == 0.75
    assert (column["grade.fy"] == np.where(column["grade"] == "S235", 235e6, 355e6)).all()
    assert {type(values[name]) for values in sent for name in ("plies", "cracks")} == {int}
    assert set(column["plies"]) == set(range(2, 9))
    assert set(column["gauge"]) == {0.8, 1.0, 1.5}
    assert np.mean(column["cracks"] == 1) == pytest.approx(stats.poisson(2).pmf(1), abs=2e-3)
    assert column["R1"].std() == pytest.approx(100, rel=0.01)
    np.testing.assert_allclose(column["area"], np.pi * column["gauge"] ** 2 / 4)


def test_min_and_max_cut_a_count_and_keep_both_ends(tmp_path):
    distribution = (
        read(tmp_path, STUDY.replace("mu = 2", "mu = 2, min = 1, max = 3")).space().distributions[4]
    )
    masses = stats.poisson(2).pmf([1, 2, 3])
    assert distribution.values.tolist() == [1, 2, 3]
    np.testing.assert_allclose(distribution.masses, masses / masses.sum())


def test_a_choice_with_one_value_left_is_fixed_and_keeps_its_properties(tmp_path):
    spec = read(tmp_path, STUDY.replace("355e6 } }", "355e6 } }, weights = [0, 1]"))
    assert "grade" not in spec.input_names
    assert spec.values(spec.space().medians)["grade.fy"] == 355e6


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("[3, 1]", "[3]", "inputs.material.weights: give 2 numbers"),
        ('"aluminium"', '"steel"', "inputs.material.choices: 'steel' is there twice"),
        ("[1.5, 0.8, 1.0]", "[[1, 2], 3]", "inputs.gauge.choices: .* is neither"),
        ("[1.5, 0.8, 1.0]", "1.5", "inputs.gauge.choices: give a list"),
        ("choices = [1.5", "choice = [1.5", "inputs.gauge.choice: .*did you mean 'choices'"),
        ("{ fy = 355e6 }", "{ fu = 355e6 }", "inputs.grade.choices.S235: lacks fu"),
        ("{ fy = 355e6 }", "355e6", "inputs.grade.choices.S355: give its properties"),
        ("min = 2,", "min = 2.5,", "inputs.plies.min: must be a whole number"),
        ("mu = 2", "mu = -2", "inputs.cracks: .* is out of range"),
        ("mu = 2", "mu = 2, min = 500", "inputs.cracks: it has no value between"),
        ("max = 8", "max = 8, periodic = true", "inputs.plies: a periodic input needs"),
        ('"1%"', '"1%", periodic = true', "inputs.R1.periodic: add min and max"),
        ('"1%"', '"-1%"', "inputs.R1.std: must be a share above 0"),
        ("mean = 1e4", "mean = 0", "inputs.R1.std: a share of a mean of 0"),
        ("gauge**2", "gage**2", "inputs.area: .*did you mean 'gauge'"),
        ("gauge**2", "smax**2", "inputs.area: 'smax' is an output"),
        ('"plies"]', '"plys"]', "groups.lay_up: 'plys' is no input; did you mean 'plies'"),
        ('"plies"]', '"area"]', "groups.lay_up: 'area' is a formula"),
        ("lay_up", "gauge", "groups.gauge: an input has this name"),
        ("min = 0, max = 3e8", "min = 4e8, max = 3e8", "outputs.smax: min .* must not be above"),
        ("grade.fy -", "grade.fu -", "outputs.margin: .*did you mean 'grade.fy'"),
        ('- smax"', '- smax", key = "m"', "outputs.margin.key: cannot go with formula"),
        ("[inputs]", 'correlations = [["grade", "R1", 0.5]]\n[inputs]', "'grade' is a choice"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_its_fix(tmp_path, old, new, words):
    assert old in STUDY
    with pytest.raises(InputError, match=f"c.toml: .*{words}"):
        read(tmp_path, STUDY.replace(old, new))
