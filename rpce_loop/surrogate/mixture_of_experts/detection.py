"""Whether a response has regimes, and their tree: its plateaus, and the experts between them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.process import GaussianProcess
from rpce_loop.surrogate.gp.regimes import GATE, MAX, MIN
from rpce_loop.surrogate.mixture_of_experts.clustering import (
    EXPERT_KINDS,
    FixedExpert,
    RegimeSearch,
)
from rpce_loop.surrogate.mixture_of_experts.experts import MixtureFitter
from rpce_loop.surrogate.mixture_of_experts.tree import (
    PLATEAU,
    Bounds,
    RegimeTree,
    bounds_of_sides,
    joined,
    plateau_values,
)
from rpce_loop.surrogate.runs import Runs, is_constant

MOST_PLATEAUS = 3  # a response with more is a count, and is fitted as a smooth one
FEWEST_OFF_PLATEAUS = 5  # distinct results, for an expert to be fitted between the plateaus
FEWEST_TO_CLUSTER = 15  # runs
BEST_GATE_EVIDENCE = -5.0  # no gate gives its sides a higher log probability, so none need be tried


def detect_regimes(
    runs: Runs, rows: Integers, smooth: Mapping[str, GaussianProcess]
) -> RegimeTree | None:
    """The tree of the regimes, or None for a smooth response.

    `rows` are all the distinct points in random order. `smooth` has Gaussian processes that were
    fitted to them, "local" among them.
    """
    y, plateaus = runs.responses, plateau_values(runs)
    fitter = MixtureFitter(runs, rows)
    on_plateau = np.isin(y, plateaus)
    if not 0 < len(plateaus) <= MOST_PLATEAUS:
        tree = _clustered(runs, rows, smooth, fitter)
    elif on_plateau.all():
        tree = joined(GATE, [RegimeTree(PLATEAU, y == value) for value in plateaus])
    else:
        tree = _around_plateaus(runs, rows[~on_plateau[rows]], plateaus, fitter)
    if tree is None or not tree.sides:
        return None
    return _with_best_experts(runs, fitter, tree, fitter.no_bounds)


def _around_plateaus(
    runs: Runs, rows: Integers, plateaus: Floats, fitter: MixtureFitter
) -> RegimeTree | None:
    """The plateaus, joined to the regimes of the `rows` that lie off them."""
    y, off_plateaus = runs.responses, np.isin(np.arange(len(runs)), rows)
    if len(np.unique(y[off_plateaus])) < FEWEST_OFF_PLATEAUS:
        return None
    single_experts = [RegimeTree(name, off_plateaus) for name in EXPERT_KINDS]
    smooth = {
        leaf.kind: fitter.expert(leaf, fitter.no_bounds)[0]
        for leaf in (*single_experts, RegimeTree("local", off_plateaus))
    }
    tree = _clustered(runs, rows, smooth, fitter) or single_experts[0]
    leaves = [RegimeTree(PLATEAU, y == value) for value in plateaus]
    kinds = {leaf: _kind_of_join(fitter, y, [[leaf], single_experts]) for leaf in leaves}
    # Gates go on top and so decide first, since the expert is free wherever they pick the plateau.
    for leaf in sorted(leaves, key=lambda leaf: kinds[leaf] == GATE):
        tree = joined(kinds[leaf], [leaf, tree])
    return tree


def _clustered(
    runs: Runs, rows: Integers, smooth: Mapping[str, GaussianProcess], fitter: MixtureFitter
) -> RegimeTree | None:
    """The smooth regimes among the `rows`, if there are several."""
    clustering = RegimeSearch(runs, rows, smooth).best() if len(rows) >= FEWEST_TO_CLUSTER else None
    if clustering is None:
        return None
    labels = np.full(len(runs), -1)
    labels[rows] = clustering.labels
    leaves = []
    for k, expert in enumerate(clustering.experts):
        # The last reassigning can leave a regime with one value, as the top of a count has.
        if is_constant(runs.responses[labels == k]):
            leaves.append(RegimeTree(PLATEAU, labels == k))
        else:
            leaves.append(RegimeTree(expert.name, labels == k, parameters=expert.parameters))
    kind = clustering.kind
    if kind == GATE:  # a vague expert makes a kink look like this, when bounds are taken one by one
        kind = _kind_of_join(fitter, runs.responses, [_with_alternatives(leaf) for leaf in leaves])
    return joined(kind, leaves)


def _with_alternatives(leaf: RegimeTree) -> list[RegimeTree]:
    """The leaf, and the same runs under each other kind of expert."""
    if leaf.kind == PLATEAU:
        return [leaf]
    return [leaf, *(RegimeTree(name, leaf.members) for name in EXPERT_KINDS if name != leaf.kind)]


def _kind_of_join(fitter: MixtureFitter, y: Floats, regimes: Sequence[Sequence[RegimeTree]]) -> str:
    """MAX or MIN, if that explains which run is whose no worse than gates do; or else GATE.

    Each regime comes as one or more leaves to try.
    """
    leaves = [options[0] for options in regimes]
    everyone = np.any([leaf.members for leaf in leaves], axis=0)
    nobody = np.zeros(len(y), bool)

    def log_probability(leaf: RegimeTree, kind: str) -> float:
        """That this leaf is hidden at the other regimes' runs."""
        others = everyone & ~leaf.members
        if leaf.kind == PLATEAU:
            sign = 1 if kind == MAX else -1
            return 0.0 if (sign * (y[others] - y[leaf.members][0]) > 0).all() else -np.inf
        bounds = Bounds(others, nobody) if kind == MAX else Bounds(nobody, others)
        return fitter.expert(leaf, bounds)[1]

    evidence = {
        kind: sum(max(log_probability(leaf, kind) for leaf in options) for options in regimes)
        for kind in (MAX, MIN)
    }
    kind = max(evidence, key=evidence.__getitem__)
    if evidence[kind] > BEST_GATE_EVIDENCE:
        return kind
    gates = [fitter.gate(joined(GATE, leaves[k:])) for k in range(len(leaves) - 1)]
    return kind if evidence[kind] > sum(gate.evidence for gate in gates) else GATE


def _with_best_experts(
    runs: Runs, fitter: MixtureFitter, tree: RegimeTree, bounds: Bounds
) -> RegimeTree:
    """Give each leaf the kind of expert that best explains its runs and its bounds."""
    if tree.kind == PLATEAU:
        return tree
    if tree.sides:
        each = zip(tree.sides, bounds_of_sides(tree, bounds), strict=True)
        return replace(tree, sides=[_with_best_experts(runs, fitter, *pair) for pair in each])
    y, points = runs.responses[tree.members], runs.points[tree.members]

    def score(leaf: RegimeTree) -> float:
        expert = FixedExpert.of(fitter.expert(leaf, fitter.no_bounds)[0], points)
        of_runs = expert.log_densities(y, np.ones(len(y), bool)).sum()
        return float(of_runs + fitter.expert(leaf, bounds)[1])

    return max(_with_alternatives(tree), key=score)
