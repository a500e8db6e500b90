"""The measures from rates at single ages, with axes (age, year, path). Each is a measure as `paths` takes it.

Future rates come without a population, so a band's death rate is that of the life table: its deaths d over its years
lived L, with a constant force within each single age. Life disparity is then -∫ l log l.
"""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.inequality import lifespan
from projmort.inequality.chiang import following
from projmort.lifetable.survival import accumulate_backward, expectations, year_of_age


def _band_rates(edges: Floats, starts: Ints, rates: Floats, each: Floats | None = None) -> Floats:
    """The life table's d/L in the bands that begin at the positions `starts`. A death counts as `each`."""
    lived, surviving = year_of_age(rates)
    if np.isinf(edges[-1]):
        lived[-1] = 1 / rates[-1]
    for start, end in zip(starts, [*starts[1:], len(rates)], strict=True):
        lived[start + 1 : end] *= np.cumprod(surviving[start : end - 1], axis=0)
    deaths = lived * (rates if each is None else rates * each[:, None, None])
    band_rates: Floats = np.add.reduceat(deaths, starts) / np.add.reduceat(lived, starts)
    return band_rates


def weighted_rate(
    edges: Floats, starts: Ints, each: Floats, weights: Floats, _: int, rates: Floats
) -> Floats:
    return np.tensordot(weights[None], _band_rates(edges, starts, rates, each), 1)


def excess(edges: Floats, starts: Ints, lives: Floats, group: int, own: Floats, reference: Floats) -> Floats:
    apart = _band_rates(edges, starts, own) - _band_rates(edges, starts, reference)
    return np.tensordot(lives[[group]], apart, 1)


def disparity(rows: Ints, last: int, _: int, rates: Floats) -> Floats:
    """Within an age, e† gains the integral of m exp(-m t) e(x + t), which is L - p + m p e'."""
    expectancy = expectations(rates)
    lived, surviving = year_of_age(rates)
    gain = lived - surviving + rates * surviving * following(expectancy)
    gain[last:], surviving[last:] = expectancy[last:], 0.0
    return accumulate_backward(gain, surviving)[rows]


def mode(_: int, rates: Floats) -> Floats:
    middles, log_rates = np.array(lifespan.MODE_AGES) + 0.5, np.log(rates)
    x = middles - middles.mean()
    slope = np.tensordot(x / (x @ x), log_rates, 1)
    return lifespan.peak(middles.mean(), log_rates.mean(axis=0), np.where(slope > 0, slope, np.nan))[None]


def arriaga(starts: Ints, _: int, first: Floats, second: Floats) -> Floats:
    alive = np.exp(second - np.cumsum(second, axis=0))
    ahead = (alive * (expectations(first) - expectations(second)))[starts]
    return ahead - following(ahead)
