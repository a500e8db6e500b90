"""The value of payments on every path, from any rates.

With p the chance of surviving a year of age, v the discount and g what the year pays, a value obeys

    V[x, t] = g[x, t] + v p[x, t] V[x + 1, t'],    t' = t on a period basis, and t + 1 along a cohort.

Payments that depend on the time since valuation are instead summed forwards, against the share still alive.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._threads import thread_map
from projmort.lifetable.survival import accumulate_backward
from projmort.valuation.payments import End, Payments
from projmort.valuation.rates import Block, Rates

# Rates are built this many at a time: few enough for the cache, and enough that threads seldom wait on each other.
_CHUNK = 480_000


def runs(years: Ints, longest: int) -> Iterator[tuple[slice, range]]:
    """Consecutive years, no more than `longest` at a time, with their positions."""
    first = 0
    for end in range(1, len(years) + 1):
        if end == len(years) or years[end] != years[end - 1] + 1 or end - first >= longest:
            yield slice(first, end), range(int(years[first]), int(years[end - 1]) + 1)
            first = end


def log_rates(source: Rates, group: int, years: Ints, ages: Ints) -> Floats:
    """With axes (year, age, path), like everything here."""
    values = np.empty((len(years), len(ages), source.path_count))
    span = range(int(ages[0]), int(ages[-1]) + 1)
    rows = slice(None) if len(span) == len(ages) else ages - ages[0]

    def fill(paths: slice, block: Block) -> None:
        for place, run in runs(years, _CHUNK // (len(span) * block.paths)):
            values[place, :, paths] = block.log_rates(span, run)[rows].swapaxes(0, 1)

    thread_map(lambda pair: fill(*pair), source.blocks(group, int(years[-1])))
    return values


def cohort_log_rates(source: Rates, group: int, year: int, ages: range) -> Floats:
    """With axes (age, path), for the lives that have the first of `ages` in `year`."""
    values = np.empty((len(ages), source.path_count))
    for paths, block in source.blocks(group, year + len(ages) - 1):
        for step in range(len(ages)):
            values[step, paths] = block.log_rates(ages[step : step + 1], range(year + step, year + step + 1))[
                0, 0
            ]
    return values


def last_age(source: Rates, ages: Ints, payments: Payments, to_age: int | None) -> int:
    """The oldest age whose rate has a bearing."""
    return min(source.ages[-1] if to_age is None else to_age - 1, int(ages[-1]) + payments.years - 1)


def period_values(
    source: Rates, group: int, years: Ints, ages: Ints, payments: Payments, to_age: int | None
) -> Floats:
    values = np.empty((len(years), len(ages), source.path_count))
    span = range(int(ages[0]), last_age(source, ages, payments, to_age) + 1)

    def fill(paths: slice, block: Block) -> None:
        for place, run in runs(years, _CHUNK // (len(span) * block.paths)):
            rates, target = block.rates(span, run), values[place, :, paths].swapaxes(0, 1)
            if payments.timeless:
                recursion = payments.recursion(rates, 0, "open" if to_age is None else "closed")
                target[:] = accumulate_backward(*recursion)[ages - span.start]
                continue
            for own, age in zip(target, ages - span.start, strict=True):
                ahead = rates[age : age + payments.years].copy()
                durations = np.arange(len(ahead))[:, None, None]
                end: End = "open" if span[age + len(ahead) - 1] == source.ages[-1] else None
                own[:] = accumulate_backward(*payments.recursion(ahead, durations, end))[0]

    thread_map(lambda pair: fill(*pair), source.blocks(group, int(years[-1])))
    return values


def cohort_values(
    source: Rates, group: int, years: Ints, ages: Ints, payments: Payments, to_age: int | None
) -> Floats:
    """Each cohort is followed to its end, however far past the horizon that lies."""
    values = np.zeros((len(years), len(ages), source.path_count))
    last = last_age(source, ages, payments, to_age)
    longest = min(payments.years, last + 1 - int(ages[0]))

    def fill(paths: slice, block: Block) -> None:
        if payments.timeless:
            end: End = "open" if to_age is None else "closed"
            _sweep(block, years, ages, payments, last, end, values[..., paths])
        else:
            _forwards(block, years, ages, payments, source.ages[-1], values[..., paths])

    thread_map(lambda pair: fill(*pair), source.blocks(group, int(years[-1]) + longest - 1))
    return values


def _forwards(block: Block, years: Ints, ages: Ints, payments: Payments, last: int, out: Floats) -> None:
    """Go forward through the years once, carrying the share alive of the cohorts that start in each of `years`."""
    assert payments.amounts is not None
    youngest, oldest, starts = int(ages[0]), int(ages[-1]), years.tolist()
    longest = min(payments.years, last + 1 - youngest)
    alive = np.ones((len(years), len(ages), block.paths))
    for year in range(starts[0], starts[-1] + longest):
        times = {place: year - start for place, start in enumerate(starts) if 0 <= year - start < longest}
        if not times:
            continue
        span = range(youngest + min(times.values()), min(last, oldest + max(times.values())) + 1)
        step, surviving = payments.surviving(block.rates(span, range(year, year + 1))[:, 0])
        if span[-1] == last:
            step[-1] = 0.0
        for place, time in times.items():
            rows = ages[ages + time <= last] + time - span.start
            if payments.amounts[time].any():
                out[place, : len(rows)] += alive[place, : len(rows)] * payments.gain(step[rows], time)
            alive[place, : len(rows)] *= surviving[rows]


def _sweep(
    block: Block, years: Ints, ages: Ints, payments: Payments, last: int, end: End, out: Floats
) -> None:
    """Go back through the years once, carrying the value at every age that some cohort then has."""
    youngest, first, final = int(ages[0]), int(years[0]), int(years[-1])
    longest = min(payments.years, last + 1 - youngest)
    later = np.zeros((last + 2 - youngest, block.paths))
    places = {int(year): place for place, year in enumerate(years)}
    for year in range(final + longest - 1, first - 1, -1):
        span = range(youngest + max(0, year - final), min(last, int(ages[-1]) + year - first) + 1)
        rates = block.rates(span, range(year, year + 1))[:, 0]
        gain, carry = payments.recursion(rates, year - first, end if span[-1] == last else None)
        low, high = span.start - youngest, span.stop - youngest
        carry *= later[low + 1 : high + 1]
        np.add(gain, carry, out=later[low:high])
        if year in places:
            out[places[year]] = later[ages - youngest]
