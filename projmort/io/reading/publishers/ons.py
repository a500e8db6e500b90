"""Sheets of the Office for National Statistics that have each age above a column for each sex."""

from collections.abc import Sequence

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables.finding import Layout
from projmort.io.reading.tables.header_rows import Rows


def _stub(row: Sequence[str]) -> int:
    return next((place for place, text in enumerate(row) if labels.sex_of(text)), 0)


def header(rows: Rows) -> int | None:
    """The first row of sexes, if there are ages above it."""
    for top, row in enumerate(rows[:40]):
        stub = _stub(row[:20])
        sexes = [labels.sex_of(text) for text in row[stub:] if text] if stub else []
        if len(sexes) > 1 and all(sexes):
            above = rows[top - 1][stub:] if top else []
            ages = {age for text in above if len(text) < 40 and (age := labels.age_of(text))}
            return top if 1 < len(ages) <= len(sexes) else None
    return None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    cells, start, stub = sheet.cells, top - 1, _stub(sheet.cells[top].tolist())
    # Years or measures may stand above the ages.
    while start and cells[start - 1, stub] and not any(cells[start - 1, :stub]):
        start -= 1
    frame, common = shapes.long_frame(*shapes.cross_table(sheet, range(start, top + 1), stub))
    return Tidy(frame, f"{shapes.text_of(cells[:start])} {common}", Layout("ONS, with ages over sexes"))
