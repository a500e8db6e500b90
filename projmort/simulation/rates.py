"""Rates for any group, year, age and path: fitted up to the origin, simulated after it, closed at old ages."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar

import numpy as np

from projmort._arrays import Floats, Ints, spans
from projmort._stored import Stored
from projmort._threads import single_threaded_blas
from projmort.errors import ModelError
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Tapered
from projmort.lifetable.survival import LAST_AGE
from projmort.models.response import log_change, logit_to_log_rate
from projmort.simulation.draws import Draws
from projmort.simulation.indices import Indices
from projmort.simulation.nowcast import Nowcast
from projmort.simulation.old_ages import OldAgeIndices, OldAges
from projmort.simulation.settings import Settings
from projmort.simulation.setup import Setup
from projmort.simulation.streams import BLOCK
from projmort.valuation.rates import rows_of

# What is dropped to stay within this is drawn again from its seed, exactly as it was.
_KEPT_BYTES = 256 << 20

_Kept = TypeVar("_Kept", Draws, Indices, OldAgeIndices)


@dataclass(eq=False)
class SimulatedRates(Stored):
    """Implements the rates protocol for a fit and its settings."""

    fit: Fit
    settings: Settings

    @single_threaded_blas()
    def __post_init__(self) -> None:
        self.setup, data = Setup(self.fit, self.settings), self.fit.data
        self.nowcast = Nowcast(self.setup)
        self.origin = int(data.years[self.setup.origin])
        self.last_year = int(data.years[-1]) + self.settings.horizon
        self.path_count = self.settings.paths
        self.top_age = int(data.ages[-1] + data.widths[-1]) - 1
        self.ages = range(int(data.ages[0]), max(LAST_AGE, self.top_age) + 1)
        # The fitted interval that each single age lies in.
        self._interval = np.repeat(np.arange(len(data.ages)), data.widths.astype(np.int64))
        closure_from = int(self._interval[-self.settings.closure.top_ages :][0])
        self._closure_from = max(0, min(closure_from, len(data.ages) - 2))
        self._kept: dict[Hashable, Draws | Indices | OldAgeIndices] = {}
        self._lock = threading.Lock()

    def __reduce__(self) -> tuple[Any, ...]:
        return SimulatedRates, (self.fit, self.settings)

    def _cached(self, key: Hashable, kind: type[_Kept], years: int, make: Callable[[], _Kept]) -> _Kept:
        with self._lock:
            found = self._kept.pop(key, None)
            if isinstance(found, kind) and found.years >= years:
                self._kept[key] = found
                return found
        made = make()
        with self._lock:
            self._kept[key] = made
            excess = sum(each.nbytes for each in self._kept.values()) - _KEPT_BYTES
            # Indices go first, the stalest first: the draws that they share cost the most to make again.
            for old in sorted(self._kept, key=lambda old: (isinstance(self._kept[old], Draws), old == key)):
                if excess <= 0:
                    break
                excess -= self._kept.pop(old).nbytes
        return made

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, SimulatedBlock]]:
        """One group's paths, a block at a time, good up to the year `until`."""
        if until <= self.origin:
            yield slice(0, self.path_count), SimulatedBlock(self, group, None, None, 1, self.past)
            return
        for number, first in enumerate(range(0, self.path_count, BLOCK)):
            paths = min(BLOCK, self.path_count - first)
            indices = self._indices(group, number, until)
            make = partial(self._old_age_indices, group, number, indices, np.arange(paths))
            old = cache(partial(self._cached, (group, number, "old"), OldAgeIndices, indices.years, make))
            yield slice(first, first + paths), SimulatedBlock(self, group, indices, old, paths, self.past)

    def chosen(self, group: int, paths: Ints, until: int) -> SimulatedBlock:
        """Some paths of one group, which all lie in the same block."""
        number, places = int(paths[0]) // BLOCK, paths % BLOCK
        indices = self._indices(group, number, until).only(places)
        old = cache(partial(self._old_age_indices, group, number, indices, places))
        return SimulatedBlock(self, group, indices, old, len(paths), self.past)

    def forget(self, group: int) -> None:
        """Free the memory of a group that is done with. Its paths can still be asked for."""
        with self._lock:
            for block in range(-(-self.path_count // BLOCK)):
                self._kept.pop((group, block), None)
                self._kept.pop((group, block, "old"), None)

    def _indices(self, group: int, block: int, until: int) -> Indices:
        paths, years = min(BLOCK, self.path_count - block * BLOCK), max(until, self.last_year) - self.origin

        def make() -> Indices:
            draws = self._cached(block, Draws, years, lambda: Draws(self.setup, block, years))
            return self.nowcast.indices(draws, group, paths)

        return self._cached((group, block), Indices, years, make)

    def _old_age_indices(self, group: int, block: int, indices: Indices, places: Ints) -> OldAgeIndices:
        assert self.old_ages is not None
        top = np.empty((len(self.old_ages.top), indices.years, len(places)))
        indices.log_rates(slice(self._closure_from, len(self.fit.data.ages)), slice(0, indices.years), top)
        return self.old_ages.future(group, top, block, places)

    @cached_property
    def old_ages(self) -> OldAges | None:
        """The tapered closure's profiles. Any other closure is applied to each year's top rates."""
        closure, known = self.settings.closure, self._anchored()[:, : self.setup.origin + 1]
        if not isinstance(closure, Tapered):
            return None
        return OldAges(closure, self.fit, self.settings, known[..., self._closure_from :], self.ages[-1])

    @cached_property
    def past(self) -> Floats:
        """Log rates with axes (group, year, age): fitted ones, or crude ones where the model gives none."""
        return self.nowcast.past(self._fitted_or_crude())

    @cached_property
    def anchored_past(self) -> Floats:
        """Like `past`, but leading by the fitted changes to the rates that the paths start from."""
        return self.past if self.setup.start is None else self.nowcast.past(self._anchored())

    def _fitted_or_crude(self) -> Floats:
        fitted, crude = self.fit._cells.log_rates, self.fit.data.rates
        return np.where(np.isnan(fitted), np.log(np.where(crude > 0, crude, np.nan)), fitted)

    def _anchored(self) -> Floats:
        fit, setup, past = self.fit, self.setup, self._fitted_or_crude()
        if setup.start is None:
            return past
        level = fit._cells.log_rates
        if fit.model.predicts_change:
            level = np.cumsum(log_change(fit.model.response, fit._cells.predictor + fit.offset), axis=1)
        start = logit_to_log_rate(setup.start[0]) if fit.model.response == "logit" else setup.start[0]
        moved = level - level[:, [setup.origin]] + start[:, None]
        return np.where(np.isnan(moved), past, moved)


@dataclass(frozen=True)
class SimulatedBlock:
    """One group on one block of paths. Years up to the origin take the log rates `_past`, and need no indices."""

    _source: SimulatedRates
    _group: int
    _indices: Indices | None
    # Made when a rate above the fitted ages is first asked for.
    _old_age_indices: Callable[[], OldAgeIndices] | None
    paths: int
    _past: Floats

    def after(self, past: Floats) -> SimulatedBlock:
        return replace(self, _past=past)

    def _fitted(self, ages: slice, years: range, out: Floats) -> None:
        first = self._source.origin + 1
        if years.start >= first:
            assert self._indices is not None
            self._indices.log_rates(ages, slice(years.start - first, years.stop - first), out)
            return
        past = np.arange(years.start, min(first, years.stop))
        values = self._past[self._group, past - self._source.fit.data.years[0], ages]
        if (lacking := past[np.isnan(values).any(axis=1)]).size:
            raise ModelError(
                f"Some ages have neither a fitted nor a crude rate in {spans(lacking)}. Ask for other years."
            )
        out[:, : len(past)] = values.T[..., None]
        if years.stop > first:
            out[:, len(past) :] = self._fitted_log_rates(ages, range(first, years.stop))

    def _fitted_log_rates(self, ages: slice, years: range) -> Floats:
        out = np.empty((ages.stop - ages.start, len(years), self.paths))
        self._fitted(ages, years, out)
        return out

    def _old(self, old_ages: OldAges, ages: range, years: range, out: Floats) -> None:
        source = self._source
        past = range(years.start, min(years.stop, source.origin + 1))
        if past:
            top = slice(source._closure_from, len(source.fit.data.ages))
            indices = old_ages.past(self._group, self._fitted_log_rates(top, past)[..., :1], past.start)
            indices.log_rates(ages, past, out[:, : len(past)])
        if future := years[len(past) :]:
            assert self._old_age_indices is not None
            self._old_age_indices().log_rates(ages, future, out[:, len(past) :])

    def log_rates(self, ages: range, years: range) -> Floats:
        source = self._source
        if ages[-1] > source.top_age:
            if source.old_ages is None:
                return np.log(self.rates(ages, years))
            table = np.empty((len(ages), len(years), self.paths))
            fitted = range(ages.start, source.top_age + 1)
            if fitted and source.fit.data.banded:
                table[: len(fitted)] = self.log_rates(fitted, years)
            elif fitted:
                self._fitted(rows_of(fitted, source.ages), years, table[: len(fitted)])
            self._old(source.old_ages, ages[len(fitted) :], years, table[len(fitted) :])
            return table
        rows = source._interval[ages.start - source.ages[0] : ages.stop - source.ages[0]]
        values = self._fitted_log_rates(slice(int(rows[0]), int(rows[-1]) + 1), years)
        return values if len(values) == len(rows) else values[rows - rows[0]]

    def rates(self, ages: range, years: range) -> Floats:
        """Central death rates at single ages. Within a band the rate is constant."""
        source = self._source
        if ages[-1] <= source.top_age or source.old_ages is not None:
            values = self.log_rates(ages, years)
            return np.exp(values, out=values)
        rows = source._interval[ages.start - source.ages[0] :]
        beyond = np.arange(max(ages.start, source.top_age + 1), ages.stop, dtype=np.float64)
        middles = source.setup.design.middles
        first = min([source._closure_from, *rows[:1].tolist()])
        count = len(middles) - first
        table = np.empty((count + len(beyond), len(years), self.paths))
        self._fitted(slice(first, len(middles)), years, table[:count])
        np.exp(table[:count], out=table[:count])
        flat = table.reshape(len(table), -1)
        top = flat[source._closure_from - first : count]
        flat[count:] = source.settings.closure.extend(middles[source._closure_from :], top, beyond)
        if len(rows) and len(rows) != len(middles) - rows[0]:
            return table[np.append(rows - first, np.arange(count, len(table)))]
        return table[count - len(rows) :]
