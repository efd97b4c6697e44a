import re
import shutil

import numpy as np
import pytest
from scipy import stats

import rpce_loop
from rpce_loop.campaign.definition.campaign_file import read_definition
from rpce_loop.views.distributions import input_words
from rpce_loop.views.terminal import progress
from rpce_simulators import problems
from workbench import ROOT, design

HOSTILE = ["<script>alert(1)</script>", "$x^{$ [red]", "=a/b", "w" * 90]


def hostile_campaign(bench):
    lines = [
        f'"{name}" = {{ distribution = "uniform", min = 0, max = 1, unit = "<u>$" }}'
        for name in HOSTILE[:3]
    ]
    bench.write(
        "c.toml", "\n".join(["[inputs]", *lines, "[outputs]", f"{HOSTILE[3]} = {{}}", "flat = {}"])
    )
    rows = [
        f"{a},{b},{c},{'' if a > 0.8 else a * b + c**2},1,<img src=x>\x1b[2J"
        for a, b, c in design([stats.uniform()] * 3, 25)
    ]
    bench.write("r.csv", "\n".join([",".join([*HOSTILE, "flat", "reason"]), *rows]))
    bench.run("tell", "c.toml", "r.csv")


def wide_campaign(bench):
    problem = problems.varied_dimension(41)
    x = design(problem.inputs, 60)
    rpce_loop.save(rpce_loop.fit(x, problem(x), problem.inputs), "c.h5")


def stored_campaign(bench):
    shutil.copy(ROOT / "tests/fixtures/version-1.h5", "c.h5")


def test_names_and_messages_stay_text_everywhere(bench):
    hostile_campaign(bench)
    bench.run("report", "c.h5")
    page = (bench.folder / "c.html").read_text(encoding="utf-8")
    assert re.findall("<script|<img|<u>|https?:", page) == ["<script"]  # the page's own
    assert "&lt;script&gt;alert(1)" in page
    assert "flat is constant" in page
    assert all(name in bench.run("sobol", "c.h5").stdout for name in HOSTILE)
    assert "\x1b" not in bench.run("status", "c.h5").stdout
    assert "'=a/b" in bench.runs()[0]
    assert "25 known already" in bench.run("tell", "c.h5", "runs.csv").stderr


@pytest.mark.parametrize(
    ("suffix", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_the_convergence_figure_can_stand_alone(bench, suffix, start):
    stored_campaign(bench)
    bench.run("report", "c.h5", "-o", f"f.{suffix}")
    assert (bench.folder / f"f.{suffix}").read_bytes().startswith(start)


def test_a_campaign_without_a_model_says_so(bench):
    bench.campaign()
    bench.run("ask", "c.toml")
    bench.run("report", "c.toml")
    assert "no surrogate yet" in (bench.folder / "c.html").read_text(encoding="utf-8")
    assert "no model yet" in bench.refused("sobol", "c.toml")
    assert bench.json("status", "c.toml")["outputs"]["y"]["r2_dcv"] is None


@pytest.mark.browser
@pytest.mark.parametrize("make", [stored_campaign, hostile_campaign, wide_campaign])
def test_the_page_has_no_error_no_request_and_no_overflow(bench, make):
    from playwright.sync_api import sync_playwright

    make(bench)
    bench.run("report", "c.h5")
    address, noise, papers = (bench.folder / "c.html").as_uri(), [], set()
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        for event in ("console", "pageerror", "dialog", "request"):
            page.on(event, lambda happening: noise.append(getattr(happening, "url", happening)))
        page.goto(address)
        for width, scheme, media in (
            (1200, "light", "screen"),
            (340, "dark", "screen"),
            (700, "dark", "print"),
        ):
            page.set_viewport_size({"width": width, "height": 800})
            page.emulate_media(color_scheme=scheme, media=media)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            papers.add((media, page.evaluate("getComputedStyle(document.body).backgroundColor")))
        assert page.locator("svg").count() >= 6
    assert noise == [address]
    assert len(papers) == 3
    assert ("print", "rgb(255, 255, 255)") in papers


def many_outputs(bench, count):
    x = design([stats.uniform()] * 2, 14)
    inputs = [f'{n} = {{ distribution = "uniform", min = 0, max = 1 }}' for n in "ab"]
    outputs = [f'y{j} = {{ unit = "mm"{", max = 0.5" * (j == 0)} }}' for j in range(count)]
    lines = ["[inputs]", *inputs, "[outputs]", *outputs, "[surrogate]", 'method = "lars"']
    bench.write("c.toml", "\n".join(lines))
    rows = np.c_[x, x[:, :1] + np.arange(count) * 100 * x[:, 1:]]
    rows[3, 2:] = np.nan
    bench.table("r.csv", ",".join(["a", "b", *(f"y{j}" for j in range(count))]), rows)
    return bench.run("tell", "c.toml", "r.csv")


def test_the_page_opens_with_the_answer_what_weakens_it_and_the_two_tables(bench, monkeypatch):
    monkeypatch.setattr(progress, "PLAIN_TASK_SECONDS", 1e-3)
    assert "fitting: 1 of 2 outputs done, about" in many_outputs(bench, 2).stderr
    assert "report: 1 of 2 outputs done, about" in bench.run("report", "c.h5").stderr
    page = (bench.folder / "c.html").read_text(encoding="utf-8").partition("<main>")[2]
    marks = ("Every target is met", "The yield of", "1 run failed", 'id="outputs"', 'id="inputs"')
    places = [page.index(mark) for mark in (*marks, "<svg")]
    assert places == sorted(places)
    row = re.findall(r">([^<>\s][^<>]*)</", page[places[3] :].split("<tr>")[2])
    assert row[:2] == ["y0", "mm"]
    figures = [float(cell.rstrip("% ")) for cell in row[2:5]]
    assert figures == pytest.approx([0.5, 12**-0.5, 50], rel=0.01)


@pytest.mark.slow
def test_many_outputs_give_the_same_page_on_any_number_of_cores(bench, monkeypatch):
    monkeypatch.setattr("rpce_loop.views.report.page.MANY_OUTPUTS", 1)
    many_outputs(bench, 3)
    for cores in (1, 2):
        monkeypatch.setattr("rpce_loop.forks.thread_count", lambda cores=cores: cores)
        bench.run("report", "c.h5", "-o", f"{cores}.html")
    alone, shared = ((bench.folder / f"{cores}.html").read_bytes() for cores in (1, 2))
    assert alone == shared
    assert alone.count(b'aria-label="y2: distribution"') == 1


@pytest.mark.browser
def test_with_24_outputs_the_page_is_short_and_its_runs_sort(bench):
    from playwright.sync_api import sync_playwright

    many_outputs(bench, 24)
    bench.run("report", "c.h5")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.goto((bench.folder / "c.html").as_uri())
        assert page.evaluate("document.documentElement.scrollHeight") < 8000
        values = sorted(float(run["y2"]) for run in bench.runs() if run["y2"])
        for expected in (values, values[::-1]):
            page.click("#runs th:nth-child(7)")
            *cells, failed = page.locator("#runs td:nth-child(7)").all_text_contents()
            assert ([*map(float, cells)], failed) == (pytest.approx(expected, rel=1e-5), "")
        assert not page.locator("#output-9 svg").first.is_visible()
        page.click("#outputs a[href='#output-9']")
        assert page.locator("#output-9 svg").first.is_visible()


def test_the_figures_are_matplotlibs_own_and_show_the_campaigns_numbers(bench):
    many_outputs(bench, 1)
    figures = rpce_loop.figures("c.h5")
    assert {"y0: distribution", "y0: convergence", "y0: held out", "design: a, b"} <= {*figures}
    bars = figures["y0: sobol"].axes[0].patches
    assert [bar.get_width() for bar in bars] == pytest.approx([1, 0, 1, 0], abs=1e-3)  # y0 = a
    figures["y0: effect of a"].savefig("effect.png")
    assert figures["y0: sobol"]._repr_png_().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("written", "words"),
    [
        ('"uniform", min = 2, max = 5', "uniform from 2 to 5"),
        ('"lognormal", mean = 2e11, std = "10%"', "lognormal, mean 2e+11, std 2e+10"),
        ('"gumbel", mean = 20, std = 3', "Gumbel, mean 20, std 3"),
        ('"normal", mean = 1, std = 2, min = 0', "normal, mean 1, std 2, cut below 0"),
        ('"triangular", min = 1, mode = 2, max = 5', "triangular from 1 to 5, mode 2"),
        ('"loguniform", min = 0.1, max = 10', "log-uniform from 0.1 to 10"),
        ('"integer", min = 2, max = 8', "a whole number from 2 to 8"),
    ],
)
def test_a_distribution_is_named_as_its_file_names_it(bench, written, words):
    bench.write("c.toml", f"[inputs]\nx = {{ distribution = {written} }}\n[outputs]\ny = {{}}")
    assert input_words(read_definition(bench.folder / "c.toml").study, "x") == words
