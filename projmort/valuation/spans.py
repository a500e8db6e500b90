"""Spans of paths: runs of whole blocks, few enough that all a group needs on them stays in memory."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from projmort._arrays import Floats
from projmort.valuation.rates import Block, Rates

_SPAN = 10_000


def spans_of(source: Rates, until: int) -> list[slice]:
    """The last takes in a short remainder."""
    ends, count = [0], source.path_count
    if count > 1.5 * _SPAN:
        for paths, _ in source.blocks(0, until):
            if paths.stop - ends[-1] >= _SPAN and count - paths.stop > _SPAN / 2:
                ends.append(paths.stop)
    return list(map(slice, ends, [*ends[1:], count]))


def on_span(source: Rates, paths: slice) -> Rates:
    return source if paths == slice(0, source.path_count) else _Span(source, paths)


@dataclass(frozen=True, eq=False)
class _Span:
    source: Rates
    paths: slice

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return int(self.paths.stop - self.paths.start)

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        first, end = self.paths.start, self.paths.stop
        for paths, block in self.source.blocks(group, until):
            if paths.start >= end:
                return
            start, stop = max(paths.start, first), min(paths.stop, end)
            if start < stop:
                whole = block.paths in (1, stop - start)
                part = block if whole else _Part(block, slice(start - paths.start, stop - paths.start))
                yield slice(start - first, stop - first), part


@dataclass(frozen=True)
class _Part(Block):
    """Of a block that is longer in some years than in those that set the spans."""

    block: Block
    places: slice

    @property
    def paths(self) -> int:
        return int(self.places.stop - self.places.start)

    def rates(self, ages: range, years: range) -> Floats:
        return self.block.rates(ages, years)[..., self.places]
