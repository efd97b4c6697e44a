"""The runs of a search for the best case."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from rpce_loop.arrays import Floats
from rpce_loop.campaign.record import Spec
from rpce_loop.campaign.stored import Campaign
from rpce_loop.goals.optimisation.goal import Minimise
from rpce_loop.goals.optimisation.search import Search
from rpce_loop.views.report.canvas import MAIN, MUTED, SECOND, Picture, label
from rpce_loop.views.report.figures import distribution_ticks

INPUTS_SHOWN = 3


def figures(campaign: Campaign, question: Minimise) -> list[Picture]:
    if not (search := question.search(campaign.fit)):
        return []
    spec, x = campaign.record.spec, search.problem.joint.run_points
    title = label(question.objective, spec.units.get(question.objective, ""))
    draw = partial(_runs, search=search, spec=spec, title=title)
    numbers = np.array(campaign.fit.numbers_at(x), float)
    found = [
        Picture(
            "objective by run",
            partial(draw, across=numbers, name=""),
            caption="Each run, in the order of asking.",
        )
    ]
    places, costs = search.box.places(x), np.nan_to_num(search.problem.runs[0])
    # The inputs that matter are those in which the better runs have gathered.
    spread = places[np.argsort(costs)[: max(len(x) // 3, 2)]].std(axis=0)[: len(spec.uncertain)]
    for i in np.argsort(spread, kind="stable")[:INPUTS_SHOWN]:
        name = spec.uncertain[i]
        found.append(
            Picture(
                f"objective by {name}",
                partial(draw, across=x[:, i], name=name),
                caption=f"The same over {name}.",
            )
        )
    return found


def _runs(axes: Axes, search: Search, spec: Spec, title: str, across: Floats, name: str) -> None:
    problem = search.problem
    values, feasible = (
        problem.sign * problem.scale * problem.runs[0],
        (problem.runs[1:] > 0).all(axis=0),
    )
    axes.plot(across[feasible], values[feasible], "o", color=MAIN, markersize=3.5, label="run")
    if not feasible.all():
        outside = across[~feasible], values[~feasible]
        axes.plot(
            *outside, "o", color=MUTED, fillstyle="none", markersize=3.5, label="not feasible"
        )
    if search.run is not None:
        words = "the best" if np.isfinite(search.best) else "nearest miss"
        axes.plot(
            across[search.run], values[search.run], "*", color=SECOND, markersize=11, label=words
        )
    if name:
        axes.locator_params(axis="x", nbins=5)
        distribution_ticks(axes, "x", spec.inputs["laws"][name])
    else:
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    axes.set(xlabel=label(name, spec.units[name]) if name else "run", ylabel=title)
    axes.figure.legend(loc="outside upper center", ncols=3, columnspacing=1.0)
