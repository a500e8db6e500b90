"""From indices through rates to the recursion of `recursions`, with no array of rates in between.

Every innermost loop runs over a tile of paths, which stays in the cache and fills the vector registers. A call of the
library's exp or log would keep a loop scalar, so they are polynomials here, good to about 1e-14:

    exp x = 2^k exp(x - k log 2),             with k the whole number nearest to x / log 2
    log x = k log 2 + 2 atanh((f - 1)/(f + 1)),  with f = x / 2^k within a factor of sqrt 2 of one
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial

from projmort._arrays import Floats, Ints
from projmort.valuation.kernel.compiling import compiled, inlined
from projmort.valuation.kernel.layout import HIGHEST, LOWEST, TILE, Layout, Link

_LOG_2 = math.log(2)
# Adding this rounds a number to a whole one, and leaves that in the lowest bits.
_ROUNDER = 1.5 * 2.0**52
_ROOT_OF_HALF = int(np.float64(0.5**0.5).view(np.int64))
# Up to this rate the years lived are a polynomial too, which saves an exponential and a division.
_USUAL_RATE = 2.0


def _interpolated(function: Callable[[Floats], Floats], degree: int, low: float, high: float) -> Floats:
    """The coefficients, lowest first, of the polynomial through the function's values at Chebyshev's points."""
    return np.array(Chebyshev.interpolate(function, degree, [low, high]).convert(kind=Polynomial).coef)


_EXP = _interpolated(np.exp, 9, -_LOG_2 / 2, _LOG_2 / 2)
_LIVED = _interpolated(lambda rate: -np.expm1(-rate) / rate, 11, 0.0, _USUAL_RATE)
_ATANH = 2 / np.arange(1.0, 21.0, 2.0)


@inlined
def _polynomial(c: Floats, x: float) -> float:
    """Of degree 9 or 11. Horner's rule on the even and the odd powers apart, which the processor runs side by side."""
    # Written out: for some processors the compiler would keep a loop here, and then not vectorise the one round it.
    square, even, odd = x * x, c[-2], c[-1]
    if len(c) == 12:
        even, odd = even * square + c[8], odd * square + c[9]
    even = (((even * square + c[6]) * square + c[4]) * square + c[2]) * square + c[0]
    odd = (((odd * square + c[7]) * square + c[5]) * square + c[3]) * square + c[1]
    total: float = even + x * odd
    return total


@inlined
def _exp(x: float) -> float:
    """For x between -700 and 700."""
    rounded = x * (1 / _LOG_2) + _ROUNDER
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    return _polynomial(_EXP, x - (rounded - _ROUNDER) * _LOG_2) * power


@inlined
def _log1p(x: float) -> float:
    """For positive x."""
    whole = 1.0 + x
    bits = np.float64(whole).view(np.int64)
    power = (bits - _ROOT_OF_HALF) >> 52
    fraction = np.int64(bits - (power << 52)).view(np.float64)
    # A small x has lost digits in the sum, so it stands for itself.
    ratio = (fraction - 1.0 if whole >= 2 * 0.5**0.5 else x) / (fraction + 1.0)
    logarithm: float = np.int32(power) * _LOG_2 + ratio * _polynomial(_ATANH, ratio * ratio)
    return logarithm


@inlined
def _within(x: float, low: float, high: float) -> float:
    x = low if x < low else x
    return high if x > high else x


@inlined
def _term(layout: Layout, row: int, year: int, term: int, first: int) -> tuple[float, Floats]:
    series = layout.table[layout.starts[row, term] + layout.steps[term] * year]
    return layout.by_age[row, term] * layout.by_year[year, term], series[first:]


@inlined
def _predictor(layout: Layout, row: int, year: int, first: int, out: Floats) -> None:
    """In one cell, on the paths from `first` on."""
    for term in range(0, len(layout.steps), 4):
        a, one = _term(layout, row, year, term, first)
        b, two = _term(layout, row, year, term + 1, first)
        c, three = _term(layout, row, year, term + 2, first)
        d, four = _term(layout, row, year, term + 3, first)
        for path in range(len(out)):
            before = out[path] if term else 0.0
            out[path] = before + a * one[path] + b * two[path] + c * three[path] + d * four[path]
    for term in range(layout.products.shape[1]):
        profile = layout.table[layout.products[row, term, 0]][first:]
        index = layout.table[layout.products[row, term, 1] + year][first:]
        for path in range(len(out)):
            out[path] += profile[path] * index[path]


@inlined
def _to_rates(link: int, values: Floats) -> None:
    highest = HIGHEST[link]
    for path in range(len(values)):
        values[path] = _exp(_within(values[path], LOWEST, highest))
    if link == Link.LOGIT_Q:
        for path in range(len(values)):
            values[path] = _log1p(values[path])
    elif link == Link.LOGIT_M:
        for path in range(len(values)):
            values[path] /= 1.0 + values[path]


@compiled
def fill(layout: Layout, rows: Ints, first_year: int, as_rates: bool, out: Floats) -> None:
    """Fill `out`, with axes (age, year, path), with the predictor or with the rates."""
    highest = HIGHEST[layout.link]
    for first in range(0, out.shape[2], TILE):
        for year in range(out.shape[1]):
            for age in range(len(rows)):
                values = out[age, year][first : first + TILE]
                _predictor(layout, rows[age], first_year + year, first, values)
                if as_rates:
                    _to_rates(layout.link, values)
                else:
                    for path in range(len(values)):
                        values[path] = _within(values[path], LOWEST, highest)


@inlined
def _live(rates: Floats, values: Floats) -> None:
    """One year of age back, for life expectancy."""
    unusual = False
    for path in range(len(values)):
        unusual |= rates[path] > _USUAL_RATE
    if unusual:
        for path in range(len(values)):
            dying = -math.expm1(-rates[path])
            values[path] += dying / rates[path] - dying * values[path]
    else:
        for path in range(len(values)):
            values[path] += _polynomial(_LIVED, rates[path]) * (1.0 - rates[path] * values[path])


@inlined
def _surviving(hazard: float) -> float:
    return 0.0 if hazard > 700.0 else _exp(-hazard)


@inlined
def _pay(rates: Floats, amounts: Floats, discount: float, values: Floats) -> None:
    """One year of age back, for payments at equal steps, by Horner's rule from the last. Overwrites `rates`."""
    steps, last = len(amounts) - 1, amounts[-1]
    length = 1.0 / steps
    for path in range(len(values)):
        rates[path] = _surviving(rates[path] * length)
        values[path] = last + discount * values[path]
    for step in range(steps - 1, -1, -1):
        amount = amounts[step]
        for path in range(len(values)):
            values[path] = amount + rates[path] * values[path]


@compiled
def accumulate(
    layout: Layout,
    rows: Ints,
    first_age: int,
    lines: Ints,
    slope: int,
    open_age: int,
    amounts: Floats,
    discount: float,
    values: Floats,
    targets: Ints,
    out: Floats,
    scratch: Floats,
) -> None:
    """Carry `values`, with axes (line, path), back through the ages that have `rows`.

    A line of the Lexis diagram is its youngest age, its oldest, and the year in which it has the youngest. Its
    `slope` is 1 for a cohort and 0 for a period. `amounts` are as in `Payments`, with no rows for the years lived.
    The value so many years along a line is copied to that row of `out` which `targets` names, if any.
    """
    for first in range(0, values.shape[1], TILE):
        for line in range(len(lines)):
            youngest, oldest, year = lines[line, 0], lines[line, 1], lines[line, 2]
            own = values[line][first : first + TILE]
            rates = scratch[: len(own)]
            for age in range(min(oldest, first_age + len(rows) - 1), max(youngest, first_age) - 1, -1):
                duration = age - youngest
                _predictor(layout, rows[age - first_age], year + slope * duration, first, rates)
                _to_rates(layout.link, rates)
                paid = min(duration, len(amounts) - 1)
                if age == open_age:
                    for path in range(len(own)):
                        own[path] = 1.0 / rates[path] if paid < 0 else amounts[paid, 0]
                elif paid < 0:
                    _live(rates, own)
                else:
                    _pay(rates, amounts[paid], discount, own)
                if duration < targets.shape[1] and targets[line, duration] >= 0:
                    target = out[targets[line, duration]][first:]
                    for path in range(len(own)):
                        target[path] = own[path]
