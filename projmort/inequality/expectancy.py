"""Observed life expectancy, by the method in `chiang`."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from projmort._arrays import Floats
from projmort.data.mortality_data import MortalityData
from projmort.inequality.chiang import AbridgedTable, tabulate
from projmort.inequality.periods import Pooled, pool


def life_expectancy(
    data: MortalityData,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    to_age: int | None = None,
    confidence: float = 0.95,
    suppress: bool = True,
) -> pd.DataFrame:
    """Period life expectancy with its confidence interval, by the official method for England.

    The table is Chiang's, in the bands 0, 1-4, 5-9 ... 90+, and the variance is Silcocks'.

    Parameters
    ----------
    data : MortalityData
        In single ages or bands, with an open last age.
    ages : iterable of int, optional
        The exact ages at which to give it; by default the youngest.
    years : iterable of int, optional
        The years to pool; by default all.
    rolling : int, optional
        Give a result for each run of this many consecutive `years`, in place of one for them all.
    to_age : int, optional
        Count only the years lived before this age. The data then need no open last age.
    confidence : float
        The level of the interval.
    suppress : bool
        Whether to withhold results from 5,000 person-years or fewer, and those whose 95% interval is wider than
        20 years. A table with an empty band, or without a death in the open one, never has a result.

    Returns
    -------
    DataFrame
        Indexed by group and age, with a period between them if `rolling`. It has `estimate`, `lower`, `upper` and
        `standard_error`; the group's `deaths` and `population` (person-years) at all ages; `first_year` and
        `last_year`; `sex` if there are both; and `suppressed`, which says why an estimate is missing.

    Raises
    ------
    DataError
        If the ages have a gap, or no open end.
    SettingError
        If an age or a year is not in the data.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> table = pm.inequality.life_expectancy(data, ages=[0, 65], years=range(2017, 2020))
    >>> table[["estimate", "lower", "upper"]].head(2).round(1)
                         estimate  lower  upper
    group           age
    1 most deprived 0        75.8   75.6   75.9
                    65       16.9   16.8   17.0
    """
    return tabulate(
        pool(data, years, rolling), _expectancy, ages, to_age, confidence, suppress, "life expectancy"
    )


def _expectancy(bands: Pooled) -> tuple[Floats, Floats]:
    table = AbridgedTable(bands.edges, bands.rates)
    return table.expectancy[0], np.sqrt(table.variance(bands.deaths)[0])
