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
    """Projected rates under `selection` and under `lee_carter`, and their `ratio`, by (group, year, age).

    Both learn each group's trend from the years `since`, unless the selection model is given a `rate`, and both
    start from the base year's crude rates. Lee-Carter's rates are medians. `ages` default to the 15 oldest.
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
