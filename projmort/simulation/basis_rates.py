"""A projection's rates as a basis takes them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._stored import Stored
from projmort.models.response import log_change, logit_to_log_rate
from projmort.simulation.rates import SimulatedBlock, SimulatedRates
from projmort.simulation.streams import BLOCK
from projmort.valuation.basis_rates import drawn_until
from projmort.valuation.rates import DirectRates


@dataclass(frozen=True, eq=False)
class AnchoredRates(Stored):
    """The same paths, with a past that leads by the fitted changes to the rates that they start from.

    Where those come from the data, their distance from the fitted rates would otherwise pass for improvement.
    """

    source: SimulatedRates

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return self.source.path_count

    @cached_property
    def past(self) -> Floats:
        fit, setup, past = self.source.fit, self.source.setup, self.source.past
        if setup.start is None:
            return past
        known = slice(setup.origin + 1)
        level = fit._cells.log_rates[:, known]
        if fit.model.predicts_change:
            level = np.cumsum(
                log_change(fit.model.response, fit._cells.predictor + fit.offset)[:, known], axis=1
            )
        start = logit_to_log_rate(setup.start[0]) if fit.model.response == "logit" else setup.start[0]
        moved = level - level[:, -1:] + start[:, None]
        return np.where(np.isnan(moved), past[:, known], moved)

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, SimulatedBlock]]:
        return ((paths, block.after(self.past)) for paths, block in self.source.blocks(group, until))


@dataclass(frozen=True, eq=False)
class ChosenPaths(DirectRates, Stored):
    anchored: AnchoredRates
    numbers: Ints

    @property
    def ages(self) -> range:
        return self.anchored.ages

    @property
    def path_count(self) -> int:
        return len(self.numbers)

    @cached_property
    def _kept(self) -> dict[int, tuple[int, list[SimulatedBlock]]]:
        return {}

    def rates(self, group: int, ages: range, years: range) -> Floats:
        source = self.anchored.source
        until, blocks = self._kept.get(group, (0, []))
        if not blocks or until < years[-1]:
            until = max(drawn_until(years[-1], source.last_year), source.last_year)
            blocks = [
                source.chosen(group, self.numbers[self.numbers // BLOCK == block], until).after(
                    self.anchored.past
                )
                for block in np.unique(self.numbers // BLOCK)
            ]
            self._kept[group] = until, blocks
        return np.concatenate([block.rates(ages, years) for block in blocks], axis=-1)
