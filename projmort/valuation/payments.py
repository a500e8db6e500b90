"""Payments that depend on a life. Life expectancy, survival and annuities are each the value of some.

An annuity of 1 a year, paid n times a year after d years, makes its payments j = 0, 1, 2 ... of

    (1 + escalation)^floor(j / n) / n    at time    d + j / n,  or  d + (j + 1) / n  in arrears,

while j / n < term. Those with j / n < guarantee go to whoever was alive at d, and the rest to whoever is alive then.
The force of mortality m is constant within a year of age, so exp(-m s) survive a fraction s of it. See Dickson, Hardy
and Waters, Actuarial Mathematics for Life Contingent Risks.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, Ints, choice, count
from projmort.errors import SettingError
from projmort.lifetable.survival import year_of_age

Interest = float | Sequence[float] | Mapping[int, float] | pd.Series
Timing = Literal["advance", "arrears"]

# Whether the last age of some rates lasts for ever, lasts a year and ends the table, or has others after it.
End = Literal["open", "closed"] | None

LONGEST = 200
MOST_FREQUENT = 365
LONGEST_GUARANTEE = 100
# Times closer than this many years are the same time, whatever the rounding says.
INSTANT = 1e-9


@dataclass(frozen=True)
class Payments:
    """Each year pays `amounts` to those alive at equal steps from its start to its end; or, if None, 1 throughout it.

    `amounts` is one row, and each year is worth `discount` times the one before; or it has a row of present values
    for each year since valuation. Those who outlive the last age get `final`.
    """

    amounts: Floats | None
    discount: float = 1.0
    final: float = 0.0

    @property
    def timeless(self) -> bool:
        """Whether a life's value is the same whenever its payments began."""
        return self.amounts is None or self.amounts.ndim == 1

    @property
    def years(self) -> int:
        return LONGEST if self.amounts is None or self.timeless else len(self.amounts)

    def recursion(self, rates: Floats, durations: int | Ints, end: End) -> tuple[Floats, Floats]:
        """The gain and the carry at each age, for `accumulate_backward`. Overwrites `rates`."""
        if self.amounts is None:
            for_ever = 1.0 / rates[-1] if end == "open" else None
            gain, carry = year_of_age(rates, overwrite=True)
            if for_ever is not None:
                gain[-1] = for_ever
        else:
            step, carry = self.surviving(rates)
            if end == "open":
                # As in a life table, q is 1 at the last age.
                step[-1] = 0.0
            gain = self.gain(step, durations)
        if self.final and end is not None:
            gain[-1] += self.final * carry[-1]
        if self.discount != 1:
            carry *= self.discount
        return gain, carry

    def surviving(self, rates: Floats) -> tuple[Floats, Floats]:
        """The chances of surviving one step and the whole year, which may be one array. Overwrites `rates`."""
        assert self.amounts is not None
        steps = self.amounts.shape[-1] - 1
        year = np.exp(np.negative(rates, out=rates), out=rates if steps == 1 else None)
        return year if steps == 1 else np.exp(rates / steps), year

    def gain(self, step: Floats, durations: int | Ints) -> Floats:
        """What a year pays to a life at its start: a polynomial in the chance of surviving a step."""
        assert self.amounts is not None
        amounts = self.amounts if self.timeless else np.moveaxis(self.amounts[durations], -1, 0)
        gain: Floats = step * amounts[-1]
        for amount in amounts[-2:0:-1]:
            gain += amount
            gain *= step
        gain += amounts[0]
        return gain


YEARS_LIVED = Payments(None)
REACHING_THE_END = Payments(np.zeros(2), final=1.0)


def survival_for(duration: int) -> Payments:
    amounts = np.zeros((min(count("duration", duration), LONGEST), 2))
    amounts[-1, -1] = 1.0
    return Payments(amounts)


def yearly_rate(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 0.5:
        raise SettingError(
            f"{name} must be a yearly rate between -0.5 and 0.5, such as 0.03 for 3%, not {value!r}."
        )
    return float(value)


def _term(term: object) -> int:
    # A curve read from a file often has terms such as 5.0.
    return count(
        "Each term of interest", int(term) if isinstance(term, float) and term.is_integer() else term
    )


def spot_curve(interest: Interest) -> float | dict[int, float]:
    """A flat rate, or spot rates by term in whole years. A list gives the terms 1, 2 and so on."""
    if isinstance(interest, Mapping | pd.Series):
        curve = {_term(term): rate for term, rate in interest.items()}
        if len(curve) < len(interest):
            raise SettingError("interest gives a term twice. Keep one spot rate for each.")
        if curve and min(curve) > LONGEST:
            raise SettingError(
                f"The terms of interest are years from now, such as 1 and 10, not {min(curve)}."
            )
    elif isinstance(interest, np.ndarray) and not interest.ndim:
        return yearly_rate("interest", interest.item())
    elif isinstance(interest, Sequence | np.ndarray) and not isinstance(interest, str | bytes):
        curve = dict(enumerate(interest, 1))
    else:
        return yearly_rate("interest", interest)
    if not curve:
        raise SettingError("interest is empty.")
    return {term: yearly_rate(f"interest at term {term}", curve[term]) for term in sorted(curve)}


def discount_factors(interest: Interest, times: Floats) -> Floats:
    """Spot rates are interpolated linearly between their terms, and flat beyond them."""
    curve = spot_curve(interest)
    spot = curve if isinstance(curve, float) else np.interp(times, list(curve), list(curve.values()))
    return np.asarray(np.exp(times * -np.log1p(spot)))


def instalments(
    numbers: Ints | Floats,
    frequency: int,
    escalation: float | Floats,
    term: float | Floats,
    guarantee: float | Floats,
) -> tuple[Floats, Bools]:
    """The size of the payments with these numbers j, and whether each is guaranteed. The arguments broadcast."""
    years = numbers / frequency
    sizes = ((years >= 0) & (years < term - INSTANT)) / frequency
    if np.any(escalation):
        sizes = sizes * np.exp(np.floor(years) * np.log1p(escalation))
    return sizes, np.asarray(years < guarantee - INSTANT)


def checked_frequency(frequency: object) -> int:
    if (number := count("frequency", frequency)) > MOST_FREQUENT:
        raise SettingError(f"frequency is the payments in a year, at most {MOST_FREQUENT}, not {frequency}.")
    return number


def checked_guarantee(years: object) -> float:
    if isinstance(years, bool) or not isinstance(years, Real) or not 0 <= float(years) <= LONGEST_GUARANTEE:
        raise SettingError(f"guarantee must be years, from 0 to {LONGEST_GUARANTEE}, not {years!r}.")
    return float(years)


def annuity_payments(
    interest: Interest,
    timing: str,
    deferred: int,
    escalation: float,
    term: int | None,
    frequency: int,
    guarantee: float,
) -> Payments:
    """1 a year at first."""
    choice("timing", timing, ["advance", "arrears"])
    curve, escalation = spot_curve(interest), yearly_rate("escalation", escalation)
    frequency, guarantee = checked_frequency(frequency), checked_guarantee(guarantee)
    deferred, late = min(count("deferred", deferred, 0), LONGEST), int(timing == "arrears")
    limit = LONGEST if term is None else count("term", term)
    years, steps = np.arange(min(deferred + limit, LONGEST))[:, None], np.arange(frequency)
    numbers = (years - deferred) * frequency + steps
    sizes, guaranteed = instalments(numbers, frequency, escalation, limit, guarantee)
    values = sizes * discount_factors(curve, years + (steps + late) / frequency)
    amounts = np.pad(values * ~guaranteed, [(0, 0), (late, 1 - late)])
    if isinstance(curve, float) and not deferred and not guarantee and term is None:
        return Payments(amounts[0], (1 + escalation) / (1 + curve))
    amounts[deferred : deferred + 1, 0] += values[guaranteed].sum()
    return Payments(amounts)
