"""Rates whose level is uncertain: on each path they are all multiplied by exp(error z), with z standard normal."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats
from projmort.valuation.rates import Block, Rates

_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class UncertainLevel:
    """A `source` with one path is repeated `path_count` times."""

    source: Rates
    path_count: int
    error: float
    seed: int

    @property
    def ages(self) -> range:
        return self.source.ages

    @cached_property
    def factors(self) -> Floats:
        return np.exp(self.error * np.random.default_rng([self.seed, 0]).standard_normal(self.path_count))

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        for paths, block in self.source.blocks(group, until):
            pieces = [paths]
            if self.source.path_count == 1:
                starts = range(0, self.path_count, _BLOCK)
                pieces = [slice(first, min(first + _BLOCK, self.path_count)) for first in starts]
            for piece in pieces:
                yield piece, _Scaled(block, self.factors[piece]) if self.error else block


@dataclass(frozen=True)
class _Scaled(Block):
    block: Block
    factors: Floats

    @property
    def paths(self) -> int:
        return len(self.factors)

    def rates(self, ages: range, years: range) -> Floats:
        return self.block.rates(ages, years) * self.factors
