"""A projection's rates as a basis takes them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._stored import Stored
from projmort.simulation.mixture import DrawnRates
from projmort.simulation.rates import SimulatedBlock, SimulatedRates
from projmort.simulation.streams import BLOCK
from projmort.valuation.basis_rates import drawn_until
from projmort.valuation.rates import Block, DirectRates, FromSource


@dataclass(frozen=True, eq=False)
class AnchoredRates(FromSource, Stored):
    """The same paths, with a past that leads by the fitted changes to the rates that they start from.

    Where those come from the data, their distance from the fitted rates would otherwise pass for improvement.
    """

    source: SimulatedRates

    @property
    def origin(self) -> int:
        return self.source.origin

    @property
    def last_year(self) -> int:
        return self.source.last_year

    @property
    def top_age(self) -> int:
        return self.source.top_age

    @property
    def past(self) -> Floats:
        return self.source.anchored_past

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, SimulatedBlock]]:
        return ((paths, block.after(self.past)) for paths, block in self.source.blocks(group, until))

    def chosen(self, group: int, paths: Ints, until: int) -> SimulatedBlock:
        return self.source.chosen(group, paths, until).after(self.past)

    def forget(self, group: int) -> None:
        self.source.forget(group)


@dataclass(frozen=True, eq=False)
class ChosenPaths(DirectRates, Stored):
    anchored: DrawnRates
    numbers: Ints

    @property
    def ages(self) -> range:
        return self.anchored.ages

    @property
    def path_count(self) -> int:
        return len(self.numbers)

    @cached_property
    def _kept(self) -> dict[int, tuple[int, list[Block]]]:
        return {}

    def rates(self, group: int, ages: range, years: range) -> Floats:
        source = self.anchored
        until, blocks = self._kept.get(group, (0, []))
        if not blocks or until < years[-1]:
            until = max(drawn_until(years[-1], source.last_year), source.last_year)
            blocks = [
                source.chosen(group, self.numbers[self.numbers // BLOCK == block], until)
                for block in np.unique(self.numbers // BLOCK)
            ]
            self._kept[group] = until, blocks
        return np.concatenate([block.rates(ages, years) for block in blocks], axis=-1)
