"""What a fit estimated, with the uncertainty beside it."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from projmort._arrays import number
from projmort.data.counts import cell_index
from projmort.evaluation.diagnostics._shared import checked, labelled, normal_reach, ratio
from projmort.fitting.result import Fit


def effects(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Every effect in one long table, with standard errors and pointwise intervals under the constraints.

    `at` is the age, year or cohort that `axis` names. `group` is missing for an effect common to the groups.
    With both sexes it is the sex, the plain group or the whole label, according to what the effect differs by.
    """
    reach, tables = normal_reach(level), []
    estimates, errors = checked(fit).effects, fit.standard_errors
    for effect in fit.model.effects:
        values, spread = estimates[effect.name], errors[effect.name]
        groups: list[object] = [None]
        if isinstance(values, pd.DataFrame) or (effect.axis is None and len(values) > 1):
            groups = list(fit._effects.design.owners(effect))
        places = [None] if effect.axis is None else values.index.tolist()
        columns = {
            "effect": effect.name,
            "axis": effect.axis or "group",
            "group": pd.Series([group for group in groups for _ in places], dtype=object),
            "at": pd.array(places * len(groups), dtype="Int64"),
            "estimate": values.to_numpy().T.ravel(),
            "standard_error": spread.to_numpy().T.ravel(),
        }
        tables.append(pd.DataFrame(columns))
    table = pd.concat(tables, ignore_index=True)
    table["lower"] = table["estimate"] - reach * table["standard_error"]
    table["upper"] = table["estimate"] + reach * table["standard_error"]
    return labelled(table, fit, level=level)


def fitted_rates(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Fitted beside crude rates, by (group, year, age), with the crude rate's exact Poisson interval."""
    data, tail = checked(fit).data, (1 - number("level", level, 0, 1)) / 2
    fitted, deaths = np.exp(fit._cells.log_rates), np.where(data.observed, data.deaths, np.nan)
    lowest = np.where(deaths == 0, 0.0, gammaincinv(deaths, tail)).astype(np.float64)
    columns = {
        "fitted": fitted,
        "crude": data.rates,
        "lower": ratio(lowest, data.exposure),
        "upper": ratio(gammaincinv(deaths + 1, 1 - tail).astype(np.float64), data.exposure),
        "ratio": ratio(data.rates, fitted),
        "weight": fit._cells.likelihood.weights,
    }
    index = cell_index(data.groups, data.years, data.ages)
    return labelled(
        pd.DataFrame({name: each.flatten() for name, each in columns.items()}, index), fit, level=level
    )
