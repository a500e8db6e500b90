"""Select and ultimate tables laid out as in print: a column for each duration, and then the ultimate one.

A row holds either one age at selection (q[x], q[x]+1, qx+2), so that its ultimate rate is that of a later age,
or one attained age, as the CMI prints them (Duration 0, Duration 1, Durations 2+).
"""

import re
from dataclasses import replace

import numpy as np

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import Sheet

LAYOUT = "a select and ultimate table"

# Patterns for whole names, in lower case and without spaces, underscores or braces.
_SELECT = re.compile(r"[ql]\(?\[x(-\d+)?\](\+\d+)?\)?|(dur(ation)?\.?|select|year)?\d{1,2}|select")
_ULTIMATE = re.compile(
    r"(?P<of>[ql])\(?x(\+(?P<later>\d+))?\)?|ult(\.|imate)?(qx?|rates?)?|(dur(ations?)?\.?)?\d{1,2}(\+|andover)"
)
_AT_SELECTION = re.compile(r"\[x\]|iss|entry|select")
_ATTAINED = re.compile(r"att(\.|ained)?age|(age)?x\+\d+|ult(\.|imate)?age|age|x")


def _plain(row: list[str]) -> list[str]:
    return [re.sub(r"[\s_{}]", "", name.casefold()) for name in row]


def _header(sheet: Sheet) -> tuple[int, int, int] | None:
    """The header's row, and the columns of the first duration and of the ultimate rates."""
    for top, row in enumerate(sheet.cells[:30].tolist()):
        names = _plain(row)
        first = next((place for place, name in enumerate(names) if _SELECT.fullmatch(name)), 0)
        last = next((p for p in range(first, len(names)) if not _SELECT.fullmatch(names[p])), 0)
        # Numbers and then '85+' are ages across, unless they start as durations do.
        if not first or not last or (names[first].isdigit() and int(names[first]) > 1):
            continue
        if re.search(r"age|^\[?x\]?$", names[first - 1]) and _ULTIMATE.fullmatch(names[last]):
            return top, first, last
    return None


def recognises(sheet: Sheet) -> bool:
    return _header(sheet) is not None


def refuse_other_forms(sheet: Sheet) -> None:
    """In any other arrangement, the q[x] of the first year would pass for qx."""
    for row in sheet.cells[:30].tolist():
        names = _plain(row)
        if "q[x]" in names and any(re.fullmatch(r"q(\[x(-\d+)?\]|x)\+\d+", name) for name in names):
            raise DataError(
                f"{sheet.source} has select rates, and no ultimate ones straight after them. Put the columns in "
                "the order x, q[x], q[x]+1, qx+2, or keep only the ultimate rates, by attained age."
            )


def tidy(sheet: Sheet, notes: Notes) -> Sheet:
    """The ultimate column by attained age, with any columns of labels that stand before the ages."""
    header = _header(sheet)
    assert header is not None
    top, first, last = header
    names, body = _plain(sheet.cells[top].tolist()), sheet.cells[top + 1 :]
    ultimate = _ULTIMATE.fullmatch(names[last])
    assert ultimate is not None
    if any(_ULTIMATE.fullmatch(name) for name in names[last + 1 :]):
        raise DataError(f"{sheet.source} has select tables side by side. Give each its own file or sheet.")
    ages, how = body[:, first - 1], "at the age in its row"
    if last + 1 < len(names) and _ATTAINED.fullmatch(names[last + 1]):
        ages, how = body[:, last + 1], f"at the ages in {sheet.cells[top, last + 1]!r}"
    elif ultimate["later"] or (not ultimate["of"] and _AT_SELECTION.search(names[first - 1])):
        later = int(ultimate["later"] or last - first)
        ages = np.array([_older(text, later) for text in ages], dtype=object)
        how = f"{later} years after the age in its row"
    notes.announce(
        f"Only the ultimate column of {sheet.source}, {sheet.cells[top, last]!r}, was read, {how}. "
        "Its select rates were left out."
    )
    cells = np.full((len(sheet.cells), first + 1), "", dtype=object)
    cells[top:, : first - 1] = sheet.cells[top:, : first - 1]
    cells[top, first - 1 :] = "age", "lx" if ultimate["of"] == "l" else "qx"
    cells[top + 1 :, first - 1], cells[top + 1 :, first] = ages, body[:, last]
    # Titles, and captions such as the sex of a block, keep their words.
    for row in [*range(top), *(top + 1 + np.flatnonzero((body != "").sum(axis=1) == 1))]:
        if labels.age_of(text := " ".join(filter(None, sheet.cells[row]))) is None:
            cells[row] = text, *[""] * first
    kept = (cells != "").any(axis=1) & (
        (sheet.cells != sheet.cells[top]).any(axis=1) | (sheet.lines == sheet.lines[top])
    )
    return replace(sheet, cells=cells[kept], lines=sheet.lines[kept], lengths=None)


def _older(text: str, years: int) -> str:
    age = labels.age_of(text.strip("[]"))
    return text if age is None else labels.age_label(age[0] + years, age[1])
