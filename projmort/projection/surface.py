"""Rates for any group, year, age and path: fitted up to the origin, simulated after it, closed at old ages."""

from __future__ import annotations

import threading
from collections.abc import Callable, Hashable, Iterator
from typing import TypeVar

import numpy as np

from projmort._arrays import Floats, Ints, spans
from projmort.errors import ModelError
from projmort.lifetable.survival import LAST_AGE
from projmort.projection.draws import Draws
from projmort.projection.plan import Plan
from projmort.projection.state import State
from projmort.projection.streams import BLOCK

# What is dropped to stay within this is drawn again from its seed, exactly as it was.
_KEPT_BYTES = 256 << 20

_Kept = TypeVar("_Kept", Draws, State)


class Surface:
    def __init__(self, plan: Plan) -> None:
        self.plan, data = plan, plan.fit.data
        self.origin = int(data.years[plan.origin])
        self.last_year = int(data.years[-1]) + plan.settings.horizon
        self.paths = plan.settings.paths
        self.first_age, self.top_age = int(data.ages[0]), int(data.ages[-1] + data.widths[-1]) - 1
        self.last_age = max(LAST_AGE, self.top_age)
        # The fitted interval that each single age lies in.
        self._interval = np.repeat(np.arange(len(data.ages)), data.widths.astype(np.int64))
        closure_from = int(self._interval[-plan.settings.closure.top_ages :][0])
        self._closure_from = max(0, min(closure_from, len(data.ages) - 2))
        self._kept: dict[Hashable, Draws | State] = {}
        self._lock = threading.Lock()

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
            # States go first, the stalest first: the draws that they share cost the most to make again.
            for old in sorted(self._kept, key=lambda old: (isinstance(self._kept[old], Draws), old == key)):
                if excess <= 0:
                    break
                excess -= self._kept.pop(old).nbytes
        return made

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        """One group's paths, a block at a time, good up to the year `until`."""
        years = max(until, self.last_year) - self.origin
        for number, first in enumerate(range(0, self.paths, BLOCK)):
            paths = min(BLOCK, self.paths - first)
            yield (
                slice(first, first + paths),
                Block(self, group, self._state(group, number, paths, years), paths),
            )

    def chosen(self, group: int, paths: Ints, until: int) -> Block:
        """Some paths of one group, which all lie in the same block."""
        number = int(paths[0]) // BLOCK
        size, years = min(BLOCK, self.paths - number * BLOCK), max(until, self.last_year) - self.origin
        return Block(self, group, self._state(group, number, size, years).only(paths % BLOCK), len(paths))

    def forget(self, group: int) -> None:
        """Free the memory of a group that is done with. Its paths can still be asked for."""
        with self._lock:
            for block in range(-(-self.paths // BLOCK)):
                self._kept.pop((group, block), None)

    def _state(self, group: int, block: int, paths: int, years: int) -> State:
        def make() -> State:
            draws = self._cached(block, Draws, years, lambda: Draws(self.plan, block, years))
            return State(draws, group, paths)

        return self._cached((group, block), State, years, make)

    def past(self, group: int, ages: slice, years: range) -> Floats:
        """Log rates with axes (age, year): fitted ones, or crude ones where the model gives none."""
        fit = self.plan.fit
        rows = slice(years.start - int(fit.data.years[0]), years.stop - int(fit.data.years[0]))
        fitted, crude = fit._optimum.log_rates[group, rows, ages], fit.data.rates[group, rows, ages]
        values: Floats = np.where(np.isnan(fitted), np.log(np.where(crude > 0, crude, np.nan)), fitted).T
        if np.isnan(values).any():
            lacking = np.array(years)[np.isnan(values).any(axis=0)]
            raise ModelError(
                f"Some ages have neither a fitted nor a crude rate in {spans(lacking)}. Ask for other years."
            )
        return values


class Block:
    """One group on one block of paths. Arrays have axes (age, year, path). Past years need no `state`."""

    def __init__(self, surface: Surface, group: int, state: State | None, paths: int) -> None:
        self._surface, self._group, self._state, self.paths = surface, group, state, paths

    def _fitted(self, ages: slice, years: range, out: Floats) -> None:
        first = self._surface.origin + 1
        if years.start >= first:
            assert self._state is not None
            self._state.log_rates(ages, slice(years.start - first, years.stop - first), out)
            return
        past = range(years.start, min(first, years.stop))
        out[:, : len(past)] = self._surface.past(self._group, ages, past)[..., None]
        if years.stop > first:
            out[:, len(past) :] = self._fitted_log_rates(ages, range(first, years.stop))

    def _fitted_log_rates(self, ages: slice, years: range) -> Floats:
        out = np.empty((ages.stop - ages.start, len(years), self.paths))
        self._fitted(ages, years, out)
        return out

    def log_rates(self, ages: range, years: range) -> Floats:
        surface = self._surface
        if ages[-1] > surface.top_age:
            return np.log(self.rates(ages, years))
        rows = surface._interval[ages.start - surface.first_age : ages.stop - surface.first_age]
        values = self._fitted_log_rates(slice(int(rows[0]), int(rows[-1]) + 1), years)
        return values if len(values) == len(rows) else values[rows - rows[0]]

    def rates(self, ages: range, years: range) -> Floats:
        """Central death rates at single ages. Within a band the rate is constant."""
        surface = self._surface
        if ages[-1] <= surface.top_age:
            values = self.log_rates(ages, years)
            return np.exp(values, out=values)
        rows = surface._interval[ages.start - surface.first_age :]
        beyond = np.arange(max(ages.start, surface.top_age + 1), ages.stop, dtype=np.float64)
        middles = surface.plan.design.middles
        first = min([surface._closure_from, *rows[:1].tolist()])
        count = len(middles) - first
        table = np.empty((count + len(beyond), len(years), self.paths))
        self._fitted(slice(first, len(middles)), years, table[:count])
        np.exp(table[:count], out=table[:count])
        flat = table.reshape(len(table), -1)
        top = flat[surface._closure_from - first : count]
        flat[count:] = surface.plan.settings.closure.extend(middles[surface._closure_from :], top, beyond)
        if len(rows) and len(rows) != len(middles) - rows[0]:
            return table[np.append(rows - first, np.arange(count, len(table)))]
        return table[count - len(rows) :]
