import csv
import io
import shlex
import shutil
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

import rpce_loop
from rpce_loop.formulas.operations import FORMULA_OPERATIONS
from rpce_loop.inputs.space import as_inputs
from rpce_loop.methods.linear_algebra import factorise, solve_factorised, solve_lower
from rpce_loop.posterior import derived as numbers
from rpce_loop.surrogate import model_selection
from rpce_loop.surrogate.base_models import GAUSSIAN_PROCESSES
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.likelihood import maximum_likelihood
from rpce_loop.surrogate.gp.matern import Matern
from rpce_loop.surrogate.gp.process import fit_process
from rpce_loop.surrogate.gp.search import Search
from rpce_loop.surrogate.gp.warps import Plain
from rpce_loop.surrogate.stacking import Stack
from rpce_loop.views.canvas import Picture
from rpce_loop.views.report import page as report_page
from rpce_loop.views.report import section
from rpce_loop.views.report.what_if import what_if
from rpce_loop.views.report.what_if.programs import Programs
from rpce_loop.views.report.what_if.sliders import Sliders
from rpce_loop.views.report.what_if.steps import Listing, Step
from rpce_loop.views.report.what_if.tracing import Traced, Untraceable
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
        for model, shown in zip(models.values(), page.evaluate(FIGURES), strict=True):
            wanted, expected = np.split(expected, [len(shown)])
            bars = wanted[len(shown) // 2 :]
            slack = 1e-7 * np.sqrt(model.overall[1]) + 1e-3 * np.tile(bars, 2)
            assert np.all(np.abs(shown - wanted) <= slack + 1e-12), (model, shown, wanted)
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
    with pytest.MonkeyPatch.context() as patch:  # model selection drops no base model
        patch.setattr(model_selection, "BEHIND", np.inf)
        patch.setattr(model_selection, "BEHIND_AT_FIRST", np.inf)
        return rpce_loop.fit(inputs.decoded(x), y, distributions)


@browser
@pytest.mark.parametrize(
    "names", [["rpce"], *([name] for name in GAUSSIAN_PROCESSES), ["rpce", "local"]]
)
def test_every_base_model_gives_what_predict_gives(bench, opened, mixed, names, monkeypatch):
    weights = dict.fromkeys(names, 1 / len(names))
    monkeypatch.setattr(mixed, "stack", Stack(mixed.stack.base_models, weights))
    rpce_loop.save(mixed, "c.h5")
    assert_equals_predict(bench, opened())


@pytest.mark.parametrize("name", ["rpce", *GAUSSIAN_PROCESSES])
def test_every_base_model_can_be_traced(mixed, name):
    assert Programs(Sliders(mixed.inputs)).prediction(Stack(mixed.stack.base_models, {name: 1.0}))


class RationalQuadratic:
    """K = (1 + r² / 4)⁻², which neither the package nor its scripts have. θ is empty."""

    def __init__(self, basis):
        self.basis = basis

    def cross(self, theta, rows, columns):
        return (1 + ((rows[:, :, None] - columns[:, None]) ** 2).sum(axis=0) / 4) ** -2

    def diagonal(self, theta, z):
        return np.ones(z.shape[1])

    def search(self, z, t):
        return Search.join()

    def gram(self, z):
        return lambda theta: (self.cross(theta, z, z), lambda by_k: np.zeros(0))


class NadarayaWatson:
    """A locally weighted mean: a base model that is no Gaussian process and no expansion."""

    def __init__(self, runs):
        self.basis, self.y = runs.basis, runs.responses
        self.z = runs.points.standard(runs.basis)
        self.rows = np.arange(len(self.y))

    def _weights(self, points):
        apart = self.z[:, :, None] - points.standard(self.basis)[:, None]
        weights = np.exp(-np.abs(apart).sum(axis=0))
        return weights / weights.sum(axis=0)

    def predict(self, points):
        return self.y @ self._weights(points)

    def spread(self, points):
        squares = (self.y[:, None] - self.predict(points)) ** 2
        return np.sqrt(np.sum(self._weights(points) * squares, axis=0))


class Branching(NadarayaWatson):
    def predict(self, points):
        y = super().predict(points)
        return y if y.min() > 0 else np.abs(y)


def kriging(kernel, runs):
    y = runs.responses
    optimum = maximum_likelihood(kernel, Plain(y), runs.points.standard(runs.basis), y)
    return fit_process(kernel, optimum, runs.points, y, np.arange(len(y)))[0]


@pytest.fixture
def opened_with(opened, mixed, monkeypatch):
    """The report of `mixed`, with one base model in place of its stack."""

    def show(base_model):
        rpce_loop.save(mixed, "c.h5")
        monkeypatch.setattr(mixed, "stack", Stack({"new": base_model}, {"new": 1.0}))

        def with_new_stack(campaign):
            campaign.models["y"].stack = mixed.stack
            return what_if(campaign)

        monkeypatch.setattr(report_page, "what_if", with_new_stack)
        return opened()

    return show


@browser
@pytest.mark.parametrize(
    "fitted",
    [lambda runs: kriging(RationalQuadratic(runs.basis), runs), NadarayaWatson],
    ids=["kernel", "base model"],
)
def test_a_model_that_is_written_only_in_python_gets_sliders(opened_with, mixed, fitted):
    page, sliders = opened_with(fitted(mixed.runs)), Sliders(mixed.inputs)
    texts = set()
    for shares in np.random.default_rng(0).random((8, 5)):
        page.evaluate(MOVE, shares.tolist())
        x = sliders.at(np.array([page.evaluate("chosen()")]))
        expected = [mixed.values(x)[0], mixed.deviations(x)[0]]
        assert page.evaluate(FIGURES)[0] == pytest.approx(expected, rel=1e-8)
        texts.add(page.text_content(".predicted output"))
    assert len(texts) > 4


@browser
def test_a_model_that_cannot_be_traced_shows_no_number(opened_with, mixed):
    page = opened_with(Branching(mixed.runs))
    assert page.text_content(".predicted output") == ""
    assert "use predict" in page.text_content(".remark")


@pytest.mark.parametrize("kernel", [Dense, Matern])
def test_the_page_holds_the_runs_and_no_matrix_of_them(kernel):
    x = design(UNIT, 400)
    runs = rpce_loop.fit(x, np.sin(x @ [1, 2, 3]), UNIT, method="lars").runs
    programs = Programs(Sliders(runs.inputs))
    programs.prediction(Stack({"one": kriging(kernel(runs.basis), runs)}, {"one": 1.0}))
    # The runs and their weights take 17,000 characters, and half of a matrix would take 850,000.
    assert 17_000 < programs.listing.characters_from(0) < 50_000


@browser
def test_an_output_that_is_too_large_is_named_and_the_others_work(bench, opened, monkeypatch):
    x = design([stats.uniform(0, 2), stats.uniform(1, 2)], 20)
    rows = np.c_[x, np.sin(np.outer(x.sum(axis=1), np.linspace(0, 1, 900))), np.exp(x[:, 0])]
    header = ",".join(["a,b", *(f"v@{t}" for t in range(900)), "y"])
    told(bench, 'v = { over = "t" }\ny = {}', header, rows)
    monkeypatch.setattr("rpce_loop.views.report.what_if.MOST_CHARACTERS", 60_000)
    page = opened()
    assert "Too large for this page: v." in page.text_content("#what-if .note")
    assert page.evaluate(FIGURES) == [pytest.approx(printed(bench, page)[-2:], abs=1e-5)]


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
@pytest.mark.parametrize(
    ("distribution", "response"),
    [
        (stats.norm(), np.tanh),
        (stats.norm(), np.ones_like),
        (rpce_loop.Choice([f"m{k}" for k in range(25)]), np.sqrt),
    ],
    ids=["one input", "a constant", "more labels than degrees"],
)
def test_so_do_models_with_axes_of_unusual_length(bench, opened, distribution, response):
    inputs = as_inputs([distribution])
    x = inputs.sample(16)
    rpce_loop.save(rpce_loop.fit(inputs.decoded(x), response(x[:, 0]), [distribution]), "c.h5")
    assert_equals_predict(bench, opened())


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


def _written_through_a_view(a):
    table = np.zeros((2, 3, 4), like=a)
    table[:, 1:][..., ::2] = a[:2, ::2]
    table[0] *= a
    return table


def _with_an_older_copy(a):
    older, view = a[[0, 2]], a[::2]
    a += 1
    return np.stack([older, view], axis=1)


def _solved(a):
    root, _ = factorise(a @ a.T, 0.5)
    return np.concatenate([solve_lower(root, a), solve_factorised(root, a)], axis=1)


ARRAY_CODE = {
    "slices": lambda a: a.T[::-1, None, 1:].reshape(2, -1),
    "uneven indices": lambda a: a[[[0, 2], [2, 1]], [[3, 0], [1, 1]]] + a[:2, [0, 1, 3]].sum(),
    "broadcasts": lambda a: np.where(a > a[0], a[:, :1] / a, np.clip(a - 2, -1.5, 0)),
    "reductions": lambda a: a.mean(axis=0) * a.max(axis=1, keepdims=True) + a.prod() - a.min(),
    "flags": lambda a: ((a > 0.5) & (a < 1.2)).any(axis=0) * 2 + (a[0] > 0.9).astype(float),
    "stacked products": lambda a: np.stack([a, a**2]) @ a.T @ np.arange(3.0),
    "traced indices": lambda a: a.take((4 * a[0]).astype(int) % 4 - 2, axis=1).take([2, 0], axis=0),
    "padding": lambda a: np.pad(np.vander(a[1], 3), ((1, 0), (2, 1))),
    "scipy's ufuncs": lambda a: special.ndtr(a) + special.inv_boxcox(a, 0.3),
    "a write through a view": _written_through_a_view,
    "a write in place": _with_an_older_copy,
    "triangular solves": _solved,
    "a folded function": lambda a: np.linalg.inv(np.ones((4, 4), like=a) + np.eye(4)) @ a.T,
}


@browser
@pytest.mark.parametrize("code", ARRAY_CODE.values(), ids=ARRAY_CODE)
def test_a_trace_gives_what_numpy_gives_at_another_point(chromium, code):
    at_trace, other = np.random.default_rng(0).uniform(0.1, 1.5, (2, 3, 4))
    listing = Listing()
    result = listing.add(code(Traced.of(Step("point"), at_trace)).step())
    scripts = "".join(
        (ROOT / f"rpce_loop/views/report/what_if/{name}.js").read_text("utf-8")
        for name in ("numbers", "programs")
    )
    page = chromium.new_page()
    page.add_script_tag(content=scripts)
    (found,) = page.evaluate(
        "([result, steps, point]) => programOf([result], unpacked(steps))(point)",
        [result, listing.data(), other.ravel().tolist()],
    )
    page.close()
    np.testing.assert_allclose(found, code(other).ravel(), rtol=1e-12)


@pytest.mark.parametrize("code", [np.sort, np.asarray, lambda a: a[a > 0], lambda a: a.sum() or 1])
def test_what_a_trace_cannot_follow_is_refused(code):
    with pytest.raises(Untraceable):
        code(2 * Traced.of(Step("point"), np.ones(3)))


@browser
def test_a_script_that_disagrees_with_predict_shows_no_number(bench, opened):
    shutil.copy(ROOT / "tests/fixtures/version-1.h5", "c.h5")
    page = opened(lambda text: text.replace("total += a[i]", "total += 1.1 * a[i]"))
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
