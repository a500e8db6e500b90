"""Plots of residuals, of dispersion, and of what looks wrong in the data."""

from collections.abc import Iterable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from projmort import diagnostics
from projmort._arrays import Label, choice
from projmort.data.mortality_data import MortalityData
from projmort.errors import SettingError
from projmort.evaluation.diagnostics._shared import checked, ratio
from projmort.evaluation.diagnostics.misfit import By, Kind, pearson_parts
from projmort.fitting.result import Fit
from projmort.plot._grids import finish_fit, group_panels, log_scale, model_name
from projmort.plot._groups import chosen, name_groups, short
from projmort.plot._style import (
    ACCENT,
    GREY,
    INK,
    axes,
    colours,
    finish,
    legend,
    panels,
    plain,
    whole_ticks,
)

_AXES = {
    "age": "Age",
    "year": "Year",
    "cohort": "Year of birth",
    "group": "Group",
    "predictor": "Fitted predictor",
}
_RESIDUAL = "Studentised residual"
# A plot of more points than this shows an even sample, and the most extreme.
_MOST_POINTS = 20_000
_MOST_NAMED = 8


def residual_map(
    fit: Fit,
    *,
    ax: Sequence[Axes] | None = None,
    groups: Iterable[Label] | None = None,
    pooled: bool = False,
    limit: float = 4.0,
) -> list[Axes]:
    """Residuals on the Lexis plane, a panel for each group. Red is more than fitted, and grey has no weight.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.
    groups : iterable of labels, optional
        By default all.
    pooled : bool
        Take the groups together in one panel, which brings out what they share.
    limit : float
        The size of residual at which the colours stop.

    Returns
    -------
    list of Axes
        The panels.

    Raises
    ------
    SettingError
        If a group is not there, `limit` is not positive, or there are more than 36 panels or too few axes.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.plot.residual_map(fit, pooled=True)[0].get_title("left")
    '3 groups together, model lee-carter'
    """
    data = checked(fit).data
    if not isinstance(limit, int | float) or not 0 < limit < np.inf:
        raise SettingError(f"limit must be a positive number, not {limit!r}.")
    places = chosen(groups, data.groups, data.sex)
    maps, titles = fit._cells.residuals[places], [short(data.groups[place]) for place in places]
    if pooled and len(places) > 1:
        gaps, variances = (part[places].sum(axis=0, keepdims=True) for part in pearson_parts(fit))
        maps, titles = ratio(gaps, np.sqrt(variances)), [f"{len(places)} groups together, {model_name(fit)}"]
    elif len(data.groups) == 1:
        titles = [f"Residuals of {model_name(fit)}"]
    made, columns = group_panels(ax, len(maps))
    years, ages = np.r_[data.years, data.years[-1] + 1], np.r_[data.ages, data.ages[-1] + data.widths[-1]]
    shades = colormaps["RdBu_r"].with_extremes(bad="0.75")
    for place, (one, values, title) in enumerate(zip(made, maps, titles, strict=True)):
        mesh = one.pcolormesh(
            years - 0.5, ages - 0.5, values.T, cmap=shades, vmin=-limit, vmax=limit, rasterized=True
        )
        one.grid(False)
        for axis, most in ((one.xaxis, 4 if len(made) > 1 else 9), (one.yaxis, 8)):
            axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=True))
        one.tick_params(labelleft=place % columns == 0)
        finish_fit(
            one, fit, x="Year" * (place >= len(made) - columns), y="Age" * (place % columns == 0), title=title
        )
    label = _RESIDUAL + " of the improvement" * (fit.model.family == "normal")
    made[0].figure.colorbar(mesh, ax=made, label=label, extend="both", aspect=35, pad=0.015)
    return made


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    if len(table) <= _MOST_POINTS:
        return table
    kept = np.random.default_rng(0).random(len(table)) < _MOST_POINTS / len(table)
    kept[np.argsort(np.abs(table["residual"].to_numpy()))[-500:]] = True
    return table[kept]


def residuals(
    fit: Fit,
    kind: Kind = "cell",
    *,
    ax: Axes | None = None,
    by: By | Literal["predictor"] | None = None,
) -> Axes:
    """One set of studentised residuals, with lines at plus and minus two.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    kind : {"cell", "period", "cohort"}
        The set, as in `projmort.diagnostics.residuals`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    by : {"age", "year", "cohort", "group", "predictor"}, optional
        What the residuals of cells are drawn along: by default age. Those of random effects have their own years or
        cohorts.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the model has no random effect of that kind, or cohorts are asked of data in age bands.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> ax = pm.plot.residuals(fit, by="cohort")
    """
    table = diagnostics.residuals(fit, kind)
    own = {"cell": "age", "period": "year", "cohort": "cohort"}[kind]
    choice("by", by, [None, *(_AXES if kind == "cell" else [own])])
    means = (
        None
        if kind != "cell" or by == "predictor"
        else diagnostics.residual_summary(fit, by or "age")["mean"]
    )
    ax, along = axes(ax), by or own
    for height in (-2, 0, 2):
        ax.axhline(height, color=GREY, lw=0.7, ls="--" if height else "-")
    whole_ticks(ax)
    if kind == "cell":
        _cell_points(ax, fit, _thinned(table), along, means)
    else:
        names, handles = table["effect"].unique().tolist(), []
        shared = [name for name in names if table["group"][table["effect"] == name].isna().all()]
        for name in names:
            rows = table[table["effect"] == name]
            family = name if name in shared else name.removesuffix("_group").replace("_pair", "_sex")
            colour = colours(len(shared))[shared.index(family)] if family in shared else GREY
            size, opacity = (5, 1.0) if name in shared else (2.2, 0.4)
            handles += ax.plot(rows[own], rows["residual"], "o", color=colour, ms=size, alpha=opacity, mew=0)
        if len(names) > 1:
            legend(ax, handles, names, beside=True)
    title = f"{kind.capitalize()} residuals of {model_name(fit)}"
    return finish_fit(ax, fit, x=_AXES[along], y=_RESIDUAL, title=title)


def _cell_points(ax: Axes, fit: Fit, table: pd.DataFrame, by: str, means: "pd.Series[float] | None") -> None:
    groups = pd.Index(fit.data.groups)
    along = groups.get_indexer(pd.Index(table[by])) if by == "group" else table[by].to_numpy()
    if means is not None:
        # Spread sideways, or the points of one age would hide one another.
        along = along + np.random.default_rng(0).uniform(-0.3, 0.3, len(table))
    opacity = float(np.clip(25 / np.sqrt(len(table) + 1), 0.2, 0.8))
    ax.plot(along, table["residual"], "o", color=INK, ms=2.2, mew=0, alpha=opacity, rasterized=True)
    if means is None:
        ax.xaxis.set_major_locator(MaxNLocator("auto"))
        return
    places = groups.get_indexer(means.index) if by == "group" else means.index.to_numpy()
    legend(ax, ax.plot(places, means.to_numpy(), color=ACCENT, lw=1.5), ["Mean"])
    if by == "group":
        name_groups(ax, fit.data.groups)


def normal_scores(
    fit: Fit, kind: Kind = "cell", *, ax: Axes | None = None, half: bool = False, level: float = 0.95
) -> Axes:
    """A normal plot of one set of residuals, with a pointwise band for a normal sample.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    kind : {"cell", "period", "cohort"}
        The set, as in `projmort.diagnostics.residuals`.
    ax : Axes, optional
        Where to draw; by default a new figure.
    half : bool
        Draw a half-normal plot, of the residuals without their signs.
    level : float
        The probability of the band.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If the model has no random effect of that kind.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.plot.normal_scores(fit, half=True).get_xlabel()
    'Half-normal score'
    """
    table = _thinned(diagnostics.normal_scores(fit, kind, half=half, level=level))
    ax, name = axes(ax, size=(5.2, 4.8)), "Half-normal" if half else "Normal"
    band = ax.fill_between(table["score"], table["lower"], table["upper"], color="0.85", lw=0)
    ax.plot(table["score"], table["score"], color=GREY, lw=0.8)
    ax.plot(table["score"], table["residual"], "o", color=INK, ms=3, mew=0, rasterized=len(table) > 1000)
    legend(ax, [band], [f"{100 * level:g}% pointwise band"])
    y = "Size of studentised residual" if half else _RESIDUAL
    return finish_fit(
        ax, fit, x=f"{name} score", y=y, title=f"{kind.capitalize()} residuals of {model_name(fit)}"
    )


def overdispersion(fit: Fit, *, ax: Axes | None = None, by: By = "age", level: float = 0.95) -> Axes:
    """Pearson's estimate of the dispersion, beside what the model assumes.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : Axes, optional
        Where to draw; by default a new figure.
    by : {"age", "year", "cohort", "group"}
        What runs along the axis.
    level : float
        The probability of each interval.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    ModelError
        If cohorts are asked of data in age bands.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> ax = pm.plot.overdispersion(fit, by="year")
    """
    choice("by", by, ["age", "year", "cohort", "group"])
    table = diagnostics.overdispersion(fit, by, level=level)
    ax = axes(ax)
    along = np.arange(len(table)) if by == "group" else table.index.to_numpy()
    points = ax.plot(along, table["dispersion"], "o", color=INK, ms=3.5, zorder=3)
    assumed = ax.plot(along, table["assumed"], color=ACCENT, lw=1.3, marker="_" if len(table) == 1 else "")
    # A class with one or two cells has an interval so long that it would flatten the rest.
    shown = table[["dispersion", "assumed"]].to_numpy()
    shown = shown[shown > 0]
    ax.vlines(along, table["lower"], table["upper"], color=INK, lw=0.7, alpha=0.6)
    if shown.size:
        low, high = (
            max(table["lower"].min() / 1.1, shown.min() / 2),
            min(table["upper"].max() * 1.1, shown.max() * 2),
        )
        ax.set_ylim(min(low, shown.min() / 1.1), max(high, shown.max() * 1.1))
        log_scale(ax)
    whole_ticks(ax)
    if by == "group":
        name_groups(ax, table.index.tolist())
    legend(ax, points + assumed, [f"Pearson, with {100 * level:g}% interval", "Model"])
    y = (
        "Variance"
        if fit.model.family == "normal"
        else f"Variance over {fit.model.family.replace('p', 'P')} variance"
    )
    return finish_fit(ax, fit, x=_AXES[by], y=y, title=f"Dispersion about {model_name(fit)}")


def flags(
    source: Fit | MortalityData,
    *,
    ax: Sequence[Axes] | None = None,
    significance: float = 0.01,
    least: float = 0.02,
) -> list[Axes]:
    """Each cohort's and each year's deaths against its neighbours', in two panels, with the flagged ones named.

    Parameters
    ----------
    source : Fit or MortalityData
        The data, or a fit whose cells with weight are tested.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.
    significance, least : float
        As for `projmort.diagnostics.flags`.

    Returns
    -------
    list of Axes
        The panel of cohorts and that of years.

    Raises
    ------
    SettingError
        As `projmort.diagnostics.flags` does, or if there are too few axes.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> [ax.get_title("left") for ax in pm.plot.flags(data)]
    ['Cohorts: none flagged', 'Years: none flagged']
    """
    table = diagnostics.flags(source, significance=significance, least=least, only_flagged=False)
    made = panels(ax, 2, size=(5.5, 3.9))
    for one, kind in zip(made, ("cohort", "year"), strict=True):
        rows = table[table["kind"] == kind]
        total, odd = rows[rows["group"].isna()], rows[rows["flagged"]]
        one.axhline(0, color=GREY, lw=0.7)
        one.vlines(total["at"], 0, total["excess"], color=INK, lw=1.5 if len(total) < 120 else 0.7)
        one.plot(odd["at"], odd["excess"], "o", color=ACCENT, ms=5, zorder=3)
        strongest = odd.iloc[np.argsort(-np.abs(odd["z"].to_numpy()))[:_MOST_NAMED]]
        for at, group, excess in zip(strongest["at"], strongest["group"], strongest["excess"], strict=True):
            name = plain(at if group is None else f"{at}, group {short(group)}")
            side = -1 if at > (rows["at"].min() + rows["at"].max()) / 2 else 1
            style = {"color": ACCENT, "size": "small", "ha": "left" if side > 0 else "right", "va": "center"}
            one.annotate(name, (at, excess), (6 * side, 0), textcoords="offset points").set(**style)
        one.yaxis.set_major_formatter(PercentFormatter(1.0))
        one.margins(y=0.1)
        whole_ticks(one)
        title = (
            f"{kind.capitalize()}s: {len(odd) or 'none'} flagged"
            if len(rows)
            else f"No {kind}s could be tested"
        )
        finish(
            one, x=_AXES[kind], y="Deaths over neighbours'", title=title, synthetic=table.attrs["synthetic"]
        )
    return made
