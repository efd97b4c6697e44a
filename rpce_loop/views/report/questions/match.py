"""The measurements against the matched band, and each input's prior against its posterior."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rpce_loop.analysis.curves.model import CurveModel
from rpce_loop.arrays import Floats
from rpce_loop.campaign.record import Spec
from rpce_loop.campaign.stored import Campaign
from rpce_loop.goals.calibration.goal import Match
from rpce_loop.goals.calibration.posterior import ParameterPosterior
from rpce_loop.surrogate.cross_validation import COVERAGE_SCORE
from rpce_loop.surrogate.curves.axes import is_logarithmic
from rpce_loop.views.curves import axis_name
from rpce_loop.views.report.canvas import INK, MAIN, MUTED, SMALL, Picture, label
from rpce_loop.views.report.figures import distribution_ticks

MOST_OUTPUTS, MOST_INPUTS = 8, 12
PRIOR_DRAWS, BAND_DRAWS, BINS = 2**14, 256, 40
LEVELS = (0.05, 0.5, 0.95)


def figures(campaign: Campaign, question: Match) -> list[Picture]:
    if not (posterior := question.posterior(campaign.fit)):
        return []
    spec, inputs = campaign.record.spec, posterior.likelihood.inputs
    words = "The band holds nine matches in ten. The bars are the measurements' 90 % intervals."
    found = [
        Picture(
            f"{name}: matched",
            partial(_matched, campaign=campaign, posterior=posterior, name=name),
            caption=words * (k == 0),
        )
        for k, name in enumerate(question.names[:MOST_OUTPUTS])
    ]
    prior = inputs.sample(PRIOR_DRAWS)
    narrowed = inputs.positions(posterior.x).std(axis=0)[: len(spec.uncertain)]
    for i in sorted(np.argsort(narrowed, kind="stable")[:MOST_INPUTS]):
        draw = partial(
            _learned, spec=spec, name=inputs.names[i], prior=prior[:, i], draws=posterior.x[:, i]
        )
        found.append(Picture(f"{inputs.names[i]}: posterior", draw, SMALL))
    return found


def _matched(axes: Axes, campaign: Campaign, posterior: ParameterPosterior, name: str) -> None:
    spec, likelihood, model = campaign.record.spec, posterior.likelihood, campaign.model(name)
    own, rows = likelihood.measured[name], likelihood.rows[name]
    at = np.arange(1.0, len(own.values) + 1) if own.at is None else own.at
    if isinstance(model, CurveModel) and model.axis is not None:
        x = posterior.x[:: len(posterior.x) // BAND_DRAWS]
        if model.ends:
            curves = model.values(x)
            most_reach = np.isnan(curves).mean(axis=0) <= 0.5
            along, curves = model.axis[most_reach], curves[:, most_reach]
        else:
            along = model.axis[model.overview]
            curves = model.stack.at_columns(model.overview).modes.curves(model.stack.numbers_at(x))
        if is_logarithmic(model.axis):
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.xaxis.set_minor_formatter(lambda value, _: "")
    else:
        along, curves = np.sort(at), posterior.predictions[:, rows][:, np.argsort(at)]
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        if own.at is None or len(at) == 1:
            along, curves = along[[0, -1]] + [-0.5, 0.5], curves[:, [0, 0]]
    low, middle, high = np.nanquantile(curves, LEVELS, axis=0)
    axes.fill_between(along, low, high, color=MAIN, alpha=0.3, linewidth=0, label="matched band")
    axes.plot(along, middle, color=MAIN, linewidth=1)
    bars = COVERAGE_SCORE * np.median(posterior.residuals.sizes[:, rows], axis=0)
    axes.errorbar(
        at, own.values, bars, fmt="o", color=INK, markersize=2.5, linewidth=0.7, label="measured"
    )
    across = axis_name(spec, name) if name in spec.axes else "measurement"
    axes.set(xlabel=label(across), ylabel=label(name, spec.units[name]))
    axes.figure.legend(loc="outside upper center", ncols=2)


def _learned(axes: Axes, spec: Spec, name: str, prior: Floats, draws: Floats) -> None:
    distribution = spec.inputs["laws"][name]
    few = len(values := np.unique(np.r_[prior, draws])) <= BINS
    for own, colour, words, width in ((prior, MUTED, "prior", 9), (draws, MAIN, "posterior", 4)):
        if few:
            shares = [np.mean(own == value) for value in values]
            axes.vlines(values, 0, shares, color=colour, alpha=0.6, linewidth=width, label=words)
        else:
            heights, edges = np.histogram(own, BINS, tuple(np.quantile(own, [0.001, 0.999])))
            axes.stairs(
                heights / heights.max(), edges, fill=True, color=colour, alpha=0.5, label=words
            )
    axes.locator_params(axis="x", nbins=4)
    distribution_ticks(axes, "x", distribution)
    axes.set(xlabel=label(name, spec.units[name]), yticks=[])
    axes.figure.legend(loc="outside upper center", ncols=2, columnspacing=1.0)
