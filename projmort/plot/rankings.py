"""Plots of the tables that `compare` and `backtest` give."""

from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from projmort._arrays import choice
from projmort.errors import SettingError
from projmort.plot._groups import short
from projmort.plot._style import GREY, INK, axes, colours, finish, legend, panels, plain, whole_ticks

_SCORES = {
    "crps": "CRPS of life expectancy (years)",
    "error": "Life expectancy, forecast less observed (years)",
    "absolute_error": "Absolute error in life expectancy (years)",
    "covered": "Coverage of life expectancy",
    "gap_crps": "CRPS of the gap (years)",
    "gap_error": "Gap, forecast less observed (years)",
    "gap_absolute_error": "Absolute error in the gap (years)",
    "gap_covered": "Coverage of the gap",
    "deviance": "Poisson deviance a cell",
    "log_rate_error": "Absolute error in the log rate",
    "log_rate_covered": "Coverage of rates",
}
_USUAL = ("crps", "covered", "error", "gap_crps", "gap_covered", "log_rate_error")
_MARKERS = "osD^vP"


def _require(table: pd.DataFrame, columns: Iterable[str], maker: str) -> None:
    if not isinstance(table, pd.DataFrame) or table.empty or not set(columns) <= set(table.columns):
        raise SettingError(f"This takes the table that projmort.{maker} gives, or some of its rows.")


def comparison(table: pd.DataFrame, *, ax: Axes | None = None) -> Axes:
    """Each model's distance from the best of its kind, in the criterion that `compare` ranked by.

    Parameters
    ----------
    table : DataFrame
        From `projmort.compare`, or some of its rows.
    ax : Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If the table is another.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.plot.comparison(pm.compare(data, ["lee-carter", "apc"], workers=1)).get_xlabel()
    'BIC less the best'
    """
    _require(table, ["delta", "dof", "likelihood"], "compare")
    kinds = [each for each in table["likelihood"].unique() if each]
    headings = len(kinds) if len(kinds) > 1 else 0
    ax, rows, row = axes(ax, size=(7.5, 1.4 + 0.3 * (len(table) + headings))), {}, 0
    for kind, part in table.groupby("likelihood", sort=False):
        if headings and kind:
            ax.annotate(
                plain(f"Likelihood: {kind!s}"), (0, row), (4, -5), textcoords="offset points", style="italic"
            )
            row += 1
        for label, delta, dof in part[["delta", "dof"]].itertuples():
            words = "did not converge" if kind else "failed"
            if np.isfinite(delta):
                ax.barh(row, delta, 0.65, color=INK)
                words = f"{'best' if delta == 0 else f'+{delta:,.1f}'}, dof {dof:,.0f}"
            place = (float(np.nan_to_num(delta)), row)
            ax.annotate(
                words, place, (4, 0), textcoords="offset points", va="center", size="small", color=GREY
            )
            rows[row], row = plain(short(label)), row + 1
    ax.set_yticks(list(rows), list(rows.values()))
    ax.set_ylim(row - 0.4, -0.6)
    ax.set_xlim(0, 1.35 * max(1.0, float(np.nan_to_num(table["delta"].max()))))
    ax.yaxis.grid(False)
    x = f"{table.attrs.get('by', 'criterion').upper()} less the best{' of its kind' * (len(kinds) > 1)}"
    return finish(ax, x=x, y="", synthetic=bool(table.attrs.get("synthetic")))


def backtest(
    table: pd.DataFrame,
    *,
    ax: Sequence[Axes] | None = None,
    scores: Iterable[str] | None = None,
    by: str = "horizon",
) -> list[Axes]:
    """A panel for each score, with a line for each model: its mean by horizon, origin or year.

    Only forecasts that every model made are averaged, so that none gains by failing at a hard origin.

    Parameters
    ----------
    table : DataFrame
        From `projmort.backtest`, or some of its rows.
    ax : sequence of Axes, optional
        One for each panel; by default a new figure.
    scores : iterable of str, optional
        The table's columns to draw: by default up to six, on the accuracy and coverage of life expectancy, its gap
        and the rates.
    by : {"horizon", "origin", "year"}
        What runs along the axis.

    Returns
    -------
    list of Axes
        A panel for each score.

    Raises
    ------
    SettingError
        If the table is another, a score is unknown, or no forecast was made by all of the models.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> table = pm.backtest(data, ["lee-carter"], origins=[2015], horizon=4, paths=200, seed=1, workers=1)
    >>> pm.plot.backtest(table, scores=["crps"])[0].get_title("left")
    'CRPS of life expectancy (years)'
    """
    keys = ["origin", "group", "horizon"]
    _require(table, ["model", "year", "converged", *keys, *_SCORES], "backtest")
    choice("by", by, ["horizon", "origin", "year"])
    usual = [name for name in _USUAL if table[name].notna().any()]
    wanted = usual if scores is None else [scores] if isinstance(scores, str) else list(scores)
    if not wanted:
        raise SettingError("There is no score to draw.")
    for name in wanted:
        choice("Each of scores", name, _SCORES)
    scored = table.dropna(subset=list(_SCORES), how="all")
    models = table["model"].unique().tolist()
    shared = scored[scored.groupby(keys)["model"].transform("nunique") == scored["model"].nunique()]
    if shared.empty:
        raise SettingError("No forecast was made by all of these models. Draw the rows of fewer models.")
    columns = 2 if len(wanted) == 4 else 3
    made = panels(ax, len(wanted), columns=columns, size=(7.5, 4.5) if len(wanted) == 1 else (4.3, 3.2))
    for one, name in zip(made, wanted, strict=True):
        lines = []
        for place, (model, colour) in enumerate(zip(models, colours(len(models)), strict=True)):
            means = shared[shared["model"] == model].groupby(by)[name].mean()
            lines += one.plot(
                means.index, means, color=colour, marker=_MARKERS[place % len(_MARKERS)], ms=3.5
            )
        if name.endswith("covered"):
            one.set_ylim(-0.03, 1.03)
            one.yaxis.set_major_formatter(PercentFormatter(1.0))
            if "level" in table.attrs:
                one.axhline(table.attrs["level"], color=GREY, lw=0.8, ls="--")
        else:
            one.axhline(0, color=GREY, lw=0.7)
        whole_ticks(one)
        x = "Years ahead" if by == "horizon" else by.capitalize()
        finish(one, x=x, y="", title=_SCORES[name], synthetic=bool(table.attrs.get("synthetic")))
    labels = [short(model) + _trouble(scored[scored["model"] == model]) for model in models]
    ages = (
        f"Life expectancy from\n{table.attrs['age']} to {table.attrs['to_age']}"
        if "age" in table.attrs
        else None
    )
    legend(made[min(columns, len(made)) - 1], lines, labels, title=ages, beside=True)
    return made


def _trouble(rows: pd.DataFrame) -> str:
    if rows.empty:
        return " (failed)"
    return "" if rows["converged"].all() else " (not always converged)"
