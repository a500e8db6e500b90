"""Plots of the tables of `projmort.inequality`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from projmort._arrays import Label, spans
from projmort.data import strata
from projmort.errors import SettingError
from projmort.inequality.indices import gradients, slope_index, unindexed
from projmort.plot._groups import MOST_LABELS, short
from projmort.plot._history import course
from projmort.plot._style import GREY, INK, axes, colours_of, finish, legend, panels, whole_ticks
from projmort.valuation.outcome import Outcome
from projmort.valuation.slope_index import Shares

_MOST_CAUSES = 8


def gradient(
    table: pd.DataFrame,
    *,
    order: Iterable[Label],
    shares: Shares | None = None,
    age: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each group's value and interval against its rank, with the line whose rise is the slope index.

    Parameters
    ----------
    table : DataFrame
        From a measure of `projmort.inequality`. Of rolling periods the last is drawn.
    order, shares
        As in `projmort.inequality.slope_index`.
    age : int, optional
        One of the table's ages; by default the first.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the table has no such age or groups.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles("both")
    >>> ax = pm.plot.gradient(pm.inequality.life_expectancy(data, years=[2019]), order=data.groups)
    """
    rows, age = _at_age(table, age)
    if "period" in rows:
        rows = rows[rows["period"] == rows["period"].iloc[-1]]
    order = list(order) if isinstance(order, Iterable) and iter(order) is order else order
    lines, indices = list(gradients(rows, order, shares)), slope_index(rows, order=order, shares=shares)
    if any(np.isnan(line.shares).any() for line in lines):
        raise SettingError("Some groups have no result, so no gradient can be drawn. Pool more years.")
    ax, handles, labels = axes(ax), [], []
    palette = colours_of(list(indices.reset_index().get("sex", range(len(lines)))))
    for line, colour, (_, index) in zip(lines, palette, indices.iterrows(), strict=True):
        _points(ax, np.cumsum(line.shares) - line.shares / 2, line.rows, colour)
        handles += ax.plot([0, 1], [line.line(rank) @ line.values for rank in (0, 1)], color=colour, lw=1.3)
        digits = max(0, 2 - int(np.log10(np.nanmax([abs(index["estimate"]), 1e-3])) // 1))
        figures = "{:,.{d}f} ({:,.{d}f} to {:,.{d}f})".format(
            *index[["estimate", "lower", "upper"]], d=digits
        )
        labels.append(f"{line.key['sex'] + ': ' if 'sex' in line.key else ''}slope index {figures}")
    legend(ax, handles, labels)
    ax.set_xlim(0, 1)
    when = f", {_period(rows)}" if "first_year" in rows else ""
    return _finish(
        ax, table, "Share of the population, from most to least deprived", _title(table, age) + when
    )


def observed_trend(
    table: pd.DataFrame,
    outcome: Outcome | None = None,
    *,
    groups: Iterable[Label] | None = None,
    age: int | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A measure or an index over time: observed points with their intervals, running on into a projection's fan.

    Parameters
    ----------
    table : DataFrame
        From a measure of `projmort.inequality` with `rolling`, or an index of one. A point stands at the middle of
        its period.
    outcome : Outcome, optional
        The same measure or index of a projection. Its fan has the 50% interval, and that of the table's level.
    groups : iterable of labels, optional
        By default all.
    age : int, optional
        One of the table's ages; by default the first.
    ax : Axes, optional
        By default those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the outcome is of another measure, span of ages or order of groups.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles("both")
    >>> table = pm.inequality.life_expectancy(data, rolling=3)
    >>> ax = pm.plot.observed_trend(pm.inequality.slope_index(table, order=data.groups))
    """
    rows, age = _at_age(table, age)
    if "first_year" not in rows:
        raise SettingError(
            "The table does not say its years. Give one from a measure of projmort.inequality."
        )
    by = next((name for name in ("group", "sex") if name in rows), None)
    series: dict[Any, pd.DataFrame] = dict(list(rows.groupby(by, sort=False))) if by else {"": rows}
    if groups is not None:
        names = list(series)
        series = {
            names[at]: series[names[at]]
            for at in strata.select(names, table.attrs.get("sex"), None, groups)[0]
        }
    if len(series) > 2 * MOST_LABELS:
        raise SettingError(f"{len(series)} groups could not be told apart. Name fewer with groups=.")
    level, palette = table.attrs.get("confidence", 0.95), colours_of(list(series))
    drawn = None
    if outcome is not None:
        places = _matching(table, rows, outcome, list(series), age)
        levels = [0.5, 0.25, 0.75, (1 - level) / 2, (1 + level) / 2]
        drawn = course(outcome, places, int(outcome.ages[0]) if age is None else age, levels, None)
    ax = axes(ax)
    for row, (part, colour) in enumerate(zip(series.values(), palette, strict=True)):
        _points(ax, (part["first_year"] + part["last_year"]) / 2, part, colour)
        if drawn is not None:
            median, *ends = drawn.quantiles[row].T
            ax.plot(drawn.years, median, color=colour, lw=1.6)
            for low, high in (ends[:2], ends[2:]):
                ax.fill_between(drawn.years, low, high, color=colour, alpha=0.17, lw=0)
    ink = palette[0] if len(series) == 1 else GREY
    key: dict[str, Artist] = {
        short(name): Line2D([], [], color=colour)
        for name, colour in zip(series, palette, strict=True)
        if name != ""
    }
    key[f"Observed, with {100 * level:g}% interval"] = Line2D([], [], ls="", marker="o", ms=4, color=ink)
    if drawn is not None:
        key[f"Projected: 50% and {100 * level:g}% intervals"] = Patch(color=ink, alpha=0.3, lw=0)
    legend(ax, list(key.values()), list(key))
    whole_ticks(ax)
    length = int((rows["last_year"] - rows["first_year"]).max()) + 1
    return _finish(ax, table, "Year" + f" (points pool {length} years)" * (length > 1), _title(table, age))


def decomposition(table: pd.DataFrame, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """Each age band's contribution to a gap or a change in life expectancy, split by the largest causes.

    Parameters
    ----------
    table : DataFrame
        From `projmort.inequality.decompose`.
    ax : sequence of Axes, optional
        One for each sex; by default those of a new figure.

    Returns
    -------
    list of Axes
        The panels.

    Raises
    ------
    SettingError
        If the table is not a decomposition.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles("both")
    >>> len(pm.plot.decomposition(pm.inequality.decompose(data, "10 least deprived", "1 most deprived")))
    2
    """
    if not isinstance(table, pd.DataFrame) or not {"contribution", "band"} <= set(table):
        raise SettingError("This plot takes the table of projmort.inequality.decompose.")
    rows, palette = table.reset_index(), {"": INK}
    if "cause" in rows:
        sizes = rows["contribution"].abs().groupby(rows["cause"]).sum()
        # By name, so that a cause keeps its colour from one plot to the next.
        named = sorted(sizes.nlargest(_MOST_CAUSES).index, key=str)
        strong = [to_hex(colormaps["tab10"](place)) for place in range(10) if place != 7]
        palette = dict(zip(named, strong, strict=False)) | (
            {"The rest": "0.75"} if len(sizes) > len(named) else {}
        )
        rows["cause"] = rows["cause"].where(rows["cause"].isin(named), "The rest")
    else:
        rows["cause"] = ""
    parts: dict[Any, pd.DataFrame] = (
        dict(list(rows.groupby("sex", sort=False))) if "sex" in rows else {"": rows}
    )
    made = panels(ax, len(parts), columns=1, size=(9.0, 3.6 if len(parts) > 1 else 4.5))
    for one, (sex, part) in zip(made, parts.items(), strict=True):
        bars = part.pivot_table("contribution", "band", "cause", "sum", sort=False)
        above, below = np.zeros((2, len(bars)))
        for cause, colour in palette.items():
            heights = bars[cause].to_numpy() if cause in bars else np.zeros(len(bars))
            one.bar(range(len(bars)), heights, bottom=np.where(heights < 0, below, above), color=colour)
            above, below = above + np.maximum(heights, 0), below + np.minimum(heights, 0)
        one.use_sticky_edges = False
        one.axhline(0, color=GREY, lw=0.7)
        one.set_xticks(range(len(bars)), bars.index, rotation=45, size="small")
        one.grid(False, axis="x")
        title = f"{_difference(table)}{f', {sex}' if sex else ''}: {part['contribution'].sum():.2f} years"
        finish(
            one, x="Age", y="Contribution (years)", title=title, synthetic=bool(table.attrs.get("synthetic"))
        )
        if one is not made[0]:
            one.sharey(made[0])
            one.autoscale(axis="y")
    if len(palette) > 1:
        legend(
            made[0],
            [Patch(color=colour) for colour in palette.values()],
            list(map(short, palette)),
            beside=True,
        )
    return made


def _at_age(table: pd.DataFrame, age: int | None) -> tuple[pd.DataFrame, int | None]:
    """The rows of one age, with the index as columns."""
    if not isinstance(table, pd.DataFrame) or table.empty or not {"estimate", "lower", "upper"} <= set(table):
        raise SettingError(
            "This plot takes a table with estimate, lower and upper, as from projmort.inequality."
        )
    rows = unindexed(table)
    if "age" not in rows:
        return rows, None
    age = int(rows["age"].iloc[0]) if age is None else age
    if age not in rows["age"].tolist():
        raise SettingError(f"No age {age} here: the ages are {spans(rows['age'])}.")
    return rows[rows["age"] == age], age


def _matching(
    table: pd.DataFrame, rows: pd.DataFrame, outcome: Outcome, names: list[Any], age: int | None
) -> list[int]:
    """Where each series stands in the outcome, which must be of the very same measure."""
    if not isinstance(outcome, Outcome):
        raise SettingError(f"outcome must be an Outcome, not {type(outcome).__name__}.")
    theirs: dict[str, Any] = {"basis": "period", **outcome.settings, "measure": outcome.name}
    ours = {**table.attrs, "basis": "period"}
    if compared := theirs.get("compared", theirs.get("order")):
        theirs["order"] = tuple(map(str, compared))
    if outcome._sex and ours.get("sex"):
        theirs["sex"] = outcome._sex
    for name in ("measure", "basis", "sex", "to_age", "span", "standard", "unit", "order", "reference_group"):
        if name in ours and name in theirs and str(ours[name]) != str(theirs[name]):
            raise SettingError(
                f"The table and the outcome differ in their {name.replace('_', ' ')}: {ours[name]!r} and "
                f"{theirs[name]!r}. Ask both for the same."
            )
    if ours.get("unit") == "deaths" and (rows["first_year"] != rows["last_year"]).any():
        raise SettingError("The outcome counts one year's deaths, so the table must have rolling=1.")
    if age is not None and age not in outcome.ages:
        raise SettingError(f"The outcome has no age {age}: its ages are {spans(outcome.ages)}.")
    labels = list(map(str, outcome.groups))
    if "group" not in rows:
        # An index has a series for each sex, or only one.
        labels = [label.partition(": ")[0] for label in labels] if names != [""] else [""] * len(labels)
    if absent := [name for name in names if labels.count(str(name)) != 1]:
        raise SettingError(
            f"The outcome has no one series for {absent[0] or 'the index'!r}. Give both the same groups and sexes."
        )
    return [labels.index(str(name)) for name in names]


def _points(ax: Axes, x: Any, rows: pd.DataFrame, colour: str) -> None:
    if {"lower", "upper"} <= set(rows):
        ax.vlines(x, rows["lower"], rows["upper"], color=colour, lw=1.1, zorder=3)
    ax.plot(x, rows["estimate"], "o", ms=3.5, color=colour, zorder=4)


def _period(rows: pd.DataFrame) -> str:
    return spans(range(int(rows["first_year"].iloc[0]), int(rows["last_year"].iloc[0]) + 1))


def _title(table: pd.DataFrame, age: int | None) -> str:
    about = table.attrs
    words = str(about.get("measure", "estimate")) + ("" if age is None else f" at age {age}")
    if about.get("span"):
        words += f", ages {about['span']}"
    elif about.get("to_age"):
        words += f", to age {about['to_age']}"
    return words[0].upper() + words[1:]


def _difference(table: pd.DataFrame) -> str:
    who, periods = table.attrs.get("compared", ()), table.attrs.get("periods", ("",))
    what = " less ".join(map(short, who))
    when = periods[0] if len(periods) == 1 else f"change from {periods[1]} to {periods[0]}"
    age = f"Life expectancy at {table.attrs['age']}" if "age" in table.attrs else ""
    return f"{age}, {what}".strip(", ") + f"\n{when[:1].upper()}{when[1:]}"


def _finish(ax: Axes, table: pd.DataFrame, x: str, title: str) -> Axes:
    unit = str(table.attrs.get("unit", "")).capitalize()
    return finish(ax, x=x, y=unit, title=title, synthetic=bool(table.attrs.get("synthetic")))
