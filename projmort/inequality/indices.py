"""The slope and relative indices of inequality of an observed measure, and the change between two periods.

With population shares w and midpoint ranks r, the weighted least-squares line through the values y has

    slope = sum(c y), where c = w (r - 1/2) / sum(w (r - 1/2)²)        its value at rank r = sum(w y) + (r - 1/2) slope

The relative index is its value at rank 1 over that at 0. Both are sums of independent estimates, so the limits of their
ratio are Fieller's. Pamuk (1985), Population Studies 39; Mackenbach and Kunst (1997), Social Science and Medicine 44.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, Label, some
from projmort._intervals import normal_quantile
from projmort.data import strata
from projmort.errors import ComparisonWarning, DataError, SettingError, warn
from projmort.inequality.periods import normal_limits
from projmort.valuation.slope_index import (
    Shares,
    line_weights,
    population_shares,
    ranked_by_sex,
    slope_weights,
)

_FIGURES = ("estimate", "lower", "upper", "standard_error")
_YEARS = ("first_year", "last_year")


@dataclass(frozen=True)
class Gradient:
    """The groups of one sex, period and age, from most to least deprived. `key` says which."""

    key: dict[str, Any]
    rows: pd.DataFrame
    shares: Floats

    @cached_property
    def values(self) -> Floats:
        return self.rows["estimate"].to_numpy(np.float64)

    @cached_property
    def variances(self) -> Floats:
        return self.rows["standard_error"].to_numpy(np.float64) ** 2

    def line(self, rank: float) -> Floats:
        """The weights that give the fitted line's value at this rank."""
        return line_weights(self.shares, rank)


def slope_index(
    table: pd.DataFrame,
    *,
    order: Iterable[Label],
    shares: Shares | None = None,
    confidence: float | None = None,
) -> pd.DataFrame:
    """The slope index of inequality: the least deprived person's value less the most deprived's, on a fitted line.

    Parameters
    ----------
    table : DataFrame
        From `life_expectancy`, `standardised_rate` or another measure. Your own needs the groups as its index or as
        the column `group`, with `estimate`, and either `standard_error` or 95% limits `lower` and `upper`.
    order : iterable of labels
        The groups from most to least deprived. Those not listed are left out. With both sexes each sex has its own
        index, and either plain groups or whole labels will do.
    shares : mapping, Series or MortalityData, optional
        Each group's population on any scale; by default the table's `population`.
    confidence : float, optional
        The level of the interval; by default that of the table, or 0.95.

    Returns
    -------
    DataFrame
        A row for each sex, period and age of the table, with `estimate`, `lower`, `upper`, `standard_error`, the
        line's `intercept` at the most deprived end, and `suppressed`. There is no result if a group has none.

    Raises
    ------
    SettingError
        If `order` does not name two or more of the groups, once each.
    DataError
        If the table lacks a column, or has several rows for a group.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> table = pm.inequality.life_expectancy(data, ages=[0, 65], years=range(2017, 2020))
    >>> pm.inequality.slope_index(table, order=data.groups)[["estimate", "lower", "upper"]].round(1)
         estimate  lower  upper
    age
    0         8.7    8.6    8.9
    65        5.1    5.1    5.2
    """
    return _index(table, order, shares, confidence, _slope, "slope index")


def relative_index(
    table: pd.DataFrame,
    *,
    order: Iterable[Label],
    shares: Shares | None = None,
    confidence: float | None = None,
) -> pd.DataFrame:
    """The relative index of inequality: the least deprived person's value over the most deprived's, on a fitted line.

    For death rates it is usual to quote the reciprocal, which reversing `order` gives.

    Parameters
    ----------
    table, order, shares, confidence
        As in `slope_index`.

    Returns
    -------
    DataFrame
        As from `slope_index`. There is no result if the line reaches zero, or its start cannot be told from zero.

    Raises
    ------
    SettingError, DataError
        As in `slope_index`.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> rates = pm.inequality.standardised_rate(data, ages=range(75), years=[2019])
    >>> pm.inequality.relative_index(rates, order=data.groups[::-1])[["estimate", "lower", "upper"]].round(2)
       estimate  lower  upper
    0      3.13   3.03   3.24
    """
    index = _index(table, order, shares, confidence, _ratio, "relative index")
    index.attrs["unit"] = "ratio"
    return index


def change(later: pd.DataFrame, earlier: pd.DataFrame, *, confidence: float | None = None) -> pd.DataFrame:
    """The change in a measure or an index between two periods, with its confidence interval.

    Parameters
    ----------
    later, earlier : DataFrame
        The same measure or index for the same groups and ages, each for one period. Take a period from a rolling
        table with ``table.xs("2017-2019", level="period")``.
    confidence : float, optional
        The level of the interval; by default that of `later`, or 0.95.

    Returns
    -------
    DataFrame
        `later` less `earlier`, with `estimate`, `lower`, `upper`, `standard_error`, the two values as `earlier` and
        `later`, and `suppressed`.

    Raises
    ------
    DataError
        If the tables are of different measures, or have different rows.

    Warns
    -----
    ComparisonWarning
        If the periods share years. The interval takes them as independent, and is then too wide.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> then, now = (pm.inequality.life_expectancy(data, years=[year]) for year in (2001, 2019))
    >>> pm.inequality.change(now, then)[["estimate", "lower", "upper"]].head(1).round(1)
                         estimate  lower  upper
    group           age
    1 most deprived 0         2.4    2.2    2.7
    """
    now, then = _with_errors(later), _with_errors(earlier)
    for name in ("measure", "unit", "span", "to_age", "standard", "sex", "order"):
        ours, theirs = later.attrs.get(name), earlier.attrs.get(name)
        if name in later.attrs and name in earlier.attrs and ours != theirs:
            raise DataError(
                f"The two tables differ in their {name}: {ours!r} and {theirs!r}. Make them alike."
            )
    if len(now) == len(then) == 1 and now.index.names == then.index.names == ["period"]:
        now, then = now.reset_index(drop=True), then.reset_index(drop=True)
    if not (now.index.is_unique and then.index.is_unique and set(now.index) == set(then.index)):
        raise DataError(
            "The two tables must have the same rows: the same groups and ages, for one period each. Take a period "
            "from a rolling table with table.xs(period, level='period')."
        )
    then = then.loc[now.index]
    if (
        all(name in table for name in _YEARS for table in (now, then))
        and ((now["first_year"] <= then["last_year"]) & (then["first_year"] <= now["last_year"])).any()
    ):
        warn("The two periods share years, so the interval of the change is too wide.", ComparisonWarning)
    level = _level(later, confidence)
    difference = (now["estimate"] - then["estimate"]).to_numpy()
    error = np.hypot(now["standard_error"].to_numpy(), then["standard_error"].to_numpy())
    table = pd.DataFrame(
        normal_limits(difference, error, normal_quantile(level, "confidence")), index=now.index
    )
    table["earlier"], table["later"] = then["estimate"], now["estimate"]
    for name in (name for name in ("population", "sex") if name in now):
        table[name] = now[name]
    table["suppressed"] = np.select(
        [then["estimate"].isna(), now["estimate"].isna()],
        ["no result for the earlier period", "no result for the later period"],
        "",
    )
    table.attrs = {**later.attrs, "measure": f"change in {_measure(later)}", "confidence": level}
    return table


def unindexed(table: pd.DataFrame) -> pd.DataFrame:
    """With the named levels of its index as columns."""
    return table.reset_index([name for name in table.index.names if name is not None and name not in table])


def gradients(table: pd.DataFrame, order: Iterable[Label], shares: Shares | None) -> Iterator[Gradient]:
    rows = _with_errors(table)
    if "group" not in rows and rows.index.names == [None]:
        rows = rows.rename_axis("group")
    rows = unindexed(rows)
    if "group" not in rows:
        raise DataError("The table has no groups. Give them as its index, or as the column 'group'.")
    rows, sex = rows.reset_index(drop=True), None
    # pandas would copy them at every step.
    rows.attrs = {}
    if "sex" in rows and rows["sex"].nunique() > 1:
        # A table of the user's own has plain groups beside the sex.
        pairs = zip(rows["sex"].astype(str), rows["group"].astype(str), strict=True)
        whole = [group if group.partition(": ")[0] == one else f"{one}: {group}" for one, group in pairs]
        rows, sex = rows.assign(group=whole), strata.BOTH
    elif table.attrs.get("sex") == strata.BOTH:
        sex = strata.BOTH
    if shares is None and "population" not in rows:
        raise DataError("The table has no population. Add that column, or give ", Argument("shares"), ".")
    groups = list(dict.fromkeys(rows["group"]))
    keys = [str(name) for name in ("period", "year", "age") if name in rows]
    for one, places in ranked_by_sex(order, groups, sex).items():
        labels = [groups[place] for place in places]
        rank = rows["group"].map({label: place for place, label in enumerate(labels)}).dropna()
        own = rows.loc[rank.sort_values(kind="stable").index].set_index("group")
        for key, part in own.groupby(keys, sort=False, observed=True, dropna=False) if keys else [((), own)]:
            if part.index.tolist() != labels:
                raise DataError(
                    "The table must have one row for each group in each period and at each age. Keep one "
                    "population at a time, and leave missing estimates in as NaN."
                )
            if shares is None and part["estimate"].isna().any():
                sizes = np.full(len(labels), np.nan)
            else:
                sizes = population_shares(part["population"] if shares is None else shares, labels, sex)
            yield Gradient(({"sex": one} if sex else {}) | dict(zip(keys, key, strict=True)), part, sizes)


def _slope(gradient: Gradient, z: float) -> tuple[dict[str, Any], str]:
    weights = slope_weights(gradient.shares)
    return normal_limits(weights @ gradient.values, np.sqrt(weights**2 @ gradient.variances), z), ""


def _ratio(gradient: Gradient, z: float) -> tuple[dict[str, Any], str]:
    weights = np.stack([gradient.line(1), gradient.line(0)])
    ends, covariance = weights @ gradient.values, (weights * gradient.variances) @ weights.T
    # The limits are the ratios R at which (top - R bottom)² is z² times its variance.
    (c, b), (_, a) = np.outer(ends, ends) - z**2 * covariance
    if ends.min() <= 0 or a <= 0:
        return {}, "the fitted line reaches zero, or its start cannot be told from zero"
    ratio, root = ends[0] / ends[1], np.sqrt(max(b * b - a * c, 0.0))
    error = np.sqrt((weights[0] - ratio * weights[1]) ** 2 @ gradient.variances) / ends[1]
    return dict(zip(_FIGURES, (ratio, (b - root) / a, (b + root) / a, error), strict=True)), ""


def _index(
    table: pd.DataFrame,
    order: Iterable[Label],
    shares: Shares | None,
    confidence: float | None,
    figures: Callable[[Gradient, float], tuple[dict[str, Any], str]],
    name: str,
) -> pd.DataFrame:
    found, level, rows = list(gradients(table, order, shares)), _level(table, confidence), []
    z = normal_quantile(level, "confidence")
    for gradient in found:
        lacking = gradient.rows.index[np.isnan(gradient.values)]
        values, why = ({}, f"no result for {some(list(lacking))}") if len(lacking) else figures(gradient, z)
        rows.append(
            gradient.key
            | dict.fromkeys(_FIGURES, np.nan)
            | values
            | {"intercept": gradient.line(0) @ gradient.values}
            | {year: gradient.rows[year].iloc[0] for year in _YEARS if year in gradient.rows}
            | {"suppressed": why}
        )
    index = pd.DataFrame(rows)
    index = index.set_index(list(found[0].key)) if found[0].key else index
    compared = tuple(dict.fromkeys(str(label) for gradient in found for label in gradient.rows.index))
    index.attrs = {
        **table.attrs,
        "measure": f"{name} of {_measure(table)}",
        "order": compared,
        "confidence": level,
    }
    return index


def _measure(table: pd.DataFrame) -> str:
    return str(table.attrs.get("measure", "the estimate"))


def _level(table: pd.DataFrame, confidence: float | None) -> float:
    return float(table.attrs.get("confidence", 0.95)) if confidence is None else confidence


def _with_errors(table: object) -> pd.DataFrame:
    """With `estimate` and `standard_error` as floats. The latter comes from the limits if need be."""
    if not isinstance(table, pd.DataFrame):
        raise SettingError(
            f"This takes the table of a measure such as life_expectancy, not {type(table).__name__}. "
            "An Outcome has its own slope_index and change."
        )
    needed = ["estimate", *(["standard_error"] if "standard_error" in table else ["lower", "upper"])]
    if not all(name in table and pd.api.types.is_numeric_dtype(table[name]) for name in needed):
        raise DataError(
            "The table needs numbers in the column estimate, and in standard_error or in lower and upper. "
            f"Its columns are {some(list(table.columns), 12)}."
        )
    table = table.astype(dict.fromkeys(needed, np.float64))
    if "standard_error" not in table:
        width = 2 * normal_quantile(_level(table, None))
        table = table.assign(standard_error=(table["upper"] - table["lower"]) / width)
    usable = np.isfinite(table["estimate"] + table["standard_error"]) & (table["standard_error"] >= 0)
    if (table["estimate"].notna() & ~usable).any():
        raise DataError(
            "Each estimate must be finite, with a standard error of zero or more, or limits in order."
        )
    return table
