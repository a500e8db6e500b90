"""Plots of what a fit estimated."""

from collections.abc import Iterable, Sequence

import numpy as np
from matplotlib.axes import Axes

from projmort import diagnostics
from projmort._arrays import Label, choice, positions
from projmort.errors import SettingError
from projmort.fitting.result import Fit
from projmort.plot._grids import finish_fit, log_scale, model_name
from projmort.plot._groups import (
    MOST_LABELS,
    chosen,
    ends_of_each_sex,
    group_colours,
    group_legend,
    name_groups,
    short,
)
from projmort.plot._style import INK, axes, panels, whole_ticks

_AXES = {"age": "Age", "year": "Year", "cohort": "Year of birth", "group": "Group"}


def effects(
    fit: Fit,
    names: Iterable[str] | None = None,
    *,
    ax: Sequence[Axes] | None = None,
    groups: Iterable[Label] | None = None,
    level: float = 0.95,
) -> list[Axes]:
    """A panel for each effect, with a line for each group in its pointwise interval.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    names : iterable of str, optional
        Keys of `fit.effects`: by default all.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.
    groups : iterable of labels, optional
        By default all. Of more than three, only the first and the last have their intervals drawn.
    level : float
        The probability of each interval.

    Returns
    -------
    list of Axes
        A panel for each effect.

    Raises
    ------
    SettingError
        If the fit has no such effect or group, or there are too few axes.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> [ax.get_title("left") for ax in pm.plot.effects(fit)]
    ['age', 'period', 'loading']
    """
    table = diagnostics.effects(fit, level=level)
    wanted = list(fit.effects) if names is None else [names] if isinstance(names, str) else list(names)
    if not wanted:
        raise SettingError("names is empty.")
    for name in wanted:
        choice("An effect", name, fit.effects)
    data, design = fit.data, fit._effects.design
    kept, by_name = (
        chosen(groups, data.groups, data.sex),
        {effect.name: effect for effect in fit.model.effects},
    )
    keys: dict[Label, str] = {}
    columns = 2 if len(wanted) == 4 else 3
    made = panels(ax, len(wanted), columns=columns, size=(7.5, 4.5) if len(wanted) == 1 else (4.6, 3.4))
    for one, name in zip(made, wanted, strict=True):
        rows = table[table["effect"] == name]
        axis, shared = rows["axis"].iloc[0], rows["group"].isna().all()
        labels = design.owners(by_name[name])
        sex = data.sex if labels[0] not in design.groups else None
        palette = group_colours(labels, sex)
        owner_of_row = np.broadcast_to(
            design.for_rows(by_name[name], np.arange(len(labels))), len(data.groups)
        )
        places = np.unique(owner_of_row[kept]).tolist()
        if not shared and len(places) > len(keys):
            keys = {labels[place]: palette[place] for place in places}
        figures = rows[["estimate", "lower", "upper"]].to_numpy().T.reshape(3, len(labels), -1)
        for order, place in enumerate(places):
            (middle, low, high), colour = figures[:, place], INK if shared else palette[place]
            if axis == "group":
                one.plot([order, order], [low[0], high[0]], color=colour, lw=1)
                one.plot(order, middle[0], "o", color=colour, ms=4)
                continue
            at = rows["at"].to_numpy(np.int64)[: len(middle)]
            one.plot(at, middle, color=colour, lw=1.3 if shared or len(places) <= MOST_LABELS else 0.4)
            if len(places) <= 3 or order in (0, len(places) - 1):
                one.fill_between(at, low, high, color=colour, alpha=0.2, lw=0)
        whole_ticks(one)
        if axis == "group":
            name_groups(one, ["all"] if shared else [labels[place] for place in places])
        finish_fit(one, fit, x=_AXES[axis], y="", title=name)
    made[0].set_ylabel(f"Estimate and {100 * level:g}% interval")
    group_legend(made[min(columns, len(made)) - 1], list(keys), list(keys.values()))
    return made


def fitted_rates(
    fit: Fit,
    *,
    ax: Axes | None = None,
    year: int | None = None,
    age: int | None = None,
    groups: Iterable[Label] | None = None,
) -> Axes:
    """Fitted rates as lines and crude ones as points, by age in one year or by year at one age.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    ax : Axes, optional
        Where to draw; by default a new figure.
    year : int, optional
        By default the last that has weight in the fit.
    age : int, optional
        Draws by year, in place of `year`.
    groups : iterable of labels, optional
        By default all, or the first and the last of more than three.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If both `year` and `age` are given, or the data lack one.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.plot.fitted_rates(fit, age=75).get_title("left")
    'Fitted and crude rates at age 75, model lee-carter'
    """
    table = diagnostics.fitted_rates(fit)
    data = fit.data
    if year is not None and age is not None:
        raise SettingError("Give a year, to plot by age, or an age, to plot by year, but not both.")
    figures = table[["fitted", "crude", "lower", "upper"]].to_numpy().T.reshape(4, *data.deaths.shape)
    if age is None:
        weighted = np.flatnonzero(fit._cells.likelihood.used.any(axis=(0, 2)))
        row = weighted[-1] if year is None else positions("years", [year], data.years)[0]
        figures, along, where = figures[:, :, row], data.ages + (data.widths - 1) / 2, f"in {data.years[row]}"
    else:
        figures, along = figures[..., positions("ages", [age], data.ages)[0]], data.years.astype(np.float64)
        where = f"at age {age}"
    places = chosen(groups, data.groups, data.sex)
    places = ends_of_each_sex(places, data.groups, data.sex) if groups is None and len(places) > 3 else places
    ax, palette = axes(ax), group_colours([data.groups[place] for place in places], data.sex)
    for place, colour in zip(places, palette, strict=True):
        fitted, crude, lower, upper = figures[:, place]
        seen = crude > 0
        ax.plot(along, fitted, color=colour, lw=1.2)
        ax.plot(along[seen], crude[seen], "o", ms=2.8, mfc="white", mec=colour, mew=0.8)
        ax.vlines(along[seen], lower[seen], upper[seen], color=colour, lw=0.6, alpha=0.6)
    log_scale(ax)
    whole_ticks(ax)
    group_legend(ax, [data.groups[place] for place in places], palette)
    whose = f", group {short(data.groups[places[0]])}" if len(places) == 1 < len(data.groups) else ""
    title = f"Fitted and crude rates {where}{whose}, {model_name(fit)}"
    y = "Central death rate, with 95% Poisson intervals"
    return finish_fit(ax, fit, x="Age" if age is None else "Year", y=y, title=title)
