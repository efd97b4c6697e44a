"""Grubbs's test for outliers among n normal residuals of unknown variance, and a robust variant.

Residual i is an outlier if

    |rᵢ| > t · √(sᵢ² + vᵢ),

where sᵢ² estimates the variance from the other residuals, vᵢ is any further variance that is known,
and t is the upper α / 2n quantile of Student's distribution. Dividing α by n (Bonferroni) makes it
the probability of any false alarm at all.

Several outliers inflate each other's sᵢ, and pass. The median absolute residual does not let them.

F. E. Grubbs (1969), Procedures for detecting outlying observations in samples, Technometrics 11(1),
1–21.
"""

import numpy as np
from scipy import stats

from rpce_loop.arrays import Flags, Floats

MAD_TO_STD = 1.4826  # 1 / Φ⁻¹(3/4)
MAD_EFFICIENCY = 0.37  # its degrees of freedom, for each that a standard deviation would have


def grubbs_test(
    residuals: Floats,
    freedom: int,
    significance: float,
    least_variance: Floats | float = 0.0,
    added_variance: Floats | float = 0.0,
) -> Flags:
    """Which `residuals` (n,) are outliers, at the `significance` α.

    `freedom` is n less the number of fitted parameters, and at least 2. sᵢ² is raised to the
    `least_variance`, and `added_variance` is vᵢ.
    """
    of_others = np.maximum(residuals @ residuals - residuals**2, 0) / (freedom - 1)
    variance = np.maximum(of_others, least_variance) + added_variance
    return _beyond_limit(residuals, variance, freedom - 1, significance)


def robust_test(
    residuals: Floats,
    freedom: int,
    significance: float,
    least_variance: Floats | float = 0.0,
    added_variance: Floats | float = 0.0,
) -> Flags:
    """As `grubbs_test`, with `robust_std` in place of sᵢ."""
    variance = np.maximum(robust_std(residuals, freedom) ** 2, least_variance) + added_variance
    return _beyond_limit(residuals, variance, MAD_EFFICIENCY * freedom, significance)


def robust_std(residuals: Floats, freedom: int) -> float:
    """From the median absolute residual, allowing for the fitted parameters."""
    return float(MAD_TO_STD * np.median(np.abs(residuals)) * np.sqrt(len(residuals) / freedom))


def _beyond_limit(
    residuals: Floats, variance: Floats, freedom: float, significance: float
) -> Flags:
    limit = stats.t.isf(significance / len(residuals) / 2, freedom)
    return np.asarray(np.abs(residuals) > limit * np.sqrt(variance))
