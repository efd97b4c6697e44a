"""What to assume about inputs that are known only as columns of a table."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np
from scipy import stats

from rpce_loop.arrays import Floats
from rpce_loop.inputs.distributions import Distribution, Measured
from rpce_loop.inputs.space import Correlation

PLAUSIBLE = 0.05  # a Kolmogorov–Smirnov p-value
FURTHEST_SCORE = 6.0
EVEN_COUNTS = 1.5
FEW_LEVELS = 12  # too few to tell one family from another
STRONG_BOND = 0.1  # an eigenvalue of the correlation matrix
STRONG_CORRELATION = 0.4
CHANCE_SCORE = 4.0  # standard errors; high, since every pair is tried
NO_ACCIDENT = 1e-4  # a p-value; low, since every pair is tried
PLAIN_BOND, PLAIN_ACCIDENT = 0.85, 0.01  # a small table cannot reach that p-value


def assume_distribution(column: Floats) -> tuple[Distribution, str]:
    """The likeliest simple family that fits a column, or else its own values; and in words."""
    low, high = column.min(), column.max()
    own = own_values(column)
    if len(own.values) <= min(FEW_LEVELS, len(column) / 2):
        return own, f"spread over its own values, from {low:.4g} to {high:.4g}"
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
        (distribution, words)
        for distribution, words in options
        if stats.kstest(column, distribution.cdf).pvalue > PLAUSIBLE
        and (
            "uniform" in words
            or np.abs(stats.norm.ppf(distribution.cdf([low, high]))).max() < FURTHEST_SCORE
        )
    ]
    if not fitting:
        return own, f"as its own values, from {low:.4g} to {high:.4g}"
    # A narrow column fits both of a pair; the plain one stays unless the other is clearly better.
    distribution, words = max(
        fitting, key=lambda o: o[0].logpdf(column).sum() - 4 * o[1].startswith("log")
    )
    if "uniform" not in words:
        words += f" with mean {distribution.mean():.4g} and std {distribution.std():.4g}"
    return distribution, words


def own_values(column: Floats) -> Measured:
    """Ties keep their mass; but values that are all used about as often are a grid's levels."""
    values, counts = np.unique(column, return_counts=True)
    return Measured.of(values if counts.max() <= EVEN_COUNTS * counts.min() else column)


def bound_together(x: Floats, names: Sequence[str]) -> list[str]:
    """Three or more columns of which a weighted sum, or a product of powers, hardly varies."""
    varying = np.ptp(x, axis=0) > 0
    x, names = x[:, varying], [name for name, kept in zip(names, varying, strict=True) if kept]
    runs, columns = x.shape
    if columns < 3 or runs < columns + 3:
        return []
    # Independent columns have no eigenvalue far below the edge of Marchenko and Pastur's law.
    least = min(STRONG_BOND, (1 - np.sqrt((columns + 2) / runs)) ** 2 / 10)
    for table in (x, np.log(x, out=x.copy(), where=x.min(axis=0) > 0)):
        values, vectors = np.linalg.eigh(np.corrcoef(table, rowvar=False))
        weights = np.linalg.norm(vectors[:, values < least], axis=1)
        if len(bound := np.flatnonzero(weights > 0.2 * weights.max())) > 2:
            return [names[i] for i in bound]
    return []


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


def confounded(x: Floats, names: Sequence[str], labels: Collection[str]) -> list[tuple[str, str]]:
    """Pairs of a choice and another column, where one says much about the other."""
    pairs = []
    for i, j in combinations(np.flatnonzero(np.ptp(x, axis=0)).tolist(), 2):
        i, j = (i, j) if names[i] in labels else (j, i)
        if names[i] in labels:
            strength, p = _bond(x[:, i], x[:, j], names[j] in labels)
            if strength > STRONG_CORRELATION and p < (
                PLAIN_ACCIDENT if strength > PLAIN_BOND else NO_ACCIDENT
            ):
                pairs.append((names[i], names[j]))
    return pairs


def _bond(codes: Floats, other: Floats, is_choice: bool) -> tuple[float, float]:
    """Cramér's V, or the correlation ratio of the ranks; and its p-value."""
    if is_choice:
        counts = stats.contingency.crosstab(codes, other).count
        test = stats.chi2_contingency(counts, correction=False)
        most = len(codes) * (min(counts.shape) - 1)
    else:
        test, most = stats.kruskal(*(other[codes == c] for c in np.unique(codes))), len(codes) - 1
    return float(np.sqrt(max(test.statistic, 0) / most)), float(test.pvalue)
