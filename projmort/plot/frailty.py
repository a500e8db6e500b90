"""Plots of the model of heterogeneity and selection."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.lines import Line2D

from projmort._arrays import Label, one_group, positions
from projmort.errors import SettingError
from projmort.frailty.selection import Selection, checked
from projmort.frailty.trend import Trend
from projmort.plot._grids import log_scale
from projmort.plot._style import GREY, axes, colours, finish, legend, whole_ticks


def period_factor(selection: Selection, *, group: Label | None = None, ax: Axes | None = None) -> Axes:
    """The period factor by year and age, relative to its geometric mean at each age.

    Parameters
    ----------
    selection : Selection
        From `projmort.frailty.fit`.
    group : label, optional
        Needed if there are several.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the group is not there, or is needed and not named.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> ax = pm.plot.period_factor(selection, group=9)
    """
    position = one_group(group, checked(selection).groups)
    logs = selection._log_factor[position]
    logs = logs - logs.mean(axis=0)
    reach = max(float(np.quantile(np.abs(logs), 0.99)), 0.01)
    ax = axes(ax)
    norm = LogNorm(np.exp(-reach), np.exp(reach))
    mesh = ax.pcolormesh(selection.years, selection.ages, np.exp(logs).T, norm=norm, cmap="RdBu_r")
    bar = ax.figure.colorbar(mesh, ax=ax, label="Period factor, relative to the age's mean", extend="both")
    ticks = np.exp(np.linspace(-reach, reach, 5))
    bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2f}" for tick in ticks])
    bar.minorticks_off()
    ax.grid(False)
    whole_ticks(ax)
    title = f"Group {selection.groups[position]}" if len(selection.groups) > 1 else ""
    return finish(ax, x="Year", y="Age", title=title, synthetic=selection.data.synthetic)


def survivor_frailty(selection: Selection, *, year: int | None = None, ax: Axes | None = None) -> Axes:
    """How far selection has lowered the mean frailty at each age, with a line for each group.

    Parameters
    ----------
    selection : Selection
        From `projmort.frailty.fit`.
    year : int, optional
        By default the base year.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the year is not in the data.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> pm.plot.survivor_frailty(selection).get_ylabel()
    'Mean frailty, relative to age 60'
    """
    years = checked(selection).years
    row = -1 if year is None else int(positions("years", [year], years)[0])
    ax, lines = axes(ax), []
    means = np.exp(-selection._behind / selection._shape)[:, row]
    for mean, colour in zip(means, colours(len(means)), strict=True):
        lines += ax.plot(selection.ages, mean, color=colour)
    ax.set_ylim(0, 1.03)
    if len(lines) > 1:
        legend(ax, lines, selection.groups, title="Group")
    label = f"Mean frailty, relative to age {selection.ages[0]}"
    return finish(ax, x="Age", y=label, title=str(years[row]), synthetic=selection.data.synthetic)


def selection_trend(trends: Trend | Mapping[str, Trend], *, ax: Axes | None = None) -> Axes:
    """One trend index, or several by name, such as the past one and those implied by projections.

    Parameters
    ----------
    trends : Trend or mapping
        From `Selection.trend` or `Selection.implied_trend`.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the indices are 1 in different years.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> ax = pm.plot.selection_trend({group: selection.trend(group=group) for group in selection.groups})
    """
    named = dict(trends) if isinstance(trends, Mapping) else {"trend": trends}
    if not named or not all(isinstance(trend, Trend) for trend in named.values()):
        raise SettingError("trends must come from selection.trend or selection.implied_trend.")
    bases = {trend.settings["since"] for trend in named.values()}
    if len(bases) > 1:
        raise SettingError("The indices are 1 in different years. Give each trend the same since=.")
    ax, lines = axes(ax), []
    for trend, colour in zip(named.values(), colours(len(named)), strict=True):
        lines += ax.plot(trend.index.index, trend.index.to_numpy(), color=colour)
    log_scale(ax)
    whole_ticks(ax)
    legend(ax, lines, [f"{name}: {trend.rate:+.2%} a year" for name, trend in named.items()])
    synthetic = any(trend.settings["synthetic"] for trend in named.values())
    return finish(ax, x="Year", y=f"Trend index ({bases.pop()} = 1)", synthetic=synthetic)


def selection_comparison(
    comparison: pd.DataFrame, *, group: Label | None = None, ax: Axes | None = None
) -> Axes:
    """Rates under selection and under Lee-Carter, at up to five ages.

    Parameters
    ----------
    comparison : DataFrame
        From `projmort.frailty.compare`.
    group : label, optional
        Needed if there are several.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the table is another, or the group is not there, or is needed and not named.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> ax = pm.plot.selection_comparison(pm.frailty.compare(pm.frailty.fit(data), horizon=10))
    """
    if not isinstance(comparison, pd.DataFrame) or not {"selection", "lee_carter"} <= set(comparison.columns):
        raise SettingError("comparison must come from projmort.frailty.compare.")
    groups = list(comparison.index.unique("group"))
    label = groups[one_group(group, groups)]
    rates = comparison[comparison.index.get_level_values("group") == label]
    every = rates.index.unique("age")
    ages = every[np.unique(np.linspace(0, len(every) - 1, 5).round().astype(int))][::-1]
    ax, lines = axes(ax), []
    for age, colour in zip(ages, colours(len(ages)), strict=True):
        part = rates[rates.index.get_level_values("age") == age]
        years = part.index.get_level_values("year")
        lines += ax.plot(years, part["selection"].to_numpy(), color=colour)
        ax.plot(years, part["lee_carter"].to_numpy(), "--", color=colour)
    log_scale(ax)
    whole_ticks(ax)
    lines += [Line2D([], [], color=GREY, linestyle=style) for style in ("-", "--")]
    legend(ax, lines, [*(f"age {age}" for age in ages), "selection", "Lee-Carter"])
    title = f"Group {label}" if len(groups) > 1 else ""
    return finish(
        ax, x="Year", y="Central death rate", title=title, synthetic=bool(comparison.attrs.get("synthetic"))
    )
