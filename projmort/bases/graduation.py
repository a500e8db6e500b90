"""Whittaker-Henderson graduation of a surface of log rates, by year and by age.

Along each axis the graduated values z minimise  sum of w (y - z)^2 + sum of penalty (third differences of z)^2.
A quadratic passes unchanged. With unit weights, a wave of period P keeps the share
1 / (1 + penalty (2 sin(pi / P))^6) of its size, so a penalty is named here by the period that it halves. A cohort's
wave runs along both axes, and is damped by both.
"""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats, Ints

# The level by age has real detail in childhood and youth, and takes the full penalty only from the last of these ages.
_YOUNG_AGES, _YOUNG_PENALTIES = (0, 20, 45), (0.1, 3.0)


def _penalty(period: float) -> float:
    return float(2 * np.sin(np.pi / period)) ** -6


def _smoother(weights: Floats, penalties: Floats | float) -> Floats:
    differences = np.diff(np.eye(len(weights)), 3, axis=0)
    matrix = np.diag(weights) + differences.T * penalties @ differences
    return np.asarray(np.linalg.solve(matrix, np.diag(weights)), np.float64)


def graduated(log_rates: Floats, ages: Ints, weights: Floats, level: Ints, period: float) -> Floats:
    """`log_rates` have axes (group, age, year), and `weights` go by year. The `level` is the mean of those years."""
    penalty, even = _penalty(period), np.ones(len(ages))
    by_age = np.exp(
        np.interp(ages[:-3], _YOUNG_AGES, np.log(np.minimum([*_YOUNG_PENALTIES, penalty], penalty)))
    )
    # Infancy lies on no curve with the ages after it.
    by_age[ages[:-3] == 0] = 0.0
    log_rates = np.where(weights > 0, log_rates, 0.0)
    mean = log_rates[..., level].mean(axis=-1, keepdims=True)
    changes = _smoother(even, penalty) @ (log_rates - mean) @ _smoother(weights, penalty).T
    surface: Floats = _smoother(even, by_age) @ mean + changes
    return surface
