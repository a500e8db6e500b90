"""Finding the header below any title, and joining a header that takes two rows."""

from collections.abc import Sequence
from dataclasses import replace

from projmort.data import labels
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import HEADER_ROWS
from projmort.io.reading.tables import numbers, times
from projmort.io.reading.tables.headers import VALUE, Heading, Vocabulary

Rows = Sequence[Sequence[str]]

# The search gives up after this many filled cells, so that a large foreign file is refused quickly.
_MOST_NAMES = 10_000


def _span(text: str, vocabulary: Vocabulary) -> tuple[str, str] | None:
    """What a cell says of the columns below it: their measure, sex or year."""
    if (measure := vocabulary.usual(text)) in vocabulary.measures and measure:
        return "measure", measure
    if labels.sex_of(text):
        return "sex", text
    return ("year", text) if times.is_time(text) else None


def _joined(rows: Rows, row: int, vocabulary: Vocabulary) -> list[str] | None:
    """The names of a row, with gaps filled from the row above, if the two make one header."""
    # One cell alone is a title or a caption, and may hold for part of the rows only.
    if row == 0 or len(rows[row - 1]) > len(rows[row]) or sum(map(bool, rows[row - 1])) < 2:
        return None
    upper, names = rows[row - 1], list(rows[row])
    spans = False
    for place, text in enumerate(upper):
        if text and _span(text, vocabulary):
            spans = True
        elif text:
            role = vocabulary.usual(text)
            if role is None or (names[place] and vocabulary.usual(names[place]) != role):
                return None
            names[place] = text
    if not spans or not vocabulary.is_header(names):
        return None
    # Below a whole header there may be a row of units, which heads no numbers of its own.
    below = zip(upper, vocabulary.headings(names), strict=False)
    units = any(vocabulary.usual(text) in vocabulary.measures and not lower.measure for text, lower in below)
    return None if units else names


def locate(rows: Rows, vocabulary: Vocabulary) -> int | None:
    """The (lower) header row. A title can look like a header, so it is the last one above the numbers."""
    found, searched = None, 0
    for row, cells in enumerate(rows[:HEADER_ROWS]):
        if (searched := searched + sum(map(bool, cells))) > _MOST_NAMES:
            break
        names = _joined(rows, row, vocabulary) or cells
        headings = vocabulary.headings(names)
        numeric = any(numbers.is_number(heading.name) and not heading.tags for heading in headings)
        if found is not None and numeric:
            break
        if vocabulary.is_header(names) and (found is None or any(heading.role for heading in headings)):
            found = row
        elif found is not None and sum(map(numbers.is_number, cells)) >= 2:
            break
    return found


def headings(rows: Rows, top: int, vocabulary: Vocabulary, source: str) -> list[Heading]:
    names = _joined(rows, top, vocabulary)
    if names is None:
        return vocabulary.headings(rows[top])
    found = vocabulary.headings(names)
    roles = {heading.role for heading in found}
    span = None
    for place, (heading, text) in enumerate(zip(found, rows[top - 1], strict=True)):
        span = (_span(text, vocabulary) if text else None) or span
        if not heading.measure:
            continue
        if span is None:
            raise DataError(
                f"In {source}, the upper header row does not cover the column {heading.name!r}. "
                "Put each upper heading above the first of its columns."
            )
        kind, meaning = span
        if kind == "measure" and heading.measure == VALUE:
            found[place] = replace(heading, measure=meaning)
        elif kind != "measure" and kind not in roles:
            found[place] = replace(heading, tags={kind: meaning, **heading.tags})
    return found
