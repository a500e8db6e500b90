"""What a fit estimated, with the uncertainty beside it."""

import numpy as np
import pandas as pd

from projmort._intervals import normal_quantile, poisson_limits
from projmort.data.counts import cell_index
from projmort.evaluation.diagnostics._shared import checked, labelled, ratio
from projmort.fitting.result import Fit


def effects(fit: Fit, *, level: float = 0.95) -> pd.DataFrame:
    """Every effect in one long table, with standard errors and pointwise intervals under the constraints.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    level : float
        The probability of each interval.

    Returns
    -------
    DataFrame
        The columns effect, axis, group, at, estimate, standard_error, lower and upper. `at` is the age, year or
        cohort that `axis` names. `group` is missing for an effect common to the groups. With both sexes it is the
        sex, the plain group or the whole label, according to what the effect differs by.

    Raises
    ------
    SettingError
        If `fit` is not a `Fit`, or `level` is not between 0 and 1.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.effects(fit).head(2).round(3)
      effect axis group  at  estimate  standard_error  lower  upper
    0    age  age     2  60    -4.461           0.013 -4.487 -4.435
    1    age  age     2  61    -4.412           0.013 -4.438 -4.387
    """
    reach, tables = normal_quantile(level), []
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
    """Fitted beside crude rates, with the crude rate's exact Poisson interval.

    Parameters
    ----------
    fit : Fit
        The fitted model.
    level : float
        The probability of each interval.

    Returns
    -------
    DataFrame
        By (group, year, age): `fitted`, `crude` with its `lower` and `upper`, their `ratio` (crude over fitted),
        and the cell's `weight` in the fit.

    Raises
    ------
    SettingError
        If `fit` is not a `Fit`, or `level` is not between 0 and 1.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.diagnostics.fitted_rates(fit).tail(2).round(3)
                    fitted  crude  lower  upper  ratio  weight
    group year age
    9     2019 88    0.099  0.104  0.096  0.112  1.044     1.0
               89    0.113  0.111  0.102  0.121  0.981     1.0
    """
    data, fitted = checked(fit).data, np.exp(fit._cells.log_rates)
    lowest, highest = poisson_limits(np.where(data.observed, data.deaths, np.nan), level)
    columns = {
        "fitted": fitted,
        "crude": data.rates,
        "lower": ratio(lowest, data.exposure),
        "upper": ratio(highest, data.exposure),
        "ratio": ratio(data.rates, fitted),
        "weight": fit._cells.likelihood.weights,
    }
    index = cell_index(data.groups, data.years, data.ages)
    return labelled(
        pd.DataFrame({name: each.flatten() for name, each in columns.items()}, index), fit, level=level
    )
