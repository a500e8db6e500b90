"""The central projection as it would be estimated once the new years' deaths are known.

Each model is fitted again, its time series are estimated again, and its central path is worked out. The models of an
average keep their weights, which apply to the log rates.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from projmort._arrays import Floats
from projmort._threads import single_threaded_blas
from projmort.capital.scenarios import Scenarios
from projmort.errors import ModelError
from projmort.fitting.result import Fit
from projmort.fitting.update import Update
from projmort.simulation.central import CentralRates
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.settings import Settings


def central_log_rates(paths: Iterable[tuple[float, CentralRates]], places: list[int], years: range) -> Floats:
    """With axes (group, age, year). The models of an average are weighted on this scale."""
    total = [
        [
            weight * next(path.blocks(place, years[-1]))[1].log_rates(path.ages, years)[..., 0]
            for place in places
        ]
        for weight, path in paths
    ]
    return np.asarray(np.sum(total, axis=0))


@dataclass(frozen=True, eq=False)
class Estimator:
    """From the new years' deaths to the log rates of the groups at `places`, in `years` after those."""

    updates: list[tuple[float, Update, Settings]]
    places: list[int]
    ages: range
    years: range

    @classmethod
    def of(cls, scenarios: Scenarios, expected: Floats, places: list[int], years: range) -> Estimator:
        updates = []
        for weight, source in scenarios.models:
            # The groups' own deaths now cover the years of any nowcast, and any excess is added afterwards.
            settings = replace(source.settings, horizon=1, later=None, shocks=None, replicates=None)
            update = Update(source.fit, source.setup.origin, scenarios.exposure, expected)
            updates.append((weight, update, settings))
        return cls(updates, places, scenarios.models[0][1].ages, years)

    def __getstate__(self) -> dict[str, object]:
        return {"updates": self.updates, "places": self.places, "ages": self.ages, "years": self.years}

    def _log_rates(self, paths: Iterable[CentralRates]) -> Floats:
        weights = [weight for weight, _, _ in self.updates]
        return central_log_rates(zip(weights, paths, strict=True), self.places, self.years)

    def _central(self, fits: Iterable[Fit]) -> list[CentralRates]:
        pairs = zip(fits, self.updates, strict=True)
        return [CentralRates(SimulatedRates(fit, settings)) for fit, (_, _, settings) in pairs]

    @cached_property
    def _expected(self) -> list[CentralRates]:
        return self._central(update.fit for _, update, _ in self.updates)

    @property
    def size(self) -> int:
        """The number of log rates."""
        return len(self.places) * len(self.ages) * len(self.years)

    @single_threaded_blas()
    def refitted(self, deaths: Floats, *, noisy: bool = True) -> Floats | None:
        """None if a fit does not converge, or cannot be projected."""
        try:
            fits = [update.refitted(deaths, noisy=noisy) for _, update, _ in self.updates]
            log_rates = self._log_rates(self._central(fits)) if all(fit.converged for fit in fits) else None
        except (ModelError, ArithmeticError, np.linalg.LinAlgError):
            return None
        return log_rates if log_rates is not None and np.isfinite(log_rates).all() else None

    def stepped(self, deaths: Floats) -> Floats:
        """For deaths very near the expected ones: by one Newton step, and a linear filter on the series."""
        pairs = zip(self._expected, self.updates, strict=True)
        return self._log_rates(path.filtered(update.stepped(deaths)) for path, (_, update, _) in pairs)
