"""From a file or a frame of people to a frame with our names and types."""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Bools, choice, some
from projmort.data import labels
from projmort.data.calendar import Date
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.containers import files, parquet
from projmort.io.reading.containers.sheets import HEADER_ROWS, Sheet, Texts
from projmort.io.reading.records import plain, values
from projmort.io.reading.records.columns import DATES, KNOWN, NUMBERS, OTHER_UNIT, SEXES, Naming, rows_named
from projmort.io.reading.records.dates import read_dates
from projmort.io.reading.tables.numbers import decimal_mark, is_number

# The decimal mark is told from this many rows. A number that breaks it later is refused where it stands.
_SAMPLE = 5_000
_TOTAL = re.compile(r"(grand |sub-? ?)?totals?\b|sum\W*$", re.IGNORECASE)


def read_records(
    source: pd.DataFrame | files.PathLike,
    *,
    columns: Mapping[str, str] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    death_labels: Collection[object] | None = None,
    on: Date | None = None,
    known: Collection[str] = tuple(KNOWN),
) -> pd.DataFrame:
    """A table of people, with the columns that we know under our names. None of them is required.

    Dates become datetime64 or decimal years, numbers and `died` floats, and sexes and labels categories. A file is
    indexed by its lines. A frame keeps its index, and its other columns as they are. `on` is a date at which all
    had been born. Our columns that are not in `known` are treated as any others.
    """
    choice("decimal", decimal, [None, ".", ","])
    if isinstance(death_labels, str) or not isinstance(death_labels, Collection | None):
        raise SettingError(f"death_labels must be a list, such as ['D'], not {death_labels!r}.")
    naming, notes = Naming(columns), Notes()
    if isinstance(source, pd.DataFrame):
        table, name, separator = source, "the frame", None
    else:
        table, name, separator = _from_file(source, naming, encoding, sheet, notes)
    table = table.set_axis(pd.Index(naming.names(list(table.columns), name), tupleize_cols=False), axis=1)
    others: list[Any] = (
        [] if isinstance(source, pd.DataFrame) else [each for each in table if each not in known]
    )
    ours: list[Any] = [each for each in table if each in known]
    numeric = [each for each in ours if each in NUMBERS]
    numeric += [each for each in others if table[each].dtype.kind == "O" and _looks_numeric(table[each])]
    texts = [_sample(table[each]) for each in numeric if table[each].dtype.kind not in "iuf"]
    decimal = decimal or decimal_mark(texts, separator, None, name, notes)

    read: dict[Hashable, Any] = {each: table[each].array for each in table}
    dates = read_dates({each: table[each] for each in DATES if each in ours}, order=date_order, on=on)
    read.update({each: column.array for each, column in dates.items()})
    for each in ours:
        if each in NUMBERS:
            read[each] = values.numbers(table[each], decimal)
        elif each in SEXES:
            read[each] = values.sexes(table[each])
        elif each == "died":
            read[each] = values.deaths(table[each], death_labels)
        elif each == "group":
            read[each] = values.categories(table[each])
    read.update({each: _other(table[each], decimal if each in numeric else None) for each in others})
    notes.publish()
    return pd.DataFrame(read, index=table.index, copy=False)


def _from_file(
    path: files.PathLike, naming: Naming, encoding: str | None, sheet: str | None, notes: Notes
) -> tuple[pd.DataFrame, str, str | None]:
    """The table, its name for messages, and its separator."""
    file, content = files.load(path)
    if content.startswith(b"PAR1") and sheet is None:
        stored = parquet.frame(content, file)
        return stored.set_axis(pd.RangeIndex(1, len(stored) + 1, name="line")), file, None
    quick = None if encoding else plain.sheet(file, content, naming.header)
    page = _sheet(
        [quick] if quick else files.sheets(file, content, naming.header, encoding, notes), naming, sheet
    )
    return _table(page, naming, notes), page.source, page.separator


def _sample(column: pd.Series[Any]) -> Texts:
    return np.array(
        [values.without_units(text) for text in values.distinct_texts(column[:_SAMPLE])[1]], object
    )


def _looks_numeric(column: pd.Series[Any]) -> bool:
    return all(is_number(text) or values.is_empty(text) for text in _sample(column))


def _other(column: pd.Series[Any], decimal: str | None) -> Any:
    """Numbers if it holds nothing else, or else labels."""
    if column.dtype.kind != "O":
        return column.array
    if decimal is not None:
        try:
            numbers = values.numbers(column, decimal)
        except DataError:
            pass
        else:
            return numbers.astype(np.int64) if ((numbers % 1 == 0) & (abs(numbers) < 1e15)).all() else numbers
    return values.categories(column)


def _sheet(pages: list[Sheet], naming: Naming, wanted: str | None) -> Sheet:
    names = [repr(page.name) for page in pages]
    if wanted is not None:
        if not (
            chosen := [page for page in pages if page.name and labels.key(page.name) == labels.key(wanted)]
        ):
            there = f"its sheets are {some(names, 12)}" if pages and pages[0].name else "it has no sheets"
            raise DataError(f"The file has no sheet {wanted!r}: {there}.")
        return chosen[0]
    if not pages:
        raise DataError("The workbook has no sheet of cells. Save it again, or as CSV.")
    shown = [page for page in pages if not page.hidden] or pages
    tables = [
        page for page in shown if any(naming.known(row) > 1 for row in page.cells[:HEADER_ROWS].tolist())
    ]
    if len(tables) > 1:
        raise DataError(
            f"{pages[0].file} has people on the sheets {some([repr(page.name) for page in tables], 12)}. Pass ",
            Argument("sheet", tables[0].name),
            ", or put them all on one.",
        )
    return (tables or shown)[0]


def _table(page: Sheet, naming: Naming, notes: Notes) -> pd.DataFrame:
    """The people below the header, as text."""
    top = naming.header(page.cells[:HEADER_ROWS].tolist())
    if top is None:
        raise DataError(
            f"{page.source} has no header row with names such as date_of_birth, sex and amount. Add one, or pass ",
            Argument("columns", {"date_of_birth": "its name"}),
            ".",
        )
    header, cells = page.cells[top], page.cells[top + 1 :]
    lines = pd.Series(0, pd.Index(page.lines[top + 1 :], name="line"))
    named = np.flatnonzero(header != "")
    passed = _not_people(cells, header)
    ragged = (cells[:, named[-1] + 1 :] != "").any(axis=1)
    if page.lengths is not None:
        # Some programs leave out a row's empty last fields, but then no row ends in an empty one.
        short = page.lengths[top + 1 :] <= named[-1]
        if page.separator in (" ", "  ") or (cells[~short, named[-1]] == "").any():
            ragged |= short
    if (ragged := ragged & ~passed).any():
        raise DataError(
            f"In {page.source}, the fields on {rows_named(lines, ragged)} do not match the header's. Name every "
            "column, keep a separator for each empty field, and put quotation marks round a field that holds one."
        )
    if passed.any():
        notes.announce(
            f"In {page.source}, {rows_named(lines, passed)} held a heading, a total or a note, and no person."
        )
    if passed.all():
        raise DataError(f"{page.source} has a header and no rows below it.")
    kept = cells[np.ix_(~passed, named)] if passed.any() or len(named) < len(header) else cells
    return pd.DataFrame(
        kept, index=lines.index[~passed], columns=list(header[named]), dtype=object, copy=False
    )


def _not_people(cells: Texts, header: Texts) -> Bools:
    """The header again, as at the top of each printed page, a row of units, and totals and notes."""
    passed: Bools = cells[:, 0] == header[0]
    passed[passed] = (cells[passed] == header).all(axis=1)
    if len(cells) > 1 and [any(map(str.isdigit, "".join(row))) for row in cells[:2]] == [False, True]:
        passed[0] = not any(OTHER_UNIT.search(f"({cell}") for cell in cells[0])
    # A total has no sex, group or date, so it is among the rows with most empty cells, or else near the end.
    filled = cells != ""
    counts = filled.sum(axis=1)
    for row in np.flatnonzero(
        (counts <= max(2, counts.max(initial=0) - 2)) | (np.arange(len(cells)) >= len(cells) - 5)
    ):
        first, *rest = cells[row, filled[row]]
        is_note = not rest and (" " in first or first[0] == "#" or not any(map(str.isalnum, first)))
        passed[row] |= is_note or _TOTAL.match(first) is not None
    return passed
