"""Payments that depend on a life. Life expectancy, survival and annuities are each the value of some."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, choice, count
from projmort.errors import SettingError
from projmort.lifetable.survival import year_of_age

Interest = float | Sequence[float] | Mapping[int, float] | pd.Series

# Whether the last age of some rates lasts for ever, lasts a year and ends the table, or has others after it.
End = Literal["open", "closed"] | None

_LONGEST = 200


@dataclass(frozen=True)
class Payments:
    """Each year pays `amount` at its "start" or its "end" to those alive then, or "throughout" it.

    `amount` is one number, and each year is worth `discount` times the one before; or it holds the present
    value of each year's payment, by the years since valuation. Those who outlive the last age get `final`.
    """

    when: Literal["start", "end", "throughout"]
    amount: float | Floats = 1.0
    discount: float = 1.0
    final: float = 0.0

    @property
    def timeless(self) -> bool:
        """Whether a life's value is the same whenever its payments began."""
        return not isinstance(self.amount, np.ndarray)

    @property
    def years(self) -> int:
        return len(self.amount) if isinstance(self.amount, np.ndarray) else _LONGEST

    def recursion(self, rates: Floats, durations: int | Ints, end: End) -> tuple[Floats, Floats]:
        """The gain and the carry at each age, for `accumulate_backward`. Overwrites `rates`."""
        if self.when == "throughout":
            gain, carry = year_of_age(rates)
            if end == "open":
                gain[-1] = 1.0 / rates[-1]
        else:
            carry = np.exp(np.negative(rates, out=rates), out=rates)
            gain = np.ones_like(carry) if self.when == "start" else carry.copy()
        if isinstance(self.amount, np.ndarray):
            gain *= self.amount[durations]
        elif self.amount != 1:
            gain *= self.amount
        if self.final and end is not None:
            gain[-1] += self.final * carry[-1]
        if self.discount != 1:
            carry *= self.discount
        return gain, carry


YEARS_LIVED = Payments("throughout")
REACHING_THE_END = Payments("end", 0.0, final=1.0)


def survival_for(duration: int) -> Payments:
    return Payments("end", np.eye(min(count("duration", duration), _LONGEST))[-1])


def _yearly_rate(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 0.5:
        raise SettingError(
            f"{name} must be a yearly rate between -0.5 and 0.5, such as 0.03 for 3%, not {value!r}."
        )
    return float(value)


def spot_curve(interest: Interest) -> float | dict[int, float]:
    """A flat rate, or spot rates by term in whole years. A list gives the terms 1, 2 and so on."""
    if isinstance(interest, Mapping | pd.Series):
        curve = {count("Each term of interest", term): rate for term, rate in interest.items()}
    elif isinstance(interest, Sequence | np.ndarray) and not isinstance(interest, str):
        curve = dict(enumerate(interest, 1))
    else:
        return _yearly_rate("interest", interest)
    if not curve:
        raise SettingError("interest is empty.")
    return {term: _yearly_rate(f"interest at term {term}", curve[term]) for term in sorted(curve)}


def annuity_payments(
    interest: Interest, timing: str, deferred: int, escalation: float, term: int | None
) -> Payments:
    """1 a year at first. Spot rates are interpolated linearly between their terms, and flat beyond them."""
    choice("timing", timing, ["advance", "arrears"])
    curve, growth = spot_curve(interest), 1 + _yearly_rate("escalation", escalation)
    late = int(timing == "arrears")
    when: Literal["start", "end"] = "end" if late else "start"
    if isinstance(curve, float):
        if not count("deferred", deferred, 0) and term is None:
            return Payments(when, (1 + curve) ** -late, growth / (1 + curve))
        curve = {1: curve}
    years = np.arange(
        min(count("deferred", deferred, 0) + (_LONGEST if term is None else count("term", term)), _LONGEST)
    )
    spot = np.interp(years + late, list(curve), list(curve.values()))
    paid = np.where(years >= deferred, growth ** np.maximum(years - deferred, 0), 0.0)
    return Payments(when, paid * (1 + spot) ** -(years + late))
