"""The rates protocol: whatever implements it can be valued, and it is all that valuation knows of a source.

Rates are central death rates at single ages, with axes (age, year, path). Groups go by their position.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from projmort._arrays import Floats
from projmort.valuation.bilinear import Piece


class Block(Protocol):
    """One group on a block of paths. The caller may overwrite the arrays that it gets."""

    @property
    def paths(self) -> int:
        """The length of the last axis: that of the block, or 1 if all its paths are alike."""

    def rates(self, ages: range, years: range) -> Floats: ...

    def log_rates(self, ages: range, years: range) -> Floats:
        return np.log(np.maximum(self.rates(ages, years), 1e-300))

    def pieces(self, ages: range) -> list[Piece]:
        """For the compiled kernel: bilinear rates that cover `ages`, youngest first, on every path.

        A block that has none, or is part of a job too small to gain, is valued from its `rates`.
        """
        return []


class Rates(Protocol):
    @property
    def ages(self) -> range:
        """Up to the last age of all, which is open."""

    @property
    def path_count(self) -> int: ...

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        """The paths in order, good up to the year `until`. Every group has the same slices, so they can be zipped."""


class FromSource:
    """For rates made from those of a `source`, whose ages and paths they keep."""

    source: Rates

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return self.source.path_count


class DirectRates(Rates, Protocol):
    """For a source that gives all its paths at once: define `ages`, `path_count` and `rates`."""

    @abstractmethod
    def rates(self, group: int, ages: range, years: range) -> Floats: ...

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        # Asking for the last year first has any paths behind the rates drawn once, to their full length.
        self.rates(group, self.ages[:1], range(until, until + 1))
        yield slice(0, self.path_count), _WholeGroup(self, group)


@dataclass(frozen=True)
class _WholeGroup(Block):
    source: DirectRates
    group: int

    @property
    def paths(self) -> int:
        return self.source.path_count

    def rates(self, ages: range, years: range) -> Floats:
        return self.source.rates(self.group, ages, years)


def rows_of(wanted: range, ages: range) -> slice:
    """Where the `wanted` ages stand in an array of `ages`."""
    return slice(wanted.start - ages.start, wanted.stop - ages.start)
