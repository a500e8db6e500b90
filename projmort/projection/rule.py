"""How one series goes on from where its history ends.

A series' step is  mean + slow + fast:  `fast` is its autoregression, and `slow` a persistent AR(1) that lets the
drift change. Its state is the mean, the slow part and the last values of the fast one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from projmort._arrays import Floats, Singles, frozen
from projmort.fitting.series import Estimates, Series, steps

# The share of the slow part that lasts from one year to the next; docs/uncertainty.md says where it comes from.
PERSISTENCE = 0.95


@dataclass(frozen=True)
class Rule:
    """Arrays have a first axis over the grid of (autoregression, slow share); `scale` is by group.

    `state` is at the estimated history, `gain` carries errors in the history into it, and `root` is the
    factor of what then remains unknown, at unit volatility. `chances` has axes (grid, volatility).
    """

    coefficients: Floats
    slow: Floats
    state: Floats
    gain: Floats
    root: Floats
    scale: Floats
    volatilities: Floats
    chances: Floats
    credibility: float = 1.0
    # If given, the series does not wander off but returns slowly to a line with this slope.
    anchor: float | None = None

    @property
    def states(self) -> int:
        return int(self.root.shape[-1])

    def most_likely(self) -> Rule:
        """The best point of the grid, taken as known, with the state averaged over all of them."""
        by_cell = self.chances.sum(axis=1)
        best = [int(np.argmax(by_cell))]
        return replace(
            self,
            coefficients=self.coefficients[best],
            slow=self.slow[best],
            state=np.tensordot(by_cell, self.state, 1)[None],
            gain=self.gain[best],
            root=0 * self.root[best],
            volatilities=self.volatilities[[np.argmax(self.chances[best])]],
            chances=np.ones((1, 1)),
        )


class Chosen:
    """A rule with each path's own place on the grid and its volatility, which all the groups share."""

    def __init__(self, rule: Rule, uniforms: Floats) -> None:
        total = np.cumsum(rule.chances)
        self._cell, level = np.divmod(np.searchsorted(total, uniforms * total[-1]), len(rule.volatilities))
        self._rule, self._volatility = rule, rule.volatilities[level]
        self._root, self._gain, self._coefficients = map(
            self._by_path, (rule.root, rule.gain, rule.coefficients)
        )
        self._slow = rule.slow[self._cell] * np.sqrt(1 - PERSISTENCE**2)
        self.nbytes = self._root.nbytes + self._gain.nbytes

    def _by_path(self, by_cell: Floats) -> Floats:
        values: Floats = np.take(np.moveaxis(by_cell, 0, -1), self._cell, axis=-1)
        return values

    def future(
        self, copy: int, errors: Floats | None, start: Singles, shocks: Singles, slow_shocks: Singles | None
    ) -> Floats:
        """Steps with axes (year, path), from the history's errors and normal draws for the state and each year."""
        rule = self._rule
        volatility = self._volatility * rule.scale[copy]
        state = self._by_path(rule.state[:, copy]) + volatility * (self._root * start).sum(axis=1)
        carried = np.zeros((1, 1)) if errors is None else np.einsum("ijp,jp->ip", self._gain, errors)
        state += carried
        mean, slow, *recent = state
        fast = _recur(shocks * volatility, list(self._coefficients), recent)
        if slow_shocks is not None:
            innovations = slow_shocks * (volatility * self._slow)
            innovations[0] += PERSISTENCE * slow
            fast += leaky_sum(innovations, PERSISTENCE)
        fast += mean
        if rule.anchor is None:
            return fast
        # Other effects make up for much of the error in the history's slope, so that error must not fade.
        anchor = rule.anchor + carried[0]
        anchored: Floats = anchor + np.diff(leaky_sum(fast - anchor, PERSISTENCE), axis=0, prepend=0.0)
        return anchored


def _recur(values: Floats, weights: Sequence[Floats], recent: list[Floats]) -> Floats:
    """Turn innovations into an autoregression in place, given its latest values, newest first."""
    for now in values if weights else ():
        for weight, earlier in zip(weights, recent, strict=True):
            now += weight * earlier
        recent = [now, *recent[:-1]]
    return values


def leaky_sum(values: Floats, kept: float) -> Floats:
    """The running sum along the first axis, of which each year keeps the given share."""
    # One product, for a loop of short passes would keep the threads waiting on each other.
    total: Floats = _decay(len(values), kept) @ values
    return total


@lru_cache(maxsize=32)
def _decay(size: int, kept: float) -> Floats:
    years = np.arange(size)
    decay: Floats = np.tril(float(kept) ** np.abs(years[:, None] - years))
    return frozen(decay)


def known_rule(series: Series, found: Estimates) -> Rule:
    """The estimates, taken as the truth."""
    order = series.process.order
    recent = np.nan_to_num(steps(series)[:, series.last :: -1][:, :order] - found.drift[:, None])
    state = np.column_stack([found.drift, 0 * found.drift, recent])[None]
    size = state.shape[-1]
    return Rule(
        coefficients=found.coefficients[None],
        slow=np.zeros(1),
        state=state,
        gain=np.zeros((1, size, len(series.seen))),
        root=np.zeros((1, size, size)),
        scale=np.sqrt(found.variance),
        volatilities=np.ones(1),
        chances=np.ones((1, 1)),
    )
