"""Plots of bases: their improvements on the Lexis plane, and several side by side."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from projmort._arrays import Label, choice, number, one_group, positions
from projmort.errors import SettingError
from projmort.plot._groups import name_groups, short
from projmort.plot._style import GREY, axes, colours, finish, legend, whole_ticks
from projmort.valuation.basis import MortalityBasis

_OLDEST, _YEARS_BACK, _YEARS_AHEAD = 110, 25, 35
_MARKERS = "osD^vP*X"
_MEASURES = {
    "life_expectancy": "Cohort life expectancy",
    "annuity": "Annuity",
    "life_expectancy_percentile": "Percentile of cohort life expectancy",
    "annuity_percentile": "Percentile of the annuity",
}


def basis_improvements(
    basis: MortalityBasis,
    *,
    ax: Axes | None = None,
    group: Label | None = None,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    limit: float = 0.04,
    title: str = "",
) -> Axes:
    """A heat map of one group's yearly improvements in q: blue where mortality falls, and red where it rises.

    Cohorts run along the diagonals. A dashed line marks the start of the projected years.

    Parameters
    ----------
    basis
        Of one path.
    ax
        The axes to draw on; by default new ones.
    group
        May be left out if there is only one.
    ages, years
        By default the ages to 110, and up to 25 years before the projected ones and 35 of those.
    limit
        The improvement at which the colours stop. It is fixed so that maps can be compared.
    title
        The basis's name, which stands before the group's.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the basis has several paths, or lacks the group, ages or years.

    Examples
    --------
    >>> import projmort as pm
    >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles().total(), long_term_rate=0.015)
    >>> pm.plot.basis_improvements(basis).get_ylabel()
    'Age'
    """
    if not isinstance(basis, MortalityBasis):
        raise SettingError(f"This plot takes a MortalityBasis, not {type(basis).__name__}.")
    if basis.path_count > 1:
        raise SettingError("A heat map shows one path. Make a basis of one.")
    limit, start, known = number("limit", limit, 0, 1), int(basis.years[0]), basis._known_years
    label = basis.groups[one_group(group, basis.groups)]
    frame = basis.to_frame(
        groups=[label],
        ages=basis.ages[basis.ages <= _OLDEST] if ages is None else ages,
        years=range(max(start - _YEARS_BACK, known[1]), start + _YEARS_AHEAD) if years is None else years,
    )
    shown, rows = (frame[name].unique() for name in ("year", "age"))
    values = frame["improvement"].to_numpy().reshape(len(shown), -1).T
    ax = axes(ax, size=(7.5, 5.0))
    mesh = ax.pcolormesh(
        shown,
        rows,
        values,
        shading="nearest",
        cmap=colormaps["RdBu"].resampled(255),
        vmin=-limit,
        vmax=limit,
        rasterized=True,
    )
    ax.figure.colorbar(
        mesh, ax=ax, extend="both", format=PercentFormatter(1.0), label="Yearly improvement in q"
    )
    if shown[0] < start <= shown[-1]:
        ax.axvline(start - 0.5, color="black", lw=0.8, ls="--")
    ax.grid(False)
    whole_ticks(ax)
    ax.yaxis.set_major_locator(MaxNLocator(steps=[1, 2, 5, 10], integer=True))
    whose = f"group {short(label)}" * (len(basis.groups) > 1)
    title = ", ".join(filter(None, [title or "Improvements", whose]))
    return finish(ax, x="Year", y="Age", title=title, synthetic=bool(basis.settings["synthetic"]))


def basis_comparison(
    table: pd.DataFrame, *, ax: Axes | None = None, measure: str = "annuity", age: int | None = None
) -> Axes:
    """Several bases' values for each group, or their percentiles in a projection.

    Parameters
    ----------
    table
        From `projmort.bases.compare`.
    ax
        The axes to draw on; by default new ones.
    measure
        A column of the table, such as "annuity" or "annuity_percentile".
    age
        By default the table's youngest.

    Returns
    -------
    matplotlib.axes.Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the table lacks the measure or the age.

    Examples
    --------
    >>> import projmort as pm
    >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles().total(), long_term_rate=0.015)
    >>> table = pm.bases.compare({"Core": basis, "Light": basis.adjusted(multiplier=0.9)})
    >>> pm.plot.basis_comparison(table).get_ylabel()
    'Annuity'
    """
    if not isinstance(table, pd.DataFrame) or table.index.names != ["basis", "group", "age"]:
        raise SettingError("This plot takes the table from projmort.bases.compare.")
    choice("measure", measure, [name for name in _MEASURES if name in table])
    ages = np.unique(table.index.get_level_values("age"))
    age = int(ages[0 if age is None else positions("ages", [age], ages)[0]])
    values = table[measure].xs(age, level="age")
    names, groups = (values.index.unique(level).tolist() for level in ("basis", "group"))
    ax, handles = axes(ax), []
    for place, (name, colour) in enumerate(zip(names, colours(len(names)), strict=True)):
        own = values.xs(name, level="basis")
        shift = 0.5 * (place + 0.5) / len(names) - 0.25
        across = [groups.index(label) + shift for label in own.index]
        handles += ax.plot(
            across, own.to_numpy(), _MARKERS[place % len(_MARKERS)], color=colour, markersize=5
        )
    if measure.endswith("percentile"):
        ax.axhline(50, color=GREY, lw=0.6, zorder=1)
        ax.set_ylim(-2, 102)
    name_groups(ax, groups)
    legend(ax, handles, [short(name) for name in names], beside=True)
    title = f"At age {age}" + (f" in {table.attrs['year']}" if "year" in table.attrs else "")
    return finish(
        ax, x="Group", y=_MEASURES[measure], title=title, synthetic=bool(table.attrs.get("synthetic"))
    )
