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
from projmort.fitting.result import Fit
from projmort.fitting.series import EffectSeries
from projmort.simulation.draws import Draws, Path
from projmort.simulation.indices import Indices
from projmort.simulation.nowcast import Nowcast
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.setup import Setup
from projmort.simulation.streams import BLOCK, Purpose, Stream
from projmort.timeseries.estimation import Estimates
from projmort.timeseries.forecast import Forecast, ParameterDraws, plug_in_forecast
from projmort.timeseries.posterior import ReferenceSteps

# A running median of five ignores a spike in one or two cohorts, and leaves a slope or a step as it is.
_NEIGHBOURS = 5


class _NoChance(Stream):
    """Normals of zero and uniforms of a half, on `width` paths."""

    def __init__(self, width: int) -> None:
        self._width = width

    def uniforms(self) -> Floats:
        return np.full(self._width, 0.5)

    def normals(self, *shape: int) -> Singles:
        return np.zeros((*shape, self._width), np.float32)


def _mean_steps(forecast: Forecast, copy: int, length: int) -> Floats:
    """As a column: the steps without shocks at each point of the grid, averaged with the posterior's weights."""
    weights = forecast.weights.sum(axis=1) / forecast.weights.sum()
    start, shocks = (np.zeros((rows, len(weights)), np.float32) for rows in (forecast.states, length))
    points = ParameterDraws(forecast, np.minimum(np.cumsum(weights) - weights / 2, 1 - 1e-12))
    return np.asarray(points.future(copy, None, start, shocks, shocks) @ weights[:, None])


class _MeanDraws(Draws):
    def __init__(self, setup: Setup, block: int, years: int) -> None:
        # A nowcast works on whole blocks.
        self._width = 1 if setup.settings.later is None else BLOCK
        self._means: dict[tuple[int, int], Path] = {}
        super().__init__(setup, block, years)

    def stream(self, purpose: Purpose, number: int = 0, group: int = 0) -> Stream:
        return _NoChance(self._width)

    def _refit_errors(self, group: int) -> Floats:
        return np.zeros_like(super()._refit_errors(group))

    def _path(self, number: int, group: int, errors: Floats | None) -> Path:
        if (number, group) not in self._means:
            each, copy, width = self.setup.series_setups[number], max(group, 0), np.ones(self._width)
            history = each.series.values[copy, : each.series.last + 1, None]
            path = Path(history, _mean_steps(each.forecast, copy, self._length(each)))
            path = self._cohorts(path, each.series) if each.series.effect.axis == "cohort" else path
            self._means[number, group] = Path(path.history * width, path.steps * width)
        return self._means[number, group]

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


class _Filtered(Setup):
    """The setup of a fit that differs a little from that of `near`, whose posterior weights and gains it keeps."""

    def __init__(self, near: Setup, fit: Fit) -> None:
        self._near = {each.series.name: each for each in near.series_setups}
        super().__init__(fit, near.settings)
        self.pull = self.pull if near.pull.yearly is not None else near.pull

    def _earlier(self) -> dict[str, ReferenceSteps]:
        return {}

    def _forecast(
        self, series: EffectSeries, found: Estimates, earlier: dict[str, ReferenceSteps]
    ) -> Forecast:
        near = self._near[series.name]
        forecast = near.forecast
        if not forecast.gain.any():
            return plug_in_forecast(series, found)
        change = (series.values - near.series.values) @ forecast.gain.mT
        if forecast.anchor is not None:
            forecast = replace(
                forecast, anchor=forecast.anchor + forecast.weights.sum(axis=1) @ change[:, 0, 0]
            )
        return replace(forecast, state=forecast.state + change)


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

    def filtered(self, fit: Fit) -> CentralRates:
        """The central path of a slightly different fit to the same cells, by a linear filter on its series."""
        other = CentralRates(self._source)
        other.fit, other.setup = fit, _Filtered(self._source.setup, fit)
        other.setup.settings = other.settings
        other.nowcast = Nowcast(other.setup)
        return other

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
