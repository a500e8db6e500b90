"""A portfolio's payments and value."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter

from projmort.errors import SettingError
from projmort.plot import _style
from projmort.valuation.portfolio import PortfolioValue

# The years in which this last share of the payments falls are left off the chart.
_TAIL = 1e-4


def _check(value: PortfolioValue) -> None:
    if not isinstance(value, PortfolioValue):
        raise SettingError(f"value must be the result of portfolio(...), not {type(value).__name__}.")


def _money(largest: float) -> tuple[FuncFormatter, str]:
    """Ticks in thousands, millions or billions, and the words for that."""
    power = int(np.clip(np.log10(max(largest, 1.0) / 10) // 3, 0, 3))
    unit = ("", ", thousands", ", millions", ", billions")[power]
    return FuncFormatter(lambda amount, _: f"{amount / 1000**power:,.6g}"), unit


def cash_flows(value: PortfolioValue, *, ax: Axes | None = None) -> Axes:
    """The expected payments in each calendar year, with their 90% interval over the paths.

    Parameters
    ----------
    value : PortfolioValue
        From `portfolio(...)`.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If `value` is something else.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> value = basis.portfolio(pd.DataFrame({"age": [65, 70], "amount": 1000}), interest=0.03)
    >>> pm.plot.cash_flows(value).get_xlabel()
    'Year'
    """
    _check(value)
    ax, flows = _style.axes(ax), value.cash_flows()
    flows = flows[flows[::-1].cumsum()[::-1] > _TAIL * flows.sum()]
    handles, labels = [*ax.plot(flows.index, flows, color=_style.INK)], ["Mean"]
    if value._flows is not None and value._flows.shape[1] > 1:
        low, high = value.cash_flow_quantiles([0.05, 0.95]).loc[flows.index].to_numpy().T
        band = ax.fill_between(flows.index, low, high, color=_style.INK, alpha=0.2, linewidth=0)
        _style.legend(ax, [*handles, band], [*labels, "90% interval"])
    ticks, unit = _money(float(flows.max()) if len(flows) else 0.0)
    ax.yaxis.set_major_formatter(ticks)
    ax.set_ylim(bottom=0)
    _style.whole_ticks(ax)
    return _style.finish(
        ax, x="Year", y=f"Expected payments{unit}", synthetic=bool(value.settings.get("synthetic"))
    )


def portfolio_value(value: PortfolioValue, *, level: float = 0.995, ax: Axes | None = None) -> Axes:
    """The distribution of a portfolio's value over the paths, with its mean and one quantile.

    Parameters
    ----------
    value : PortfolioValue
        From `portfolio(...)`.
    level : float
        Of the quantile.
    ax : matplotlib.axes.Axes, optional
        Where to draw; by default a new figure.

    Returns
    -------
    Axes
        The axes drawn on.

    Raises
    ------
    SettingError
        If there is only one path.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> members = pd.DataFrame({"age": range(60, 90), "amount": 1000})
    >>> pm.plot.portfolio_value(basis.portfolio(members, interest=0.03, lifetimes="simulated")).get_xlabel()
    'Present value, thousands'
    """
    _check(value)
    if value.path_count == 1:
        raise SettingError("One path has no distribution. Value on a projection, or simulate lifetimes.")
    quantile, ax = float(value.quantiles([level]).iloc[0]), _style.axes(ax)
    ax.hist(value.paths(), bins=int(np.clip(value.path_count**0.5, 10, 60)), color=_style.INK, alpha=0.35)
    lines = [
        ax.axvline(value.mean(), color=_style.INK),
        ax.axvline(quantile, color=_style.ACCENT, linestyle="--"),
    ]
    _style.legend(ax, lines, ["Mean", f"{100 * level:g}% quantile"])
    ticks, unit = _money(value.mean())
    ax.xaxis.set_major_formatter(ticks)
    return _style.finish(
        ax, x=f"Present value{unit}", y="Paths", synthetic=bool(value.settings.get("synthetic"))
    )
