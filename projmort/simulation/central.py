"""The central path of a projection, worked out without random numbers.

The effects take their estimates, no shocks occur, and each series follows the mean of its forecast distribution over
the posterior of its parameters. The predictor is then the mean of the simulated ones, and very near their median.
"""

from __future__ import annotations

from copy import copy
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from projmort._arrays import Floats, Singles
from projmort.fitting.series import EffectSeries
from projmort.simulation.draws import Draws, Path
from projmort.simulation.indices import Indices
from projmort.simulation.nowcast import Nowcast
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.streams import BLOCK, Purpose, Stream

# A running median of five ignores a spike in one or two cohorts, and leaves a slope or a step as it is.
_NEIGHBOURS = 5


class _NoChance(Stream):
    """Normals of zero, and uniforms at even steps, which cover a posterior's grid in proportion to its weights."""

    def __init__(self) -> None:
        pass

    def uniforms(self) -> Floats:
        return (np.arange(BLOCK) + 0.5) / BLOCK

    def normals(self, *shape: int) -> Singles:
        return np.zeros((*shape, BLOCK), np.float32)


class _MeanDraws(Draws):
    def stream(self, purpose: Purpose, number: int = 0, group: int = 0) -> Stream:
        return _NoChance()

    def _refit_errors(self, group: int) -> Floats:
        return np.zeros_like(super()._refit_errors(group))

    def _path(self, number: int, group: int, errors: Floats | None) -> Path:
        path, series = super()._path(number, group, errors), self.setup.series_setups[number].series
        path = Path(path.history.mean(axis=1, keepdims=True), path.steps.mean(axis=1, keepdims=True))
        path = self._cohorts(path, series) if series.effect.axis == "cohort" else path
        # A nowcast works on whole blocks.
        width = np.ones(1 if self.setup.settings.later is None else BLOCK)
        return Path(path.history * width, path.steps * width)

    def _cohorts(self, path: Path, series: EffectSeries) -> Path:
        return path


class _WithoutFaults(_MeanDraws):
    def _cohorts(self, path: Path, series: EffectSeries) -> Path:
        from scipy.ndimage import median_filter

        history, seen = path.history.copy(), np.flatnonzero(series.seen)
        # In a model of changes a cohort's effect is a step that all later cohorts keep.
        if not self.setup.fit.model.predicts_change:
            history[seen] = median_filter(history[seen], (_NEIGHBOURS, 1), mode="nearest")
        return Path(history, path.steps)


class _WithoutCohorts(_MeanDraws):
    def _cohorts(self, path: Path, series: EffectSeries) -> Path:
        return Path(0 * path.history, 0 * path.steps)


class CentralRates(SimulatedRates):
    """One path, with the past, the nowcast and the closure of `source`."""

    def __init__(self, source: SimulatedRates) -> None:
        # The forecast distributions are shared. Cached properties, which the class lists, are worked out again.
        vars(self).update(
            {name: value for name, value in vars(source).items() if not hasattr(type(self), name)}
        )
        self._source, self._draws, self._kept, self.path_count = source, _MeanDraws, {}, 1
        self.settings = replace(source.settings, paths=1, uncertainty="process", replicates=None)
        self.setup = copy(source.setup)
        # A nowcast weighs its years by the covariances of a block of real paths, here always those of one seed.
        self.setup.settings = (
            self.settings if self.settings.later is None else replace(source.settings, seed=0)
        )
        self.nowcast = Nowcast(self.setup)

    def __reduce__(self) -> tuple[Any, ...]:
        return CentralRates, (self._source,)

    def without(self, what: Literal["faults", "cohorts"]) -> CentralRates:
        """The same, with a future that lacks the cohort effects, or only the spikes of one or two cohorts in them."""
        other = object.__new__(CentralRates)
        vars(other).update(
            vars(self), _draws=_WithoutFaults if what == "faults" else _WithoutCohorts, _kept={}
        )
        return other

    def _indices(self, group: int, block: int, until: int) -> Indices:
        years = max(until, self.last_year) - self.origin

        def make() -> Indices:
            draws = self._cached(0, Draws, years, lambda: self._draws(self.setup, 0, years))
            return self.nowcast.indices(draws, group, 1)

        return self._cached((group, 0), Indices, years, make)
