"""A bounded input's own polynomials against Legendre's in its CDF, for the same LARS fits."""

import numpy as np
from scipy import stats

from rpce_loop import fit
from rpce_loop.arrays import Floats
from rpce_loop.inputs.distributions import Distribution, Truncated
from rpce_loop.inputs.space import as_inputs
from suite import print_table

LAWS: dict[str, Distribution] = {
    "triangular": stats.triang(0.3, 1, 2),
    "beta(2, 5)": stats.beta(2, 5, 1, 2),
    "truncated normal": Truncated(stats.norm(2, 0.5), 1, 3),
}
INPUTS, RUNS, DESIGNS = 4, 50, 20


def response(x: Floats) -> Floats:
    return x[:, 0] * x[:, 1] / x[:, 2] + np.sin(2 * x[:, 3])


rows = []
for name, distribution in LAWS.items():
    inputs, errors = as_inputs([distribution] * INPUTS), []
    for seed in range(DESIGNS):
        unit = np.random.default_rng(seed).random((RUNS + 2000, INPUTS))
        x = inputs.from_unit(unit)
        y = response(x)
        for points, distributions in ((x, inputs), (unit, [stats.uniform()] * INPUTS)):
            model = fit(points[:RUNS], y[:RUNS], distributions, "lars")
            errors.append(np.mean((model.predict(points[RUNS:]) - y[RUNS:]) ** 2) / y.var())
    rows.append((name, *(f"{e:.1e}" for e in np.median(np.reshape(errors, (-1, 2)), axis=0))))
print_table(("Median 1 − R²", "Own polynomials", "Through the CDF"), rows)
