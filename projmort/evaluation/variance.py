"""Where an outcome's variance comes from."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from projmort.errors import SettingError
from projmort.simulation.result import Projection
from projmort.valuation.outcome import Outcome


def variance_by_source(projection: Projection, outcome: Callable[[Projection], Outcome]) -> pd.DataFrame:
    """Split the variance of `outcome(projection)` by switching its sources on one after another.

    The columns are `process` (future shocks), `dynamics` (not knowing drifts, autoregressions and variances),
    `changing_drift`, `effects` (not knowing the fitted effects) and their sum, `total`. Sources interact, so the
    order matters a little, and a small share can come out just below zero.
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
