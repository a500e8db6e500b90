"""Dates as times and ages.

A day is 1/365 or 1/366 of its calendar year, so every calendar year has length one. A column of dates is datetime64,
or floats if it was given in decimal years. A date is a whole day, and a decimal year is an instant. Someone born on
29 February has a birthday on 1 March in other years.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort._arrays import Floats

Date = pd.Timestamp | float

# Days and years to four decimals are whole numbers of ticks, so no rounding moves a death across a birthday.
TICKS_A_YEAR = 365 * 366 * 10_000
_MONTH_STARTS = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])


def is_leap(years: Any) -> Any:
    return (years % 4 == 0) & ((years % 100 != 0) | (years % 400 == 0))


def _array(dates: pd.Series[Any] | Date) -> NDArray[Any]:
    return np.asarray(dates.to_datetime64() if isinstance(dates, pd.Timestamp) else dates)


def _year_and_days(dates: NDArray[Any]) -> tuple[Floats, Floats, Floats]:
    """The year (NaN if empty), and the days before this month and day in a common year and in a leap year."""
    days = np.where(np.isnat(dates), np.datetime64(0, "D"), dates.astype("M8[D]"))
    months = days.astype("M8[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    common = _MONTH_STARTS[month] + (days - months).astype(np.float64)
    return np.where(np.isnat(dates), np.nan, year + 1970), common, common + (month > 1)


def anniversaries(dates: pd.Series[Any] | Date) -> tuple[Floats, Floats, Floats]:
    """Each date's year, and the ticks from 1 January to its anniversary in a common year and in a leap year."""
    values = _array(dates)
    if values.dtype.kind != "M":
        year, within = np.divmod(np.round(values * TICKS_A_YEAR), TICKS_A_YEAR)
        return year, within, within
    year, common, leap = _year_and_days(values)
    return year, common * (TICKS_A_YEAR // 365), leap * (TICKS_A_YEAR // 366)


def ticks(dates: pd.Series[Any] | Date, *, end_of_day: bool = False) -> Floats:
    """The time since the year 0, as whole numbers. NaN where a date is empty."""
    values = _array(dates)
    if values.dtype.kind != "M":
        return np.asarray(np.round(values * TICKS_A_YEAR))
    # A million dates are only some thousands of days.
    codes, days = pd.factorize(values.astype("M8[D]").view(np.int64).ravel())
    year, common, leap = anniversaries(pd.Series(days.view("M8[D]") + np.timedelta64(int(end_of_day), "D")))
    times = year * TICKS_A_YEAR + np.where(is_leap(year), leap, common)
    return np.asarray(times[codes].reshape(values.shape))


def decimal_years(dates: pd.Series[Any] | Date) -> Floats:
    """The start of each day: 1 January 2020 is 2020.0."""
    return ticks(dates) / TICKS_A_YEAR


def exact_ages(births: pd.Series[Any], date: pd.Series[Any] | Date) -> Floats:
    """Whole years since birth, plus the share that has passed of the days until the next birthday."""
    born, now = _array(births), _array(date)
    if born.dtype.kind != "M" or now.dtype.kind != "M":
        return (ticks(date) - ticks(births)) / TICKS_A_YEAR
    first, common, leap = _year_and_days(born)
    year, today_common, today_leap = _year_and_days(now)
    today = np.where(is_leap(year), today_leap, today_common)

    def birthday(of: Floats) -> Floats:
        """In days from 1 January of the date's year, for that year or one beside it."""
        between = (of - year) * (365 + is_leap(np.minimum(of, year)))
        return np.asarray(between + np.where(is_leap(of), leap, common))

    last = year - (today < birthday(year))
    return np.asarray(last - first + (today - birthday(last)) / (birthday(last + 1) - birthday(last)))
