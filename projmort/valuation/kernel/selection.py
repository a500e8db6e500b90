"""Exact order statistics in linear time: values are counted into buckets, and only the wanted buckets are sorted."""

import numpy as np
from numpy.typing import NDArray

from projmort._arrays import Bools, Floats, Ints
from projmort.valuation.kernel.compiling import compiled, inlined

# Sorting by insertion takes quadratic time, so a row with a fuller bucket is left to the caller.
_FULLEST = 500


def order_statistics(values: Floats, ranks: Ints) -> tuple[Floats, Bools]:
    """The values of these ascending ranks in each row, and the rows for which they were not found."""
    rows, paths = values.shape
    found, failed = np.empty((rows, len(ranks))), np.zeros(rows, np.bool_)
    counts = np.empty(min(paths // 8 + 3, 2**16), np.int32)
    scratch = np.empty(paths, np.uint16), counts, np.empty_like(counts), np.empty_like(ranks), np.empty(paths)
    _select(_read_only(values), ranks, found, failed, *scratch)
    return found, failed


def between(values: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints, Floats]:
    """As in `sampling`."""
    values, (below, inside) = _read_only(values), np.empty((2, len(values)), np.int64)
    _count(values, low, high, below, inside)
    kept = np.full((len(values), inside.max() + 1), np.inf)
    _keep(values, low, high, kept)
    return below, inside, kept


def _read_only(values: Floats) -> Floats:
    """Numba would compile again for each kind of array."""
    view = np.ascontiguousarray(values).view()
    view.flags.writeable = False
    return view


@inlined
def _count_buckets(row: Floats, buckets: NDArray[np.uint16], counts: NDArray[np.int32]) -> None:
    """Of equal widths over the range of a sample. The end buckets take what lies beyond, and the last takes NaN."""
    low = high = row[0]
    for path in range(0, len(row), 61):
        low, high = min(low, row[path]), max(high, row[path])
    last = len(counts) - 1.0
    scale = last / (high - low)
    for path in range(len(row)):
        place = (row[path] - low) * scale
        place = place if place < last else last
        buckets[path] = np.int32(place if place > 0.0 else 0.0)
    for bucket in range(len(counts)):
        counts[bucket] = 0
    for path in range(len(row)):
        counts[buckets[path]] += 1


@inlined
def _reserve(counts: NDArray[np.int32], ranks: Ints, slots: NDArray[np.int32], places: Ints) -> int:
    """Give each bucket that holds a rank its first slot, and each rank its place. Gives the slots taken, or -1."""
    passed = taken = wanted = 0
    for bucket in range(len(counts)):
        count, slots[bucket] = counts[bucket], -1
        if wanted < len(ranks) and ranks[wanted] < passed + count:
            if count > _FULLEST:
                return -1
            while wanted < len(ranks) and ranks[wanted] < passed + count:
                places[wanted] = taken + ranks[wanted] - passed
                wanted += 1
            slots[bucket] = taken
            taken += count
        passed += count
    return taken


@compiled
def _select(
    values: Floats,
    ranks: Ints,
    found: Floats,
    failed: Bools,
    buckets: NDArray[np.uint16],
    counts: NDArray[np.int32],
    slots: NDArray[np.int32],
    places: Ints,
    picked: Floats,
) -> None:
    for number in range(len(values)):
        row = values[number]
        _count_buckets(row, buckets, counts)
        taken = _reserve(counts, ranks, slots, places)
        if taken < 0:
            failed[number] = True
            continue
        for path in range(len(row)):
            if slots[buckets[path]] >= 0:
                picked[slots[buckets[path]]] = row[path]
                slots[buckets[path]] += 1
        for place in range(taken):
            value = picked[place]
            failed[number] |= value != value
            while place > 0 and picked[place - 1] > value:
                picked[place] = picked[place - 1]
                place -= 1
            picked[place] = value
        for wanted in range(len(ranks)):
            found[number, wanted] = picked[places[wanted]]


@compiled
def _count(values: Floats, low: Floats, high: Floats, below: Ints, inside: Ints) -> None:
    for number in range(len(values)):
        row, least, most, under, within = values[number], low[number], high[number], 0, 0
        for path in range(len(row)):
            under += row[path] <= least
            within += (row[path] > least) & (row[path] < most)
        below[number], inside[number] = under, within


@compiled
def _keep(values: Floats, low: Floats, high: Floats, kept: Floats) -> None:
    for number in range(len(values)):
        row, least, most, own, place = values[number], low[number], high[number], kept[number], np.uint64(0)
        # Every value is written and most are overwritten, which is quicker than a branch.
        for path in range(len(row)):
            own[place] = row[path]
            place += np.uint64((row[path] > least) & (row[path] < most))
        own[place] = np.inf
