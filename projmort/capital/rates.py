"""The rates that a scenario is valued on, and the two ways to find them.

Years that are known today keep today's central rates. The years up to the horizon have those of the scenario's path.
Later ones have the central rates of the model as it is then estimated, with any excess that lasts on that path.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np

from projmort._arrays import Bools, Floats, Ints, Singles
from projmort._parallel import parallel_map
from projmort.capital.estimation import Estimator
from projmort.capital.scenarios import Paths, Scenarios
from projmort.capital.taylor import Directions
from projmort.simulation.streams import BLOCK
from projmort.valuation.rates import Block, rows_of

# The most refits that go to a worker at a time, whatever the number of workers.
_BATCH = 4
# The exact method holds the log rates of so many cells and scenarios at a time.
_HELD_VALUES = 30_000_000


@dataclass(frozen=True, eq=False)
class ScenarioRates:
    """The rates protocol for the scenarios with these ascending `numbers`.

    The log rates after the horizon are `terms`, with axes (group, age, year, term), times `scores`, with axes
    (term, scenario). Without scores each scenario has a term of its own. `today` is as in `tabulated`.
    """

    scenarios: Scenarios
    estimator: Estimator
    today: Floats
    numbers: Ints
    terms: Singles
    scores: Singles | None

    @property
    def ages(self) -> range:
        return self.estimator.ages

    @property
    def path_count(self) -> int:
        return len(self.numbers)

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        edges = [*np.unique(self.numbers // BLOCK, return_index=True)[1].tolist(), self.path_count]
        for paths in map(slice, edges, edges[1:]):
            yield paths, _ScenarioBlock(self, group, paths)


@dataclass(frozen=True, eq=False)
class _ScenarioBlock(Block):
    source: ScenarioRates
    group: int
    own: slice

    @property
    def paths(self) -> int:
        return int(self.own.stop - self.own.start)

    def _drawn(self, *, excess: bool) -> Paths:
        source, scenarios = self.source, self.source.scenarios
        until = (source.estimator.years if scenarios.lasting_excess else scenarios.years)[-1]
        return scenarios.paths(
            source.estimator.places[self.group], source.numbers[self.own], until, excess=excess
        )

    @cached_property
    def _shown(self) -> Paths:
        return self._drawn(excess=True)

    @cached_property
    def _usual(self) -> Paths:
        return self._drawn(excess=False)

    def _estimated(self, ages: range, years: range) -> Floats:
        source = self.source
        terms = source.terms[self.group, rows_of(ages, source.ages), rows_of(years, source.estimator.years)]
        if source.scores is None:
            values = terms[..., self.own].astype(np.float64)
        else:
            product = terms.reshape(-1, terms.shape[-1]) @ source.scores[:, self.own]
            values = product.reshape(len(ages), len(years), -1).astype(np.float64)
        if source.scenarios.lasting_excess:
            values += self._shown.log_rates(ages, years) - self._usual.log_rates(ages, years)
        return values

    def log_rates(self, ages: range, years: range) -> Floats:
        source, unknown, pieces = self.source, self.source.scenarios.years, []
        if known := range(years.start, min(years.stop, unknown.start)):
            table = source.today[self.group, rows_of(ages, source.ages), :, None]
            pieces.append(table[:, rows_of(known, source.scenarios.added_years)].repeat(self.paths, axis=-1))
        if drawn := range(max(years.start, unknown.start), min(years.stop, unknown.stop)):
            pieces.append(self._shown.log_rates(ages, drawn))
        if later := range(max(years.start, unknown.stop), years.stop):
            pieces.append(self._estimated(ages, later))
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)

    def rates(self, ages: range, years: range) -> Floats:
        values = self.log_rates(ages, years)
        return np.exp(values, out=values)


class Method(Protocol):
    @property
    def capacity(self) -> int:
        """The most scenarios to ask for at a time."""

    def rates(self, numbers: Ints, label: str = "Refitting") -> tuple[ScenarioRates, Bools]:
        """And which of the scenarios failed. Their rates mean nothing."""


@dataclass(frozen=True, eq=False)
class Exact:
    scenarios: Scenarios
    estimator: Estimator
    today: Floats
    workers: int | None

    @property
    def capacity(self) -> int:
        return max(_BATCH, _HELD_VALUES // self.estimator.size)

    def rates(self, numbers: Ints, label: str = "Refitting") -> tuple[ScenarioRates, Bools]:
        deaths = np.concatenate([deaths for deaths, _ in self.scenarios.deaths(numbers)])
        batches = np.array_split(deaths, max(-(-len(deaths) // _BATCH), min(len(deaths), _BATCH)))
        done = parallel_map(partial(_refitted, self.estimator), batches, self.workers, label, threads=True)
        terms = np.concatenate([each for each, _ in done], axis=-1)
        failed = np.asarray(np.isnan(terms[0, 0, 0]))
        terms[..., failed] = 0.0
        return ScenarioRates(self.scenarios, self.estimator, self.today, numbers, terms, None), failed


def _refitted(estimator: Estimator, deaths: Floats) -> Singles:
    terms = np.empty(
        (len(estimator.places), len(estimator.ages), len(estimator.years), len(deaths)), np.float32
    )
    for place, own in enumerate(deaths):
        log_rates = estimator.refitted(own)
        terms[..., place] = np.nan if log_rates is None else log_rates
    return terms


@dataclass(frozen=True, eq=False)
class Fast:
    scenarios: Scenarios
    estimator: Estimator
    today: Floats
    directions: Directions
    terms: Singles
    capacity = 25 * BLOCK

    def rates(self, numbers: Ints, label: str = "Refitting") -> tuple[ScenarioRates, Bools]:
        scores = np.hstack([self.directions.scores(*each) for each in self.scenarios.deaths(numbers)])
        rates = ScenarioRates(self.scenarios, self.estimator, self.today, numbers, self.terms, scores)
        return rates, np.zeros(len(numbers), bool)
