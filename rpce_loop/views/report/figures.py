"""What each figure of the report shows."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rpce_loop.analysis.model import Model
from rpce_loop.arrays import Floats
from rpce_loop.campaign.record import Record
from rpce_loop.learner.ledger import FAILED, OK
from rpce_loop.surrogate.chaos.resampling import Ranking
from rpce_loop.views.report.canvas import BAD, INK, MAIN, MUTED, SECOND, label

MOST_NINES = 6
MOST_DOTS = 1000


def _nines(r2: object) -> Floats:
    return -np.log10(np.clip(1 - np.array(r2, dtype=float), 10.0**-MOST_NINES, 1))


def _nines_axis(axes: Axes, highest: float) -> None:
    top = max(1, int(np.ceil(highest)))
    axes.set_yticks(range(top + 1), ["≤ 0", *("0." + "9" * n for n in range(1, top + 1))])
    axes.set_ylim(-0.04 * top, 1.04 * top)


def _thinned(count: int) -> slice:
    return slice(None, None, count // MOST_DOTS + 1)


def convergence(axes: Axes, record: Record, output: str) -> None:
    runs = [fit.n for fit in record.history]
    dcv, lower, loo, batch = (
        _nines([getattr(fit.scores[output], key) for fit in record.history])
        for key in ("r2_dcv", "r2_lower", "r2_loo", "r2_batch")
    )
    axes.fill_between(runs, lower, dcv, color=MAIN, alpha=0.15, linewidth=0)
    axes.plot(runs, dcv, "o-", color=MAIN, markersize=3.5, label="held out (DCV)")
    axes.plot(runs, lower, "_-", color=MAIN, linewidth=0.8, label="lower bound")
    axes.plot(runs, loo, ".:", color=MUTED, markersize=4, label="LOO")
    axes.plot(runs, batch, "D", color=SECOND, markersize=3.5, label="new batch")
    target = record.spec.targets[output]
    if target:
        axes.axhline(
            float(_nines(target)), color=INK, linestyle="--", linewidth=0.9, label="target"
        )
    _nines_axis(axes, np.nanmax([*dcv, *loo, *batch, _nines(target or 0)]))
    if runs[0] == runs[-1]:
        axes.set_xlim(0, 2 * runs[0])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel="runs, N", ylabel=label(f"R² of {output}"))
    axes.figure.legend(loc="outside upper center", ncols=3, columnspacing=1.2)


def held_out(axes: Axes, model: Model, title: str) -> None:
    runs, shown = model.runs, _thinned(len(model.runs.y))
    predicted = model.validation.held_out[runs.point_of_run]
    ends = runs.y.min(), runs.y.max()
    axes.plot(ends, ends, color=MUTED, linewidth=0.8)
    axes.plot(runs.y[shown], predicted[shown], "o", color=MAIN, markersize=3.5, alpha=0.7)
    axes.locator_params(nbins=5)
    axes.set(xlabel=f"simulated {title}", ylabel="predicted without that run")


def distribution(axes: Axes, samples: Floats, title: str) -> None:
    low, *marks, high = np.quantile(samples, [0.001, 0.05, 0.5, 0.95, 0.999])
    if high - low > 1e-12 * abs(high):
        heights, edges = np.histogram(samples, 60, (low, high))
        axes.stairs(heights / heights.max(), edges, fill=True, color=MAIN, alpha=0.55)
    for mark, name, height in zip(
        marks, ("5 %", "median", "95 %"), (1.24, 1.14, 1.04), strict=True
    ):
        axes.plot([mark, mark], [0, height + 0.06], color=INK, linewidth=0.8, linestyle="--")
        axes.annotate(name, (mark, height), xytext=(3, 0), textcoords="offset points", fontsize=8)
    axes.locator_params(axis="x", nbins=5)
    axes.set(xlabel=title, ylabel="probability density", yticks=[], ylim=(0, 1.35))


def effect(
    axes: Axes, curve: tuple[Floats, Floats], span: tuple[float, float], labels: tuple[str, str]
) -> None:
    margin = 0.05 * (span[1] - span[0]) or 1.0
    axes.plot(*curve, color=MAIN)
    axes.locator_params(nbins=4)
    axes.set(xlabel=labels[0], ylabel=labels[1], ylim=(span[0] - margin, span[1] + margin))


def lars_against_omp(axes: Axes, ranking: Ranking) -> None:
    rng = np.random.default_rng(0)
    heights = [_nines(r2) for r2 in (ranking.lars_r2, ranking.omp_r2)]
    for place, (values, colour) in enumerate(zip(heights, (MAIN, SECOND), strict=True)):
        if len(values):
            spread = place + rng.uniform(-0.18, 0.18, len(values))
            axes.plot(spread, values, "o", color=colour, markersize=3, alpha=0.6)
            axes.hlines(
                np.quantile(values, [0.25, 0.75]), place - 0.3, place + 0.3, color=INK, linewidth=1
            )
    _nines_axis(axes, np.concatenate(heights).max())
    axes.set_xticks([0, 1], ["LARS", "OMP"])
    axes.set(xlim=(-0.6, 1.6), ylabel="R² on a fold's held-out runs")


def design(axes: Axes, record: Record, pair: tuple[int, int | None]) -> None:
    """The runs over two inputs, or over one and the run's number."""
    spec, (first, second) = record.spec, pair
    for status, marker, colour in ((OK, "o", MAIN), (FAILED, "x", BAD)):
        if runs := record.having(status):
            runs = runs[_thinned(len(runs))]
            up = [run.number if second is None else run.x[second] for run in runs]
            axes.plot(
                record.x(runs)[:, first], up, marker, color=colour, markersize=4, label=status
            )
    names = [label(name, spec.units[name]) for name in spec.input_names]
    axes.locator_params(nbins=5)
    axes.set(xlabel=names[first], ylabel="run" if second is None else names[second])
    if record.having(FAILED):
        axes.figure.legend(loc="outside upper center", ncols=2)
