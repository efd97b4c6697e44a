"""What to assume about inputs that are known only as columns of a table."""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from rpce_loop.arrays import Floats
from rpce_loop.inputs.laws import Law, Measured
from rpce_loop.inputs.space import Correlation

PLAUSIBLE = 0.05  # a Kolmogorov–Smirnov p-value
FURTHEST_SCORE = 6.0
STRONG_CORRELATION = 0.4
CHANCE_SCORE = 4.0  # standard errors; high, since every pair is tried


def assume_law(column: Floats) -> tuple[Law, str]:
    """The likeliest simple family that fits a column, or else its own values; and in words."""
    low, high = column.min(), column.max()
    margin = (high - low) / max(len(column) - 1, 1) / 2  # the gap that a Latin hypercube leaves
    start = max(low - margin, low / 2) if low > 0 else low - margin * (low < 0)
    end = high + margin
    options = [
        (stats.uniform(start, end - start), f"uniform from {start:.4g} to {end:.4g}"),
        (stats.norm(column.mean(), column.std()), "normal"),
    ]
    if low > 0:
        logs = np.log(column)
        options.append((stats.lognorm(logs.std(), scale=np.exp(logs.mean())), "lognormal"))
        options.append((stats.loguniform(low, high), f"log-uniform from {low:.4g} to {high:.4g}"))
    fitting = [
        (law, words)
        for law, words in options
        if stats.kstest(column, law.cdf).pvalue > PLAUSIBLE
        and (
            "uniform" in words
            or np.abs(stats.norm.ppf(law.cdf([low, high]))).max() < FURTHEST_SCORE
        )
    ]
    if not fitting:
        return Measured.of(column), f"as its own values, from {low:.4g} to {high:.4g}"
    # A narrow column fits both of a pair; the plain one stays unless the other is clearly better.
    law, words = max(fitting, key=lambda o: o[0].logpdf(column).sum() - 4 * o[1].startswith("log"))
    if "uniform" not in words:
        words += f" with mean {law.mean():.4g} and std {law.std():.4g}"
    return law, words


def strong_correlations(x: Floats, names: Sequence[str]) -> list[Correlation]:
    """Pairs of columns whose Spearman coefficient is large and no accident, strongest first."""
    if x.shape[1] < 2:
        return []
    with np.errstate(invalid="ignore"):
        rho = np.corrcoef(stats.rankdata(x, axis=0), rowvar=False)
    least = max(STRONG_CORRELATION, min(CHANCE_SCORE / np.sqrt(len(x)), 0.85))
    pairs = [
        (names[i], names[j], float(rho[i, j]))
        for i, j in np.argwhere(np.abs(np.triu(rho, 1)) > least)
    ]
    return sorted(pairs, key=lambda pair: -abs(pair[2]))
