"""The report: one HTML page that works offline, or its figures alone."""

import os
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
from markupsafe import Markup
from matplotlib.figure import Figure

from rpce_loop.campaign.listener import Listener
from rpce_loop.campaign.record import Record
from rpce_loop.campaign.status import read_status
from rpce_loop.campaign.stored import Campaign, load
from rpce_loop.errors import InputError
from rpce_loop.forks import in_forks
from rpce_loop.threads import serial_blas
from rpce_loop.views import answers, levels, wording
from rpce_loop.views.distributions import input_words
from rpce_loop.views.questions import asked
from rpce_loop.views.report import figures as drawings
from rpce_loop.views.report.canvas import (
    SMALL,
    SQUARE,
    Drawing,
    Picture,
    drawn,
    pictures_in,
    save_figure,
)
from rpce_loop.views.report.questions import question_figures
from rpce_loop.views.report.questions.history import against_runs
from rpce_loop.views.report.runs import runs_table
from rpce_loop.views.report.section import MANY_OUTPUTS, output_section
from rpce_loop.views.report.what_if import scripts, what_if
from rpce_loop.views.text import warn
from rpce_loop.views.writing import check_target, is_anothers, write_whole

FIGURE_SUFFIXES = (".png", ".svg", ".pdf")
PAGE_MARK = "rpce-loop report</title>"
DESIGN_INPUTS, MOST_TWIN_FIGURES = 3, 6
OPEN_OUTPUTS = 3  # with more, each is folded away


def write_report(path: Path, output: Path | None, listener: Listener) -> str:
    campaign = load(path)
    record, target = campaign.record, output or campaign.path.with_suffix(".html")
    check_target(target, path)
    if not output and is_anothers(target, PAGE_MARK):
        raise InputError(f"{target}: exists, and is not a report; name another file with -o")
    if target.suffix.lower() in (".html", ".htm"):
        write_whole(target, _page(campaign, listener))
    elif target.suffix.lower() in FIGURE_SUFFIXES:
        models, furthest = campaign.models, record.furthest_output()  # or says why there are none
        shown = furthest if furthest in models else next(iter(models))
        draw: Drawing = partial(drawings.convergence, record=record, output=shown)
        if (own := asked(record)) and own.marks:
            draw = partial(against_runs, asked=own)
        save_figure(draw, target)
        for caveat in wording.all_caveats(record):
            warn(caveat)
    else:
        raise InputError(
            f"{target}: end the name in .html, or in {', '.join(FIGURE_SUFFIXES)} for the figure"
        )
    return f"Wrote {target}"


def figures(campaign: Campaign | str | os.PathLike[str]) -> dict[str, Figure]:
    """The report's figures by name, such as "deflection: sobol", for a campaign or its file."""
    own = campaign if isinstance(campaign, Campaign) else load(campaign)
    sections = [output_section(own, name) for name in own.outputs] if own.record.scores else []
    return {picture.name: picture.figure() for picture in pictures_in(_content(own, sections))}


def _page(campaign: Campaign, listener: Listener) -> str:
    with serial_blas():
        sections = _sections(campaign, listener) if campaign.record.scores else []
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.get_template("page.html").render(
        **_content(campaign, sections),
        **(_yields(campaign) if sections else {"yields": []}),
        what_if=what_if(campaign) if sections else None,
        scripts=Markup(scripts()),
    )


def _sections(campaign: Campaign, listener: Listener) -> list[dict[str, Any]]:
    names, sections = campaign.outputs, list[dict[str, Any]]()
    brief = len(names) > MANY_OUTPUTS

    def finished(name: str) -> dict[str, Any]:
        section = output_section(campaign, name, brief)
        section.pop("bars", None)  # the page has them in its table
        return {key: drawn(content) for key, content in section.items()}

    listener.working("report", 0, len(names))
    for section in in_forks(finished, names) if brief else map(finished, names):
        sections.append(section)
        if len(sections) < len(names):
            listener.working("report", len(sections), len(names))
    return sections


def _content(campaign: Campaign, sections: list[dict[str, Any]]) -> dict[str, Any]:
    record, spec = campaign.record, campaign.record.spec
    return {
        "title": campaign.path.stem,
        "headline": wording.headline(record, read_status(campaign.path).state),
        "answer": _question(campaign),
        "sections": sections,
        "weaknesses": _weaknesses(record, sections),
        "prior": ", before calibration" if record.calibration else "",
        "calibration_lines": wording.calibration_lines(record),
        "open_outputs": OPEN_OUTPUTS,
        "runs": runs_table(record),
        "failure_warning": wording.failure_warning(record),
        "failures_matter": wording.failures_matter(record),
        "levels": _levels(record),
        "failures": wording.failure_lines(record),
        "design": [
            Picture(
                f"design: {', '.join(spec.input_names[i] for i in pair if i is not None)}",
                partial(drawings.design, record=record, pair=pair),
                SQUARE,
            )
            for pair in _pairs(record, sections)
        ],
        "inputs": [(n, input_words(spec, n), spec.units[n]) for n in spec.order],
        "record": record,
    }


def _weaknesses(record: Record, sections: list[dict[str, Any]]) -> list[str]:
    """A question says for itself what it has not seen."""
    names = [n for n in record.scores if record.spec.targets[n] or not record.spec.question]
    unexplored = [words for name in names for words in wording.own_caveats(record, name)]
    formulas = [words for section in sections for words in section.get("model_caveats", ())]
    found = [*wording.notices(record), wording.failure_warning(record), *unexplored, *formulas]
    found += wording.noise_lines(record)
    return [*dict.fromkeys(filter(None, found))]


def _question(campaign: Campaign) -> dict[str, Any] | None:
    if not (own := asked(record := campaign.record)):
        return None
    pictures = question_figures(campaign, own) if record.scores else []
    return {
        "told": own.told(record),
        "figures": [picture for picture in pictures if picture.size != SMALL],
        "small": [picture for picture in pictures if picture.size == SMALL],
    }


def _levels(record: Record) -> dict[str, Any] | None:
    if not (spec := record.spec).levels:
        return None
    shown = levels.shown_output(record)
    outputs = dict.fromkeys([shown, *(n for n in spec.output_names if n not in spec.derived)])
    pairs = [(n, y) for y in outputs for n in spec.plan.cheap if levels.twins(record, n, y).size]
    return {
        "header": [*levels.HEADER[:-1], f"correlation of {shown}"],
        "rows": levels.level_rows(record),
        "sentences": levels.level_sentences(record),
        "figures": [
            Picture(
                f"{y}: level {n}",
                partial(drawings.cheap_against_last, record=record, level=n, output=y),
                SQUARE,
            )
            for n, y in pairs[:MOST_TWIN_FIGURES]
        ],
    }


def _yields(campaign: Campaign) -> dict[str, Any]:
    yields = answers.yields(campaign)
    return {
        "yields": answers.yield_rows(campaign, yields),
        "yield_of": {name: answers.percents(own)[0] for name, own in yields.each.items()},
        "limit_warnings": answers.limit_warnings(campaign),
    }


def _pairs(record: Record, sections: list[dict[str, Any]]) -> list[tuple[int, int | None]]:
    """Among the inputs where runs fail, and then those that matter most."""
    region, rows = (
        wording.failed_inputs(record),
        [r for s in sections for r in s.get("indices", ())],
    )
    weight = np.array(
        [
            2.0 * (name in region) + max((r["total"] for r in rows if r["name"] == name), default=0)
            for name in record.spec.uncertain
        ]
    )
    leading = np.argsort(-weight, kind="stable")[:DESIGN_INPUTS].tolist()
    return [*combinations(leading, 2)] or [(0, None)]
