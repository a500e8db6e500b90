"""Some of the groups of any source of rates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from projmort._arrays import Ints
from projmort._stored import Stored
from projmort.valuation.rates import Block, Rates


@dataclass(frozen=True, eq=False)
class SelectedRates(Stored):
    """The groups of `source` at `places`, on the same paths."""

    source: Rates
    places: Ints

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return self.source.path_count

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        return self.source.blocks(int(self.places[group]), until)
