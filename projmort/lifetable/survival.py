"""From central death rates to survival and expectations, with a constant force within each age.

Age is the first axis of every array. Any further axes, such as paths, are carried along.
"""

import numpy as np

from projmort._arrays import Floats, Ints

LAST_AGE = 120

# Stands in for a rate of zero, so that (1 - p)/m takes its limit of one year lived.
_TINY_RATE = 1e-200


def death_probability(rates: Floats) -> Floats:
    """q = 1 - exp(-m)."""
    return -np.expm1(-rates)


def year_of_age(rates: Floats, *, overwrite: bool = False) -> tuple[Floats, Floats]:
    """The years lived within each age, (1 - p)/m, and the probability p = exp(-m) of surviving it."""
    lived = np.subtract(-_TINY_RATE, rates, out=rates if overwrite else None)
    surviving = np.expm1(lived)
    np.divide(surviving, lived, out=lived)
    surviving += 1.0
    return lived, surviving


def accumulate_backward(gain: Floats, carry: Floats) -> Floats:
    """The recursion v_x = gain_x + carry_x v_{x+1}, with nothing after the last age. Overwrites both.

    Years lived and survival make it life expectancy; payments and discounted survival make it an annuity.
    """
    if gain.ndim == 1:
        return accumulate_backward(gain[:, None], carry[:, None])[:, 0]
    later = gain[-1]
    for now, carried in zip(gain[-2::-1], carry[-2::-1], strict=True):
        carried *= later
        now += carried
        later = now
    return gain


def expectations(rates: Floats, *, open_ended: bool = True) -> Floats:
    """Complete life expectancy at each age. The last age lasts for ever, or one year if not `open_ended`."""
    lived, surviving = year_of_age(rates)
    if open_ended:
        lived[-1] = 1.0 / rates[-1]
    return accumulate_backward(lived, surviving)


def age_reached(ages: Ints, forces: Floats, hazards: Floats) -> Floats:
    """The ages at which the cumulative hazard reaches `hazards`. The last of the `forces` lasts for ever."""
    totals = np.r_[0.0, np.cumsum(forces[:-1] * np.diff(ages[: len(forces)]))]
    interval = np.searchsorted(totals, hazards, side="right") - 1
    reached: Floats = ages[interval] + (hazards - totals[interval]) / forces[interval]
    return reached
