"""Crude rates of one period or one cohort, and their extension to the end of life."""

from collections.abc import Iterable

import numpy as np

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, positions, spans, whole_numbers
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.lifetable.closure import Closure
from projmort.lifetable.survival import LAST_AGE

# From this age, running out of people is no fault in the data.
_OLD = 85
_YOUNGEST_SAFE_CLOSURE = 80


def period_counts(
    data: MortalityData, group: int, year: int | Iterable[int] | None
) -> tuple[Floats, Floats, Ints]:
    """Deaths and exposure by age, summed over the observed cells of the years, and those years."""
    wanted = [int(data.years[-1])] if year is None else year if isinstance(year, Iterable) else [year]
    rows = positions("years", wanted, data.years)
    seen = data.observed[group, rows]
    deaths, exposure = (np.where(seen, one[group, rows], 0.0).sum(0) for one in (data.deaths, data.exposure))
    return deaths, exposure, data.years[rows]


def cohort_counts(data: MortalityData, group: int, cohort: int) -> tuple[Floats, Floats, Ints]:
    """Deaths and exposure along the diagonal year - age = cohort, and the positions of its ages."""
    if data.banded:
        raise DataError("A cohort cannot be followed through age bands. Ask for a period table.")
    years = whole_numbers("cohort", [cohort])[0] + data.ages
    columns = np.flatnonzero(np.isin(years, data.years))
    if not columns.size:
        first, last = data.years[0] - data.ages[-1], data.years[-1] - data.ages[0]
        raise SettingError(f"No cohort {cohort} here: the data hold those born from {first} to {last}.")
    cells = (group, np.searchsorted(data.years, years[columns]), columns)
    seen = data.observed[cells]
    return np.where(seen, data.deaths[cells], 0.0), np.where(seen, data.exposure[cells], 0.0), columns


def crude_rates(deaths: Floats, exposure: Floats, ages: Ints, widths: Floats) -> tuple[Floats, Ints, Floats]:
    """Rates, ages and widths. Where the oldest ages are empty, the open interval starts lower."""
    empty = np.flatnonzero(exposure <= 0)
    if empty.size and (ages[empty[0]] < _OLD or empty[0] == 0):
        raise DataError(
            f"There is no exposure, or no count of deaths, at ages {spans(ages[empty])}. "
            "Select other ages, or pool several years with year=range(...)."
        )
    last = int(empty[0]) - 1 if empty.size else len(ages) - 1
    if np.isfinite(widths[-1]):
        return deaths[: last + 1] / exposure[: last + 1], ages[: last + 1], widths[: last + 1]
    while deaths[last:].sum() <= 0:
        last -= 1
        if last < 0 or ages[last] < _OLD:
            raise DataError(
                f"Nobody dies in the open interval from age {ages[last + 1]}, so it would last for ever. "
                "Pool several years with year=range(...)."
            )
    rates = np.r_[deaths[:last] / exposure[:last], deaths[last:].sum() / exposure[last:].sum()]
    return rates, ages[: last + 1], np.r_[widths[:last], np.inf]


def extension(rates: Floats, ages: Ints, widths: Floats, closure: Closure) -> tuple[Floats, Ints]:
    """Rates and single ages from the end of these closed intervals to the last age of all."""
    end = int(ages[-1] + widths[-1]) if len(ages) else 0
    if len(ages) < 2 or end > LAST_AGE:
        raise DataError(f"A closure needs at least two closed ages, and room below age {LAST_AGE}.")
    top = _top(ages, end, closure)
    if np.any(rates[top] <= 0):
        raise DataError(
            f"The closure needs deaths at each of its ages, and there are none at "
            f"{spans(ages[top][rates[top] <= 0])}. Stop at a lower age, pool years, or graduate with a law."
        )
    if end < _YOUNGEST_SAFE_CLOSURE:
        warn(
            Message(
                f"The rates stop at age {end - 1}, so most deaths come from the {closure.name} closure. "
                "life_expectancy(age, ",
                Argument("to_age", end),
                ") rests on the data alone.",
            ),
            DataWarning,
        )
    return beyond_the_top(rates, ages, widths, closure)


def _top(ages: Ints, end: int, closure: Closure) -> slice:
    return slice(min(int(np.searchsorted(ages, end - closure.top_ages)), len(ages) - 2), None)


def beyond_the_top(rates: Floats, ages: Ints, widths: Floats, closure: Closure) -> tuple[Floats, Ints]:
    """`extension`, for rates that are known to allow it."""
    end = int(ages[-1] + widths[-1])
    top, beyond = _top(ages, end, closure), np.arange(end, LAST_AGE + 1)
    middles = ages[top] + (widths[top] - 1) / 2
    return closure.extend(middles, rates[top, None].copy(), beyond.astype(np.float64))[:, 0], beyond
