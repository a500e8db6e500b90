"""Harrell and Davis's estimator of a quantile (Biometrika, 1982).

It is a weighted mean of the n sorted values. At level p the weight of the i-th is the chance that a variable with the
distribution beta(p (n + 1), (1 - p)(n + 1)) lies between (i - 1) / n and i / n. The standard error is the jackknife's.
"""

from __future__ import annotations

import numpy as np
from scipy.special import betainc

from projmort._advice import Argument, Message
from projmort._arrays import Floats, number
from projmort.errors import ProjectionWarning, warn

# With fewer values beyond a quantile than this, it is biased towards the middle and its error is too small.
_LEAST_BEYOND = 10


def checked_level(level: float, size: int, name: str = "scenarios") -> float:
    """Warns if `size` values are too few for the level. `name` is the argument that gives more."""
    level = number("level, which is 0.995 for 99.5%,", level, 0, 1)
    needed = int(np.ceil(_LEAST_BEYOND / min(level, 1 - level) - 1e-6))
    if size < needed:
        message = Message(
            f"{size:,} {name} are too few for the {100 * level:g}% quantile, which is then likely to be too near "
            "the middle, and its error too small. Use at least ",
            Argument(name, needed),
            ".",
        )
        warn(message, ProjectionWarning)
    return level


def weights(level: float, size: int) -> Floats:
    return np.diff(betainc(level * (size + 1), (1 - level) * (size + 1), np.arange(size + 1) / size))


def quantile(values: Floats, level: float) -> Floats:
    """Along the last axis."""
    return np.asarray(np.sort(values) @ weights(level, values.shape[-1]))


def standard_error(values: Floats, level: float) -> Floats:
    size = values.shape[-1]
    # Leaving out the next value up, in place of this one, moves the estimate by a weight times the gap between them.
    moves = np.cumsum(np.diff(np.sort(values)) * weights(level, size - 1), axis=-1)
    left_out = np.concatenate([np.zeros_like(moves[..., :1]), moves], axis=-1)
    return np.asarray(np.sqrt((size - 1) * left_out.var(axis=-1)))
