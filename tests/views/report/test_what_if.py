import csv
import io
import shlex
import shutil
from itertools import product

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.formulas.operations import FORMULA_OPERATIONS
from rpce_loop.inputs.space import as_inputs
from rpce_loop.posterior import curve_numbers as numbers
from rpce_loop.surrogate import model_selection as race
from rpce_loop.surrogate.base_models import GAUSSIAN_PROCESSES
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.views.report import section
from rpce_loop.views.report.canvas import Picture
from rpce_loop.views.report.what_if.sliders import Sliders
from workbench import INPUTS, ROOT, design

browser = pytest.mark.browser
UNIT = [stats.uniform()] * 3
T = np.linspace(0, 1, 60)
MOVE = """shares => document.querySelectorAll('.control').forEach((control, i) => {
    control.value = Math.round(shares[i] * (control.max ?? control.length - 1));
    control.dispatchEvent(new Event('input', {bubbles: true}));
})"""
FIGURES = """() => whatIf.outputs.map(({name}) => {
    const {value, bar} = predicted(name, chosen());
    return [value, bar].flat();
})"""


@pytest.fixture(scope="module")
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=shutil.which("chromium"))


@pytest.fixture
def opened(bench, chromium, monkeypatch):
    """The report of c.h5, without the figures that take most of its time."""
    monkeypatch.setattr(Picture, "svg", "")
    monkeypatch.setattr(section, "_effects", lambda *_: [])
    page, noise = chromium.new_page(), []
    for event in ("console", "pageerror", "dialog", "request"):
        page.on(event, lambda happening: noise.append(getattr(happening, "url", happening)))

    def show(change=lambda text: text):
        bench.run("report", "c.h5")
        path = bench.folder / "c.html"
        path.write_text(change(path.read_text("utf-8")), "utf-8")
        page.goto(path.as_uri())
        page.wait_for_selector("#what-if:not([aria-busy])")
        return page

    yield show
    assert set(noise) == {(bench.folder / "c.html").as_uri()}
    page.close()


def printed(bench, page):
    """What the command on the page gives: for each output, its values and then its bars."""
    words = shlex.split(page.text_content("#what-if code"))[1:]
    _, row = csv.reader(io.StringIO(bench.run(*words).stdout))
    return np.array(row[len(words) - 2 :], float)


def assert_equals_predict(bench, page, moves=6):
    models, rng = rpce_loop.load("c.h5").models, np.random.default_rng(1)
    assert all(page.locator(".predicted output").all_text_contents())
    count, seen = page.locator(".control").count(), set()
    for shares in [*rng.random((moves, count)), np.zeros(count), np.ones(count)]:
        page.evaluate(MOVE, shares.tolist())
        seen.add(page.text_content("#what-if code"))
        expected = printed(bench, page)
        for model, own in zip(models.values(), page.evaluate(FIGURES), strict=True):
            theirs, expected = np.split(expected, [len(own)])
            slack = 1e-7 * np.sqrt(model.overall[1]) + 1e-3 * np.tile(theirs[len(own) // 2 :], 2)
            assert np.all(np.abs(own - theirs) <= slack + 1e-12), (model, own, theirs)
        assert not len(expected)
    assert len(seen) > 3


def told(bench, outputs, header, rows, inputs=INPUTS):
    bench.write("c.toml", f"{inputs}\n[outputs]\n{outputs}")
    bench.write("r.csv", "\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    bench.run("tell", "c.toml", "r.csv")


@pytest.fixture(scope="module")
def mixed():
    distributions = {
        "u": stats.uniform(1, 2),
        "g": stats.gumbel_r(5, 0.5),
        "n": stats.randint(2, 6),
        "turn": rpce_loop.Periodic(stats.uniform(0, 360)),
        "metal": rpce_loop.Choice(["a b", "it's", "<i>", "d"]),
    }
    x = (inputs := as_inputs(distributions)).sample(64)
    y = x[:, 0] ** 2 * (1 + x[:, 4]) / x[:, 1] + 0.3 * np.sin(np.radians(x[:, 3])) + 0.2 * x[:, 2]
    with pytest.MonkeyPatch.context() as patch:  # no part drops out of the race
        patch.setattr(race, "BEHIND", np.inf)
        patch.setattr(race, "BEHIND_AT_FIRST", np.inf)
        return rpce_loop.fit(inputs.decoded(x), y, distributions)


@browser
@pytest.mark.parametrize(
    "parts", [["rpce"], *([name] for name in GAUSSIAN_PROCESSES), ["rpce", "local"]]
)
def test_every_part_gives_what_predict_gives(bench, opened, mixed, parts, monkeypatch):
    weights = dict.fromkeys(parts, 1 / len(parts))
    monkeypatch.setattr(mixed, "stack", Stack(mixed.stack.parts, weights))
    rpce_loop.save(mixed, "c.h5")
    assert_equals_predict(bench, opened())


@browser
@pytest.mark.parametrize(
    ("joint", "response"),
    [
        ("max", lambda a, b: np.maximum(0, a + b - 1.1)),
        ("min", lambda a, b: np.minimum(np.sin(2 * a) + b, 1.5 - a * b)),
        ("gate", lambda a, b: a * b + 3 * (a + 0.5 * b > 0.8)),
    ],
)
def test_so_do_regimes(bench, opened, joint, response):
    x = design(UNIT[:2], 50)
    rpce_loop.save(model := rpce_loop.fit(x, response(*x.T), UNIT[:2]), "c.h5")
    assert model.stack.regimes.kind == joint
    assert_equals_predict(bench, opened(), moves=25)


@browser
@pytest.mark.parametrize(
    ("form", "response"),
    [
        ("aligned", lambda a, b: (1 + b) * np.sinc((T - 0.3 - 0.4 * a) / 0.06)),
        ("log", lambda a, b: np.exp(-(3 + 6 * a) * T - 4 * b * T**2 + np.sin(9 * T) * a)),
        ("plain", lambda a, b: a * np.sin(5 * T) + (b - 0.5) * np.cos(11 * T)),
    ],
)
def test_so_do_curves_and_the_numbers_that_are_taken_from_them(bench, opened, form, response):
    rows = [
        [a, b, a + b, *response(a / 2, (b - 1) / 2)]
        for a, b in design([stats.uniform(0, 2), stats.uniform(1, 2)], 24)
    ]
    outputs = """y = {}
        v = { over = "t" }
        peak = { formula = "max(v) - min(2 * v + y) + mean(abs(v)) + at(v, 0.1 + a / 3)" }
        when = { formula = "argmax(v) + argmin(v) + a" }"""
    told(bench, outputs, ",".join(["a,b,y", *(f"v@{t!r}" for t in T.tolist())]), rows)
    assert form in rpce_loop.load("c.h5").model("v").reduction.form.name
    page = opened()
    assert_equals_predict(bench, page)
    page.locator(".plot svg").hover(position={"x": 1, "y": 20})
    assert page.text_content(".place") == "0"


@browser
@pytest.mark.parametrize("scaled", [False, True])
def test_so_do_curves_with_their_own_ends(bench, opened, scaled):
    rows = []
    for run, (a, b) in enumerate(design([stats.uniform(0, 2), stats.uniform(1, 2)], 20)):
        t = np.r_[np.arange(0, 2 + 0.1 * a * b, 0.05), 2 + 0.1 * a * b]
        phase = t / t[-1] if scaled else t
        rows += [[run, a, b, *row] for row in np.c_[t, b * np.sin(9 * phase), a * t / t[-1] + b]]
    outputs = """v = { over = "t" }
        w = { over = "t" }
        all = { formula = "max(v * w) + mean(w) + at(v, 1.3) + end(v) + argmax(w)" }"""
    with pytest.MonkeyPatch.context() as patch:  # the formula stays on the curves
        patch.setattr(numbers, "NEGLIGIBLE", np.inf)
        told(bench, outputs, "run,a,b,t,v,w", rows)
    models, page = rpce_loop.load("c.h5").models, opened()
    assert models["v"].layout.scaled == scaled
    for shares in np.random.default_rng(0).random((4, 2)):
        page.evaluate(MOVE, shares.tolist())
        words = shlex.split(page.text_content("#what-if code"))[-2:]
        x = np.array([[float(word.split("=")[1]) for word in words]])
        values, axis = page.evaluate(
            "() => ['value', 'axis'].map(key => [...predicted('v', chosen())[key]])"
        )
        expected, places = models["v"].predict(x)[0], models["v"].axis
        assert axis[-1] == pytest.approx(2 + 0.1 * x.prod(), abs=1e-3)
        drawn = np.interp(places, axis, values, right=np.nan)
        np.testing.assert_allclose(drawn, expected, atol=1e-5)
        assert page.evaluate(FIGURES)[2] == pytest.approx(
            np.ravel(models["all"].predict(x, True)), rel=1e-2
        )
    page.evaluate(MOVE, [0, 0])
    plot = page.locator(".plot svg").first
    plot.hover(position={"x": plot.bounding_box()["width"] - 2, "y": 20})
    assert page.locator(".predicted output").first.text_content() == "no value"


@browser
def test_so_does_every_operation_of_a_formula_also_where_it_fails(bench, opened):
    inputs = (
        INPUTS
        + """metal = { choices = { tin = { fy = 2 }, lead = { fy = 3 } } }
        k = 2.5
        soft = { formula = '"yes" if metal == "lead" else "no"' }"""
    )
    formulas = [
        "abs(y - 3) + min(y, z, k) * max(y, a) + sqrt(z) / exp(a) + log(z) - log10(y) ** 2",
        "sin(y) + cos(+z) * tan(a / 2) + atan2(y, -z) + floor(a) + ceil(y) + round(-z)",
        "(metal.fy * y if soft != 'no' and not a > 1 or 1.5 <= b < y else z) + (y >= z)",
        "sqrt(z - 1.15)",
        "1 / y",
    ]
    assert all(name.split()[-1] in "".join(formulas) for name in FORMULA_OPERATIONS)
    outputs = "".join(f'f{k} = {{ formula = "{text}" }}\n' for k, text in enumerate(formulas))
    x, noise = design([stats.uniform(0, 2), stats.uniform(1, 2)], 24), np.sin(np.arange(24) ** 2)
    rows = [
        [a, b, ["tin", "lead"][k % 2], 0.3 + a * b + 0.2 * noise[k], a + b + 0.1 * noise[-k]]
        for k, (a, b) in enumerate(x)
    ]
    told(bench, "y = {}\nz = {}\n" + outputs, "a,b,metal,y,z", rows, inputs)
    page = opened()
    assert_equals_predict(bench, page, moves=12)
    page.evaluate(MOVE, [0, 0, 0])
    assert "the formula fails here" in page.locator(".remark").nth(5).text_content()


def _patterns():
    free = design(UNIT, 90)
    sweep = np.where(np.eye(3)[np.arange(30) % 3], free[:30], 0.5)
    return {
        "_further_move": sweep,
        "_corner": free[free[:, 0] + free[:, 1] < 1.2],
        "_curve": np.c_[free[:, 0], (2 * free[:, 0] - 1) ** 2, free[:, 2]],
        "_weighted_sum": np.c_[free[:, :2], 1 - free[:, :2].mean(axis=1)],
        "_from_middle": free[np.linalg.norm(free - 0.5, axis=1) < 0.47],
        "_from_values": np.where(np.eye(3)[np.arange(90) % 3], free.round(), free),
        "doubts": free * [0.5, 1, 1],
    }


@browser
@pytest.mark.parametrize("reading", _patterns())
def test_so_does_the_doubt_where_there_are_no_runs(bench, opened, reading):
    x = _patterns()[reading]
    rpce_loop.save(rpce_loop.fit(x, np.sin(x @ [1, 2, 3]), UNIT, method="lars"), "c.h5")
    page = opened()
    assert f'"{reading}"' in page.content()
    assert_equals_predict(bench, page, moves=12)


@browser
def test_so_does_a_table_of_every_combination(bench, opened):
    inputs = '[inputs]\na = { choices = [1, 2.5, 4] }\nb = { choices = ["x", "y", "z"] }'
    rows = [[a, b, a**2 + ord(b)] for a, b in product([1, 2.5, 4], "xyz")]
    told(bench, 'y = {}\nbig = { formula = "y >= 136" }', "a,b,y", rows, inputs)
    assert_equals_predict(bench, page := opened())
    assert page.locator(".predicted output").all_text_contents() == ["138", "1"]


@browser
@pytest.mark.filterwarnings("ignore::rpce_loop.errors.EditWarning")
@pytest.mark.parametrize("name", ["version-1", "version-2", "version-2-levels"])
def test_so_do_stored_campaigns_with_edits_and_levels(bench, opened, name):
    shutil.copy(ROOT / f"tests/fixtures/{name}.h5", "c.h5")
    assert_equals_predict(bench, opened())


@browser
def test_the_text_follows_the_keyboard_and_the_reset_button(bench, opened):
    x = design([stats.uniform(0, 2), stats.uniform(1, 2)], 20)
    rows = np.c_[x, 1e7 * (x.sum(axis=1) + 0.01 * np.sin(np.arange(20) ** 2))]
    told(bench, "y = { max = 3.5e7 }", "a,b,y", rows)
    page = opened()
    first = page.text_content(".predicted output")
    page.locator(".control").first.press("End")
    shown = [float(word) for word in page.text_content(".predicted output").split(" ± ")]
    assert shown == pytest.approx(printed(bench, page), abs=0.05 * shown[1])
    assert shown[0] == pytest.approx(4e7, rel=0.01)
    assert page.text_content(".remark") == "out of spec"
    page.click("button[type=reset]")
    page.wait_for_function(
        "text => document.querySelector('.predicted output').value == text", arg=first
    )


@browser
def test_a_script_that_disagrees_with_predict_shows_no_number(bench, opened):
    shutil.copy(ROOT / "tests/fixtures/version-1.h5", "c.h5")
    page = opened(lambda text: text.replace("active[p][0] * own", "1.1 * active[p][0] * own"))
    assert not any(page.locator(".predicted output").all_text_contents())
    assert "use predict" in page.text_content(".remark")


@pytest.mark.parametrize(
    ("distribution", "ends", "median"),
    [
        (stats.uniform(0.3, 3.7), ("0.3", "4"), "2.15"),
        (stats.norm(2.1e11, 2.1e9), ("2.0351e11", "2.1649e11"), "2.1e11"),
        (stats.loguniform(1e-6, 1), ("1e-6", "1"), "0.001"),
        (stats.randint(2, 9), ("2", "8"), "5"),
        (stats.randint(0, 10**9 + 1), ("0", "1e9"), "5e8"),
        (rpce_loop.Choice([1 / 3, 2.0, 7.0], [1, 5, 0]), (f"{1 / 3:.17g}", "2"), "2"),
    ],
)
def test_a_sliders_stops_are_short_possible_values_that_start_at_the_median(
    distribution, ends, median
):
    sliders = Sliders(inputs := as_inputs([distribution]))
    texts, start = (sliders.control(0)[key] for key in ("texts", "start"))
    assert (texts[0], texts[-1], texts[start]) == (*ends, median)
    assert [*map(float, texts)] == sliders.stops[0].tolist()
    assert not inputs.outside(sliders.x).any()
