"""Whittaker-Henderson graduation."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from projmort._arrays import Floats, Ints

_STRENGTHS = np.logspace(-2, 8, 41)


def graduate(ages: Ints, values: Floats, weights: Floats, strength: float | None) -> Floats:
    """Minimise sum w (value - fitted)^2 + strength sum (second differences of fitted)^2, with w averaging one.

    Without a `strength`, REML chooses it. Missing values are bridged, but the curve is not extrapolated.
    """
    known = np.flatnonzero(np.isfinite(values))
    if len(known) < 3 or strength == 0:
        return values
    span = slice(known[0], known[-1] + 1)
    observed = np.nan_to_num(values[span])
    weights = np.where(np.isfinite(values), weights, 0.0)[span] / weights[known].mean()
    # Divided differences, so that a straight line through age bands is not penalised.
    steps = np.diff(ages[span])
    slopes = np.diff(np.eye(len(observed)), axis=0) / steps[:, None]
    bends = np.diff(slopes, axis=0) / np.sqrt((steps[1:] + steps[:-1]) / 2)[:, None]
    penalty = bends.T @ bends

    def attempt(size: float) -> tuple[float, Floats]:
        factor = cho_factor(np.diag(weights) + size * penalty)
        fitted = cho_solve(factor, weights * observed)
        squares = weights @ (observed - fitted) ** 2 + size * np.sum((bends @ fitted) ** 2)
        volume = 2 * np.log(np.diag(factor[0])).sum() - len(bends) * np.log(size)
        return (len(known) - 2) * np.log(max(squares, 1e-300)) + volume, fitted

    smoothed = values.copy()
    smoothed[span] = min(
        map(attempt, _STRENGTHS if strength is None else [strength]), key=lambda pair: pair[0]
    )[1]
    return smoothed
