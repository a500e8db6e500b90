"""Longevity capital, and what a hedge leaves of a scheme's risk."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from projmort.capital.hedging import Hedge
from projmort.capital.result import OneYearRisk
from projmort.errors import SettingError
from projmort.plot import _style

Risks = OneYearRisk | Mapping[str, OneYearRisk]


def _labelled(risks: Risks) -> dict[str, OneYearRisk]:
    labelled = {str(risks.settings["model"]): risks} if isinstance(risks, OneYearRisk) else risks
    if not (isinstance(labelled, Mapping) and labelled):
        raise SettingError(
            f"risks must be the result of one_year, or a mapping to them, not {type(risks).__name__}."
        )
    if wrong := [type(each).__name__ for each in labelled.values() if not isinstance(each, OneYearRisk)]:
        raise SettingError(f"risks must hold results of one_year, not {wrong[0]}.")
    return dict(labelled)


def _synthetic(risks: Mapping[str, OneYearRisk]) -> bool:
    return any(risk.settings.get("synthetic") for risk in risks.values())


def _distributions(ax: Axes, samples: Mapping[str, np.ndarray], marks: list[float]) -> None:
    """Outlines of histograms on the same bins, each with a dashed line at its mark. All are in percent."""
    ends = np.array([np.nanquantile(each, [0.001, 0.999]) for each in samples.values()])
    size = min(len(each) for each in samples.values())
    edges = np.histogram_bin_edges(np.append(ends, marks), int(np.clip(size**0.5, 10, 60)))
    handles, labels = [], []
    for (label, sample), mark, colour in zip(
        samples.items(), marks, _style.colours(len(samples)), strict=True
    ):
        shares = 100 * np.histogram(sample[np.isfinite(sample)], edges)[0] / np.isfinite(sample).sum()
        ax.stairs(shares, edges, color=colour, fill=True, alpha=0.12)
        handles.append(ax.stairs(shares, edges, color=colour, linewidth=1.4))
        ax.axvline(mark, ymax=0.55, color=colour, linestyle="--", linewidth=1.2)
        labels.append(f"{label}: {mark:.1f}%")
    ax.set_ylim(0, 1.3 * ax.get_ylim()[1])
    _style.legend(ax, handles, labels)


def one_year_change(risks: Risks, *, level: float = 0.995, ax: Axes | None = None) -> Axes:
    """The distribution of the change in the best estimate, with the capital, for one model or several.

    Parameters
    ----------
    risks : OneYearRisk or mapping
        One model's result, or several by label.
    level : float
        Of the capital, which is dashed.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on.

    Raises
    ------
    SettingError
        If `risks` is something else.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
    >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
    >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
    >>> pm.plot.one_year_change(risk).get_xlabel()
    'Change in the best estimate, %'
    """
    labelled = _labelled(risks)
    marks = [100 * risk.capital(level) for risk in labelled.values()]
    changes = {label: 100 * (risk.paths() / risk.best_estimate - 1) for label, risk in labelled.items()}
    _distributions(ax := _style.axes(ax), changes, marks)
    title = f"Dashed: the capital at {100 * level:g}%"
    return _style.finish(
        ax, x="Change in the best estimate, %", y="Scenarios, %", title=title, synthetic=_synthetic(labelled)
    )


def capital_by(
    risks: Risks, by: str = "age", *, level: float = 0.995, min_members: int = 1, ax: Axes | None = None
) -> Axes:
    """The capital that each part of a scheme would need alone, with its 95% Monte Carlo interval.

    Parameters
    ----------
    risks : OneYearRisk or mapping
        One model's result, or several by label.
    by : str
        "age", "group", "sex", or a column that the members were valued by.
    level, min_members
        As in `OneYearRisk.totals`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on.

    Raises
    ------
    SettingError
        If `risks` is something else, or was not valued by that column.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
    >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
    >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
    >>> pm.plot.capital_by(risk, "age").get_xlabel()
    'Age'
    """
    labelled = _labelled(risks)
    tables = [risk.totals([by], level=level, min_members=min_members) for risk in labelled.values()]
    rows = list(dict.fromkeys(str(row) for table in tables for row in table.index))
    ax, handles = _style.axes(ax), []
    shifts = (np.arange(len(tables)) - (len(tables) - 1) / 2) * min(0.12, 0.6 / len(tables))
    for table, shift, colour in zip(tables, shifts, _style.colours(len(tables)), strict=True):
        places = np.array([rows.index(str(row)) for row in table.index]) + shift
        capital, reach = 100 * table["capital"].to_numpy(), 196 * table["error"].to_numpy()
        ax.vlines(places, capital - reach, capital + reach, color=colour)
        handles += ax.plot(places, capital, "o", color=colour, markersize=5)
    slanted = sum(map(len, rows)) > 40
    ax.set_xticks(
        range(len(rows)),
        list(map(_style.plain, rows)),
        rotation=40 * slanted,
        ha="right" if slanted else "center",
    )
    low, high = ax.get_ylim()
    ax.set(xlim=(-0.5, len(rows) - 0.5), ylim=(min(0.0, low), high * (1 + 0.1 * len(tables))))
    _style.legend(ax, handles, list(labelled))
    return _style.finish(
        ax, x=by.capitalize(), y="Capital, % of the best estimate", synthetic=_synthetic(labelled)
    )


def hedged_value(hedge: Hedge, *, level: float = 0.995, ax: Axes | None = None) -> Axes:
    """The distribution of a scheme's value with and without the best hedge.

    Parameters
    ----------
    hedge : Hedge
        The result of `projmort.capital.hedge`.
    level : float
        Of the value at risk, which is dashed.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        Those drawn on.

    Raises
    ------
    SettingError
        If `hedge` is something else.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
    >>> projection = pm.simulate(fit, paths=200, seed=1)
    >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
    >>> swap = pm.capital.hedge(projection, members, interest=0.03)
    >>> pm.plot.hedged_value(swap, level=0.9).get_xlabel()
    'Value over its mean, %'
    """
    if not isinstance(hedge, Hedge):
        raise SettingError(f"hedge must be the result of projmort.capital.hedge, not {type(hedge).__name__}.")
    mean, ratios = hedge.liability.mean(), {"Unhedged": 0.0, "Hedged": hedge.ratio}
    marks = [100 * hedge.value_at_risk(level, ratio=ratio) for ratio in ratios.values()]
    changes = {label: 100 * (hedge.paths(ratio) / mean - 1) for label, ratio in ratios.items()}
    _distributions(ax := _style.axes(ax), changes, marks)
    title, synthetic = f"Dashed: the value at risk at {100 * level:g}%", bool(hedge.settings.get("synthetic"))
    return _style.finish(ax, x="Value over its mean, %", y="Paths, %", title=title, synthetic=synthetic)
