"""The Society of Actuaries' workbooks for pension plans, such as RP-2014, Pri-2012 and Pub-2010.

Each column holds the q of one sex and status, and is blank outside its ages. The sex is in its name or in a
caption above it, and its ages are in the nearest column of ages to its left.
"""

import re
from dataclasses import replace
from itertools import accumulate

import numpy as np

from projmort._advice import Argument
from projmort._arrays import some
from projmort.data import labels
from projmort.errors import SettingError
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.tables.headers import Vocabulary, sex_in

LAYOUT = "pension plan rates by status, as in RP-2014"

_STATUS = re.compile(r"(?i)employee|annuitant|retiree|survivor\b|juvenile|combined healthy")
_NO_STATUS = re.compile(r"(?i)\b((fe)?males?|(wo)?men|total|dataset|rates)\b|[;,:_]")


def _header(sheet: Sheet, vocabulary: Vocabulary) -> int | None:
    for top, row in enumerate(sheet.cells[:20].tolist()):
        statuses = sum(bool(_STATUS.search(name)) and len(name) < 80 for name in row)
        if statuses >= 2 and {vocabulary.usual(name) for name in row} - {None} == {"age"}:
            return top
    return None


def recognises(sheet: Sheet, vocabulary: Vocabulary) -> bool:
    return _header(sheet, vocabulary) is not None


def _status(text: str) -> str:
    return " ".join(_NO_STATUS.sub(" ", text).split())


def _captions(sheet: Sheet, top: int) -> list[str]:
    """Each column's caption: the one of its block of columns, or else the last at or before it."""
    above = sheet.cells[max(top - 3, 0) : top].tolist()[::-1] or [[""] * sheet.cells.shape[1]]
    written = next((row for row in above if {"male", "female"} <= set(map(sex_in, row))), above[0])
    # A caption may be centred over its block, which ends where a name comes round again.
    blocks: list[list[int]] = [[]]
    names = sheet.cells[top].tolist()
    for place, name in enumerate(names):
        if name and name in (names[earlier] for earlier in blocks[-1]):
            blocks.append([])
        blocks[-1].append(place)
    captions: list[str] = list(accumulate(written, lambda before, text: text or before))
    for block in blocks:
        if len(own := [written[place] for place in block if written[place]]) == 1:
            captions[block[0] : block[-1] + 1] = own * len(block)
    return captions


def tidy(sheet: Sheet, vocabulary: Vocabulary, wanted: str | None) -> Sheet | None:
    """The columns age, status, qx and any sex; None if there is no column of the `wanted` name or status."""
    top = _header(sheet, vocabulary)
    assert top is not None
    body, lines = sheet.cells[top + 1 :], sheet.lines[top + 1 :]
    found: list[tuple[int, list[str]]] = []
    ages = None
    for name, caption, texts in zip(sheet.cells[top], _captions(sheet, top), body.T, strict=True):
        status = _status(name) or _status(caption)
        if vocabulary.usual(name) == "age":
            ages = texts
        elif name and ages is not None and labels.key(wanted or name) in map(labels.key, (name, status)):
            sex = sex_in(name) or sex_in(caption) or ""
            column = zip(lines, ages, texts, strict=True)
            found += [(line, [age, status, text, sex]) for line, age, text in column if text]
    if not found:
        return None
    width = 4 if any(row[3] for _, row in found) else 3
    title = " ".join(filter(None, sheet.cells[:top].ravel()))
    head = [[title, "", "", ""], ["age", "status", "qx", "sex"]]
    cells = np.array([*head, *(row for _, row in found)], dtype=object)[not title :, :width]
    numbers = np.array([sheet.lines[0], sheet.lines[top], *(line for line, _ in found)])[not title :]
    return replace(sheet, cells=cells, lines=numbers, lengths=None)


def no_such_column(sheet: Sheet, vocabulary: Vocabulary, wanted: str | None) -> SettingError:
    names = [name for name in sheet.cells[_header(sheet, vocabulary)] if _STATUS.search(name)]
    return SettingError(
        f"{sheet.source} has no rates{f' named {wanted!r}' if wanted else ''}. Its columns are ",
        f"{some([repr(name) for name in dict.fromkeys(names)], 12)}. Choose one, as ",
        Argument("columns", {"qx": names[0]}),
        ".",
    )
