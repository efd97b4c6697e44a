"""Curves and fields through a campaign's life: v = k a t + b and u = a b t."""

import shutil

import h5py
import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.campaign.driving import orchestrator
from rpce_loop.campaign.store import file, saving
from rpce_loop.campaign.store.fits import loop_of
from rpce_loop.formulas.curves import Curve
from rpce_loop.loop import telling
from rpce_loop.loop.matching import REPEAT
from study import U, V, Y, stored, write_curve_study
from workbench import Bench

T = np.linspace(0, 1, 11)
PEAK = 'peak = { formula = "max(v)" }'


def write_small_study(bench):
    write_curve_study(bench)
    bench.edit(f"{Y}\n", "")
    bench.edit("= 12", "= 8")


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("curves"))
    write_small_study(bench)
    bench.write("short.3", "")
    bench.write("summary.txt", bench.run("start", bench.folder / "c.toml").output)
    for name in ("calls.log", "short.3"):
        (bench.folder / name).unlink()
    return bench.folder


@pytest.fixture
def curves(bench, finished):
    """A copy of the study of eight runs, of which the third was cut short."""
    shutil.copytree(finished, bench.folder, dirs_exist_ok=True)
    return bench


def assert_v_is_right(k=1):
    found = rpce_loop.load("c.h5").model("v").predict([[0.5, 2.5]])
    np.testing.assert_allclose(found[0], k * 0.5 * T + 2.5, atol=0.05)


def test_curves_are_stored_as_read_and_a_common_axis_once(curves):
    with h5py.File("c.h5") as stored_file:
        numbers, (a, b) = stored_file["curve_numbers"][:], stored_file["runs/inputs"][:].T
        for run, (first, last, start, stop) in enumerate(stored_file["curves/runs/0"]):
            t = T[: 6 if run == 2 else 11]
            np.testing.assert_allclose(numbers[first:last], t)
            np.testing.assert_allclose(numbers[start:stop], a[run] * t + b[run])
    assert len(numbers) == (7 + 1) * 11 + 2 * 6
    assert_v_is_right()


def test_the_summary_and_status_describe_a_curve_and_status_reads_none(curves, monkeypatch):
    said = (curves.folder / "summary.txt").read_text()
    assert "v: a curve of 11 points, t from 0 to 1\n" in said
    assert "run 3 failed: v: it is cut short at 0.5, and other runs reach 1" in said
    assert "--retry-failed" in said
    assert "standard deviation" not in said
    monkeypatch.setattr(file, "read_curves", None)
    assert "v is a curve of 11 points, t from 0 to 1." in curves.run("status", "c.h5").stdout
    figures = curves.json("status", "c.h5")["outputs"]["v"]
    assert figures["mean"] == pytest.approx(2.5, abs=0.05)
    assert figures["extent"] == {"size": 11, "start": 0, "end": 1, "trimmed": False}
    curves.run("cancel", "c.h5")


def test_a_limit_on_a_curve_is_refused_with_the_formula_to_use(bench):
    write_small_study(bench)
    bench.edit('over = "t"', 'over = "t", max = 4')
    said = bench.refused("start", "c.toml")
    assert "outputs.v.max" in said
    assert 'v_max = { formula = "max(v)", max = 4 }' in said


@pytest.mark.slow
def test_new_fields_that_are_all_of_another_size_stop_the_loop(curves, monkeypatch):
    curves.edit(V, U)
    monkeypatch.setattr(orchestrator, "FAILURES_IN_A_ROW", 2)
    for number in range(9, 21):
        curves.write(f"short.{number}", "")
    said = curves.run("resume", "c.toml", "--max-runs", "20", "--r2", "0.9999999999", status=1)
    assert "runs all failed" in said.stderr and len(curves.calls()) < 12


@pytest.mark.slow
def test_a_formula_does_not_revive_a_cut_run_but_a_retry_does(curves):
    curves.edit(V, f"{V}\n{PEAK}")
    curves.run("resume", "c.toml")
    record, columns = stored()
    assert (record.runs[2].status, curves.calls()) == ("failed", [])
    good = np.arange(8) != 2
    np.testing.assert_allclose(columns["peak"][good], (columns["a"] + columns["b"])[good])
    curves.run("resume", "c.toml", "--retry-failed")
    record, columns = stored()
    assert (record.runs[2].status, len(curves.calls())) == ("ok", 1)
    np.testing.assert_allclose(columns["peak"], columns["a"] + columns["b"])
    assert len(record.superseded[0].curve.values) == 6


@pytest.mark.slow
def test_a_number_from_a_cut_run_does_not_come_back_once_the_run_is_made_again(curves):
    end = '\nend = { file = "v.txt", column = "v" }'
    for old, new, flags in ((V, V + end, ()), (V + end, V, ["--retry-failed"]), (V, V + end, ())):
        curves.edit(old, new)
        curves.run("resume", "c.toml", *flags)
    columns = stored()[1]
    np.testing.assert_allclose(columns["end"], columns["a"] + columns["b"])


@pytest.mark.slow
def test_a_field_is_read_from_kept_folders_and_a_removed_curve_comes_back(curves):
    curves.edit(V, U)
    assert "u: a field of 11 values" in curves.run("resume", "c.toml").stdout
    record, columns = stored()
    assert record.runs[2].reason == "u: it has 6 values, and other runs have 11"
    np.testing.assert_allclose(
        record.runs[0].curves["u"].values, columns["a"][0] * columns["b"][0] * T
    )
    shutil.rmtree("c.runs")
    curves.edit(U, V)
    curves.run("resume", "c.toml")
    assert_v_is_right()
    assert (stored()[0].runs[2].cut_curve, curves.calls()) == ("v", [])


@pytest.mark.slow
@pytest.mark.parametrize("by_hand", [False, True])
def test_a_curve_that_becomes_a_number_or_a_field_never_lends_it_its_mean(curves, by_hand):
    if by_hand:
        curves.edit('command = "sh deck.sh {{campaign_dir}}"\ntemplates = ["deck.sh"]\n', "")
    curves.edit('over = "t"', 'reduce = "first"')
    curves.run("resume", "c.toml")
    record, columns = stored()
    np.testing.assert_allclose(columns["v"], np.nan if by_hand else columns["b"])
    assert not any(run.curves for run in record.runs)
    curves.edit('reduce = "first"', "curve = true")
    curves.run("resume", "c.toml")
    assert [curve.axis for curve in stored()[0].runs[0].curves.values()] == [None] * (not by_hand)
    if not by_hand:
        curves.edit("curve = true", 'over = "t"')
        curves.run("resume", "c.toml")
        assert_v_is_right()


@pytest.mark.slow
def test_during_a_rerun_the_old_model_keeps_its_own_curves(curves):
    before = rpce_loop.load("c.h5").model("v").predict([[0.5, 2.5]], True)
    curves.edit("k = 1", "k = 3")
    curves.write("hold", "")
    curves.run("resume", "c.toml", "--rerun", "--no-wait")
    with pytest.warns(UserWarning, match="being made again"):
        during = rpce_loop.load("c.h5").model("v").predict([[0.5, 2.5]], True)
    np.testing.assert_array_equal(during, before)
    (curves.folder / "hold").unlink()
    curves.run("resume", "c.toml")
    assert_v_is_right(k=3)
    record, columns = stored()
    np.testing.assert_allclose(
        record.superseded[0].curve.values, columns["a"][0] * T + columns["b"][0]
    )


def test_a_curve_that_changes_but_keeps_its_mean_calls_for_a_new_fit(curves):
    loop = loop_of(file.Store.open(curves.folder / "c.h5"))
    assert not loop.stale
    own = loop.ledger.runs[0].curves
    own["v"] = Curve(2 * T, own["v"].values)
    assert loop.stale


def test_a_told_curve_replaces_a_cut_one_even_with_the_same_mean(curves, monkeypatch):
    loop = loop_of(file.Store.open(curves.folder / "c.h5"))
    run = loop.ledger.runs[2]

    def tell(curve):
        return loop.tell(run.x[None], np.zeros((1, 1)), [""], [{"v": curve}]).tolist()

    assert tell(run.curves["v"]) == [REPEAT]
    whole = Curve(T, np.full(11, run.y[0]))
    with monkeypatch.context() as patch, pytest.raises(ValueError, match="limit of 90 values"):
        patch.setattr(telling, "MAX_CAMPAIGN_VALUES", 90)
        tell(whole)
    assert (tell(whole), run.status, len(loop.ledger.runs)) == ([0], "ok", 8)


def test_the_first_run_shows_that_the_budget_has_too_many_values(bench, monkeypatch):
    write_small_study(bench)
    bench.edit("initial = 8", "initial = 2")
    bench.edit("parallel = 4", "parallel = 1")
    monkeypatch.setattr(orchestrator, "MAX_CAMPAIGN_VALUES", 35)
    assert "resume c.h5 --max-runs 3" in bench.refused("start", "c.toml")
    assert bench.json("status", "c.h5")["runs"] == {"ok": 1, "failed": 0, "pending": 1}
    bench.run("resume", "c.h5", "--max-runs", 3)
    assert len(bench.calls()) == len(stored()[0].having("ok")) == 3


@pytest.mark.parametrize("interrupted", [True, pytest.param(False, marks=pytest.mark.slow)])
def test_costly_commits_are_put_off_and_folders_stay_until_then(bench, monkeypatch, interrupted):
    write_small_study(bench)
    bench.edit("= 8", "= 4")
    bench.edit("parallel = 4", "parallel = 1")
    bench.edit("[design]", 'keep = "none"\n[design]')
    monkeypatch.setattr(saving, "QUICK_VALUES", 0)
    monkeypatch.setattr(saving, "PATIENCE", 1e6)
    launch = orchestrator.Runner.launch

    def watched(runner, number, values):
        if number == 4:
            assert len(stored()[0].having("ok")) == 1
            assert [runner.folder(n).exists() for n in (1, 2, 3)] == [False, True, True]
            if interrupted:
                raise KeyboardInterrupt
        launch(runner, number, values)

    monkeypatch.setattr(orchestrator.Runner, "launch", watched)
    bench.run("start", "c.toml", status=130 * interrupted)
    assert len(stored()[0].having("ok")) == 4 - interrupted
    assert not list(bench.folder.glob("c.runs/[0-9]*"))


@pytest.mark.slow
def test_axes_that_share_no_stretch_are_modelled_from_their_own_starts(bench):
    write_small_study(bench)
    bench.edit('"%g %.17g %.17g\\n", t,', '"%.17g %.17g %.17g\\n", t + 20 * {{a}},', "deck.sh")
    assert "each run has its own ends" in bench.run("start", "c.toml").stdout
    model = rpce_loop.load("c.h5").model("v")
    assert model.end([[1.0, 2.0]]) == pytest.approx(21)
    curve = model.predict([[1.0, 2.0]])[0]
    there = ~np.isnan(curve)
    assert there.any() and curve[there] == pytest.approx(model.axis[there] - 20 + 2, abs=1e-6)


@pytest.mark.slow
def test_ends_that_do_not_follow_the_inputs_keep_the_campaign_from_converging(bench):
    write_small_study(bench)
    bench.edit("last=10", "last=$((9 + {{run}}))", "deck.sh")
    bench.edit(V, f"{V}\n{U.replace('curve = true', 'over = 1')}")
    said = bench.run("start", "c.toml").stdout
    assert "t from 0 to 1.7 at most, as each run has its own ends" in said
    record = stored()[0]
    assert len(record.having("ok")) == 8 and record.scores["v"].r2_lower < 0.9
    assert record.study.axes == {"v": "t", "u": "axis"}


@pytest.mark.parametrize("axis", [T[::-1], pytest.param(None, marks=pytest.mark.slow)])
def test_a_saved_model_predicts_what_the_fitted_one_did(bench, axis):
    x = np.random.default_rng(0).uniform(size=(10, 2))
    inputs = dict.fromkeys("ab", stats.uniform())
    model = rpce_loop.fit(
        x, np.exp(np.outer(x[:, 0], T)) + x[:, 1:], inputs, axis=axis, method="lars"
    )
    rpce_loop.save(model, "m.h5", "v")
    restored = rpce_loop.load("m.h5").model()
    np.testing.assert_allclose(restored.predict(x / 2, True), model.predict(x / 2, True))
    assert restored.accuracy == model.accuracy
    assert not loop_of(file.Store.open(bench.folder / "m.h5")).stale
