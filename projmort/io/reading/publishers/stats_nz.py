"""Stats NZ's Infoshare: a title that ends with the kind of year, rows of headings, and a long footer."""

import re

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Layout
from projmort.io.reading.tables.header_rows import Rows

_KIND_OF_YEAR = re.compile(r"\((Annual|Qrtly|Monthly)(?:-([A-Za-z/]+))?\)$", re.IGNORECASE)
_MEAN = "mean year ended"


def header(rows: Rows) -> int | None:
    """The lowest row of headings, which have nothing over the first column."""
    title = next(
        (row for row, cells in enumerate(rows[:5]) if cells and _KIND_OF_YEAR.search(cells[0])), None
    )
    if title is None:
        return None
    first = next((row for row in range(title + 1, len(rows)) if rows[row][0]), title + 1)
    return first - 1 if first > title + 1 else None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    cells = sheet.cells
    start = max(row for row in range(top) if cells[row, 0]) + 1
    title = shapes.text_of(cells[:start, 0])
    named = next(match for text in cells[:start, 0] if (match := _KIND_OF_YEAR.search(text)))
    kind, month = map(str.capitalize, named.groups(""))
    if kind != "Annual":
        raise DataError(
            f"{sheet.source} is not yearly. Download the annual table, best that for December years."
        )
    stub = min(next(place for place, text in enumerate(row) if text) for row in cells[start : top + 1])
    dimensions = shapes.cross_table(sheet, range(start, top + 1), stub)
    frame, common = shapes.long_frame(*dimensions, lambda text: "0" if labels.key(text) == "infant" else text)
    for name in list(frame):
        if {_MEAN, "as at"} == {text.casefold() for text in frame[name].unique()}:
            frame, common = frame[frame[name].str.casefold() == _MEAN].drop(columns=name), _MEAN
            notes.add(f"Of the two kinds of estimate in {sheet.source}, the mean of the year was read.")
    as_at = "as at" in f"{title} {common}".casefold()
    day = times.MID if _MEAN in common.casefold() else {"Dec": times.END, "Jun": times.MID}.get(month)
    if as_at and day is None:
        raise DataError(f"{sheet.source} counts lives in {month}. Download the table for December or June.")
    if month != "Dec" and not as_at and "year" in frame:
        # A year to June 2021 is no calendar year, and must not be paired with one.
        ended = shapes.mapped(
            frame["year"], lambda text: f"{int(text) - 1}/{text}" if re.fullmatch("[0-9]{4}", text) else text
        )
        frame = frame.assign(year=ended)
    if any("magnitude = thousands" in text.casefold() for text in cells[top:, 0]):
        common += " thousands"
    counted_at = day if as_at or _MEAN in common.casefold() else None
    return Tidy(frame, f"{title} {common}", Layout("Stats NZ Infoshare", counted_at=counted_at))
