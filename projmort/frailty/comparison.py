"""Selection against Lee-Carter at old ages."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from projmort._arrays import positions
from projmort.fitting.fitter import fit
from projmort.frailty.selection import ByGroup, Selection, checked
from projmort.simulation.simulator import simulate

_OLDEST_AGES = 15
_PATHS = 2000


def compare(
    selection: Selection,
    *,
    horizon: int = 50,
    ages: Iterable[int] | None = None,
    since: int | None = None,
    rate: ByGroup | None = None,
    seed: int | None = 0,
) -> pd.DataFrame:
    """Projected rates under the selection model beside those under Lee-Carter.

    Both learn each group's trend from the same years, and start from the base year's crude rates.

    Parameters
    ----------
    selection : Selection
        From `projmort.frailty.fit`.
    horizon : int
        The number of years to project.
    ages : iterable of int, optional
        By default the 15 oldest.
    since : int, optional
        The first year of the trends: by default the data's first.
    rate : float or mapping, optional
        The yearly change in log hazard for the selection model, in place of its own trends.
    seed : int, optional
        For Lee-Carter's paths.

    Returns
    -------
    DataFrame
        By (group, year, age): the rates of `selection`, the medians of `lee_carter`, and their `ratio`.

    Raises
    ------
    SettingError
        If an age or `since` is not in the data.
    ModelError
        If too few years are left for a trend.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[5])
    >>> pm.frailty.compare(pm.frailty.fit(data), horizon=10, ages=[89]).tail(1).round(2)
                    selection  lee_carter  ratio
    group year age
    5     2029 89        0.11        0.11   0.99
    """
    checked(selection)
    rows = slice(-_OLDEST_AGES, None) if ages is None else positions("ages", ages, selection.ages)
    wanted, years = selection.ages[rows], selection.years[selection._row(since) :]
    if rate is None:
        ours = selection.project(horizon=horizon, since=since, own_trends=True)
    else:
        ours = selection.project(horizon=horizon, rate=rate)
    theirs = simulate(
        fit(selection.data.select(years=years), "lee-carter"),
        horizon=horizon,
        paths=_PATHS,
        seed=seed,
        uncertainty="process",
        jump_off="observed",
    )
    logs = {
        "selection": ours.log_rate(ages=wanted).mean(),
        "lee_carter": theirs.log_rate(ages=wanted).quantiles([0.5])[0.5],
    }
    frame = pd.DataFrame({name: np.exp(values) for name, values in logs.items()})
    frame["ratio"] = frame["selection"] / frame["lee_carter"]
    frame.attrs.update(ours.settings, since=int(years[0]), seed=theirs.settings["seed"])
    return frame
