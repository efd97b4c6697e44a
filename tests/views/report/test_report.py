import re
import shutil

import pytest
from scipy import stats

import rpce_loop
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
    assert not re.search("<script|<img|<u>|https?:", page)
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
