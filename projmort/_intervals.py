"""Central intervals for a normal estimate and for a Poisson count.

The exact limits of a count n are quantiles of gamma distributions, with shape n below and n + 1 above.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaincinv, ndtri

from projmort._arrays import Floats, number


def tail_of(level: float, name: str = "level") -> float:
    """The probability on each side of the interval. `name` is what the user calls `level`."""
    return (1 - number(name, level, 0, 1)) / 2


def normal_quantile(level: float, name: str = "level") -> float:
    """The standard errors on each side of the estimate."""
    return -float(ndtri(tail_of(level, name)))


def poisson_limits(counts: ArrayLike, level: float) -> tuple[Floats, Floats]:
    """The lower and upper limits of each count's mean."""
    seen, tail = np.asarray(counts, np.float64), tail_of(level)
    upper = np.asarray(gammaincinv(seen + 1, 1 - tail), np.float64)
    return np.where(seen == 0, 0.0, gammaincinv(seen, tail)), upper
