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
    for top in range(1, min(len(rows), 40)):
        if stub := _stub(rows[top][:20]):
            sexes = [labels.sex_of(text) for text in rows[top][stub:] if text]
            ages = {age for text in rows[top - 1][stub:] if len(text) < 40 and (age := labels.age_of(text))}
            if all(sexes) and len(ages) > 1 and sexes.count("male") + sexes.count("female") >= len(ages):
                return top
    return None


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    cells, start, stub = sheet.cells, top - 1, _stub(sheet.cells[top].tolist())
    # Years or measures may stand above the ages.
    while start and cells[start - 1, stub] and not any(cells[start - 1, :stub]):
        start -= 1
    frame, common = shapes.long_frame(*shapes.cross_table(sheet, range(start, top + 1), stub))
    return Tidy(frame, f"{shapes.text_of(cells[:start])} {common}", Layout("ONS, with ages over sexes"))
