"""Deaths attributable to inequality: those observed, less those expected at a reference group's rates.

In each year and at each age, a group with population P expects E = D_ref P / P_ref deaths. Both counts are Poisson, so

    excess = sum(D - E)        var = sum(D) + sum(D_ref (P / P_ref)²)

Lewer and others (2020), Premature mortality attributable to socioeconomic inequality in England, Lancet Public
Health 5.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from projmort._arrays import Ints, Label
from projmort._intervals import normal_quantile
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.inequality.periods import (
    MISSING,
    normal_limits,
    pool,
    reasons,
    summed,
    within,
    yearly_counts,
)
from projmort.inequality.standardised import span_label


def attributable_deaths(
    data: MortalityData,
    *,
    reference: Label,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    rolling: int | None = None,
    total: bool = False,
    confidence: float = 0.95,
) -> pd.DataFrame:
    """The deaths that would not have happened at a reference group's rates, age by age and year by year.

    Parameters
    ----------
    data : MortalityData
        In single ages or bands.
    reference : label
        Usually the least deprived group. With both sexes a plain group is the reference within each sex, and a
        whole label such as "female: 10" is the reference for all.
    ages : iterable of int, optional
        An unbroken span, such as ``range(75)``; by default all.
    years : iterable of int, optional
        The years to add up; by default all.
    rolling : int, optional
        Give a result for each run of this many consecutive `years`, in place of one for them all.
    total : bool
        Give the sum over the groups, within each sex. Its interval allows for the reference that they share.
    confidence : float
        The level of the interval.

    Returns
    -------
    DataFrame
        Indexed by group, and by period if `rolling`. `estimate`, `lower`, `upper` and `standard_error` are of the
        excess in the whole period: `deaths` less `expected`. `fraction` is the excess over `deaths`.

    Raises
    ------
    SettingError
        If the reference, an age or a year is not in the data.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> excess = pm.inequality.attributable_deaths(data, reference="10 least deprived", years=[2019], total=True)
    >>> excess[["estimate", "deaths", "fraction"]].round(2)
           estimate    deaths  fraction
    group
    all    44581.64  199579.0      0.22
    """
    counts = pool(within(data, ages), years, rolling)
    data = counts.data
    deaths, exposure = yearly_counts(data)
    places = references(data.groups, data.sex, reference)
    others = (places != np.arange(len(places)))[:, None]
    # The reference has no excess over itself, so its own deaths add no error.
    rows = np.stack([deaths, deaths * others, exposure * others])
    if total:
        members = list(strata.by_sex(data.groups, data.sex).values())
        rows = np.stack([rows[:, :, own].sum(axis=2) for own in members], axis=2)
        places, counts = places[[own[0] for own in members]], replace(counts, data=data.total())
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where(rows[2] == 0, 0.0, rows[2] / exposure[:, places])
        parts = np.stack([rows[0], rows[1], ratio * deaths[:, places], ratio**2 * deaths[:, places], ratio])
        observed, at_risk, expected, spread, ratios = summed(parts.sum(axis=1), data, counts.periods)
        excess = at_risk - expected
        figures = normal_limits(excess, np.sqrt(at_risk + spread), normal_quantile(confidence, "confidence"))
        figures |= {"fraction": excess / observed, "expected": observed - excess}
    rules = {"the reference group has no population at some age": np.isinf(ratios), MISSING: np.isnan(excess)}
    return counts.table(
        figures,
        {"deaths": observed},
        reasons(rules),
        measure="attributable deaths",
        unit="deaths",
        span=span_label(counts.edges),
        reference_group=reference,
        confidence=confidence,
    )


def references(groups: tuple[Label, ...], sex: str | None, reference: Label) -> Ints:
    """The position of each group's reference: that of its own sex, unless a whole label names one for all."""
    places = np.empty(len(groups), np.int64)
    for one, own in strata.by_sex(groups, sex).items():
        within_sex = sex == strata.BOTH and reference not in groups
        places[own] = strata.position(groups, sex, one if within_sex else None, reference)
    return places
