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
            for_ever = 1.0 / rates[-1] if end == "open" else None
            gain, carry = year_of_age(rates, overwrite=True)
            if for_ever is not None:
                gain[-1] = for_ever
        else:
            carry = np.exp(np.negative(rates, out=rates), out=rates)
            gain = np.ones_like(carry) if self.when == "start" else carry.copy()
            if self.when == "end" and end == "open":
                # As in a life table, q is 1 at the last age.
                gain[-1] = 0.0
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
        if curve and min(curve) > _LONGEST:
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


def discount_factors(interest: Interest, times: Ints) -> Floats:
    """Spot rates are interpolated linearly between their terms, and flat beyond them."""
    curve = spot_curve(interest)
    spot = curve if isinstance(curve, float) else np.interp(times, list(curve), list(curve.values()))
    return np.asarray((1 + spot) ** -times.astype(np.float64))


def instalments(
    years: Ints, deferred: int | Floats, escalation: float | Floats, term: float | Floats
) -> Floats:
    """What an annuity of 1 pays for each of these years since valuation. The arguments broadcast."""
    made = years - deferred
    return np.where((made >= 0) & (made < term), (1 + escalation) ** np.maximum(made, 0), 0.0)


def annuity_payments(
    interest: Interest, timing: str, deferred: int, escalation: float, term: int | None
) -> Payments:
    """1 a year at first."""
    choice("timing", timing, ["advance", "arrears"])
    curve, escalation = spot_curve(interest), yearly_rate("escalation", escalation)
    deferred, late = min(count("deferred", deferred, 0), _LONGEST), int(timing == "arrears")
    when: Literal["start", "end"] = "end" if late else "start"
    if isinstance(curve, float) and not deferred and term is None:
        return Payments(when, (1 + curve) ** -late, (1 + escalation) / (1 + curve))
    years = np.arange(min(deferred + (_LONGEST if term is None else count("term", term)), _LONGEST))
    paid = instalments(years, deferred, escalation, np.inf)
    return Payments(when, paid * discount_factors(curve, years + late))
