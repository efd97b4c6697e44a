import json
import shutil

import h5py
import numpy as np
import pytest
from scipy.special import ndtr

import rpce_loop
from study import A, B, Y, answer, moments, stored, write_study
from workbench import ROOT, until

K = 'k = { distribution = "uniform", min = 0.5, max = 2.5 }'


def by_hand(bench, inputs, outputs="y = {}"):
    bench.write("c.toml", f'[inputs]\n{inputs}\n[outputs]\n{outputs}\n[surrogate]\nmethod = "lars"')


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ("min = 1, max = 3", "min = 1.5, max = 2.5", moments(b=(1.5, 2.5))),
        (B, "b = 2", moments(b=(2, 2))),
        (f"{A}\n{B}", f"{B}\n{A}", moments()),
    ],
)
def test_an_edit_within_the_runs_is_answered_without_a_new_one(study, old, new, expected):
    before = stored()[1]
    study.edit(old, new)
    assert "Converged" in study.run("resume", "c.toml").stdout
    assert answer(study) == pytest.approx(expected, rel=1e-6)
    assert study.calls() == []
    record, after = stored()
    assert all((before[name] == after[name]).all() for name in "aby")
    study.run("resume", "c.toml")
    assert len(stored()[0].history) == len(record.history) == 2
    with h5py.File("c.h5") as file:
        assert file["edits/fits"][:].tolist() == [1]
        assert list(json.loads(file["edits/resolved"][0])["inputs"]["laws"]) == ["a", "b"]


def test_a_correlation_moves_the_deviation(study):
    study.edit("[inputs]", 'correlations = [["a", "b", 0.7]]\n[inputs]')
    study.run("resume", "c.toml")
    rho = 2 * np.sin(np.pi * 0.7 / 6)
    u = ndtr(np.random.default_rng(0).multivariate_normal([0, 0], [[1, rho], [rho, 1]], 200_000))
    assert answer(study)[1] == pytest.approx(np.std(2 * u[:, 0] + (1 + 2 * u[:, 1]) ** 2), rel=0.01)


def test_an_unedited_campaign_is_not_fitted_again(study):
    study.edit("[inputs]", "# a remark\n[inputs]")
    study.run("resume", "c.toml")
    record = stored()[0]
    assert (len(record.history), record.earlier, "domain" in record.study.inputs) == (1, [], False)


@pytest.mark.slow
def test_a_fixed_input_that_becomes_uncertain_keeps_each_value_that_it_had(study):
    study.edit("k = 1", "k = 2")
    study.run("resume", "c.toml", "--max-runs", 14, "--r2", 1 - 1e-16, "--no-wait")
    study.run("ask", "c.toml", "-n", 2)
    study.run("resume", "c.toml")
    study.edit("k = 2", K)
    said = study.run("resume", "c.toml", "--max-runs", 60, "--r2", 0.999).stdout
    columns = stored()[1]
    assert columns["k"][:14].tolist() == [1] * 12 + [2] * 2
    assert columns["y"] == pytest.approx(columns["k"] * columns["a"] + columns["b"] ** 2)
    assert "predate" not in said
    variance = (1.5**2 + 1 / 3) * 4 / 3 - 1.5**2 + moments(k=0)[1] ** 2
    assert answer(study) == pytest.approx((1.5 + 13 / 3, np.sqrt(variance)), rel=0.01)


@pytest.mark.slow
def test_an_added_input_takes_its_was_and_a_corrected_one(study):
    study.edit("k = 1", 'k = 1\nc = { distribution = "uniform", min = 0, max = 1, was = 5 }')
    study.run("resume", "c.toml")
    assert stored()[1]["c"].tolist() == [5] * 12
    study.edit("was = 5", "was = 0.5")
    study.run("resume", "c.toml")
    assert stored()[1]["c"].tolist() == [0.5] * 12
    assert stored()[0].study.space().fitted_over.ranges[2].tolist() == [0, 1]


@pytest.mark.parametrize(("was", "columns"), [(2, ["a", "b"]), (3, ["a", "b", "c"])])
def test_an_added_fixed_input_is_held_if_it_had_another_value(study, was, columns):
    study.edit("k = 1", f"k = 1\nc = {{ value = 2, was = {was} }}")
    assert "predate" not in study.run("resume", "c.toml").stdout
    assert stored()[0].study.input_names == columns
    assert bool(study.json("status", "c.h5")["outputs"]["y"]["unexplored"]) == (was != 2)


@pytest.mark.slow
def test_points_that_were_never_launched_follow_the_new_distribution(bench):
    write_study(bench)
    bench.write("hold", "")
    bench.run("start", "c.toml", "--no-wait")
    until(lambda: len(bench.calls()) == 4)
    flying = stored()[1]["a"][:4]
    bench.edit(A, A.replace("min = 0, max = 2", "min = 5, max = 6"))
    bench.edit(Y, "z = { pattern = 'z = (\\S+)' }\ny = { pattern = 'z = (.*)' }")
    bench.run("resume", "c.toml", "--no-wait")
    (bench.folder / "hold").unlink()
    bench.run("resume", "c.toml")
    columns = stored()[1]
    assert (columns["a"][:4] == flying).all() and (columns["a"][4:] >= 5).all()
    assert columns["z"] == pytest.approx(columns["a"] * columns["b"])
    assert (columns["y"] == columns["z"]).all()
    assert len(bench.calls()) == 12


def test_points_that_were_handed_out_keep_their_values_when_an_input_is_fixed(bench):
    by_hand(bench, f"{A}\n{B}")
    asked = bench.run("ask", "c.toml").stdout
    bench.edit(B, "b = 2")
    assert bench.run("ask", "c.toml").stdout == asked


@pytest.mark.slow
def test_choices_are_added_removed_and_reordered(bench):
    def choices(**strengths):
        listed = ", ".join(f"{name} = {{ fy = {fy} }}" for name, fy in strengths.items())
        by_hand(
            bench,
            f"{A}\nm = {{ choices = {{ {listed} }} }}",
            'y = {}\nd = { formula = "m.fy - y" }',
        )

    choices(steel=10, alu=20, ti=30)
    a, offsets = np.linspace(0.02, 1.98, 30), {"steel": 0, "alu": 1, "ti": 5}
    labels = [*offsets] * 10
    rows = [f"{x},{m},{x + offsets[m]}" for x, m in zip(a, labels, strict=True)]
    bench.write("r.csv", "\n".join(["a,m,y", *rows]))
    bench.run("tell", "c.toml", "r.csv")
    margins = stored()[1]["d"]
    choices(ti=30, steel=10)
    bench.run("resume", "c.toml")
    assert answer(bench) == pytest.approx((3.5, np.sqrt(1 / 3 + 6.25)), rel=1e-4)
    assert answer(bench, "d")[0] == pytest.approx(16.5, rel=1e-3)
    with h5py.File("c.h5") as file:
        assert (
            file["runs/labels/1"].asstr()[:][file["runs/inputs"][:30, 1].astype(int)].tolist()
            == labels
        )
    choices(ti=31, steel=10, brass=5)
    said = bench.run("resume", "c.toml").stdout
    assert stored()[1]["d"][:30] == pytest.approx(margins + np.tile([0, 0, 1], 10))
    assert "(inputs.m.ti.fy), and 10 of the" in said
    assert "brass" in bench.run("ask", "c.toml").stdout
    bench.write("c.toml", (bench.folder / "c.toml").read_text().replace("{ fy", "{ E = 1, fy"))
    assert "'alu', whose E is not known" in bench.refused("resume", "c.toml")


@pytest.mark.slow
def test_a_campaign_of_format_version_1_can_be_edited(bench):
    shutil.copy(ROOT / "tests/fixtures/version-1.h5", "c.h5")
    record, before = stored()
    first = record.study.output_names[0]
    text = record.text.replace("[outputs]", f'[outputs]\ntwice = {{ formula = "2 * {first}" }}')
    bench.write("c.toml", text)
    bench.run("ask", "c.toml")
    assert stored()[1]["twice"][:24] == pytest.approx(2 * before[first], nan_ok=True)
    models = rpce_loop.load("c.h5").models
    assert models["twice"].mean == pytest.approx(2 * models[first].mean, rel=1e-3)


def test_a_saved_model_keeps_a_held_input_fixed(study):
    study.edit(B, "b = 2")
    study.run("resume", "c.toml")
    rpce_loop.save(rpce_loop.load("c.h5").model(), "m.h5")
    header, row = study.run("predict", "m.h5", "a=0.5").stdout.splitlines()
    assert header == "a,y,y_std"
    assert float(row.split(",")[1]) == pytest.approx(4.5)


def answer_points(bench, simulate):
    """Tell y for what is asked. False once nothing is."""
    header, *rows = bench.run("ask", "c.toml").stdout.splitlines()
    lines = [f"{row},{simulate(*map(float, row.split(',')))}" for row in rows]
    bench.write("r.csv", "\n".join([f"{header},y", *lines]))
    return bool(rows and bench.run("tell", "c.toml", "r.csv"))


@pytest.mark.slow
def test_a_settled_chance_opens_again_for_an_input_that_never_varied(bench):
    unit = '{ distribution = "uniform", min = 0, max = 1'
    goal = 'y = {}\n[goal]\nchance = "y > 2.5"'
    by_hand(bench, inputs := "".join(f"{n} = {unit} }}\n" for n in "abc"), goal)
    while answer_points(bench, lambda *x: sum(x)):
        pass
    by_hand(bench, f"{inputs}t = {unit}, was = 0 }}", goal)
    bench.run("resume", "c.toml")
    assert "no run has tried a large part of t" in bench.json("status", "c.h5")["goal"]["doubts"]
    while answer_points(bench, lambda *x: sum(x)):
        pass
    found = bench.json("status", "c.h5")["goal"]
    assert found["probability"] == pytest.approx((1.5**4 - 4 * 0.5**4) / 24, rel=0.03)


def test_numbers_among_choices_keep_their_properties_through_edits(bench):
    bolts = "n = { choices = { 4 = { pitch = 1 }, 6 = { pitch = 2 }, 8 = { pitch = 5 } } }"
    by_hand(bench, f"{A}\n{bolts}", 'y = {}\nz = { formula = "y * n.pitch" }')
    answer_points(bench, lambda a, n, *_: a + n)
    bench.edit(", 8 = { pitch = 5 }", "")
    bench.edit("pitch = 1", "pitch = 3")
    assert "inputs.n.4.pitch" in bench.run("resume", "c.toml").stdout
    ratios = {run["n"]: float(run["z"]) / float(run["y"]) for run in bench.runs() if run["y"]}
    assert ratios == pytest.approx({"4": 3, "6": 2, "8": 5})


def test_replicates_are_stored_though_they_lack_a_later_output(bench):
    by_hand(bench, f"{A}\n{B}")
    answer_points(bench, lambda a, b: a + b)
    bench.edit("y = {}", "y = {}\nz = {}")
    bench.write("r.csv", "a,b,y\n1,2,3.1\n1,2,2.9\n")
    assert "2 made elsewhere" in bench.run("tell", "c.toml", "r.csv").stderr
