"""Plots of how the groups differ."""

from collections.abc import Iterable
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from projmort import diagnostics
from projmort._arrays import spans
from projmort.evaluation.diagnostics.groups import Aspect, compared_groups, hierarchy, relative_rates
from projmort.fitting.result import Fit
from projmort.plot._grids import finish_fit, log_scale, model_name
from projmort.plot._groups import MOST_LABELS, group_colours, group_legend, name_groups
from projmort.plot._style import ACCENT, GREY, INK, axes, colours, legend, whole_ticks


def improvement_rates(
    fit: Fit,
    *,
    ax: Axes | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    band: int | None = None,
    level: float = 0.95,
) -> Axes:
    """Each group's yearly improvement, fitted and crude; with `band`, a line for each group along the age bands.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : Axes, optional
        Where to draw; by default a new figure.
    ages, years, band, level
        As for `projmort.diagnostics.improvement_rates`.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the fit lacks one of the ages or years, or fewer than two of the years have weight.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> ax = pm.plot.improvement_rates(fit, band=10)
    """
    table = diagnostics.improvement_rates(fit, ages=ages, years=years, band=band, level=level)
    ax, groups = axes(ax), fit.data.groups
    if band is None:
        along = np.arange(len(groups))
        ax.vlines(along, table["lower"], table["upper"], color=INK, lw=1)
        crude = ax.plot(along, table["crude"], "o", ms=4.5, mfc="white", mec=INK)
        fitted = ax.plot(along, table["fitted"], "_", ms=14 if len(groups) < 30 else 4, mew=1.8, color=ACCENT)
        legend(ax, fitted + crude, ["Fitted", f"Crude, with {100 * level:g}% interval"])
        name_groups(ax, groups)
    else:
        starts = table.index.get_level_values("age").unique()
        lines, points = (table[name].to_numpy().reshape(len(groups), -1) for name in ("fitted", "crude"))
        palette = group_colours(groups, fit.data.sex)
        for line, dots, colour in zip(lines, points, palette, strict=True):
            ax.plot(starts, line, color=colour, lw=1.3 if len(groups) <= MOST_LABELS else 0.4, marker="_")
            ax.plot(starts, dots, "o", ms=3, mfc="white", mec=colour, mew=0.7)
        whole_ticks(ax)
        group_legend(ax, groups, palette)
    ax.yaxis.set_major_formatter(PercentFormatter(1.0))
    covered = table.attrs["years"]
    title = f"Improvement over {covered[0]}-{covered[-1]}, ages {spans(table.attrs['ages'])[:30]}, {model_name(fit)}"
    x = "Group" if band is None else "First age of the band (lines are fitted, points crude)"
    return finish_fit(ax, fit, x=x, y="Yearly fall in the standardised death rate", title=title)


def group_differences(fit: Fit, *, ax: Axes | None = None, by: Literal["age", "year"] = "age") -> Axes:
    """Each group's fitted rates over those of all groups together, marking where they lie furthest apart.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : Axes, optional
        Where to draw; by default a new figure.
    by : {"age", "year"}
        What runs along the axis.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the fit has only one group.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.plot.group_differences(fit).get_title("left")
    'Groups under model lee-carter: furthest apart at age 60'
    """
    table = diagnostics.group_differences(fit, by)
    places, fitted, crude = relative_rates(fit, by)
    ax, groups = axes(ax), compared_groups(fit)
    # A cell without deaths can have a fitted rate of next to nothing, which would flatten the rest.
    fitted, crude = (np.where(each > 1e-3, each, np.nan) for each in (fitted, crude))
    for line, dots, colour in zip(fitted, crude, colours(len(groups)), strict=True):
        ax.plot(places, line, color=colour, lw=1.3 if len(groups) <= MOST_LABELS else 0.4)
        if len(groups) <= MOST_LABELS:
            ax.plot(places, dots, "o", ms=1.8, color=colour, mew=0, alpha=0.7)
    ax.axhline(1, color=GREY, lw=0.7)
    title = f"Groups under {model_name(fit)}"
    if len(table):
        widest = int(table.index[int(table["spread"].to_numpy().argmax())])
        ax.axvline(widest, color=GREY, lw=0.7, ls=":")
        title += f": furthest apart {'at age' if by == 'age' else 'in'} {widest}"
    log_scale(ax)
    whole_ticks(ax)
    group_legend(ax, groups)
    return finish_fit(ax, fit, x=by.capitalize(), y="Death rate over that of all groups", title=title)


def clusters(fit: Fit, *, ax: Axes | None = None, on: Aspect = "rates", count: int | None = None) -> Axes:
    """Ward's tree of the groups, coloured by cluster.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : Axes, optional
        Where to draw; by default a new figure.
    on, count
        As for `projmort.diagnostics.clusters`.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the fit has fewer than three groups.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> ax = pm.plot.clusters(fit, count=2)
    """
    table, (tree, _) = diagnostics.clusters(fit, on=on, count=count), hierarchy(fit, on)
    ax, groups, members = axes(ax), compared_groups(fit), table["cluster"].to_numpy()
    palette = colours(int(members.max()))
    # Each node's leaves from left to right, in the groups' own order as far as the tree allows.
    leaves = [[place] for place in range(len(groups))]
    for pair in tree[:, :2].astype(np.int64):
        left, right = sorted((leaves[node] for node in pair), key=min)
        leaves.append(left + right)
    along, heights = np.argsort(leaves[-1]).astype(np.float64).tolist(), [0.0] * len(groups)
    for (first, second), height, below in zip(
        tree[:, :2].astype(np.int64), tree[:, 2], leaves[len(groups) :], strict=True
    ):
        colour = palette[members[below[0]] - 1] if len(set(members[below])) == 1 else GREY
        corners = [along[first], along[first], along[second], along[second]]
        ax.plot(corners, [heights[first], height, height, heights[second]], color=colour, lw=1.4)
        along.append((along[first] + along[second]) / 2)
        heights.append(height)
    ax.scatter(
        along[: len(groups)], heights[: len(groups)], 14, [palette[each - 1] for each in members], zorder=3
    )
    name_groups(ax, [groups[place] for place in leaves[-1]])
    ax.xaxis.grid(False)
    title = f"{members.max()} cluster(s) on {on}, mean silhouette {table['silhouette'].mean():.2f}, {model_name(fit)}"
    return finish_fit(ax, fit, x="Group", y="Ward's distance in log rate", title=title)
