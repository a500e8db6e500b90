"""Some of the groups of any source of rates."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from projmort._arrays import Ints
from projmort._stored import Stored
from projmort.valuation.rates import Block, FromSource, Rates


@dataclass(frozen=True, eq=False)
class SelectedRates(FromSource, Stored):
    """The groups of `source` at `places`, on the same paths."""

    source: Rates
    places: Ints

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        return self.source.blocks(int(self.places[group]), until)
