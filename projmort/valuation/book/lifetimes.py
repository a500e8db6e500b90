"""Who dies when: one lifetime for each member and spouse on each path.

A life dies when its multiplier times its cumulative hazard since the valuation date reaches a standard exponential
draw. The year is found by bisection, and the time within it from the two cells that the life meets in that year.
Given the rates, all lives are independent.
"""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._threads import thread_map
from projmort.valuation.book.lives import Hazards, Lives
from projmort.valuation.book.pensions import NO_SPOUSE, Book, Family, Pensions
from projmort.valuation.payments import INSTANT, Interest
from projmort.valuation.rates import Rates

# Lifetimes drawn at a time: few enough for the cache.
_CHUNK = 60_000


def simulate_book(
    book: Book, kind: Ints, amounts: Floats, source: Rates, interest: Interest, seed: int
) -> tuple[Floats, Floats]:
    """The present values with axes (part, path), and the variance over the paths of each member's.

    `kind` and `amounts` are each member's.
    """
    values, moments = np.zeros((book.part_count, source.path_count)), np.zeros((2, len(kind)))
    order = np.argsort(kind, kind="stable")

    def add(family: Family) -> None:
        # A section's kinds are consecutive.
        spans = [np.searchsorted(kind[order], [each.rows[0], each.rows[-1] + 1]) for each in family.sections]
        for paths, blocks in family.blocks(source):
            hazards, count = family.hazards(blocks, np.float32), paths.stop - paths.start
            key = (family.sections[0].group, paths.start)
            random = np.random.Generator(np.random.SFC64(np.random.SeedSequence([seed, 1], spawn_key=key)))
            for first, end in spans:
                for members in _chunks(book, kind, order[first:end], count):
                    pensions = Pensions(book, kind[members])
                    paid = (
                        _present_values(pensions, hazards, interest, random, count) * amounts[members, None]
                    )
                    parts = np.unique(pensions.parts)
                    values[parts, paths] += (pensions.parts == parts[:, None]) @ paid
                    moments[:, members] += [paid.sum(axis=1), np.einsum("ij,ij->i", paid, paid)]

    thread_map(add, book.families())
    mean, square = moments / source.path_count
    return values, np.maximum(square - mean**2, 0.0)


def _chunks(book: Book, kind: Ints, members: Ints, paths: int) -> list[Ints]:
    """A few at a time, with one frequency."""
    frequencies = book.columns["frequency"][kind[members]]
    chunks = []
    for frequency in np.unique(frequencies):
        alike = members[frequencies == frequency]
        size = max(1, _CHUNK // max(paths, int(frequency) * book.years))
        chunks += np.split(alike, range(size, len(alike), size))
    return chunks


def _present_values(
    pensions: Pensions,
    hazards: dict[int, Hazards],
    interest: Interest,
    random: np.random.Generator,
    paths: int,
) -> Floats:
    """Of an amount of 1, with axes (pension, path)."""
    schedule, size = pensions.schedule(interest), len(pensions.rows)
    frequency, slots = schedule.phases.shape[1], schedule.sizes[0].size
    # The value of the first n slots for a payment, counted from 1 January.
    worth = schedule.sizes * schedule.discount
    totals = np.pad(worth.swapaxes(1, 2).reshape(len(worth), -1).cumsum(axis=1), [(0, 0), (1, 0)])
    firsts = np.arange(len(worth))[:, None] * (slots + 1)

    def until(times: Floats) -> Floats:
        count = np.clip((times - schedule.phases[:, :1]) * frequency + 1, 0, slots)
        return np.asarray(totals.ravel().take(firsts + count.astype(np.int64)))

    deaths = _death_times(pensions.members, hazards[pensions.group], random, paths)
    own = until(deaths)
    if pensions["guarantee"].any():
        guaranteed = (schedule.guaranteed * worth).sum(axis=(1, 2))
        own = np.maximum(own, guaranteed[:, None] * (deaths >= pensions.starts[:, None] - INSTANT))
    values = pensions["own"][:, None] * own
    if pensions.spouse_group != NO_SPOUSE:
        other = until(_death_times(pensions.spouses, hazards[pensions.spouse_group], random, paths))
        if (pensions["probability"] < 1).any():
            other *= random.random((size, paths), np.float32) < pensions["probability"][:, None]
        # Payments are never negative, so the smaller value is that until the first death.
        values += pensions["spouse"][:, None] * other + pensions["both"][:, None] * np.minimum(own, other)
    return values


def _death_times(lives: Lives, hazards: Hazards, random: np.random.Generator, paths: int) -> Floats:
    """Since 1 January, with axes (life, path). The hazards are summed in single precision."""
    start, (_, length, width) = lives.lexis.start, hazards.table.shape
    rows, fraction = (
        np.searchsorted(hazards.cohorts, lives.cohorts),
        lives.fractions[:, None].astype(np.float32),
    )
    rest, table = 1 - fraction, hazards.table.ravel()
    own, older = table, table[length * width :]
    before = np.minimum(np.float32(start), rest)
    target = random.standard_exponential((len(rows), paths), np.float32)
    target /= lives.multipliers[:, None].astype(np.float32)
    target += before * hazards.table[rows, 1] + (start - before) * hazards.table[rows + 1, 1]
    origin = rows[:, None] * (length * width) + np.arange(paths) % width
    # The year of death lies in a window of `size` years from `place`.
    place, size = origin.copy(), min(length - 1, int(lives.ends.max()) + 1)
    while size > 1:
        ahead = size // 2 * width
        reached = rest * own[ahead:].take(place) + fraction * older[ahead:].take(place) <= target
        place += reached * ahead
        size -= size // 2
    now, next_now = own.take(place), older.take(place)
    first, second = own[width:].take(place) - now, older[width:].take(place) - next_now
    left = target - rest * now - fraction * next_now
    tiny = np.float32(1e-20)
    within = np.where(
        left < first * rest, left / (first + tiny), rest + (left - first * rest) / (second + tiny)
    )
    times = (place - origin) // width + np.minimum(within, 1.0).astype(np.float64)
    return np.asarray(np.clip(times, start + INSTANT, lives.ends[:, None]))
