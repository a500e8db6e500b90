"""Actual over expected deaths."""

from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from projmort.data.labels import text_of
from projmort.errors import SettingError
from projmort.experience.expected import Standard, as_basis
from projmort.experience.studies import Study
from projmort.plot import _style

_MOST_SERIES, _MOST_LABELS = 12, 60
# The intervals of cells less credible than ten deaths are faint and do not set the scale, for they dwarf the rest.
_TELLING = 0.08


def actual_to_expected(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Ratios of actual to expected deaths with their intervals, against the basis at 100%.

    Parameters
    ----------
    table : pandas.DataFrame
        From `Study.actual_to_expected`, by one or two factors. The last runs along the axis, and the first of two
        gives the colours.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the table is not such a one, or has too many levels to show.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
    >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
    >>> ax = pm.plot.actual_to_expected(study.actual_to_expected(table, by=["sex", "age_band"]))
    """
    usable = isinstance(table, pd.DataFrame) and {"ratio", "lower", "upper", "credibility"} <= set(
        table.columns
    )
    if not usable or None in table.index.names or table.index.nlevels > 2:
        raise SettingError("table must come from Study.actual_to_expected, by one or two factors.")
    along = table.index.get_level_values(-1)
    series, names = pd.factorize(table.index.get_level_values(0), use_na_sentinel=False)
    if table.index.nlevels == 1:
        series, names = series * 0, names[:1]
    numeric = along.dtype.kind in "iuf" and not along.hasnans and along.name != "group"
    levels = _in_order(along, series)
    if len(names) > _MOST_SERIES or (not numeric and len(levels) > _MOST_LABELS):
        raise SettingError(
            "The factors have too many levels to draw. Put the one with most last, or band it."
        )
    ax = _style.axes(ax)
    places = along.to_numpy(np.float64) if numeric else levels.get_indexer(along)
    ax.axhline(1.0, color=_style.GREY, linewidth=1)
    handles = []
    for number, colour in enumerate(_style.colours_of(list(names))):
        own, x = table[series == number], places[series == number] + 0.4 * ((number + 0.5) / len(names) - 0.5)
        strength = np.where(own["credibility"] >= _TELLING, 0.8, 0.2)
        ax.vlines(x, own["lower"], own["upper"], colors=[(colour, each) for each in strength], linewidth=1.2)
        handles += ax.plot(x, own["ratio"], "o", color=colour, markersize=4)
    if table.index.nlevels == 2:
        _style.legend(ax, handles, [_label(name) for name in names], beside=True)
    if numeric:
        _style.whole_ticks(ax)
    else:
        texts = [_style.plain(_label(level)) for level in levels]
        slanted = len(texts) * max(map(len, texts)) > 40
        ax.set_xticks(range(len(texts)), texts, rotation=35 * slanted, ha="right" if slanted else "center")
    if len(telling := table[table["credibility"] >= _TELLING]):
        low, high = min(telling["lower"].min(), 0.9), max(telling["upper"].max(), 1.1)
        # Every ratio stays in sight, unless it is far above the rest.
        low, high = min(low, table["ratio"].min()), max(high, min(table["ratio"].max(), 2 * high))
        ax.set_ylim(low - 0.08 * (high - low), high + 0.08 * (high - low))
    ax.yaxis.set_major_formatter(PercentFormatter(1.0, decimals=0))
    weights, level = table.attrs.get("weights"), table.attrs.get("level")
    return _style.finish(
        ax,
        x=str(along.name).replace("_", " ").capitalize(),
        y="Actual / expected",
        title=f"By {weights or 'lives'}" + (f", with {100 * level:g}% intervals" if level else ""),
        synthetic=bool(table.attrs.get("synthetic")),
    )


def _label(level: object) -> str:
    return "unknown" if level != level else text_of(level)


def _in_order(along: "pd.Index[str]", series: np.typing.NDArray[np.intp]) -> "pd.Index[str]":
    """Each series has its levels in order, but may lack some."""
    order: TopologicalSorter[int] = TopologicalSorter()
    codes, levels = pd.factorize(along, use_na_sentinel=False)
    for row, code in enumerate(codes.tolist()):
        order.add(code, *[int(codes[row - 1])] if row and series[row - 1] == series[row] else [])
    try:
        return levels[list(order.static_order())]
    except CycleError:
        return levels


def experience_panels(
    study: Study, basis: Standard, *, weights: str | None = None, ax: Sequence[Axes] | None = None
) -> list[Axes]:
    """Actual over expected by age band, by year and by amount band, for each sex that the records tell apart.

    Parameters
    ----------
    study : Study
        Without amounts it has two panels.
    basis : MortalityBasis, Projection or LifeTable
        As for `Study.actual_to_expected`.
    weights : str, optional
        "amount" weights by amounts. By default lives are counted.
    ax : sequence of matplotlib.axes.Axes, optional
        One for each panel; by default a new figure.

    Returns
    -------
    list of Axes
        A panel for each factor.

    Raises
    ------
    SettingError, DataError
        As `Study.actual_to_expected` does.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
    >>> study = pm.experience.study(pm.datasets.synthetic_records(2000), start=2012, end=2019)
    >>> len(pm.plot.experience_panels(study, table))
    3
    """
    if not isinstance(study, Study):
        raise SettingError(
            f"study must come from projmort.experience.study, and is a {type(study).__name__}."
        )
    basis, sex = as_basis(basis), ["sex"] * ("sex" in study.factors)
    tables = [
        study.actual_to_expected(basis, by=[*sex, name], weights=weights)
        for name in ("age_band", "year", "amount_band")
        if name in study.factors
    ]
    panels = _style.panels(ax, len(tables), size=(4.4, 3.8))
    for table, one in zip(tables, panels, strict=True):
        if (legend := actual_to_expected(table, ax=one).get_legend()) and one is not panels[-1]:
            legend.remove()
    return panels
