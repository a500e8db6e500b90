"""Permanent cuts in q, and the cost of holding capital until the last pension is paid.

With C[t] the capital at the time s[t] when year t begins, and v the discount factor, the risk margin is

    rate * sum over t of max(taper^s[t], floor) C[t] (s[t+1] - s[t]) v(s[t+1]).

C[t] is what a cut from year t on would then add to the value of the pensions still due. Up to that year the lives
follow the best estimate, so v(s[t]) C[t] is what that cut adds to the value today.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, number
from projmort.capital.scheme import Scheme
from projmort.errors import SettingError
from projmort.lifetable.survival import death_probability
from projmort.valuation.basis_rates import force_of
from projmort.valuation.payments import discount_factors
from projmort.valuation.rates import DirectRates

# The cuts that an equivalent one is interpolated between.
SHARES = np.concatenate([[-0.6, -0.4], np.linspace(-0.2, 0.5, 15), [0.6, 0.7, 0.8, 0.9, 1.0]])


@dataclass(frozen=True, eq=False)
class CutRates(DirectRates):
    """On each path, the q of `source` falls by a share from a year on."""

    source: DirectRates
    shares: Floats
    starts: Ints

    @property
    def ages(self) -> range:
        return self.source.ages

    @property
    def path_count(self) -> int:
        return len(self.shares)

    def rates(self, group: int, ages: range, years: range) -> Floats:
        kept = 1 - self.shares * (np.array(years)[:, None] >= self.starts)
        dying = death_probability(self.source.rates(group, ages, years))
        # Where a table ends, it still does.
        return force_of(np.where(dying < 1 - 1e-9, dying * kept, 1.0))


def cut_values(scheme: Scheme, shares: Floats) -> Floats:
    """With axes (part, share), for cuts that start at once."""
    return scheme.values(CutRates(scheme.basis._rates, shares, np.zeros(len(shares), np.int64)))


def equivalent_cut(values: Floats, capital: float) -> float:
    """From the values at `SHARES`: the cut that raises the best estimate by the share `capital`, or NaN."""
    from scipy.interpolate import CubicSpline

    rises = values / values[np.abs(SHARES).argmin()] - 1
    if not (np.diff(rises) > 0).all():
        # Pensions that start on a death may gain or lose by a cut.
        return np.nan
    roots = CubicSpline(SHARES, rises).solve(capital, extrapolate=False)
    return float(roots[0]) if len(roots) else np.nan


def _times(scheme: Scheme, years: int) -> Floats:
    return np.asarray(np.maximum(np.arange(years) - scheme.book.lexis.start, 0.0))


def run_off(scheme: Scheme, share: float) -> pd.Series[float]:
    """The capital for a cut of this share, by calendar year."""
    starts = scheme.book.lexis.year + np.arange(scheme.book.years + 1)
    values = scheme.values(CutRates(scheme.basis._rates, np.full(len(starts), share), starts)).sum(axis=0)
    amounts = np.maximum(values[:-1] - values[-1], 0.0) / discount_factors(
        scheme.interest, _times(scheme, len(starts) - 1)
    )
    return pd.Series(amounts, index=pd.Index(starts[:-1], name="year"), name="capital")


def check_margin(rate: float, taper: float, floor: float) -> None:
    number("The cost of capital, which is 0.06 for 6%,", rate, 0, 0.5)
    for name, value in (("taper", taper), ("floor", floor)):
        if not 0 <= number(name, value) <= 1:
            raise SettingError(f"{name} must be from 0 to 1, not {value!r}.")


def cost_of_capital(
    scheme: Scheme, amounts: pd.Series[float], rate: float, taper: float, floor: float
) -> float:
    check_margin(rate, taper, floor)
    times = _times(scheme, len(amounts) + 1)
    weights = (
        np.maximum(taper ** times[:-1], floor) * np.diff(times) * discount_factors(scheme.interest, times[1:])
    )
    return float(rate * weights @ amounts.to_numpy())
