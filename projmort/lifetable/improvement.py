"""Renshaw and Haberman's improvement statistics, to and from the year's change in log m."""

from typing import Literal

import numpy as np

from projmort._arrays import Floats

Statistic = Literal["I", "II"]


def to_statistic(change: Floats, statistic: Statistic) -> Floats:
    """Statistic II is the change itself, z = ln m[t] - ln m[t-1].

    Statistic I is y = 2 (m[t-1] - m[t]) / (m[t-1] + m[t]) = -2 tanh(z/2), which is positive where mortality falls.
    """
    return -2 * np.tanh(change / 2) if statistic == "I" else change


def to_log_change(values: Floats, statistic: Statistic) -> Floats:
    """The inverse of `to_statistic`. For statistic I it is ln((2 - y) / (2 + y)), with y inside (-2, 2)."""
    return -2 * np.arctanh(values / 2) if statistic == "I" else values
