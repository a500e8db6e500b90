"""Convergence of improvements to a long-term rate, in the style of the CMI.

An age-period part A and a cohort part C of the improvement each converge at their own pace. At age x, h years on,

    improvement = L[x] + (A - L[x]) W(h, Ta[x]) + C W(h, Tc[x - h]),    W(h, T) = 1 - 3u^2 + 2u^3,  u = min(h / T, 1).

L is the long-term rate, which tapers to zero at old ages. Ta goes by attained age, and Tc by age at the start.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, count
from projmort._stored import Stored
from projmort.errors import SettingError
from projmort.valuation.basis_rates import convergence_periods, for_each_group, remaining

Periods = int | Mapping[int, int]
ByGroup = float | Mapping[Label, float]

AGE_PERIOD_YEARS = {50: 10, 60: 20, 80: 20, 95: 5}
COHORT_YEARS = {20: 10, 50: 40, 60: 40, 95: 5, 105: 5, 110: 0}
# No population has kept up a tenth a year, so such a rate is a percentage or a slip.
LARGEST_RATE = 0.1


def improvement_rate(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        raise SettingError(f"{name} must be a yearly rate, such as 0.015 for 1.5%, not {value!r}.")
    if abs(rate := float(value)) >= LARGEST_RATE:
        fix = [f" For {rate:g}% give ", Argument(name, round(rate / 100, 10)), "."]
        raise SettingError(
            f"{name} is a fraction, and {rate:g} would be {100 * rate:g}% a year.",
            *(fix if abs(rate) < 100 * LARGEST_RATE else []),
        )
    return rate


def rates_by_group(
    name: str, given: ByGroup, groups: Sequence[Label], sex: str | None, default: float | None = None
) -> Floats:
    return np.array(
        [improvement_rate(name, each) for each in for_each_group(name, given, groups, sex, default)]
    )


def recorded(rates: Floats, groups: Sequence[Label]) -> float | dict[str, float]:
    """Rates by group as settings state them."""
    return float(rates[0]) if np.ptp(rates) == 0 else dict(zip(map(str, groups), rates.tolist(), strict=True))


def in_words(rates: Floats) -> str:
    ends = dict.fromkeys(f"{100 * rate:.4g}%" for rate in (rates.min(), rates.max()))
    return " to ".join(ends)


@dataclass(frozen=True, eq=False)
class Convergence(Stored):
    """The periods Ta and Tc, and the two ages between which the long-term rate falls to zero."""

    age_period: int | Mapping[int, int]
    cohort: int | Mapping[int, int]
    taper: tuple[int, ...]

    @classmethod
    def checked(cls, age_period: Periods | None, cohort: Periods | None, taper: Sequence[int]) -> Convergence:
        periods: list[Periods] = []
        for name, given, usual in (
            ("convergence", age_period, AGE_PERIOD_YEARS),
            ("cohort_convergence", cohort, COHORT_YEARS),
        ):
            given = usual if given is None else given
            convergence_periods(given, np.zeros(1, np.int64), name, 0)
            by_age = isinstance(given, Mapping) and {int(age): int(n) for age, n in given.items()}
            periods.append(by_age or count(name, given, 0))
        ends = tuple(count("Each age of taper", age, 0) for age in taper) if np.ndim(taper) == 1 else ()
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise SettingError(f"taper must be two rising ages, such as (85, 110), not {taper!r}.")
        return cls(periods[0], periods[1], ends)

    @property
    def settings(self) -> dict[str, object]:
        return {"convergence": self.age_period, "cohort_convergence": self.cohort, "taper": self.taper}

    @property
    def longest(self) -> int:
        return max(
            max(each.values()) if isinstance(each, Mapping) else each
            for each in (self.age_period, self.cohort)
        )

    def tapered(self, rates: Floats, ages: Ints) -> Floats:
        """A rate for each group, with axes (group, age, 1)."""
        return np.multiply.outer(rates, np.interp(ages, self.taper, [1.0, 0.0]))[..., None]

    def improvements(self, age_period: Floats, cohort: Floats, long_term: Floats, ages: Ints) -> Floats:
        """`cohort` and the result have axes (group, age, year), from the first projected year on."""
        steps, target = np.arange(1, cohort.shape[-1] + 1), self.tapered(long_term, ages)
        by_age = convergence_periods(self.age_period, ages, least=0)[:, None]
        by_cohort = convergence_periods(self.cohort, ages[:, None] - steps, least=0)
        return (
            target + (age_period - target) * remaining(steps, by_age) + cohort * remaining(steps, by_cohort)
        )
