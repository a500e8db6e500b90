"""The forecast distribution of one series, and draws from it.

Its yearly step is  w[t] = mean + slow[t] + fast[t],  where, with volatility s and standard normal z and z',

    fast[t] = sum over lags j of phi[j] fast[t-j] + s z[t]
    slow[t] = persistence slow[t-1] + s share sqrt(1 - persistence^2) z'[t]

The slow part lets the drift change. The state is the mean, the slow part and the last values of the fast one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from projmort._arrays import Floats, Singles, frozen
from projmort.timeseries.estimation import Estimates, steps
from projmort.timeseries.series import Series


@dataclass(frozen=True)
class Forecast:
    """Arrays have a first axis over the grid of (autoregression, slow share); `scale` is by group.

    `state` is at the estimated history, `gain` carries errors in the history into it, and `root` is the
    factor of what then remains unknown, at unit volatility. The posterior `weights` have axes (grid, volatility).
    """

    coefficients: Floats
    slow: Floats
    state: Floats
    gain: Floats
    root: Floats
    scale: Floats
    volatilities: Floats
    weights: Floats
    persistence: float = 0.0
    credibility: float = 1.0
    # If given, the series does not wander off but returns slowly to a line with this slope.
    anchor: float | None = None

    @property
    def states(self) -> int:
        return int(self.root.shape[-1])

    def most_likely(self) -> Forecast:
        """The best point of the grid, taken as known, with the state averaged over all of them."""
        by_cell = self.weights.sum(axis=1)
        best = [int(np.argmax(by_cell))]
        return replace(
            self,
            coefficients=self.coefficients[best],
            slow=self.slow[best],
            state=np.tensordot(by_cell, self.state, 1)[None],
            gain=self.gain[best],
            root=0 * self.root[best],
            volatilities=self.volatilities[[np.argmax(self.weights[best])]],
            weights=np.ones((1, 1)),
        )


class ParameterDraws:
    """A forecast with each path's own place on the grid and its volatility, which all the groups share."""

    def __init__(self, forecast: Forecast, uniforms: Floats) -> None:
        total = np.cumsum(forecast.weights)
        self._cell, level = np.divmod(
            np.searchsorted(total, uniforms * total[-1]), len(forecast.volatilities)
        )
        self._forecast, self._volatility = forecast, forecast.volatilities[level]
        self._root, self._gain, self._coefficients = map(
            self._by_path, (forecast.root, forecast.gain, forecast.coefficients)
        )
        self._slow = forecast.slow[self._cell] * np.sqrt(1 - forecast.persistence**2)
        self.nbytes = self._root.nbytes + self._gain.nbytes

    def _by_path(self, by_cell: Floats) -> Floats:
        values: Floats = np.take(np.moveaxis(by_cell, 0, -1), self._cell, axis=-1)
        return values

    def future(
        self, copy: int, errors: Floats | None, start: Singles, shocks: Singles, slow_shocks: Singles | None
    ) -> Floats:
        """Steps with axes (year, path), from the history's errors and normal draws for the state and each year."""
        forecast = self._forecast
        volatility = self._volatility * forecast.scale[copy]
        state = self._by_path(forecast.state[:, copy]) + volatility * (self._root * start).sum(axis=1)
        carried = np.zeros((1, 1)) if errors is None else np.einsum("ijp,jp->ip", self._gain, errors)
        state += carried
        mean, slow, *recent = state
        fast = _recur(shocks * volatility, list(self._coefficients), recent)
        if slow_shocks is not None:
            innovations = slow_shocks * (volatility * self._slow)
            innovations[0] += forecast.persistence * slow
            fast += discounted_sum(innovations, forecast.persistence)
        fast += mean
        if forecast.anchor is None:
            return fast
        # Other effects make up for much of the error in the history's slope, so that error must not fade.
        anchor = forecast.anchor + carried[0]
        anchored: Floats = anchor + np.diff(
            discounted_sum(fast - anchor, forecast.persistence), axis=0, prepend=0.0
        )
        return anchored


def _recur(values: Floats, weights: Sequence[Floats], recent: list[Floats]) -> Floats:
    """Turn innovations into an autoregression in place, given its latest values, newest first."""
    for now in values if weights else ():
        for weight, earlier in zip(weights, recent, strict=True):
            now += weight * earlier
        recent = [now, *recent[:-1]]
    return values


def discounted_sum(values: Floats, kept: float) -> Floats:
    """The running sum along the first axis, of which each year keeps the given share."""
    # One product, for a loop of short passes would keep the threads waiting on each other.
    total: Floats = _decay(len(values), kept) @ values
    return total


@lru_cache(maxsize=32)
def _decay(size: int, kept: float) -> Floats:
    years = np.arange(size)
    decay: Floats = np.tril(float(kept) ** np.abs(years[:, None] - years))
    return frozen(decay)


def plug_in_forecast(series: Series, found: Estimates) -> Forecast:
    """The estimates, taken as the truth."""
    order = series.process.order
    recent = np.nan_to_num(steps(series)[:, series.last :: -1][:, :order] - found.drift[:, None])
    state = np.column_stack([found.drift, 0 * found.drift, recent])[None]
    size = state.shape[-1]
    return Forecast(
        coefficients=found.coefficients[None],
        slow=np.zeros(1),
        state=state,
        gain=np.zeros((1, size, len(series.seen))),
        root=np.zeros((1, size, size)),
        scale=np.sqrt(found.variance),
        volatilities=np.ones(1),
        weights=np.ones((1, 1)),
    )
