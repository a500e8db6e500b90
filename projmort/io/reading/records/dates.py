"""Dates as people save them: ISO, day or month first, month names, two-digit years, Excel serials, decimal years.

The columns of one table share one order of day, month and year. It is the only one that their dates allow.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort._advice import Argument
from projmort._arrays import Bools, Floats, choice
from projmort.data.calendar import Date, decimal_years
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.io.reading.containers.sheets import clean
from projmort.io.reading.records.columns import rows_named
from projmort.io.reading.records.values import is_empty, numbers_in

# Where the year, month and day stand among three numbers.
ORDERS = {"dmy": [2, 1, 0], "mdy": [2, 0, 1], "ymd": [0, 1, 2]}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_MONTH_NAMES = (
    "january janvier januar januari enero",
    "february fevrier februar februari febrero",
    "march mars marz mrz maart mrt marzo",
    "april avril abril",
    "may mai mei mayo",
    "june juin juni junio",
    "july juillet juli julio",
    "august aout augustus agosto",
    "september septembre septiembre",
    "october octobre oktober octubre",
    "november novembre noviembre",
    "december decembre dezember diciembre",
)
_MONTHS = {
    name[:length]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in range(3, len(name) + 1)
    if name[:length] != "jui"
}
_ISO = re.compile(r"(\d{4})-(\d\d)-(\d\d)", re.ASCII)
_TIME = re.compile(
    r"(?:t|[ ,:]+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]\d\d:?\d\d)?$"
)
_FILLER = re.compile(
    r"(?<=\d)(?:st|nd|rd|th|er)\b|\b(?:of|de|(?:mon|tues?|wed(?:nes)?|thu(?:rs)?|fri|sat(?:ur)?|sun)(?:day)?)\b"
)
_YEARS = (1800, 2200)
# Excel counts a 29 February 1900 that never was, so its serials before 61 are no dates here.
_EXCEL_ZERO, _FIRST_SERIAL, _LAST_SERIAL = np.datetime64("1899-12-30"), 61, 2_958_465
_ADULT, _OLDEST = 16, 115
_NOTHING = (np.nan,) * 3


def _fields(text: str) -> tuple[tuple[float, ...], str]:
    """Three numbers, and the orders in which they may stand."""
    if iso := _ISO.fullmatch(text):
        return tuple(map(int, iso.groups())), "ymd"
    text = unicodedata.normalize("NFKD", text[:80]).encode("ascii", "replace").decode().casefold()
    text = re.sub(r"(?<=[a-z])\?", "", text)
    parts = re.findall(r"\d+|[a-z]+", _FILLER.sub(" ", _TIME.sub("", text)))
    words = [part for part in parts if part.isalpha()]
    digits = [part for part in parts if part.isdigit()]
    if len(parts) != 3 or len(words) > 1 or any(len(part) not in (1, 2, 4) for part in digits):
        return _NOTHING, ""
    if words:
        day, year = digits[::-1] if len(digits[0]) == 4 else digits
        return (int(day), _MONTHS.get(words[0], np.nan), int(year) if len(year) > 1 else np.nan), "dmy"
    orders = " ".join(
        order for order, (year, *_) in ORDERS.items() if len(parts[year]) == max(2, *map(len, parts))
    )
    return tuple(map(int, parts)), orders


def _days(year: Floats, month: Floats, day: Floats) -> NDArray[Any]:
    """NaT where there is no such day."""
    valid = (year >= _YEARS[0]) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("M8[M]")
    days = months.astype("M8[D]") + np.where(valid, day - 1, 0).astype(np.int64).astype("m8[D]")
    return np.where(valid & (days.astype("M8[M]") == months), days, np.datetime64("NaT", "D"))


@dataclass(frozen=True)
class _Column:
    """A column's distinct values as read in each order, with every row's place among them."""

    given: pd.Series[Any]
    codes: NDArray[Any]
    readings: Mapping[str, NDArray[Any]]
    empty: Bools
    # Whether the year has two digits, and whether the text leaves the order open.
    short: Bools
    unordered: Bools

    def rows(self, marked: Bools) -> str:
        return rows_named(self.given, marked[self.codes])

    def unread(self, order: str) -> Bools:
        return np.asarray(np.isnat(self.readings[order]) & ~self.empty)


def _column(name: str, given: pd.Series[Any]) -> _Column | pd.Series[Any]:
    """Stored dates and decimal years need no order, and come back finished."""
    if given.dtype.kind == "M":
        return _finished(given.dt.tz_localize(None).to_numpy().astype("M8[D]"), given)
    codes, distinct = pd.factorize(given, use_na_sentinel=False)
    if given.dtype.kind in "iuf":
        numbers = distinct.to_numpy(np.float64, na_value=np.nan)
        texts, empty = np.full(len(numbers), "", object), np.isnan(numbers)
    else:
        texts = np.array(["" if pd.isna(value) else clean(str(value)) for value in distinct], object)
        numbers = numbers_in(texts, "," if any("," in text for text in texts[:100]) else ".")
        empty = np.isnan(numbers)
        empty[empty] = [is_empty(text) or not text.strip("0-/.: ") for text in texts[empty]]
    # Databases and spreadsheets write 0 for no date.
    empty |= numbers == 0
    yearlike = (numbers >= _YEARS[0]) & (numbers < _YEARS[1])
    if yearlike.any() and (yearlike | empty).all():
        return pd.Series(np.where(empty, np.nan, numbers)[codes], given.index)

    fields, orders = np.full((len(texts), 3), np.nan), np.full(len(texts), "", object)
    for place in np.flatnonzero(np.isnan(numbers) & ~empty):
        fields[place], orders[place] = _fields(texts[place])
    serial = (numbers >= _FIRST_SERIAL) & (numbers <= _LAST_SERIAL)
    # Between 2200 and 9999 lie no dates, but there do lie six digits such as 150319.
    serial &= (numbers < 100_000) | (numbers == _LAST_SERIAL)
    if yearlike.sum() > (~yearlike & serial).sum():
        # These are years among dates, for few were born in the thirteen months that have such serials.
        serial &= ~yearlike
    serials = _EXCEL_ZERO + np.where(serial, numbers, 0).astype(np.int64).astype("m8[D]")
    packed = np.where((numbers >= 1e6) & (numbers < 1e8) & (numbers % 1 == 0) & ~serial, numbers, np.nan)
    year_first = np.column_stack([packed // 10_000, packed // 100 % 100, packed % 100])
    year_last = np.column_stack([packed // 1_000_000, packed // 10_000 % 100, packed % 10_000])
    is_year_first = ~np.isnat(_days(*year_first.T)) & ((packed < _YEARS[1] * 1e4) | (packed > 9999e4))
    for marked, split, allowed in ((packed > 0, year_last, "dmy mdy"), (is_year_first, year_first, "ymd")):
        fields[marked], orders[marked] = split[marked], allowed

    short = (fields.max(axis=1) < 100) & np.isnan(packed)
    readings, latest = {}, date.today().year + 1
    for order in ORDERS:
        days = np.where(serial, serials, np.datetime64("NaT", "D"))
        for allowed in set(orders) - {""}:
            own = order if " " in allowed else allowed
            if own in allowed:
                these = orders == allowed
                year, month, day = fields[these][:, ORDERS[own]].T
                days[these] = _days(np.where(short[these], latest - (latest - year) % 100, year), month, day)
        readings[order] = days
    column = _Column(given, codes, readings, empty, short, np.array([" " in each for each in orders], bool))
    _refuse_half_converted(name, column, fields)
    return column


def _finished(days: NDArray[Any], given: pd.Series[Any]) -> pd.Series[Any]:
    # 31 December 9999 and its like stand for "not yet".
    far = days >= np.datetime64(f"{_YEARS[1]}-01-01")
    return pd.Series(np.where(far, np.datetime64("NaT", "D"), days).astype("M8[s]"), given.index)


def _refuse_half_converted(name: str, column: _Column, fields: Floats) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    stored = column.readings["dmy"][~column.unordered & ~column.empty]
    left = fields[column.unordered, :2]
    early = stored - stored.astype("M8[M]") < np.timedelta64(12, "D")
    if min(len(stored), len(left)) >= 5 and early.all() and (left.max(axis=1) > 12).all():
        raise DataError(
            f"The column {name} has stored dates up to the 12th of a month, and text for later days. A spreadsheet "
            "does that when it swaps day and month. Use the file as it was before it was opened."
        )


def _order(columns: Mapping[str, _Column]) -> str:
    failures = {order: sum(each.unread(order).sum() for each in columns.values()) for order in ORDERS}
    first, *others = [order for order in ORDERS if failures[order] == min(failures.values())]
    for name, column in columns.items():
        differing = {
            order: column.readings[order].view(np.int64) != column.readings[first].view(np.int64)
            for order in others
        }
        if rivals := [order for order in others if differing[order].any()]:
            if failures[first]:
                break
            advice = [
                (" or ", Argument("date_order", each), f" for {_ORDER_NAMES[each]}")
                for each in (first, *rivals)
            ]
            raise DataError(
                f"The order of day, month and year is ambiguous in {name} ({column.rows(differing[rivals[0]])}), "
                "and no other date settles it. Pass ",
                *[part for parts in advice for part in parts][1:],
                ".",
            )
    return first


def _born_before(name: str, births: pd.Series[Any], short: Bools, times: Floats) -> pd.Series[Any]:
    """Put years of birth with two digits in the century that makes an adult at these times, if one can be alive."""
    age = times - decimal_years(births)
    child = short & (age >= 0) & (age + 100 <= _OLDEST) & (age < _ADULT)
    if child.any():
        warn(
            f"The {name} has a two-digit year on {rows_named(births, child)}, which was read as that of someone "
            "over 100. If they are children, write years with four digits.",
            DataWarning,
        )
    return births.mask(child | (short & (age < 0)), births - pd.DateOffset(years=100))


def read_dates(
    columns: Mapping[str, pd.Series[Any]], *, order: str | None = None, on: Date | None = None
) -> dict[str, pd.Series[Any]]:
    """Each column as datetime64, or as floats if it is in decimal years.

    A two-digit year is the latest that is not after next year. One of birth makes an adult at the `entry_date`, or
    else at the date `on`, or else today.
    """
    choice("date_order", order, [None, *ORDERS])
    parsed = {name: _column(name, given) for name, given in columns.items()}
    unfinished = {name: each for name, each in parsed.items() if isinstance(each, _Column)}
    found = {name: each for name, each in parsed.items() if not isinstance(each, _Column)}
    chosen = order or _order(unfinished)
    for name, column in unfinished.items():
        if (unread := column.unread(chosen)).any():
            how = f", read {_ORDER_NAMES[chosen]}" if (unread & column.unordered).any() else ""
            raise DataError(
                f"The {name} is no date on {column.rows(unread)}{how}. Write all dates in one way, such as "
                "2019-12-31, and leave a missing one empty."
            )
        found[name] = _finished(column.readings[chosen][column.codes], column.given)
    for name, column in unfinished.items():
        if name.endswith("date_of_birth") and column.short.any():
            times = decimal_years(pd.Timestamp.today() if on is None else on)
            if name == "date_of_birth" and "entry_date" in found:
                times = np.fmin(decimal_years(found["entry_date"]), np.inf if on is None else times)
            found[name] = _born_before(name, found[name], column.short[column.codes], times)
    for name, dates in found.items():
        if dates.dtype.kind == "f" and name.endswith("date_of_birth") and not (dates % 1 > 0).any():
            warn(
                f"The {name} holds only years. Each was read as 1 January: add 0.5 for mid-year.", DataWarning
            )
    return {name: found[name] for name in columns}


def one_date(name: str, value: object, *, order: str | None = None, last_day: bool = False) -> Date:
    """An argument. A year alone, as an integer or as text, is its first day or its `last_day`."""
    if re.fullmatch(r"\d{4}", str(value)) and _YEARS[0] <= int(str(value)) < _YEARS[1]:
        value = f"{value}-12-31" if last_day else f"{value}-01-01"
    choice("date_order", order, [None, *ORDERS])
    try:
        single = isinstance(value, str | Real | date | np.datetime64) and not isinstance(value, bool)
        found = read_dates({name: pd.Series([value if single else None], dtype=object)}, order=order)[name]
    except DataError:
        found = pd.Series([np.nan])
    if found.isna().all():
        raise SettingError(f"{name} must be an unambiguous date, such as '2019-12-31', not {value!r}.")
    return pd.Timestamp(found.iloc[0]) if found.dtype.kind == "M" else float(found.iloc[0])
