"""Summaries over paths that are met a span at a time, so that neither memory nor the cost of a path grows with them.

Quantiles stay exact, by Munro and Paterson's selection for values in random order (1980, "Selection and sorting with
limited storage"). Of the first n of N paths, the number below the final quantile at level p is hypergeometric, with

    mean n p  and  variance n p (1 - p) (1 - n / N).

So only the values within a few standard deviations of that rank are kept, and the rest are counted.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Protocol

import numpy as np

from projmort._arrays import Bools, Floats, Ints
from projmort.valuation import sampling

# In standard deviations. If a quantile escapes, its year is worked out again on all the paths at once.
_MARGIN = 5.5


class Summary(Protocol):
    """Of some cells. Arrays have axes (cell, path), and a result has axes (cell, column)."""

    def add(self, values: Floats) -> None: ...

    def result(self) -> Floats:
        """NaN in a cell that needs all its paths at once."""

    @property
    def size(self) -> int:
        """About the most values that it holds for one cell."""


# Takes the number of paths that will come.
Summariser = Callable[[int], Summary]


class Moments:
    """The mean, or the standard deviation, of `measure`. Spans are joined by Chan, Golub and LeVeque's formula."""

    size = 2

    def __init__(
        self, paths: int, measure: Callable[[Floats], Floats | Bools] = np.asarray, spread: bool = False
    ) -> None:
        self._measure, self._spread, self._count = measure, spread, 0
        self._total: Floats = np.zeros(1)
        self._squares: Floats = np.zeros(1)

    def add(self, values: Floats) -> None:
        measured = self._measure(values)
        count, total = values.shape[1], measured.sum(axis=1, dtype=np.float64)
        if self._spread:
            self._squares = self._squares + count * measured.var(axis=1)
            if self._count:
                weight = self._count * count / (self._count + count)
                self._squares += weight * (total / count - self._total / self._count) ** 2
        self._count, self._total = self._count + count, self._total + total

    def result(self) -> Floats:
        return (np.sqrt(self._squares / self._count) if self._spread else self._total / self._count)[:, None]


class Quantiles:
    """NumPy's default quantiles."""

    def __init__(self, paths: int, levels: Sequence[float]) -> None:
        self._paths, self._levels, self._seen, self._narrowed = paths, levels, 0, 0
        self._windows: list[_Window] = []
        self._whole: Floats | None = None

    @property
    def size(self) -> int:
        # A window is widest half way, and doubles before it is narrowed.
        widths = (np.ptp(self._ranks(level, self._paths // 2)) for level in self._levels)
        return int(2 * sum(widths))

    def _ranks(self, level: float, seen: int) -> tuple[int, int]:
        """Among the paths seen, the ranks that the quantile is nearly sure to lie strictly between."""
        # The addition allows for the long tail of a small count.
        reach = _MARGIN * (math.sqrt(seen * level * (1 - level) * (1 - seen / self._paths)) + 2)
        return math.floor(seen * level - reach), math.ceil(seen * level + reach)

    def add(self, values: Floats) -> None:
        self._seen += values.shape[1]
        if values.shape[1] == self._paths:
            self._whole = sampling.sample_quantiles(values, self._levels)
            return
        ranks = np.array([self._ranks(level, self._seen) for level in self._levels])
        if not self._windows:
            bounds = sampling.order_statistics(values, ranks.clip(0, self._seen - 1).ravel()).T
            bounds[ranks.ravel() < 0], bounds[ranks.ravel() >= self._seen] = -np.inf, np.inf
            self._windows = [
                _Window(*pair) for pair in np.ascontiguousarray(bounds).reshape(len(ranks), 2, -1)
            ]
            self._narrowed = self._seen
        for window in self._windows:
            window.add(values)
        if 2 * self._narrowed <= self._seen < self._paths:
            self._narrowed = self._seen
            for window, (low, high) in zip(self._windows, ranks.tolist(), strict=True):
                window.narrow(low, high)

    def result(self) -> Floats:
        if self._whole is not None:
            return self._whole
        below, above, way = sampling.neighbours(self._levels, self._paths)
        pairs = [
            window.at(np.array(ranks)) for window, *ranks in zip(self._windows, below, above, strict=True)
        ]
        low, high = np.transpose(pairs, (2, 1, 0))
        quantiles: Floats = low + way * (high - low)
        return quantiles


class _Window:
    """In each cell, the values strictly between two bounds, and the number of those that come before them."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low, self._high = low, high
        self._below, self._count = np.zeros((2, len(low)), np.int64)
        # Rows are filled up with infinity.
        self._kept: list[Floats] = []

    def add(self, values: Floats) -> None:
        below, count, kept = sampling.between(values, self._low, self._high)
        self._below += below
        self._count += count
        self._kept.append(kept)

    def _ordered(self) -> Floats:
        ordered = np.concatenate(self._kept, axis=1)
        ordered.sort(axis=1)
        return ordered

    def _take(self, ordered: Floats, places: Ints, usable: Ints, otherwise: Floats | float) -> Floats:
        found = np.take_along_axis(ordered, places.clip(0, ordered.shape[1] - 1), axis=1)
        return np.where((places >= 0) & (places < usable[:, None]), found, otherwise)

    def narrow(self, low: int, high: int) -> None:
        """Make the values of these ranks the bounds, where that is narrower."""
        ordered = self._ordered()
        first, end = (np.clip(rank - self._below, 0, self._count) for rank in (low + 1, high))
        bounds = np.column_stack([self._low, self._high])
        self._low, self._high = self._take(
            ordered, np.column_stack([first - 1, end]), self._count, bounds
        ).T.copy()
        self._kept = [self._take(ordered, first[:, None] + np.arange((end - first).max() + 1), end, np.inf)]
        self._below, self._count = self._below + first, end - first

    def at(self, ranks: Ints) -> Floats:
        return self._take(self._ordered(), ranks - self._below[:, None], self._count, np.nan)
