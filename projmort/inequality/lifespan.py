"""How ages at death vary within a group: life disparity, and the modal age at death.

Life disparity is the life expectancy that remains at death, on average (Vaupel and Canudas-Romo 2003, Demography 40).
In the table of `chiang`, with ' for the next band,

    e† = q (e + a (e' - e)) + (1 - q) e†'        e† = e in the open band

The density of the age at death, m l, peaks where the slope of log m equals m. Crude deaths are too noisy to show that
age, so it is read from Gompertz's law at ages 75 to 89 (Missov and others 2015, Demographic Research 32):

    log m = A + B x        mode = (log B - A) / B
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from projmort._arrays import Floats
from projmort._intervals import normal_quantile
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError
from projmort.inequality.chiang import ALL_AGES, AbridgedTable, following, tabulate
from projmort.inequality.periods import Pooled, normal_limits, pool, reasons
from projmort.lifetable.survival import accumulate_backward

MODE_AGES = range(75, 90)
# The line is trusted only so far from the ages that it was fitted to.
_LOWEST_MODE, _HIGHEST_MODE = 65, 100
_FEWEST_DEATHS = 100
_STEP = 1e-6


def life_disparity(
    data: MortalityData,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    confidence: float = 0.95,
    suppress: bool = True,
) -> pd.DataFrame:
    """Life disparity: the years of life expectancy lost at death, on average. It is high when many die early.

    It comes from the table of `life_expectancy`, and its interval from the delta method for Poisson deaths.

    Parameters
    ----------
    data : MortalityData
        In single ages or bands, with an open last age.
    ages : iterable of int, optional
        Give it for those who reach each of these ages; by default the youngest.
    years, rolling, confidence, suppress
        As in `life_expectancy`.

    Returns
    -------
    DataFrame
        As from `life_expectancy`.

    Raises
    ------
    DataError
        If the ages have a gap, or no open end.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.inequality.life_disparity(pm.datasets.synthetic_deciles())["estimate"].iloc[[0, -1]].round(1).tolist()
    [12.7, 11.0]
    """
    counts = pool(data, years, rolling)
    if counts.data.open_age is None and counts.edges[-1] < ALL_AGES:
        raise DataError(
            f"Life disparity needs every age up to an open last one, but the data end at {counts.edges[-1] - 1:g}."
        )
    return tabulate(counts, _with_error, ages, None, confidence, suppress, "life disparity")


def _disparity(edges: Floats, rates: Floats) -> Floats:
    table = AbridgedTable(edges, rates)
    remaining = table.expectancy + table.shares * (following(table.expectancy) - table.expectancy)
    remaining[-1] = table.expectancy[-1]
    disparity: Floats = accumulate_backward(table.dying * remaining, 1 - table.dying)[0]
    return disparity


def _with_error(bands: Pooled) -> tuple[Floats, Floats]:
    """A log rate has the variance 1/D."""
    rates = bands.rates
    estimate = _disparity(bands.edges, rates)
    variance = np.zeros_like(estimate)
    for nudge, deaths in zip(1 + _STEP * np.eye(len(rates)), bands.deaths, strict=True):
        slope = (_disparity(bands.edges, rates * nudge[:, None, None]) - estimate) / _STEP
        variance += np.where(deaths > 0, slope**2 / deaths, 0.0)
    return estimate, np.sqrt(variance)


def modal_age(
    data: MortalityData,
    *,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The modal age at death: the commonest adult length of life in the period life table.

    It is read from a Poisson fit of Gompertz's law at ages 75 to 89. Its interval comes from the delta method, and
    takes that law as right.

    Parameters
    ----------
    data : MortalityData
        With at least two ages or bands from 75 to 89.
    years, rolling, confidence
        As in `life_expectancy`.

    Returns
    -------
    DataFrame
        Indexed by group, and by period if `rolling`, with the columns of `life_expectancy`. There is no result from
        fewer than 100 deaths at those ages, or for a mode below 65 or above 100.

    Raises
    ------
    DataError
        If the data have too few of those ages.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.inequality.modal_age(pm.datasets.synthetic_deciles())["estimate"].iloc[[0, -1]].round(1).tolist()
    [81.4, 88.6]
    """
    counts = pool(data, years, rolling)
    edges = counts.edges[(counts.edges >= MODE_AGES.start) & (counts.edges <= MODE_AGES.stop)]
    if len(edges) < 3:
        raise DataError("The modal age at death needs at least two ages or bands from 75 to 89.")
    old = counts.between(edges[0], edges[-1])
    with np.errstate(all="ignore"):
        mode, error = _gompertz_mode((edges[:-1] + edges[1:])[:, None, None] / 2, old.deaths, old.exposure)
    rules = {
        **old.gaps(),
        f"fewer than {_FEWEST_DEATHS} deaths at ages 75-89": old.deaths.sum(axis=0) < _FEWEST_DEATHS,
        f"no mode between ages {_LOWEST_MODE} and {_HIGHEST_MODE}": ~(
            (mode > _LOWEST_MODE) & (mode < _HIGHEST_MODE)
        ),
    }
    return counts.table(
        normal_limits(mode, error, normal_quantile(confidence, "confidence")),
        {"deaths": np.nansum(counts.deaths, axis=0), "population": np.nansum(counts.exposure, axis=0)},
        reasons(rules),
        measure="modal age at death",
        unit="years",
        confidence=confidence,
    )


def peak(age: Floats | float, log_rate: Floats, slope: Floats) -> Floats:
    """The mode of the Gompertz law that has this log rate at this age."""
    return age + (np.log(slope) - log_rate) / slope


def _gompertz_mode(ages: Floats, deaths: Floats, exposure: Floats) -> tuple[Floats, Floats]:
    """The maximum likelihood estimate and its standard error, for all groups at once.

    About the mean age at death, the level and the slope are uncorrelated, and Newton's method needs only the slope.
    """
    total = deaths.sum(axis=0)
    centre = (ages * deaths).sum(axis=0) / total
    x, slope = ages - centre, np.full(total.shape, 0.1)
    for _ in range(12):
        weights = exposure * np.exp(slope * x)
        scale = weights.sum(axis=0)
        mean = (weights * x).sum(axis=0) / scale
        variance = (weights * x**2).sum(axis=0) / scale - mean**2
        slope -= mean / variance
    mode = peak(centre, np.log(total / scale), slope)
    error = np.sqrt((1 + (1 / slope - (mode - centre)) ** 2 / variance) / total) / slope
    return np.where(abs(mean) < 1e-6, mode, np.nan), error
