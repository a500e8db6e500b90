"""The value of payments on every path, from any rates.

With p the chance of surviving a year of age, v the discount and g what the year pays, a value obeys

    V[x, t] = g[x, t] + v p[x, t] V[x + 1, t'],    t' = t on a period basis, and t + 1 along a cohort.

Payments that depend on the time since valuation are instead summed forwards, against the share still alive.
That is NumPy's route, which takes any rates. Bilinear ones go to the compiled kernel, and the two test each other.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._threads import thread_map
from projmort.lifetable.survival import accumulate_backward
from projmort.valuation.bilinear import Piece
from projmort.valuation.kernel.layout import TILE, aligned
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


def _on_blocks(source: Rates, group: int, until: int, fill: Callable[[slice, Block], None]) -> None:
    thread_map(lambda pair: fill(*pair), source.blocks(group, until), light=True)


def log_rates(source: Rates, group: int, years: Ints, ages: Ints) -> Floats:
    """With axes (year, age, path), like everything here."""
    values = np.empty((len(years), len(ages), source.path_count))
    span = range(int(ages[0]), int(ages[-1]) + 1)
    rows = slice(None) if len(span) == len(ages) else ages - ages[0]

    def fill(paths: slice, block: Block) -> None:
        for place, run in runs(years, _CHUNK // (len(span) * block.paths)):
            values[place, :, paths] = block.log_rates(span, run)[rows].swapaxes(0, 1)

    _on_blocks(source, group, int(years[-1]), fill)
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
        left = _compiled(block, years, ages, payments, span, source.ages[-1], to_age, 0, values[..., paths])
        for place, run in runs(years[:left], _CHUNK // (len(span) * block.paths)):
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

    _on_blocks(source, group, int(years[-1]), fill)
    return values


def cohort_values(
    source: Rates, group: int, years: Ints, ages: Ints, payments: Payments, to_age: int | None
) -> Floats:
    """Each cohort is followed to its end, however far past the horizon that lies."""
    values = np.zeros((len(years), len(ages), source.path_count))
    last = last_age(source, ages, payments, to_age)
    longest = min(payments.years, last + 1 - int(ages[0]))

    def fill(paths: slice, block: Block) -> None:
        span = range(int(ages[0]), last + 1)
        left = _compiled(block, years, ages, payments, span, source.ages[-1], to_age, 1, values[..., paths])
        if left and payments.timeless:
            end: End = "open" if to_age is None else "closed"
            _sweep(block, years[:left], ages, payments, last, end, values[:left, :, paths])
        elif left:
            _forwards(block, years[:left], ages, payments, source.ages[-1], values[:left, :, paths])

    _on_blocks(source, group, int(years[-1]) + longest - 1, fill)
    return values


def _compiled(
    block: Block,
    years: Ints,
    ages: Ints,
    payments: Payments,
    span: range,
    last: int,
    to_age: int | None,
    slope: int,
    out: Floats,
) -> int:
    """Fill `out` in the years that the block has bilinear rates for. Gives the number of earlier years."""
    pieces = block.pieces(span)
    left = int(np.searchsorted(years, max(piece.first_year for piece in pieces))) if pieces else len(years)
    if left < len(years):
        lines, targets = _lines(years[left:], ages, payments, span[-1], slope)
        values, found = aligned(len(lines), block.paths), np.empty((out[left:, :, 0].size, block.paths))
        values[:] = payments.final
        along = partial(_along, lines, targets, slope, payments, last if to_age is None else -1)
        for piece in reversed(pieces):
            if piece.places is None:
                along(piece, values, found)
            else:
                own = values.take(piece.places, axis=1), found.take(piece.places, axis=1)
                along(piece, *own)
                values[:, piece.places], found[:, piece.places] = own
        out[left:] = found.reshape(-1, len(ages), block.paths)
    return left


def _lines(years: Ints, ages: Ints, payments: Payments, oldest: int, slope: int) -> tuple[Ints, Ints]:
    """The lines of the Lexis diagram and their targets, as the kernel takes them. Cells count by year, then age."""
    year, age = (each.ravel() for each in np.meshgrid(years, ages, indexing="ij"))
    cells = np.arange(len(age))
    # Where the time since valuation does not matter, one line serves all the cells on it, and its first starts it.
    keys = year - slope * age if payments.timeless else cells
    _, firsts, line = np.unique(keys, return_index=True, return_inverse=True)
    durations = age - age[firsts][line]
    targets = np.full((len(firsts), durations.max() + 1), -1)
    targets[line, durations] = cells
    ends = np.minimum(age[firsts] + payments.years - 1, oldest)
    return np.column_stack([age[firsts], ends, year[firsts]]), targets


def _along(
    lines: Ints,
    targets: Ints,
    slope: int,
    payments: Payments,
    open_age: int,
    piece: Piece,
    values: Floats,
    out: Floats,
) -> None:
    from projmort.valuation.kernel.life_table import accumulate

    lines = lines - np.array([0, 0, piece.first_year], np.int64)
    piece.predictor.require(int((lines[:, 2] + slope * (lines[:, 1] - lines[:, 0])).max()) + 1)
    amounts = np.empty((0, 0)) if payments.amounts is None else np.array(payments.amounts, ndmin=2, order="C")
    where = piece.predictor.layout, piece.rows, piece.ages.start, lines, slope, open_age
    accumulate(*where, amounts, payments.discount, values, targets, out, aligned(1, TILE)[0])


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
