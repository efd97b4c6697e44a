"""The report: one HTML page that works offline, or the convergence figure alone."""

from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from rpce_loop.campaign.record import Record
from rpce_loop.campaign.status import failure_region, read_status
from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.errors import InputError
from rpce_loop.views import wording
from rpce_loop.views.report import figures
from rpce_loop.views.report.canvas import inline_svg, save_figure
from rpce_loop.views.report.section import output_section

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
DESIGN_INPUTS = 3


def write_report(path: Path, output: Path | None) -> str:
    campaign = load(path)
    record, target = campaign.record, output or campaign.path.with_suffix(".html")
    if target.suffix.lower() in (".html", ".htm"):
        target.write_text(_page(campaign), encoding="utf-8")
    elif target.suffix.lower() in FIGURE_SUFFIXES:
        campaign.model(campaign.outputs[0])  # says so if there is nothing to draw yet
        save_figure(
            partial(figures.convergence, record=record, output=record.furthest_output()), target
        )
    else:
        raise InputError(
            f"{target}: end the name in .html, or in {', '.join(FIGURE_SUFFIXES)} for the figure"
        )
    return f"Wrote {target}"


def _page(campaign: Campaign) -> str:
    record = campaign.record
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    sections = (
        [output_section(campaign, name) for name in campaign.outputs] if record.history else []
    )
    return environment.get_template("page.html").render(
        title=campaign.path.stem,
        headline=wording.headline(record, read_status(campaign.path).state),
        sections=sections,
        failure_warning=wording.failure_warning(record),
        failures=wording.failure_lines(record),
        design=[
            inline_svg(partial(figures.design, record=record, pair=p), (3.2, 2.8))
            for p in _pairs(campaign)
        ],
        inputs=_input_rows(record),
        record=record,
    )


def _pairs(campaign: Campaign) -> list[tuple[int, int | None]]:
    """Among the inputs where runs fail, and then those that matter most."""
    record, names = campaign.record, campaign.record.spec.input_names
    weight = np.array([2.0 * (name in failure_region(record)) for name in names])
    if record.history:
        weight += np.max([model.sobol().total for model in campaign.models.values()], axis=0)
    leading = np.argsort(-weight, kind="stable")[:DESIGN_INPUTS].tolist()
    return [*combinations(leading, 2)] or [(0, None)]


def _input_rows(record: Record) -> list[tuple[str, str, str]]:
    def words(law: dict[str, Any]) -> str:
        given = law.get("parameters", {}) | {key: law[key] for key in ("min", "max") if key in law}
        listed = ", ".join(f"{key} = {value:.6g}" for key, value in given.items())
        return f"{law['family']}({listed})" if "family" in law else f"measured samples {listed}"

    spec = record.spec
    described = {name: words(law) for name, law in spec.inputs["laws"].items()}
    described |= {name: f"assumed {text}" for name, text in spec.assumed.items()}
    described |= {name: f"fixed at {value}" for name, value in spec.fixed.items()}
    return [(name, described[name], spec.units[name]) for name in spec.order]
