"""Actual over expected deaths, with intervals and limited-fluctuation credibility.

With weights w (ones, or amounts), deaths d and expected deaths e, the ratio is A / E for A = sum w d and E = sum w e.
On the basis, A has variance V = sum w^2 e. So A is taken as s = V / E times a Poisson count n = A / s, which matches
its mean and variance at any ratio, and the interval is the exact Poisson one for n. By lives, s is 1 and n the deaths.

Credibility is min(1, sqrt(n / (N (1 - q)))). N = (z / 0.05)^2 = 1536.58 deaths put the ratio within 5% with
probability 95%, and q = 1 - exp(-deaths / exposure).
"""

import numpy as np
import pandas as pd

from projmort._intervals import normal_quantile, poisson_limits

_FULL_CREDIBILITY = (normal_quantile(0.95) / 0.05) ** 2


def ratios(sums: pd.DataFrame, level: float) -> pd.DataFrame:
    """From the sums `actual`, `expected`, `variance`, `deaths` and `exposure`. NaN where nothing is expected."""
    expected = sums["expected"].where(sums["expected"] > 0)
    scale = sums["variance"] / expected
    count = sums["actual"] / scale
    lower, upper = poisson_limits(count, level)
    survival = np.exp(-sums["deaths"] / sums["exposure"])
    return sums[["actual", "expected"]].assign(
        ratio=sums["actual"] / expected,
        lower=lower * scale / expected,
        upper=upper * scale / expected,
        # The binomial factor holds for many deaths. One death in a week of exposure is not credible.
        credibility=np.sqrt(count / (_FULL_CREDIBILITY * survival.clip(lower=0.5))).clip(upper=1.0),
    )
