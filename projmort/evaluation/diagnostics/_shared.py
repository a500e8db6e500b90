"""What the diagnostics share: checks of arguments, labels of tables, and a baseline that needs no model."""

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.fitting.result import Fit

# The median of a squared standard normal.
_MEDIAN_SQUARE = 0.4549


def checked(fit: Fit) -> Fit:
    if not isinstance(fit, Fit):
        raise SettingError(f"This takes a Fit, made by projmort.fit, not {type(fit).__name__}.")
    return fit


def labelled(table: pd.DataFrame, fit: Fit, **settings: object) -> pd.DataFrame:
    table.attrs.update(settings, model=fit.model.name, converged=fit.converged, synthetic=fit.data.synthetic)
    return table


def ratio(top: Floats, bottom: Floats) -> Floats:
    """NaN where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def counts(data: MortalityData, used: Bools) -> tuple[Floats, Floats]:
    return np.where(used, data.deaths, 0.0), np.where(used, data.exposure, 0.0)


def rescaled(deaths: Floats, expected: Floats, over: int) -> Floats:
    """Expected deaths, scaled to have the same sums over one axis as the deaths."""
    factor = ratio(deaths.sum(over, keepdims=True), expected.sum(over, keepdims=True))
    scaled: Floats = expected * np.nan_to_num(factor)
    return scaled


def baseline(deaths: Floats, exposure: Floats) -> Floats:
    """Expected deaths if each group had its own effects of age and year, and each age a trend. It has no cohorts."""
    time = np.linspace(-1, 1, deaths.shape[1])[:, None]
    expected = exposure
    for _ in range(12):
        expected = rescaled(deaths, rescaled(deaths, expected, 2), 1)
        total = expected.sum(axis=0)
        centred = time - np.nan_to_num(ratio((total * time).sum(axis=0), total.sum(axis=0)))
        # The one added below keeps the trend of an age with next to no deaths from running away.
        step = ((deaths.sum(axis=0) - total) * centred).sum(axis=0) / ((total * centred**2).sum(axis=0) + 1)
        expected = expected * np.exp(np.clip(step, -1, 1) * centred)
    return rescaled(deaths, expected, 1)


def count_dispersion(deaths: Floats, expected: Floats) -> float:
    """Variance over mean, at least one, from a cohort's successive cells: lasting misfit and rare faults drop out."""
    scores = (deaths - expected) / np.sqrt(np.where(expected >= 5, expected, np.nan))
    steps = scores[:, 1:, 1:] - scores[:, :-1, :-1]
    steps = steps[np.isfinite(steps)]
    if not steps.size:
        return 1.0
    # The share of the variance that is left after fitting the margins.
    freedom = (1 - 1 / max(deaths.shape[1], 2)) * (1 - 1 / max(deaths.shape[2], 2))
    return max(1.0, float(np.median(steps**2)) / (2 * _MEDIAN_SQUARE * freedom))
