"""Choosing among the years or periods of a file's tables."""

from collections.abc import Sequence

from projmort._advice import Wording
from projmort._arrays import some, spans
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.tables import times


def period_of(text: str) -> tuple[int, int] | None:
    """The first and last year of a table, which may be the same."""
    year = labels.year_of(text)
    return times.period_of(text.strip()) if year is None else (year, year)


def pick_year(offered: Sequence[str], wanted: str | None, file: str, notes: Notes) -> str:
    periods = {text: period_of(text) for text in offered}
    years = [period[0] for period in periods.values() if period and period[0] == period[1]]
    shown = spans(years) if len(years) == len(periods) else some([repr(text) for text in periods], 6)
    if wanted is None:
        if len(periods) == 1:
            return offered[0]
        raise DataError(
            f"{file} has tables for several years: {shown}. Choose one with ",
            Wording("year=", "--years"),
            ".",
        )
    asked = period_of(wanted)
    if exact := [text for text, period in periods.items() if text == wanted or (asked and period == asked)]:
        return exact[-1]
    if asked and asked[0] == asked[1]:
        within = {text: p for text, p in periods.items() if p and p[0] <= asked[0] <= p[1]}
        best = [text for text, (first, last) in within.items() if first + last == 2 * asked[0]] or list(
            within
        )
        if len(best) == 1:
            notes.announce(f"For the year {wanted}, the table of {best[0]} was read from {file}.")
            return best[0]
    raise SettingError(f"{file} has no one table for the year {wanted}. Choose from {shown}.")
