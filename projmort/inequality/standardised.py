"""Directly standardised rates of deaths and of years of life lost.

With standard weights s that sum to one, a band's population P, and y for what each death counts as,

    R = sum(s y D / P)        V = sum(s² y² D / P²)        limits = R + sqrt(V/O) (O* - O)

where O is all deaths, and O* is Byar's limit for a Poisson count: O (1 - 1/(9 O) - z/(3 sqrt O))³ below, and the same
with O + 1 and + z above. Dobson, Kuulasmaa, Eberle and Scherer (1991), Statistics in Medicine 10.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, count, number
from projmort._intervals import normal_quantile
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.inequality.chiang import shares_lived
from projmort.inequality.periods import Pooled, pool, reasons, within
from projmort.inequality.standards import Standard, StandardPopulation

_FEWEST_DEATHS = 10


def standardised_rate(
    data: MortalityData,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    standard: StandardPopulation = "esp2013",
    per: float = 100_000,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The directly age-standardised death rate, with Dobson's confidence interval.

    Parameters
    ----------
    data : MortalityData
        In single ages or bands.
    ages : iterable of int, optional
        An unbroken span, such as ``range(75)`` for premature mortality; by default all the data's ages.
    years : iterable of int, optional
        The years to pool; by default all.
    rolling : int, optional
        Give a result for each run of this many consecutive `years`, in place of one for them all.
    standard : {"esp2013", "esp1976"}, mapping or Series
        A European Standard Population, or your own on any scale, by each band's first age or by labels such as
        "85-89". It is rescaled to the span of `ages`.
    per : float
        The person-years that the rate is for.
    confidence : float
        The level of the interval.

    Returns
    -------
    DataFrame
        Indexed by group, and by period if `rolling`, with the columns of `life_expectancy`. `deaths` and
        `population` are those of the span. There is no result from fewer than ten deaths.

    Raises
    ------
    SettingError
        If the ages cut a band of the data, or go outside the standard.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> rates = pm.inequality.standardised_rate(data, ages=range(75), years=range(2017, 2020))
    >>> rates[["estimate", "lower", "upper"]].iloc[[0, -1]].round()
                       estimate  lower  upper
    group
    1 most deprived       637.0  630.0  644.0
    10 least deprived     255.0  252.0  259.0
    """
    counts = pool(within(data, ages), years, rolling)
    return _standardise(counts, np.ones(len(counts.deaths)), standard, per, confidence, "standardised rate")


def years_of_life_lost(
    data: MortalityData,
    *,
    to_age: int = 75,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    standard: StandardPopulation = "esp2013",
    per: float = 100_000,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The directly standardised rate of years of life lost before an age, with Dobson's confidence interval.

    A death loses the years from the middle of its age or band to `to_age`. Infants die at age 0.1.

    Parameters
    ----------
    data : MortalityData
        In single ages or bands.
    to_age : int
        The age before which a death is premature.
    ages : iterable of int, optional
        The ages whose deaths count, such as ``range(1, 75)`` to leave out infants; by default all under `to_age`.
    years, rolling, standard, per, confidence
        As in `standardised_rate`.

    Returns
    -------
    DataFrame
        As from `standardised_rate`, and with `years_lost`: the group's total, not standardised.

    Raises
    ------
    SettingError
        If the data end before `to_age`, or `ages` go beyond it.

    Examples
    --------
    >>> import projmort as pm
    >>> lost = pm.inequality.years_of_life_lost(pm.datasets.synthetic_deciles(), years=[2019])
    >>> lost["estimate"].iloc[[0, -1]].round().to_dict()
    {'1 most deprived': 8793.0, '10 least deprived': 3273.0}
    """
    counts = pool(within(data, ages), years, rolling)
    if ages is None and count("to_age", to_age) > counts.edges[0]:
        counts = counts.between(counts.edges[0], to_age)
    lost = years_before(counts.edges, to_age)
    table = _standardise(counts, lost, standard, per, confidence, "years of life lost")
    table.insert(4, "years_lost", np.tensordot(lost, counts.deaths, 1).ravel())
    table.attrs["to_age"] = to_age
    return table


def years_before(edges: Floats, to_age: int) -> Floats:
    """The years that a death in each interval falls short of `to_age`."""
    if edges[-1] > count("to_age", to_age):
        raise SettingError(
            f"Only deaths before age {to_age} lose years. Choose younger ages, or a later ",
            Argument("to_age"),
            ".",
        )
    return to_age - edges[:-1] - np.diff(edges) * shares_lived(edges)


def _standardise(
    counts: Pooled, each: Floats, standard: StandardPopulation, per: float, confidence: float, name: str
) -> pd.DataFrame:
    """`each` is what a death at each age counts as."""
    population, z = Standard.of(standard), normal_quantile(confidence, "confidence")
    bands, amounts, squares = (
        replace(counts, deaths=counts.deaths * each[:, None, None] ** power).banded(population.starts)
        for power in range(3)
    )
    weights = number("per", per, above=0) * population.weights(bands.edges)[:, None, None]
    deaths = bands.deaths.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rate = (weights * amounts.rates).sum(axis=0)
        error = np.sqrt(((weights / bands.exposure) ** 2 * squares.deaths).sum(axis=0))
        lower, upper = (
            rate + error / np.sqrt(deaths) * (limit - deaths)
            for limit in (_byar(deaths, -z), _byar(deaths + 1, z))
        )
    return counts.table(
        {"estimate": rate, "lower": np.maximum(lower, 0.0), "upper": upper, "standard_error": error},
        {"deaths": deaths, "population": bands.exposure.sum(axis=0)},
        reasons({**bands.gaps(), f"fewer than {_FEWEST_DEATHS} deaths": deaths < _FEWEST_DEATHS}),
        measure=name,
        unit=f"per {per:,.10g}",
        span=span_label(counts.edges),
        standard=population.name,
        confidence=confidence,
    )


def span_label(edges: Floats) -> str:
    return f"{edges[0]:g}" + ("+" if np.isinf(edges[-1]) else f"-{edges[-1] - 1:g}")


def _byar(deaths: Floats, z: float) -> Floats:
    return np.asarray(deaths * (1 - 1 / (9 * deaths) + z / (3 * np.sqrt(deaths))) ** 3)
