"""The stop, where a response goes on bending in the tails of unbounded inputs.

python benchmarks/unbounded.py
"""

from collections.abc import Callable

import numpy as np
from scipy import stats

import rpce_loop
from rpce_loop.arrays import Floats
from rpce_loop.inputs.distributions import Truncated
from rpce_loop.inputs.space import as_inputs
from suite import on_all_cores, print_table

LAWS = (stats.norm(10, 2), stats.lognorm(0.4), stats.gumbel_r(5, 1), stats.uniform(2, 3))
FAMILIES: dict[str, Callable[[Floats, Floats], Floats]] = {
    "smooth": lambda a, b: a,
    "the larger of two": np.maximum,
    "a ratio": lambda a, b: a / (1 + 0.2 * b**2),
    "an exponential": lambda a, b: np.exp(0.3 * a),
}
DRAWS, TARGET, BUDGET, TEST_POINTS = 16, 0.99, 110, 2**16
CUT = 0.005  # of each tail


def smooth(rng: np.random.Generator, m: int) -> Callable[[Floats], Floats]:
    """A quadratic and a sine, of inputs in standard deviations from their means."""
    slopes, bends = rng.normal(size=m) * rng.choice([1, 0.3], m), 0.12 * rng.normal(size=(m, m))
    wave, phase = 0.5 * rng.normal(size=m) / np.sqrt(m), rng.normal()
    return lambda u: u @ slopes + ((u @ bends) * u).sum(axis=1) + np.sin(u @ wave + phase)


def campaign(family: int, draw: int, is_cut: bool) -> tuple[bool, float, float]:
    """Whether it stopped, its true error, and the share of that beyond the runs' ranges."""
    rng = np.random.default_rng([family, draw])
    distributions = [LAWS[k] for k in (rng.integers(3), *rng.integers(4, size=1 + draw % 4))]
    means, stds = np.transpose(
        [(distribution.mean(), distribution.std()) for distribution in distributions]
    )
    join, pair = [*FAMILIES.values()][family], [smooth(rng, len(distributions)) for _ in range(2)]

    def respond(x: Floats) -> Floats:
        return join(*(own((x - means) / stds) for own in pair))

    inputs = as_inputs(
        [Truncated(w, *w.ppf([CUT, 1 - CUT])) for w in distributions] if is_cut else distributions
    )
    learner = rpce_loop.Learner(inputs, TARGET, max_runs=BUDGET, seed=draw)
    while not learner.done:
        learner.tell(x := learner.ask(), respond(x))
    x, runs = inputs.sample(TEST_POINTS, 99), learner.model.runs.x
    squares = (learner.model.values(x) - (y := respond(x))) ** 2
    beyond = ((x < runs.min(axis=0)) | (x > runs.max(axis=0))).any(axis=1)
    return learner.converged, squares.mean() / y.var(), squares[beyond].sum() / squares.sum()


if __name__ == "__main__":
    jobs = [
        (f, d, cut) for f in range(len(FAMILIES)) for cut in (False, True) for d in range(DRAWS)
    ]
    found = np.reshape(on_all_cores(campaign, jobs), (len(FAMILIES), 2, DRAWS, 3))
    stopped, errors, beyond = np.moveaxis(found, -1, 0)
    false = (stopped > 0) & (errors > 1 - TARGET)
    print_table(
        ("Family", "False stops", "With the tails cut"),
        [
            (name, *(f"{false[f, c].sum()} of {stopped[f, c].sum():.0f}" for c in (0, 1)))
            for f, name in enumerate(FAMILIES)
        ],
    )
    for c, name in enumerate(("Whole", "Cut")):
        own = false[:, c]
        print(f"{name}: true R² of the false stops", np.sort(1 - errors[:, c][own]).round(3))
        print("  and their error's share beyond the runs", np.sort(beyond[:, c][own]).round(2))
