"""A rectangle of trimmed text: what every file format is brought to before it is interpreted."""

import re
import unicodedata
from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from projmort import limits
from projmort._arrays import Ints
from projmort.data import labels
from projmort.errors import DataError, ProjmortError

Texts = NDArray[Any]

# The header is looked for in this many rows.
HEADER_ROWS = 200
TOO_BIG = "Keep only the rows and columns that are needed."

_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\u00ad\x1a"))
# How spreadsheets are told to keep 01-04 as text.
_PROTECTED = re.compile(r"=\"(.*)\"|'([<\d][^']*)|'(.*)'")


@dataclass(frozen=True)
class Sheet:
    """`cells` has no empty rows; `lines` numbers the rows as the user sees them, `lengths` counts fields."""

    file: str
    name: str | None
    cells: Texts
    lines: Ints
    lengths: Ints | None = None
    separator: str | None = None
    hidden: bool = False

    @property
    def source(self) -> str:
        return self.file if self.name is None else f"{self.file}, sheet {self.name!r}"


def clean(text: str) -> str:
    if not text.isascii() or "\x1a" in text:
        text = unicodedata.normalize("NFC", text.translate(_INVISIBLE).translate(_FULL_WIDTH))
    text = text.strip()
    if text[:1] in ("=", "'") and (match := _PROTECTED.fullmatch(text)):
        return match[match.lastindex or 0].strip()
    return text


def rectangle(rows: Iterable[tuple[int, Sequence[str]]], source: str) -> tuple[Texts, Ints, Ints]:
    """Numbered rows as padded cells, with their numbers and lengths. Each distinct text is held once."""
    places: dict[str, int] = defaultdict(count(1).__next__, {"": 0})
    fields, numbers, sizes, width = array("i"), array("q"), array("q"), 0
    for line, row in rows:
        if any(row):
            if len(row) > width:
                width = len(row)
                limits.require(f"The number of columns in {source}", width, limits.COLUMNS, TOO_BIG)
            if (size := (len(sizes) + 1) * width) > limits.FIELDS:
                limits.require(f"The number of fields in {source}", size, limits.FIELDS, TOO_BIG)
            fields.extend(map(places.__getitem__, row))
            numbers.append(line)
            sizes.append(len(row))
    lines, lengths = np.array(numbers, np.int64), np.array(sizes, np.int64)
    codes = np.zeros((len(lengths), width), np.int32)
    codes[np.arange(width) < lengths[:, None]] = fields
    texts = np.array([clean(text) for text in places], dtype=object)
    filled = (texts != "")[codes].any(axis=1)
    return texts[codes[filled]], lines[filled], lengths[filled]


def require_fields(sheets: Iterable[Sheet], file: str, more: int = 0) -> None:
    """The limit on fields holds for all the sheets of a file together, with `more` that are yet to be read."""
    fields = sum(sheet.cells.size for sheet in sheets) + more
    limits.require(f"The number of fields in {file}", fields, limits.FIELDS, TOO_BIG)


def cell_text(value: Any) -> str:
    """A stored value as the text that it is read from."""
    if value is None or isinstance(value, str):
        return value or ""
    text = labels.text_of(value)
    # A fourth decimal keeps a stored 1.234 from looking like a thousands separator.
    return text + "0" if isinstance(value, float | np.floating) and text[-4:-3] == "." else text


def from_frame(frame: pd.DataFrame, file: str, name: str | None = None) -> Sheet:
    """A frame of stored values, with its header as line 0."""
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object)
    for place, (heading, column) in enumerate(frame.items()):
        codes, values = pd.factorize(column)
        cells[0, place] = clean(str(heading))
        cells[1:, place] = np.array([*(clean(cell_text(value)) for value in values), ""], dtype=object)[codes]
    return Sheet(file, name, cells, np.arange(len(cells), dtype=np.int64))


@contextmanager
def refusing_damage(file: str, kind: str) -> Iterator[None]:
    """Other libraries' parsers fail on a damaged file in more ways than can be listed."""
    try:
        yield
    except (ProjmortError, MemoryError):
        raise
    except BaseException as error:
        # A panic in a library written in Rust is no Exception, and its class cannot be imported.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise DataError(f"{file} is not a readable {kind} ({error}). Save or download it again.") from error
