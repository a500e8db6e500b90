"""Recognising a top age that is really an open interval, such as a 90 that means 90+."""

import numpy as np

from projmort._arrays import Floats, Ints

_YOUNGEST = 60
_LEAST_EXPOSURE = 200.0
# An open interval holds 1/q times the lives that a single age would: about 2 at 110, and 6 at 90.
# The largest steps between neighbouring birth cohorts, around the world wars, stay below this.
_EXCESS = 1.7


def exposure_excess(deaths: Floats, exposure: Floats, years: Ints, ages: Ints) -> float | None:
    """The top age's exposure over that of the age below, if survivors alone cannot account for it."""
    if len(ages) < 2 or ages[-1] < _YOUNGEST or ages[-1] - ages[-2] != 1:
        return None
    seen = np.isfinite(deaths[..., -2:] + exposure[..., -2:]).all(axis=-1, keepdims=True)
    died = np.where(seen, deaths[..., -2:], 0.0).sum(axis=(0, 1))
    below, top = np.where(seen, exposure[..., -2:], 0.0).sum(axis=0).T
    if top.sum() < _LEAST_EXPOSURE or below.sum() <= 0:
        return None
    rate_below, rate_top = died[0] / below.sum(), died[1] / top.sum()
    # A scheme's exposure also jumps at retirement ages, but its death rate does not jump with it.
    if ages[-1] < 80 and rate_top <= 1.3 * rate_below:
        return None
    # Exposure that is ragged at every age says nothing about the top one.
    pooled = np.nansum(exposure[..., -11:-1], axis=(0, 1))
    if np.any(pooled[1:] * below.sum() > pooled[:-1] * top.sum() * np.exp(min(rate_below, 0.7))):
        return None
    # Along cohorts where the years allow it, which takes the size of the cohorts out of the ratio.
    follows = np.flatnonzero((np.diff(years) == 1) & (below[:-1] > 0) & (top[1:] > 0))
    earlier, later = (below[follows], top[follows + 1]) if follows.size else (below, top)
    excess = later > _EXCESS * np.exp(-min(rate_below, 0.7)) * earlier
    # Most of the lives must be in years that show it: a small scheme has some such years by chance.
    weights = earlier + later
    return float(top.sum() / below.sum()) if weights[excess].sum() > 0.75 * weights.sum() else None


def top_band_is_open(deaths: Floats, exposure: Floats, ages: Ints) -> bool:
    """For bands given by lower bounds alone: it starts at 90 or later, or its rate leaps off the line."""
    if ages[-1] >= 90:
        return True
    seen = np.isfinite(deaths[..., -3:] + exposure[..., -3:])
    died, lived = (np.where(seen, values[..., -3:], 0.0).sum(axis=(0, 1)) for values in (deaths, exposure))
    if ages[-1] < _YOUNGEST or not np.all((died > 0) & (lived > 0)):
        return False
    before, last = np.diff(np.log(died) - np.log(lived))
    return bool(last > 1.25 * before > 0)
