"""Which parts each method has, and how they are fitted to a set of rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.surrogate.gp.dense import Dense
from rpce_loop.surrogate.gp.kernel import Kernel
from rpce_loop.surrogate.gp.latent import Latent, placed_inputs
from rpce_loop.surrogate.gp.likelihood import Optimum, cost_function, most_likely, search_for
from rpce_loop.surrogate.gp.matern import Local, Ridge
from rpce_loop.surrogate.gp.process import fit_process
from rpce_loop.surrogate.gp.warps import Logarithmic, Plain, Scale
from rpce_loop.surrogate.pce.basis import Basis
from rpce_loop.surrogate.pce.expansion import least_squares
from rpce_loop.surrogate.pce.methods import choose_terms
from rpce_loop.surrogate.pce.resampling import Ranking
from rpce_loop.surrogate.pce.selection import Selector
from rpce_loop.surrogate.runs import Runs, is_constant
from rpce_loop.surrogate.settings import Settings
from rpce_loop.surrogate.stacking import BaseModel

# Each kernel part's kernel, whether it sees log y, and whether it sees log x.
GAUSSIAN_PROCESSES: dict[str, tuple[Callable[[Basis], Kernel], bool, bool]] = {
    "dense": (Dense, False, False),
    "log dense": (Dense, True, True),
    "local": (Local, False, False),
    "log local": (Local, True, False),
    "log ridge": (Ridge, True, True),
    "latent": (Latent, False, False),
    "log latent": (Latent, True, True),
}
TABLE = "table"  # what the others miss at each point, once every point has been run
REGIMES = "regimes"
RAW = "raw"  # a sparse expansion that is linear in each input with a power-law tail
CHOOSING_RUNS = 2000  # that choose an expansion's terms; all runs give its coefficients
TUNING_RUNS = 800  # that settle the terms and hyperparameters of a blend's parts
FOLD_TUNING_RUNS, FEW_TUNING_RUNS = 400, 200
NO_NOISE = -14.0  # a log nugget


@dataclass(frozen=True, eq=False)
class Fitted:
    """A part, with its LOO predictions on its own rows, and its ranking or hyperparameters."""

    part: BaseModel
    loo: Floats
    ranking: Ranking | None = None
    parameters: Floats | None = None


def base_model_names(method: str, basis: Basis) -> tuple[str, ...]:
    """The first is the method's own sparse expansion."""
    if method != "auto":
        return (method,)
    kernels = [
        n for n, (k, *_) in GAUSSIAN_PROCESSES.items() if k is not Latent or placed_inputs(basis)
    ]
    return ("rpce", *kernels) + (() if basis.raw is basis else (RAW,))


def kernel_for(name: str, basis: Basis) -> Kernel:
    kernel, _, log_x = GAUSSIAN_PROCESSES[name]
    return kernel(basis.logarithmic if log_x else basis)


def scale_for(name: str, y: Floats) -> Scale:
    return (Logarithmic if GAUSSIAN_PROCESSES[name][1] and y.ndim == 1 else Plain)(y)


@np.errstate(over="ignore", invalid="ignore")
def tuned(
    name: str, kernel: Kernel, z: Floats, y: Floats, hints: Sequence[Floats | None]
) -> Optimum:
    """With few runs, the usual start often ends with their finer part taken for noise.
    So a second search starts from a hint, or else without noise."""
    scale = scale_for(name, y)
    z, y = z[:, :FEW_TUNING_RUNS], y[:FEW_TUNING_RUNS]
    search, cost = search_for(kernel, scale, z, y), cost_function(kernel, scale, z, y)
    given = [hint for hint in hints if hint is not None]
    starts = [*(given or [search.start]), np.r_[search.start[:-1], NO_NOISE]]
    found = [replace(search, start=start).minimise(cost) for start in starts[:2]]
    return Optimum.at(min(found, key=lambda p: cost(p)[0] + search.penalty(p)), scale)


def fit_base_model(
    name: str,
    runs: Runs,
    rows: Integers,
    settings: Settings,
    rng: np.random.Generator,
    hints: Sequence[Floats] = (),
    y: Floats | None = None,
    leading: int | None = None,
    tuning_runs: int = TUNING_RUNS,
    settled: Fitted | None = None,
) -> Fitted:
    """Fit one part to some of the distinct points, given in random order.

    `y` stands in for their responses. A kernel part can take several, of shape (K, N), which then
    share the hyperparameters that suit the `leading` ones, and take no logarithm. With the
    `settled` fit of some of these rows, it takes that one's hyperparameters.
    """
    basis, points, y = runs.basis, runs.points, runs.responses if y is None else y
    tuning = rows[: FOLD_TUNING_RUNS if len(rows) < len(runs) else None][:tuning_runs]
    if name in GAUSSIAN_PROCESSES and not is_constant(y[..., tuning]):
        scale, kernel = scale_for(name, y[..., rows]), kernel_for(name, basis)
        z = points.standard(kernel.basis)[:, tuning]
        sample = y[:leading, tuning] if y.ndim > 1 else y[tuning]
        if settled and settled.parameters is not None:
            optimum = Optimum.at(settled.parameters, scale)
        else:
            optimum = most_likely(kernel, scale, z, sample, hints)
        return Fitted(*fit_process(kernel, optimum, points, y, rows), parameters=optimum.parameters)

    choosing = tuning if settings.method == "auto" else rows[:CHOOSING_RUNS]
    basis = basis.raw if name == RAW else basis
    degrees = basis.up_to(settings.max_degree)
    table = basis.table(z := points.standard(basis)[:, choosing], max(map(len, degrees)))
    _drop_unchecked(table, z, runs)
    # Higher powers of a raw input would decide the variance, from places that no run has seen.
    table[np.array(basis.coordinates) != np.array(runs.basis.coordinates), 2:] = 0
    selector = Selector(table, y[choosing], degrees, settings.max_degree)
    terms, ranking = choose_terms(name, selector, settings.k, settings.source, rng)
    return Fitted(*least_squares(basis, terms, points, y, rows), ranking)


def _drop_unchecked(table: Floats, z: Floats, runs: Runs) -> None:
    """Blank the functions that these runs cannot tell from others, and that are large elsewhere:
    the contrast of a label with under two runs, and the degrees that need more values."""
    for i in runs.inputs.fitted_over.discrete:
        if count := runs.basis.labelled.get(i):
            table[i, 1:count][np.bincount(z[i].astype(int), minlength=count)[1:] < 2] = 0
        else:
            table[i, len(np.unique(z[i])) :] = 0
