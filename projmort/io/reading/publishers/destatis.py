"""Tables of Destatis's GENESIS, in German or English: labels without names, and dates for years."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import shapes
from projmort.io.reading.publishers.shapes import Tidy
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Layout
from projmort.io.reading.tables.header_rows import Rows
from projmort.io.reading.tables.headers import VALUE, sex_in

_NUMBERED = re.compile(r"(?i)(genesis-)?(tabelle|table): \d{5}-\d")
_GERMAN_AGE = re.compile(r"(?i)\d+-j.{1,2}hrige|unter \d+ jahre?n?|\d+ bis unter \d+ jahre")
_BAND = re.compile(r"(?i)(\d{1,3}) (?:bis unter|to under) (\d{1,3}) (?:jahre|years)")
_WORDS = {
    r"-j.{1,2}hrige| jahre?n?\b": "",
    "^unter": "under",
    "und (mehr|.{1,2}lter)": "and over",
    "^(alter unbekannt|unbekannt.*|ohne angabe)": "unknown",
}
_HOLDS = {"deaths": r"gestorbene|deaths", "exposure": r"bev.{1,2}lkerung|population"}
# The flat file's columns of labels, and its other columns that hold no numbers.
_FLAT_LABEL = re.compile(r"(?i)\d+_(auspraegung|variable_attribute)_label|zeit|time")
_FLAT_OTHER = re.compile(r"(?i).*(_code|_label|_unit|_q)")


def _is_flat(row: Sequence[str]) -> bool:
    return len(row) > 5 and row[0].casefold() in ("statistik_code", "statistics_code")


def header(rows: Rows) -> int | None:
    """The lowest row of headings."""
    if _is_flat(rows[0]):
        return 0
    german = any(_GERMAN_AGE.fullmatch(text) for row in rows[:30] for text in row[:6])
    if not german and not any(row and _NUMBERED.match(row[0]) for row in rows[:3]):
        return None
    first = next((row for row in range(1, len(rows[:30])) if _stub(rows[row])), 0)
    return next((row for row in reversed(range(first)) if any(rows[row][1:])), None)


def _stub(row: Sequence[str]) -> int:
    """The number of labels in a row of data; 0 for a title, or for headings, whose only numbers are years."""
    values = [place for place, text in enumerate(row) if place and shapes.is_value(text)]
    if not values or not any(row[: values[0]]):
        return 0
    labelled = any(times.is_time(text) or labels.age_of(_plain(text)) for text in row[: values[0]])
    return values[0] if labelled or not all(times.is_time(row[place]) for place in values) else 0


def _plain(text: str) -> str:
    text = " ".join(text.split())
    if band := _BAND.fullmatch(text):
        return f"{band[1]}-{int(band[2]) - 1}"
    for theirs, ours in _WORDS.items():
        text = re.sub(theirs, ours, text, flags=re.IGNORECASE)
    return text


def tidy(sheet: Sheet, top: int, notes: Notes) -> Tidy:
    frame, title = _flat(sheet) if _is_flat(sheet.cells[0].tolist()) else _crossed(sheet, top)
    if "sex" not in frame:
        stated = {"male": "m.{1,2}nnlich|m.{1,2}nner", "female": "weiblich|frauen"}
        named = [sex for sex, words in stated.items() if re.search(rf"(?i)\b({words})", title)]
        frame = frame.assign(sex=named[0] if len(named) == 1 else sex_in(title) or "total")
    if (frame[VALUE] == "-").any():
        notes.add(f"In {sheet.source}, '-' was read as none, which is what Destatis means by it.")
    frame = frame.assign(value=shapes.mapped(frame[VALUE], lambda text: {"-": "0", "/": "x"}.get(text, text)))
    held = [measure for measure, words in _HOLDS.items() if re.search(words, title.casefold())]
    plain = len(held) == 1 and not re.search(r"(?i)\b(je|per) \d|ziffer|\brates?\b", title)
    return Tidy(frame, title, Layout("Destatis GENESIS", held[0] if plain else None))


def _crossed(sheet: Sheet, top: int) -> tuple[pd.DataFrame, str]:
    cells = sheet.cells
    start = top
    while start and any(cells[start - 1, 1:]):
        start -= 1
    first = next(row for row in range(top + 1, len(cells)) if _stub(cells[row].tolist()))
    stub = _stub(cells[first].tolist())
    end = next((row for row in range(first, len(cells)) if cells[row, 0].startswith("____")), None)
    frame, common = shapes.long_frame(*shapes.cross_table(sheet, range(start, top + 1), stub, end), _plain)
    return frame, f"{shapes.text_of(cells[:start])} {common}"


def _flat(sheet: Sheet) -> tuple[pd.DataFrame, str]:
    whole = shapes.under_header(sheet, 0, np.arange(1, len(sheet.cells)))
    values = [
        name for name in whole.columns if not _FLAT_LABEL.fullmatch(name) and not _FLAT_OTHER.fullmatch(name)
    ]
    if len(values) != 1:
        raise DataError(
            f"{sheet.source} must have one column of values. Download the deaths and the population apart."
        )
    dimensions = []
    for name in whole.columns:
        if _FLAT_LABEL.fullmatch(name) or name == "value_variable_label":
            variable = re.sub("(?i)auspraegung", "Merkmal", name).replace("_attribute", "")
            named = whole[variable].iloc[0] if variable != name and variable in whole else ""
            dimensions.append((named, whole[name].to_numpy(object)))
    amounts = (VALUE, whole[values[0]].to_numpy(object))
    frame, common = shapes.long_frame(dimensions, amounts, whole.index.to_numpy(), _plain)
    return frame, f"{values[0].replace('_', ' ')} {common}"
