"""How the groups differ: in pace, by age and year, and whether they fall into clusters."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

import numpy as np
import pandas as pd

from projmort import _arrays
from projmort._arrays import Floats, Ints, Label, choice, positions
from projmort._intervals import normal_quantile
from projmort.errors import ModelError, SettingError
from projmort.evaluation.diagnostics._shared import (
    baseline,
    checked,
    count_dispersion,
    counts,
    labelled,
    ratio,
)
from projmort.fitting.result import Fit

Aspect = Literal["rates", "shape", "trend"]

_MOST_CLUSTERS = 10
# Groups whose log rates lie closer than this are the same.
_SAME = 1e-6


def _rates(fit: Fit) -> tuple[Floats, Floats]:
    """Fitted and crude rates. Each stands in where the other is missing; a cell without weight has no crude rate."""
    fitted = np.exp(fit._cells.log_rates)
    crude = np.where(fit.weights > 0, fit.data.rates, np.nan)
    return np.where(np.isnan(fitted), crude, fitted), np.where(np.isnan(crude), fitted, crude)


def compared_groups(fit: Fit, least: int = 2) -> tuple[Label, ...]:
    """With both sexes, the plain groups, each of which is held against its own sex; or the sexes, if that is all."""
    design = checked(fit)._effects.design
    groups = design.groups if len(design.groups) > 1 else fit.data.groups
    if len(groups) < least:
        raise ModelError(f"This needs at least {least} groups, but the fit has {len(groups)}.")
    return groups


def _by_sex(values: Floats, groups: int) -> Floats:
    """With axes (sex, group, year, age)."""
    return values.reshape(-1, groups, *values.shape[1:])


def improvement_rates(
    fit: Fit,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    band: int | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Each group's yearly fall in its age-standardised death rate, from a straight line through the logarithms.

    The standard is the exposure of all groups and years together.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ages, years : iterable of int, optional
        The ages and years to cover: by default all that have weight in the fit.
    band : int, optional
        Gives a row for every so many years of age.
    level : float
        The probability of each interval.

    Returns
    -------
    DataFrame
        By group, and with `band` by its first age: the `fitted` and the `crude` fall, as shares. `standard_error`,
        `lower` and `upper` belong to the crude figure, and cover the noise in the counts only.

    Raises
    ------
    SettingError
        If the fit lacks one of the ages or years, or fewer than two of the years have weight.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.improvement_rates(fit).round(4)
           fitted   crude  standard_error   lower   upper
    group
    2      0.0102  0.0102          0.0004  0.0093  0.0110
    5      0.0129  0.0129          0.0004  0.0121  0.0137
    9      0.0140  0.0140          0.0004  0.0132  0.0149
    """
    data, reach = checked(fit).data, normal_quantile(level)
    by_age = np.arange(len(data.ages)) if ages is None else positions("ages", ages, data.ages)
    used = data.observed & (fit.weights > 0)
    wanted = used.any(axis=2)
    if years is not None:
        wanted &= np.isin(np.arange(len(data.years)), positions("years", years, data.years))
    if wanted.any(axis=0).sum() < 2:
        raise SettingError("An improvement rate needs at least two years that have weight in the fit.")
    deaths, exposure = counts(data, used)
    dispersion, (fitted, crude) = count_dispersion(deaths, baseline(deaths, exposure)), _rates(fit)
    noise = dispersion * np.nan_to_num(ratio(fitted, exposure))
    width = np.inf if band is None else _arrays.count("band", band)
    bands, tables = (data.ages[by_age] - data.ages[by_age[0]]) // width, {}
    for members in (by_age[bands == each] for each in np.unique(bands)):
        # An age that a group lacks altogether drops out of that group's standard.
        known = np.isfinite(fitted[..., members])
        standard = exposure[..., members].sum(axis=(0, 1)) * known.any(axis=1, keepdims=True)
        model, seen = (
            np.sum(np.nan_to_num(rates[..., members]) * standard, axis=2) for rates in (fitted, crude)
        )
        complete = wanted & (known | (standard == 0)).all(axis=2) & (model > 0)
        slope = _slope_weights(data.years, complete)
        falls = [1 - np.exp(np.sum(slope * _log(totals, complete), axis=1)) for totals in (model, seen)]
        variance = ratio(np.sum(noise[..., members] * standard**2, axis=2), model**2)
        error = (1 - falls[1]) * np.sqrt(np.sum(slope**2 * np.where(complete, variance, 0.0), axis=1))
        columns = {"fitted": falls[0], "crude": falls[1], "standard_error": error}
        columns |= {"lower": falls[1] - reach * error, "upper": falls[1] + reach * error}
        tables[int(data.ages[members[0]])] = pd.DataFrame(columns, pd.Index(data.groups, name="group"))
    table = next(iter(tables.values()))
    if band is not None:
        order = pd.MultiIndex.from_product([list(data.groups), list(tables)], names=["group", "age"])
        table = pd.DataFrame(
            np.stack(list(tables.values()), axis=1).reshape(len(order), -1), order, table.columns
        )
    chosen = {"ages": data.ages[by_age].tolist(), "years": data.years[wanted.any(axis=0)].tolist()}
    return labelled(table, fit, level=level, band=band, **chosen)


def _log(totals: Floats, wanted: _arrays.Bools) -> Floats:
    return np.where(wanted, np.log(np.where(totals > 0, totals, np.nan)), 0.0)


def _slope_weights(years: Ints, used: _arrays.Bools) -> Floats:
    """For each group, the weights on its years that give a least-squares slope."""
    number = used.sum(axis=1, keepdims=True).astype(np.float64)
    centred = used * (years - ratio((used * years).sum(axis=1, keepdims=True), number))
    return ratio(centred, np.sum(centred**2, axis=1, keepdims=True))


def relative_rates(fit: Fit, by: str) -> tuple[Ints, Floats, Floats]:
    """Each group's fitted and actual deaths over those at all groups' fitted rates, with axes (group, age or year)."""
    choice("by", by, ["age", "year"])
    groups, data = len(compared_groups(fit)), fit.data
    used = data.observed & (fit.weights > 0)
    deaths, exposure = (_by_sex(each, groups) for each in counts(data, used))
    fitted = exposure * np.nan_to_num(_by_sex(_rates(fit)[0], groups))
    shared = exposure * np.nan_to_num(ratio(fitted.sum(axis=1), exposure.sum(axis=1)))[:, None]
    over, places = ((0, 2), data.ages) if by == "age" else ((0, 3), data.years)
    return places, ratio(fitted.sum(over), shared.sum(over)), ratio(deaths.sum(over), shared.sum(over))


def group_differences(fit: Fit, by: Literal["age", "year"] = "age") -> pd.DataFrame:
    """How far apart the groups' fitted rates lie at each age, or in each year.

    With both sexes, each group is held against its own sex.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    by : {"age", "year"}
        What the rows are.

    Returns
    -------
    DataFrame
        `spread` is the standard deviation of the groups' log rates. `ratio` is the `highest` group's rate over the
        `lowest` group's, and `crude_ratio` that of the same two groups in the data.

    Raises
    ------
    ModelError
        If the fit has only one group.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.group_differences(fit).loc[[60, 89]].round(2)
         spread  ratio  crude_ratio highest lowest
    age
    60     0.31   2.14         2.14       2      9
    89     0.09   1.23         1.23       2      9
    """
    places, fitted, crude = relative_rates(fit, by)
    groups = compared_groups(fit)
    kept = (fitted > 0).sum(axis=0) > 1
    fitted, crude = np.where(fitted > 0, fitted, np.nan)[:, kept], crude[:, kept]
    high, low, each = np.nanargmax(fitted, axis=0), np.nanargmin(fitted, axis=0), np.arange(kept.sum())
    columns = {
        "spread": np.nanstd(np.log(fitted), axis=0),
        "ratio": fitted[high, each] / fitted[low, each],
        "crude_ratio": ratio(crude[high, each], crude[low, each]),
        "highest": [groups[place] for place in high],
        "lowest": [groups[place] for place in low],
    }
    return labelled(pd.DataFrame(columns, pd.Index(places[kept], name=by)), fit)


def hierarchy(fit: Fit, on: Aspect) -> tuple[Floats, Floats]:
    """Ward's linkage of the groups, and their distances: root mean square gaps in log rate, weighted by deaths."""
    from scipy.cluster.hierarchy import linkage
    from scipy.spatial.distance import pdist, squareform

    choice("on", on, ["rates", "shape", "trend"])
    groups, data = len(compared_groups(fit, 3)), fit.data
    # A group's two sexes lie side by side along the ages.
    rates, deaths = (
        np.concatenate(_by_sex(each, groups), axis=-1)
        for each in (_rates(fit)[0], counts(data, data.observed & (fit.weights > 0))[0])
    )
    known = (rates > 0).all(axis=0)
    weights = deaths.sum(axis=0) * known
    if not weights.any():
        raise ModelError(
            "No year and age has a fitted rate in every group, so the groups cannot be clustered."
        )
    logs = np.log(np.where(known, rates, 1.0))
    if on != "rates":
        over = (-2, -1) if on == "shape" else (-2,)
        logs -= np.nan_to_num(
            ratio((logs * weights).sum(over, keepdims=True), weights.sum(over, keepdims=True))
        )
    distances = pdist((logs * np.sqrt(weights / weights.sum())).reshape(len(logs), -1))
    distances[distances < _SAME] = 0.0
    return np.asarray(linkage(distances, "ward"), np.float64), np.asarray(squareform(distances), np.float64)


def _cut(tree: Floats, number: int) -> Ints:
    """Clusters numbered from one in the order of the groups."""
    from scipy.cluster.hierarchy import fcluster

    # By height, for the criterion "maxclust" gives too few clusters in SciPy 1.13.
    height = tree[-number, 2] if number <= len(tree) else -1.0
    return np.asarray(pd.factorize(fcluster(tree, height, "distance"))[0] + 1, np.int64)


def _silhouettes(distances: Floats, members: Ints) -> Floats:
    """Near one for a group much closer to its own cluster than to the next; zero for a group on its own."""
    inside = members[:, None] == np.unique(members)
    if inside.shape[1] == 1:
        return np.zeros(len(members))
    means = ratio(distances @ inside, inside.sum(axis=0) - inside.astype(np.float64))
    own, other = means[inside], np.where(inside, np.inf, means).min(axis=1)
    return np.nan_to_num(ratio(other - own, np.maximum(own, other)))


def clusters(fit: Fit, *, on: Aspect = "rates", count: int | None = None) -> pd.DataFrame:
    """Each group's cluster by Ward's method, its silhouette, and its nearest other group.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    on : {"rates", "shape", "trend"}
        "rates" compares fitted log rates as they are, "shape" takes off each group's overall level, and "trend" its
        level at each age.
    count : int, optional
        The number of clusters: by default the one, up to ten, with the best mean silhouette. A mean under about 0.6
        is what an even gradient gives, with no clusters in it.

    Returns
    -------
    DataFrame
        By group: its `cluster`, numbered from 1, its `silhouette`, the `nearest` group, and the `distance` to that
        as a root mean square gap in log rate.

    Raises
    ------
    ModelError
        If the fit has fewer than three groups, or no cell has a fitted rate in all of them.
    SettingError
        If `count` is more than the number of groups.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.clusters(fit, count=2).round(2)
           cluster  silhouette nearest  distance
    group
    2            1        0.00       5      0.26
    5            2        0.18       9      0.22
    9            2        0.55       5      0.22
    """
    tree, distances = hierarchy(fit, on)
    groups = compared_groups(fit)
    if count is not None and _arrays.count("count", count) > len(groups):
        raise SettingError(f"count is {count}, but there are only {len(groups)} groups.")
    numbers = range(2, min(len(groups) - 1, _MOST_CLUSTERS) + 1) if count is None else [count]
    members = max((_cut(tree, each) for each in numbers), key=lambda cut: _silhouettes(distances, cut).mean())
    others = distances + np.diag(np.full(len(groups), np.inf))
    columns = {
        "cluster": members,
        "silhouette": _silhouettes(distances, members),
        "nearest": [groups[place] for place in others.argmin(axis=1)],
        "distance": others.min(axis=1),
    }
    return labelled(pd.DataFrame(columns, pd.Index(groups, name="group")), fit, on=on)
