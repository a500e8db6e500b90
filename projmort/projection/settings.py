"""The settings that, with a fit, fix every path of a projection."""

from __future__ import annotations

from dataclasses import dataclass

from projmort._arrays import Floats
from projmort.data.mortality_data import MortalityData
from projmort.lifetable.closure import Closure


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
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
    replicates: Floats | None = None

    @property
    def uncertain_effects(self) -> bool:
        return self.uncertainty not in ("process", "dynamics")
