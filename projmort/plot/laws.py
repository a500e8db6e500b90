"""Plots of life tables, laws, mixtures and the movement of their parameters."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from projmort._arrays import choice, spans
from projmort._intervals import normal_quantile
from projmort.errors import SettingError
from projmort.laws.law import Law
from projmort.laws.relational import Brass
from projmort.laws.results import LawFit, LawFits
from projmort.lifetable.table import LifeTable
from projmort.plot._style import GREY, axes, colours, finish, legend, panels, whole_ticks

_COLUMNS = {
    "mx": "Central death rate",
    "qx": "Probability of death",
    "lx": "Survivors",
    "dx": "Deaths per year of age",
    "ex": "Life expectancy",
}
_OLDEST_DRAWN = 110
_RATE = _COLUMNS["mx"]


def life_table(
    tables: LifeTable | Sequence[LifeTable], *, column: str = "mx", ax: Axes | None = None
) -> Axes:
    """One column of one or several life tables, by age.

    Parameters
    ----------
    tables : LifeTable or sequence of LifeTable
        Their labels name the lines.
    column : {"mx", "qx", "lx", "dx", "ex"}
        What to draw. Rates and probabilities are on a log scale.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If "ex" is asked of a table that stops with people still alive.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> ax = pm.plot.life_table([pm.LifeTable.from_data(data, group=group) for group in (2, 9)], column="lx")
    """
    listed = list(tables) if isinstance(tables, Sequence) else [tables]
    if not listed or not all(isinstance(table, LifeTable) for table in listed):
        raise SettingError("tables must be a LifeTable or a list of them.")
    choice("column", column, _COLUMNS)
    if column == "ex":
        for table in listed:
            table.life_expectancy(int(table.ages[0]))
    ax, lines = axes(ax), []
    for table, colour in zip(listed, colours(len(listed)), strict=True):
        values = getattr(table, column)
        if column in ("lx", "ex"):
            lines += ax.plot(table.ages, values, color=colour)
            continue
        closed = np.isfinite(table.widths)
        values = values / table.widths if column == "dx" else np.where(values > 0, values, np.nan)
        lines += ax.plot((table.ages + (table.widths - 1) / 2)[closed], values[closed], color=colour)
    if column in ("mx", "qx"):
        ax.set_yscale("log")
    if len(listed) > 1:
        legend(ax, lines, [table.label or f"table {place + 1}" for place, table in enumerate(listed)])
    title = listed[0].label if len(listed) == 1 else ""
    return finish(
        ax, x="Age", y=_COLUMNS[column], title=title, synthetic=any(one.synthetic for one in listed)
    )


def _observed(ax: Axes, fit: LawFit, colour: str) -> None:
    sample = fit._sample
    seen = sample.rates > 0
    ax.plot(sample.middles[seen], sample.rates[seen], ".", color=colour, markersize=4, alpha=0.55)


def _ages(one: Law) -> range:
    if isinstance(one, LawFit):
        return range(int(one.ages[0]), min(int(one._sample.single_ages[-1]), 120) + 1)
    return range(_OLDEST_DRAWN + 1)


def law(laws: Law | LawFits | Sequence[Law], *, ax: Axes | None = None) -> Axes:
    """One or several laws as curves, with the rates that they were fitted to as points.

    Parameters
    ----------
    laws : Law or LawFits or sequence of Law
        Given or fitted laws. Of more than twelve, only the curves are drawn.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If anything else is given.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> ax = pm.plot.law([pm.laws.fit(data, "gompertz"), pm.laws.fit(data, "kannisto")])
    """
    listed = list(laws) if isinstance(laws, LawFits | Sequence) else [laws]
    if not listed or not all(isinstance(one, Law) for one in listed):
        raise SettingError("laws must be a law, a list of laws, or the fits of several groups or years.")
    ax, lines = axes(ax), []
    labels = [one.label if isinstance(one, LawFit) else "" for one in listed]
    period = ""
    if isinstance(laws, LawFits) and len(laws.years) == 1 < len(laws.groups):
        labels, period = [str(group) for group in laws.groups], str(laws.settings["year"])
    names = [f"{one.name} by {one.method}" if isinstance(one, LawFit) else one.name for one in listed]
    same_data = len(set(labels)) == 1
    for one, colour in zip(listed, colours(len(listed)), strict=True):
        if isinstance(one, LawFit) and len(listed) <= 12:
            _observed(ax, one, GREY if same_data else colour)
        rates = one.rates(_ages(one))
        lines += ax.plot(rates.index, rates.to_numpy(), color=colour, zorder=3)
    ax.set_yscale("log")
    same_law = len(set(names)) == 1
    if len(listed) > 1:
        texts = [
            ", ".join(filter(None, [name * (same_data or not same_law), label * (not same_data)]))
            for name, label in zip(names, labels, strict=True)
        ]
        shown = np.unique(np.linspace(0, len(listed) - 1, 12).round().astype(int))
        legend(ax, [lines[place] for place in shown], [texts[place] for place in shown])
    title = ", ".join(filter(None, [names[0] * same_law, labels[0] * same_data, period]))
    return finish(ax, x="Age", y=_RATE, title=title, synthetic=any(one._synthetic for one in listed))


def law_parameters(fits: LawFits | Brass, *, ax: Sequence[Axes] | None = None) -> list[Axes]:
    """A panel for each parameter by year. With one or two groups, a law's 90% intervals are shaded.

    Parameters
    ----------
    fits : LawFits or Brass
        From `projmort.laws.fit_by_year` or `projmort.laws.brass`.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.

    Returns
    -------
    list of Axes
        A panel for each parameter.

    Raises
    ------
    SettingError
        If there is only one year, or there are too few axes.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> [ax.get_ylabel() for ax in pm.plot.law_parameters(pm.laws.brass(data))]
    ['alpha', 'beta']
    """
    if not isinstance(fits, LawFits | Brass):
        raise SettingError("fits must come from projmort.laws.fit_by_year or projmort.laws.brass.")
    if len(fits.years) < 2:
        raise SettingError(f"There is only the year {spans(fits.years)}. Use projmort.laws.fit_by_year.")
    params, shape = fits.params, (len(fits.groups), len(fits.years))
    made = panels(ax, params.shape[1], columns=4 if params.shape[1] == 8 else 3)
    for panel, name in zip(made, params.columns, strict=True):
        values, lines = params[name].to_numpy().reshape(shape), []
        logged = np.nanmin(values) > 0 and np.nanmax(values) > 30 * np.nanmin(values)
        for row, colour in enumerate(colours(len(fits.groups))):
            lines += panel.plot(fits.years, values[row], color=colour, linewidth=1.2)
            if isinstance(fits, LawFits) and len(fits.groups) <= 2:
                reach = normal_quantile(0.9) * fits.standard_errors[name].to_numpy().reshape(shape)[row]
                low, high = values[row] - reach, values[row] + reach
                if np.nanmin(values) >= 0:
                    low = np.maximum(low, 0.0)
                if logged:
                    low, high = values[row] * np.exp(np.outer([-1, 1], np.minimum(reach / values[row], 5)))
                panel.fill_between(fits.years, low, high, color=colour, alpha=0.2, linewidth=0)
        if logged:
            panel.set_yscale("log")
        whole_ticks(panel)
        finish(panel, x="Year", y=name, synthetic=bool(fits.settings["synthetic"]))
    if len(fits.groups) > 1:
        legend(made[-1], lines, fits.groups, title="Group")
    return made


def _mixture(mixture: Law) -> Law:
    if not isinstance(mixture, Law):
        raise SettingError("Give one gompertz-mixture. Of several fits, pick one with fits[group, year].")
    return mixture


def subpopulations(mixture: Law, *, ax: Axes | None = None) -> Axes:
    """A mixture's rate, and that of each subpopulation for as long as any of it is left.

    Parameters
    ----------
    mixture : Law
        A gompertz-mixture, given or fitted.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If it is anything but one such law.

    Examples
    --------
    >>> import projmort as pm
    >>> params = {"m0_1": 0.05, "share_1": 0.02, "beta_1": 0.02, "m0_2": 2e-5, "share_2": 0.98, "beta_2": 0.1}
    >>> mixture = pm.laws.Law("gompertz-mixture", params)
    >>> ax = pm.plot.subpopulations(mixture)
    """
    ages = _ages(_mixture(mixture))
    parts, whole = mixture.composition(ages), mixture.rates(ages)
    ax, lines = axes(ax), []
    if isinstance(mixture, LawFit):
        _observed(ax, mixture, GREY)
    numbers = parts.index.unique("subpopulation")
    for number, colour in zip(numbers, colours(len(numbers)), strict=True):
        part = parts.loc[number]
        # One age more than its last, so that one which dies out in infancy still shows as a line.
        left = (part["share"] > 1e-7).shift(1, fill_value=True)
        lines += ax.plot(part.index, part["rate"].where(left), "--", color=colour)
    lines += ax.plot(whole.index, whole.to_numpy(), color="black", zorder=1.9)
    ax.set_yscale("log")
    ax.set_ylim(whole.min() / 20, 3.0)
    legend(ax, lines, [*(f"subpopulation {number}" for number in numbers), "population"])
    return finish(ax, x="Age", y=_RATE, title=getattr(mixture, "label", ""), synthetic=mixture._synthetic)


def subpopulation_shares(mixture: Law, *, ax: Axes | None = None) -> Axes:
    """Each subpopulation's share of the living by age, on a log scale.

    Parameters
    ----------
    mixture : Law
        A gompertz-mixture, given or fitted.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If it is anything but one such law.

    Examples
    --------
    >>> import projmort as pm
    >>> params = {"m0_1": 0.05, "share_1": 0.02, "beta_1": 0.02, "m0_2": 2e-5, "share_2": 0.98, "beta_2": 0.1}
    >>> mixture = pm.laws.Law("gompertz-mixture", params)
    >>> ax = pm.plot.subpopulation_shares(mixture)
    """
    shares = _mixture(mixture).composition(_ages(mixture))["share"].unstack("subpopulation")
    ax, lines = axes(ax), []
    for number, colour in zip(shares.columns, colours(shares.shape[1]), strict=True):
        lines += ax.plot(shares.index, shares[number].to_numpy(), color=colour)
    ax.set_yscale("log")
    ax.set_ylim(min(1e-5, max(shares.max().min() / 10, 1e-12)), 1.5)
    legend(ax, lines, [f"subpopulation {number}" for number in shares.columns])
    title = getattr(mixture, "label", "")
    return finish(ax, x="Age", y="Share of the living", title=title, synthetic=mixture._synthetic)
