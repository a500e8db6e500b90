"""Rates for any group, year, age and path: fitted up to the origin, simulated after it, closed at old ages."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar
from weakref import WeakValueDictionary

import numpy as np

from projmort._arrays import Floats, Ints, spans
from projmort._stored import Stored
from projmort._threads import groups_at_once, single_threaded_blas
from projmort.errors import ModelError
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Kannisto, Tapered
from projmort.lifetable.survival import LAST_AGE
from projmort.models.response import log_change, logit_to_log_rate
from projmort.simulation.draws import Draws
from projmort.simulation.indices import Indices
from projmort.simulation.nowcast import Nowcast
from projmort.simulation.old_ages import OldAges
from projmort.simulation.settings import Settings
from projmort.simulation.setup import Setup
from projmort.simulation.streams import BLOCK
from projmort.valuation import kernel
from projmort.valuation.bilinear import Bilinear, Piece
from projmort.valuation.kernel.layout import Link
from projmort.valuation.rates import rows_of

# For each group in hand, and as much again for what the groups share.
# What is dropped to stay within this is drawn again from its seed, exactly as it was.
_KEPT_BYTES = 128 << 20
# At each top age, so that they stay in the cache.
_TOP_VALUES = 10_000

_Kept = TypeVar("_Kept", Draws, Indices, Bilinear)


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
        self._kept: dict[Hashable, Draws | Indices | Bilinear] = {}
        self._lock = threading.Lock()
        self._making: WeakValueDictionary[Hashable, threading.RLock] = WeakValueDictionary()

    def __reduce__(self) -> tuple[Any, ...]:
        return SimulatedRates, (self.fit, self.settings)

    def with_paths(self, paths: int) -> SimulatedRates:
        """The same futures, but so many of them."""
        other = object.__new__(SimulatedRates)
        vars(other).update(vars(self), path_count=paths, _kept={})
        return other

    @cached_property
    def compiled(self) -> bool:
        """Settled for the whole projection, so that a path has the same rates in every outcome."""
        # Cohort outcomes run on past a short horizon.
        years = max(self.settings.horizon, 10)
        return kernel.pays_for(len(self.fit.data.groups) * self.path_count * len(self.ages) * years)

    def _cached(self, key: Hashable, kind: type[_Kept], years: int, make: Callable[[], _Kept]) -> _Kept:
        """A thread that wants what another is making waits for it. What was used longest ago is dropped first."""
        with self._lock:
            making = self._making.setdefault(key, threading.RLock())
        # Threads in BLAS would change the rounding of the draws.
        with making, single_threaded_blas():
            found = self._kept.get(key)
            made = found if isinstance(found, kind) and found.years >= years else make()
            with self._lock:
                self._kept.pop(key, None)
                self._kept[key] = made
                if made is not found:
                    # Every group needs the shared draws again, so its own paths must not push those out.
                    alike = [
                        name
                        for name, each in self._kept.items()
                        if isinstance(each, Draws) == (kind is Draws)
                    ]
                    excess = sum(self._kept[name].nbytes for name in alike) - _KEPT_BYTES * groups_at_once()
                    while excess > 0:
                        excess -= self._kept.pop(alike.pop(0)).nbytes
        return made

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, SimulatedBlock]]:
        """One group's paths, a block at a time, good up to the year `until`. Each is drawn when it is first used."""
        if until <= self.origin:
            yield slice(0, self.path_count), SimulatedBlock(self, group, None, 1, self.past)
            return
        for number, first in enumerate(range(0, self.path_count, BLOCK)):
            paths = min(BLOCK, self.path_count - first)
            future = _Future(self, group, number, until, None, self.compiled)
            yield slice(first, first + paths), SimulatedBlock(self, group, future, paths, self.past)

    def chosen(self, group: int, paths: Ints, until: int, *, compiled: bool = False) -> SimulatedBlock:
        """Some paths of one group, which all lie in the same block. By default they are too few to compile for."""
        future = _Future(self, group, int(paths[0]) // BLOCK, until, paths % BLOCK, compiled)
        return SimulatedBlock(self, group, future, len(paths), self.past)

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


@dataclass(eq=False)
class _Future:
    """The predictors of one group on a block of paths, or on some `_places` in it. Each is made when first needed."""

    _source: SimulatedRates
    _group: int
    _block: int
    _until: int
    _places: Ints | None
    compiled: bool
    _fitted: Bilinear | None = None
    _old: Bilinear | None = None

    @property
    def closes(self) -> bool:
        """Whether `old` serves. NumPy has no need of it for Kannisto's closure, and so checks the kernel."""
        source = self._source
        return source.old_ages is not None or (type(source.settings.closure) is Kannisto and self.compiled)

    @property
    def fitted(self) -> Bilinear:
        if self._fitted is None:
            whole = self._source._indices(self._group, self._block, self._until).predictor
            self._fitted = whole if self._places is None else whole.only(self._places)
        return self._fitted

    @property
    def old(self) -> Bilinear:
        """Above the fitted ages."""
        if self._old is None and self._places is None:
            key = (self._group, self._block, "old")
            self._old = self._source._cached(key, Bilinear, self.fitted.years, self._closure)
        self._old = self._old or self._closure()
        return self._old

    def _closure(self) -> Bilinear:
        source, paths = self._source, self.fitted.paths
        if source.old_ages is not None:
            last, level = self._of_top_ages(lambda top: np.array([top[-1], top.mean(axis=0)]), log=True)
            places = slice(paths) if self._places is None else self._places
            return source.old_ages.future(self._group, last, level, self._block, places)
        assert isinstance(source.settings.closure, Kannisto)
        middles = source.setup.design.middles[source._closure_from :]
        level, slope = self._of_top_ages(partial(source.settings.closure._fitted_line, middles), log=False)
        distances = np.arange(source.top_age + 1, source.ages.stop)[:, None] - middles[-1]
        return Bilinear([(-np.ones_like(distances), level), (-distances, slope)], [], paths, Link.LOGIT_M)

    def _of_top_ages(self, reduce: Callable[[Floats], Floats], *, log: bool) -> Floats:
        """Two indices with axes (year, path), which `reduce` makes of the top ages' rates, a few years at a time."""
        fitted = self.fitted
        rows, step = slice(self._source._closure_from, fitted.ages), max(1, _TOP_VALUES // fitted.paths)
        found = np.empty((2, fitted.years, fitted.paths))
        for first in range(0, fitted.years, step):
            years = slice(first, min(first + step, fitted.years))
            top = np.empty((rows.stop - rows.start, years.stop - first, fitted.paths))
            fitted.fill(rows, years, top, log=log, compiled=self.compiled)
            found[:, years] = reduce(top.reshape(len(top), -1)).reshape(2, -1, fitted.paths)
        return found


@dataclass(frozen=True)
class SimulatedBlock:
    """One group on one block of paths. Years up to the origin take the log rates `_past`, and need no `_future`."""

    _source: SimulatedRates
    _group: int
    _future: _Future | None
    paths: int
    _past: Floats

    def after(self, past: Floats) -> SimulatedBlock:
        return replace(self, _past=past)

    def pieces(self, ages: range) -> list[Piece]:
        source, future = self._source, self._future
        fitted, old = self._split(ages)
        if future is None or not future.compiled or (old and not future.closes):
            return []
        pieces, first = [], source.origin + 1
        if fitted:
            pieces.append(Piece(fitted, source._interval[rows_of(fitted, source.ages)], first, future.fitted))
        if old:
            pieces.append(Piece(old, np.array(old) - source.top_age - 1, first, future.old))
        return pieces

    def log_rates(self, ages: range, years: range) -> Floats:
        return self._table(ages, years, log=True)

    def rates(self, ages: range, years: range) -> Floats:
        """Central death rates at single ages. Within a band the rate is constant."""
        return self._table(ages, years, log=False)

    def _split(self, ages: range) -> tuple[range, range]:
        fitted = range(ages.start, min(ages.stop, self._source.top_age + 1))
        return fitted, ages[len(fitted) :]

    def _table(self, ages: range, years: range, *, log: bool) -> Floats:
        source, (fitted, old) = self._source, self._split(ages)
        table = np.empty((len(ages), len(years), self.paths))
        if years.start <= source.origin < years[-1]:
            past = range(years.start, source.origin + 1)
            table[:, : len(past)] = self._table(ages, past, log=log)
            table[:, len(past) :] = self._table(ages, years[len(past) :], log=log)
            return table
        if fitted:
            rows = source._interval[rows_of(fitted, source.ages)]
            span, out = slice(int(rows[0]), int(rows[-1]) + 1), table[: len(fitted)]
            if span.stop - span.start == len(rows):
                self._fitted(span, years, out, log)
            else:
                out[:] = self._intervals(span, years, self.paths, log)[rows - rows[0]]
        if old:
            self._old(old, years, table[len(fitted) :], log)
        return table

    def _fill(self, predictor: Bilinear, rows: slice, years: range, out: Floats, log: bool) -> None:
        assert self._future is not None
        first = self._source.origin + 1
        since = slice(years.start - first, years.stop - first)
        predictor.fill(rows, since, out, log=log, compiled=self._future.compiled)

    def _fitted(self, rows: slice, years: range, out: Floats, log: bool) -> None:
        if years.start > self._source.origin:
            assert self._future is not None
            self._fill(self._future.fitted, rows, years, out, log)
            return
        values = self._past[self._group, np.array(years) - self._source.fit.data.years[0], rows]
        if (lacking := np.array(years)[np.isnan(values).any(axis=1)]).size:
            raise ModelError(
                f"Some ages have neither a fitted nor a crude rate in {spans(lacking)}. Ask for other years."
            )
        out[:] = (values if log else np.exp(values)).T[..., None]

    def _intervals(self, rows: slice, years: range, paths: int, log: bool) -> Floats:
        out = np.empty((rows.stop - rows.start, len(years), paths))
        self._fitted(rows, years, out, log)
        return out

    def _old(self, ages: range, years: range, out: Floats, log: bool) -> None:
        source, future = self._source, self._future if years.start > self._source.origin else None
        rows = slice(ages.start - source.top_age - 1, ages.stop - source.top_age - 1)
        if future is not None and future.closes:
            self._fill(future.old, rows, years, out, log)
            return
        middles, old_ages = source.setup.design.middles, source.old_ages
        top_rows, paths = slice(source._closure_from, len(middles)), 1 if future is None else self.paths
        top = self._intervals(top_rows, years, paths, old_ages is not None)
        if old_ages is not None:
            alike = np.empty((len(ages), len(years), 1))
            old_ages.past(self._group, top, years.start).fill(rows, slice(0, len(years)), alike, log=log)
            out[:] = alike
            return
        beyond = np.array(ages, np.float64)
        rates = source.settings.closure.extend(middles[top_rows], top.reshape(len(top), -1), beyond)
        out[:] = (np.log(rates) if log else rates).reshape(len(ages), len(years), paths)
