"""The rates of an average of models: a mixture, in which each path follows one model in every group, age and year.

Path k is path k of its model's own projection. With g = (sqrt(5) - 1) / 2, its model is the one whose share of the unit
interval holds the fractional part of (k + 1) g. So any run of paths has the models close to their weights, and a path
does not depend on how many there are. The past is the same on every path: the weighted mean of the fitted log rates.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._stored import Stored
from projmort.simulation.streams import BLOCK
from projmort.valuation.rates import Block, Rates

_GOLDEN = (np.sqrt(5) - 1) / 2


class DrawnRates(Rates, Protocol):
    """Rates that are fitted up to the `origin`, and drawn after it."""

    @property
    def origin(self) -> int: ...

    @property
    def last_year(self) -> int: ...

    @property
    def top_age(self) -> int: ...

    def chosen(self, group: int, paths: Ints, until: int) -> Block:
        """Some paths of one group, which all lie in the same block."""

    def forget(self, group: int) -> None:
        """Free the memory of a group that is done with."""


@dataclass(frozen=True, eq=False)
class MixedRates(Stored):
    """The members have the same ages, years and number of paths, and the weights sum to one."""

    members: tuple[DrawnRates, ...]
    weights: tuple[float, ...]

    @property
    def ages(self) -> range:
        return self.members[0].ages

    @property
    def path_count(self) -> int:
        return self.members[0].path_count

    @property
    def origin(self) -> int:
        return self.members[0].origin

    @property
    def last_year(self) -> int:
        return self.members[0].last_year

    @property
    def top_age(self) -> int:
        return self.members[0].top_age

    def models_of(self, paths: Ints) -> Ints:
        """The position of the member that each path follows."""
        models: Ints = np.searchsorted(np.cumsum(self.weights)[:-1], (paths + 1) * _GOLDEN % 1, "right")
        return models

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        if until <= self.origin:
            yield slice(0, self.path_count), _MixedBlock(self, group, [], 1)
            return
        for first in range(0, self.path_count, BLOCK):
            end = min(first + BLOCK, self.path_count)
            yield slice(first, end), self.chosen(group, np.arange(first, end), until)

    def chosen(self, group: int, paths: Ints, until: int) -> Block:
        models = self.models_of(paths)
        places = {int(model): np.flatnonzero(models == model) for model in np.unique(models)}
        parts = [(own, self.members[model].chosen(group, paths[own], until)) for model, own in places.items()]
        return _MixedBlock(self, group, parts, len(paths))

    def forget(self, group: int) -> None:
        for member in self.members:
            member.forget(group)


@dataclass(frozen=True)
class _MixedBlock(Block):
    """`parts` hold each model's block, with the places of its paths."""

    source: MixedRates
    group: int
    parts: list[tuple[Ints, Block]]
    size: int

    @property
    def paths(self) -> int:
        return self.size

    def log_rates(self, ages: range, years: range) -> Floats:
        source, values = self.source, np.zeros((len(ages), len(years), self.size))
        if past := range(years.start, min(years.stop, source.origin + 1)):
            for weight, member in zip(source.weights, source.members, strict=True):
                _, block = next(member.blocks(self.group, source.origin))
                values[:, : len(past)] += weight * block.log_rates(ages, past)
        if future := years[len(past) :]:
            for places, block in self.parts:
                values[:, len(past) :, places] = block.log_rates(ages, future)
        return values

    def rates(self, ages: range, years: range) -> Floats:
        values = self.log_rates(ages, years)
        return np.exp(values, out=values)
