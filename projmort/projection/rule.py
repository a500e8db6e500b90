"""How one series goes on from where its history ends.

A series' step is  mean + slow + fast:  `fast` is its autoregression, and `slow` a persistent AR(1) that lets the
drift change. Its state is the mean, the slow part and the last values of the fast one.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats, Ints, Singles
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

    def choose(self, uniforms: Floats) -> tuple[Ints, Floats]:
        """Each path's place on the grid and its volatility."""
        total = np.cumsum(self.chances)
        cell, level = np.divmod(np.searchsorted(total, uniforms * total[-1]), len(self.volatilities))
        return cell, self.volatilities[level]

    def future(
        self,
        copy: int,
        chosen: tuple[Ints, Floats],
        errors: Floats | None,
        start: Singles,
        shocks: Singles,
        slow_shocks: Singles | None,
    ) -> Floats:
        """Steps with axes (year, path), from normal draws for the state and for each year."""
        cell, volatility = chosen
        volatility = volatility * self.scale[copy]
        state = self.state[cell, copy].T + volatility * np.einsum("pij,jp->ip", self.root[cell], start)
        if errors is not None:
            state += np.einsum("pij,jp->ip", self.gain[cell], errors)
        mean, slow, *recent = state
        fast = _recur(shocks * volatility, list(self.coefficients[cell].T.copy()), recent)
        if slow_shocks is not None:
            size = volatility * self.slow[cell] * np.sqrt(1 - PERSISTENCE**2)
            fast += _recur(slow_shocks * size, [PERSISTENCE], [slow])
        fast += mean
        if self.anchor is None:
            return fast
        return self.anchor + np.diff(leaky_sum(fast - self.anchor, PERSISTENCE), axis=0, prepend=0.0)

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


def _recur(values: Floats, weights: Sequence[Floats | float], recent: list[Floats]) -> Floats:
    """Turn innovations into an autoregression in place, given its latest values, newest first."""
    for now in values if weights else ():
        for weight, earlier in zip(weights, recent, strict=True):
            now += weight * earlier
        recent = [now, *recent[:-1]]
    return values


def leaky_sum(values: Floats, kept: float) -> Floats:
    """The running sum along the first axis, of which each year keeps the given share."""
    if kept == 1:
        return np.cumsum(values, axis=0)
    return _recur(values.copy(), [kept], [np.zeros(values.shape[1:])])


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
