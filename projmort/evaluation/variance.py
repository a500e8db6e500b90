"""Where an outcome's variance comes from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from projmort.errors import SettingError
from projmort.simulation.result import Projection
from projmort.valuation.outcome import Outcome


def variance_by_source(projection: Projection, outcome: Callable[[Projection], Outcome]) -> pd.DataFrame:
    """Split an outcome's variance by switching its sources on one after another.

    Sources interact, so the order matters a little, and a small share can come out just below zero.

    Parameters
    ----------
    projection : Projection
        Whose settings say which sources there are.
    outcome : callable
        Takes a projection, and gives an `Outcome` of it.

    Returns
    -------
    DataFrame
        The columns are `process` (future shocks), `dynamics` (not knowing drifts, autoregressions and
        variances), `changing_drift`, `effects` (not knowing the fitted effects) and their sum, `total`.

    Raises
    ------
    SettingError
        If the first argument is no projection, or the second gives no outcome.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> projection = pm.simulate(fit, horizon=10, paths=200, seed=1)
    >>> pm.variance_by_source(projection, lambda each: each.log_rate(ages=[70], years=[2029])).shape
    (2, 5)
    """
    if not isinstance(projection, Projection) or not callable(outcome):
        raise SettingError(
            "Give a projection and a function of it, such as lambda p: p.life_expectancy(ages=[65])."
        )
    if "model_weights" in projection.settings:
        raise SettingError("An average of models cannot be split by source. Split each of its members.")
    chosen = projection._settings
    known_effects = replace(
        chosen, uncertainty="process" if chosen.uncertainty == "process" else "dynamics", replicates=None
    )
    stages = {
        "process": replace(known_effects, uncertainty="process", changing_drift=False),
        "dynamics": replace(known_effects, changing_drift=False),
        "changing_drift": known_effects,
        "effects": chosen,
    }
    totals = pd.DataFrame(
        {name: outcome(replace(projection, _settings=each)).std() ** 2 for name, each in stages.items()}
    )
    table = (totals - totals.shift(axis=1, fill_value=0.0)).assign(total=totals["effects"])
    table.attrs.update(projection.settings)
    return table
