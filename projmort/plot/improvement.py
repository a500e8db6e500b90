"""Plots of improvement rates: on the Lexis plane, by age and by year."""

from collections.abc import Iterable
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from projmort._arrays import Label, one_group, spans, whole_numbers
from projmort.errors import SettingError
from projmort.improvement.result import Improvements
from projmort.plot._groups import chosen, group_colours, group_legend, short
from projmort.plot._style import GREY, axes, finish, whole_ticks

# Beyond this many groups the unsmoothed values would hide the curves.
_MOST_WITH_POINTS = 3


def improvement_map(
    improvements: Improvements,
    *,
    ax: Axes | None = None,
    group: Label | None = None,
    limit: float | None = None,
) -> Axes:
    """One group's improvements by year and age: blue where mortality falls, red where it rises, grey if unknown.

    Cohort effects show as diagonals, most clearly after `improvements.rolling(5)`.

    Parameters
    ----------
    improvements : Improvements
        From `projmort.improvement.from_rates`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    group : label, optional
        Needed if there are several.
    limit : float, optional
        Where the colours stop. By default it takes in nine cells out of ten.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the group is not there, or is needed and not named, or `limit` is not positive.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> improvements = pm.improvement.from_rates(data)
    >>> pm.plot.improvement_map(improvements.rolling(5), group=5).get_title("left")
    'Crude rates, period form, 5-year means, group 5'
    """
    labels = _checked(improvements).groups
    place = one_group(group, labels)
    years, ages = improvements.years, improvements.ages
    every_year = np.arange(years[0], years[-1] + 1)
    values = pd.DataFrame(improvements.values[place], index=years).reindex(every_year).to_numpy().T
    sizes = np.abs(values[np.isfinite(values)])
    if limit is None:
        limit = max(float(np.quantile(sizes, 0.9)) if sizes.size else 0.0, 1e-4)
    elif not isinstance(limit, Real) or not 0 < limit < np.inf:
        raise SettingError(f"limit must be a positive fraction, such as 0.05, not {limit!r}.")
    ax = axes(ax, size=(7.5, 5.5))
    mesh = ax.pcolormesh(
        np.append(every_year, years[-1] + 1) - 0.5,
        np.append(ages, ages[-1] + (ages[-1] - ages[-2] if len(ages) > 1 else 1)) - 0.5,
        values,
        cmap=colormaps["RdBu" if improvements.statistic == "I" else "RdBu_r"].with_extremes(bad="0.7"),
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    ax.figure.colorbar(mesh, ax=ax, extend="both", format=PercentFormatter(1.0), label=_unit(improvements))
    ax.grid(False)
    whole_ticks(ax)
    ax.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True))
    title = _title(improvements) + (f", group {short(labels[place])}" if len(labels) > 1 else "")
    earlier = len(ax.texts)
    finish(ax, x="Year", y="Age", title=title, synthetic=improvements.synthetic)
    # The mark for synthetic data would be lost among the colours.
    for mark in ax.texts[earlier:]:
        mark.set_backgroundcolor("white")
    return ax


def improvement_by_age(
    improvements: Improvements,
    *,
    ax: Axes | None = None,
    years: Iterable[int] | None = None,
    groups: Iterable[Label] | None = None,
    smoothing: float | None = None,
) -> Axes:
    """Each group's smoothed age profile; for up to three groups, with the plain means as points.

    Parameters
    ----------
    improvements : Improvements
        From `projmort.improvement.from_rates`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    years : iterable of int, optional
        The years to average: by default all.
    groups : iterable of labels, optional
        By default all.
    smoothing : float, optional
        As for `Improvements.by_age`.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If a year or a group is not there.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> improvements = pm.improvement.from_rates(data)
    >>> ax = pm.plot.improvement_by_age(improvements, groups=[2, 9])
    """
    years = _checked(improvements).years if years is None else whole_numbers("years", years)
    means, curves = (improvements.by_age(years=years, smoothing=each) for each in (0, smoothing))
    title = f"{_title(improvements)}, {spans(years)}"
    return _curves(improvements, ax, groups, means, curves, "Age", title)


def improvement_by_year(
    improvements: Improvements,
    *,
    ax: Axes | None = None,
    ages: Iterable[int] | None = None,
    groups: Iterable[Label] | None = None,
    weights: Literal["equal", "deaths"] = "equal",
    window: int | None = None,
) -> Axes:
    """Each group's mean improvement over the ages, by year.

    Parameters
    ----------
    improvements : Improvements
        From `projmort.improvement.from_rates`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    ages : iterable of int, optional
        The ages to average: by default all.
    groups : iterable of labels, optional
        By default all.
    weights : {"equal", "deaths"}
        As for `Improvements.by_year`.
    window : int, optional
        Makes the line a centred rolling mean over this many years. Up to three groups have their yearly values as
        points.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If an age or a group is not there, or the window is even or too long.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> improvements = pm.improvement.from_rates(data)
    >>> ax = pm.plot.improvement_by_year(improvements, window=5)
    """
    ages = _checked(improvements).ages if ages is None else whole_numbers("ages", ages)
    rolled = improvements if window is None else improvements.rolling(window)
    yearly, curves = (each.by_year(ages=ages, weights=weights) for each in (improvements, rolled))
    # A line must break at a missing year.
    curves = curves.reindex(range(rolled.years[0], rolled.years[-1] + 1))
    span = f"{ages[0]}-{ages[-1]}" if len(ages) == len(improvements.ages) else spans(ages)
    return _curves(improvements, ax, groups, yearly, curves, "Year", f"{_title(rolled)}, ages {span}")


def _curves(
    improvements: Improvements,
    ax: Axes | None,
    groups: Iterable[Label] | None,
    points: pd.DataFrame,
    curves: pd.DataFrame,
    axis: str,
    title: str,
) -> Axes:
    places = chosen(groups, improvements.groups, improvements._sex)
    labels = [improvements.groups[place] for place in places]
    ax, palette = axes(ax), group_colours(labels, improvements._sex)
    for place, colour in zip(places, palette, strict=True):
        if len(places) <= _MOST_WITH_POINTS:
            ax.plot(points.iloc[:, place], "o", color=colour, markersize=2.5, alpha=0.5)
        ax.plot(curves.iloc[:, place], color=colour, lw=1.5)
    ax.axhline(0.0, color=GREY, lw=0.6, zorder=1)
    ax.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10]))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    whole_ticks(ax)
    group_legend(ax, labels, palette)
    return finish(ax, x=axis, y=_unit(improvements), title=title, synthetic=improvements.synthetic)


def _checked(improvements: Improvements) -> Improvements:
    if not isinstance(improvements, Improvements):
        raise SettingError(
            f"This plot takes the result of projmort.improvement.from_rates, not {type(improvements).__name__}."
        )
    return improvements


def _unit(improvements: Improvements) -> str:
    name = "Yearly improvement" if improvements.statistic == "I" else "Yearly change in log rate"
    return f"{name} (statistic {improvements.statistic})"


def _title(improvements: Improvements) -> str:
    window = f", {improvements.window}-year means" if improvements.window > 1 else ""
    return f"{improvements.source.capitalize()} rates, {improvements.basis} form{window}"
