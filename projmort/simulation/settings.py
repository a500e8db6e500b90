"""The settings that, with a fit, fix every path of a projection."""

from __future__ import annotations

import math
from dataclasses import dataclass

from projmort._arrays import Floats
from projmort._stored import Stored
from projmort.data.mortality_data import MortalityData
from projmort.lifetable.closure import Closure
from projmort.simulation.excess import Shocks
from projmort.timeseries.priors import Priors


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings(Stored):
    """As in `projmort.simulate`, with every default resolved. `replicates` are a bootstrap's coefficients."""

    horizon: int
    paths: int
    seed: int
    uncertainty: str
    reference: MortalityData | None
    jump_off: str
    closure: Closure
    half_life: float
    lookback: int | None
    changing_drift: bool
    priors: Priors
    # The period effects that take the prior of the level of the rates. Any others take that of their shape by age.
    level_effects: tuple[str, ...]
    # How far back a reference goes without a look-back, and the years that a model of changes starts from.
    reference_years: int
    starting_years: int
    replicates: Floats | None = None
    # Past this much work a long history's likelihood is approximated, at a cost in proportion to its length.
    exact_work: float = math.inf
    sex_half_life: float | None = None
    pair_half_life: float | None = None
    # For a nowcast: the reference again, with its later years. `reference` stops at the origin.
    later: MortalityData | None = None
    # Prior standard deviations, in log rate a year, of the reference's departure from the groups: its steps and drift.
    reference_difference: tuple[float, ...] = (0.004, 0.003)
    shocks: Shocks | None = None

    @property
    def uncertain_effects(self) -> bool:
        return self.uncertainty not in ("process", "dynamics")
