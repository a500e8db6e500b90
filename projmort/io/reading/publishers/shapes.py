"""What the publishers' modules share: rows under one header, and tables with several rows of headings."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Ints
from projmort.data import labels
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import TOO_BIG, Sheet, Texts
from projmort.io.reading.tables import numbers, times
from projmort.io.reading.tables.finding import Layout, each, filled_down
from projmort.io.reading.tables.headers import VALUE

Dimension = tuple[str, Texts]


@dataclass(frozen=True)
class Tidy:
    """`frame` holds text under names that the general reader knows, and is indexed by the file's lines."""

    frame: pd.DataFrame
    title: str
    layout: Layout


def mapped(texts: "Texts | pd.Series[str]", change: Callable[[str], str]) -> Texts:
    """A change of every cell, worked out once for each distinct text."""
    cells = np.asarray(texts, dtype=object)
    codes, distinct = pd.factorize(cells.ravel())
    return np.array([change(text) for text in distinct], dtype=object)[codes].reshape(cells.shape)


def text_of(cells: Texts) -> str:
    return " ".join(filter(None, cells.ravel()))[:20_000]


def is_value(text: str) -> bool:
    return bool(text) and (numbers.is_number(text) or numbers.is_mark(text))


def width_of(row: Iterable[str]) -> int:
    return max((place + 1 for place, text in enumerate(row) if text), default=0)


def require_width(sheet: Sheet, rows: Ints, width: int) -> None:
    """A row with a field too many or too few would put its numbers under the wrong names."""
    if not rows.size:
        raise DataError(f"{sheet.source} has headings but no rows of numbers. Download it again.")
    wrong = (sheet.cells[rows, width:] != "").any(axis=1)
    if sheet.lengths is not None:
        wrong |= sheet.lengths[rows] < width
    if wrong.any():
        raise DataError(
            f"Line {sheet.lines[rows[wrong][0]]} of {sheet.source} does not have the {width} fields of its header. "
            "The file may be cut short or edited: download it again."
        )


def under_header(sheet: Sheet, top: int, rows: Ints) -> pd.DataFrame:
    """Those rows, named by the header in row `top`."""
    names = sheet.cells[top, : width_of(sheet.cells[top])].tolist()
    if len(set(names)) < len(names):
        raise DataError(f"{sheet.source} has two columns of the same name. Rename one.")
    require_width(sheet, rows, len(names))
    return pd.DataFrame(sheet.cells[rows, : len(names)], sheet.lines[rows], names, dtype=object)


def cross_table(
    sheet: Sheet, heads: range, stub: int, end: int | None = None
) -> tuple[list[Dimension], Dimension, Ints]:
    """Every number's labels, the numbers, and their lines.

    The rows `heads` head the columns, each heading standing over the first of its own. The first `stub` columns
    label the rows, as does a caption on a line of its own. The table stops before the row `end`.
    """
    cells, first = sheet.cells[:end], heads.stop
    body = cells[first:]
    is_data = each(body[:, stub:], is_value).any(axis=1) & (body[:, :stub] != "").any(axis=1)
    rows = first + np.flatnonzero(is_data)
    # A heading over several columns leaves the last of them blank, so the lowest row may be the only full one.
    width = max(width_of(cells[row]) for row in heads)
    require_width(sheet, rows, width)
    used = stub + np.flatnonzero((cells[np.r_[heads[-1], rows], stub:width] != "").any(axis=0))
    size = len(rows) * len(used) * (stub + len(heads) + 1)
    limits.require(f"The number of labels in {sheet.source}", size, 4 * limits.FIELDS, TOO_BIG)
    down = [(text_of(cells[heads, place]), filled_down(cells[rows, place])) for place in range(stub)]
    down += _captions(sheet, heads, rows)
    dimensions = [(name, np.repeat(texts, len(used))) for name, texts in down]
    dimensions += [("", np.tile(texts[used], len(rows))) for texts in _filled_right(cells[heads], stub)]
    return dimensions, (VALUE, cells[np.ix_(rows, used)].ravel()), np.repeat(sheet.lines[rows], len(used))


def _filled_right(heads: Texts, stub: int) -> Texts:
    """A heading reaches to the next one in its row, or in a row above."""
    places = np.arange(heads.shape[1])
    starts = np.logical_or.accumulate(heads != "", axis=0) | (places == stub)
    return np.take_along_axis(heads, np.maximum.accumulate(np.where(starts, places, 0), axis=1), axis=1)


def _captions(sheet: Sheet, heads: range, rows: Ints) -> list[Dimension]:
    """The caption above each row, where captions divide the table."""
    found, repeated = {}, {tuple(sheet.cells[row]) for row in heads}
    for row in np.setdiff1d(np.arange(heads.stop, rows[-1]), rows):
        texts = set(filter(None, sheet.cells[row]))
        if len(texts) == 1:
            found[row] = texts.pop()
        elif tuple(sheet.cells[row]) not in repeated:
            raise DataError(
                f"Line {sheet.lines[row]} of {sheet.source} is neither a caption nor a labelled row of numbers. "
                "If it starts a second table, give each table its own file or sheet."
            )
    if not found:
        return []
    return [("", np.array(["", *found.values()], dtype=object)[np.searchsorted(list(found), rows)])]


def _role(texts: Sequence[str]) -> str | None:
    """What a dimension without a name holds."""
    parts = [text for text in texts if text and not labels.is_total(text)]
    if {"male", "female"} & set(map(labels.sex_of, parts)):
        return "sex"
    for role, test in (("year", times.is_time), ("age", labels.age_of)):
        if sum(bool(test(text)) for text in parts) > len(parts) / 2:
            return role
    return None


def long_frame(
    dimensions: Iterable[Dimension], values: Dimension, lines: Ints, plain: Callable[[str], str] = str
) -> tuple[pd.DataFrame, str]:
    """A row for each number, with `plain` labels; and the headings that stand over all of them."""
    columns: dict[str, Texts] = {}
    common: list[str] = []
    for name, written in dimensions:
        texts = mapped(written, plain)
        distinct = pd.unique(texts).tolist()
        role = name.casefold() if name.casefold() in ("age", "sex", "year") else _role(distinct)
        # Small numbers under another name are as likely to be deciles as ages.
        coded = bool(name) and name.casefold() != role == "age" and any(map(str.isdigit, pd.unique(written)))
        if role and role not in columns and not coded:
            columns[role] = texts
        elif name or len(set(distinct) - {""}) > 1:
            name = name or "heading"
            columns[f"{name} {len(columns) + 1}" if name in columns else name] = written
        else:
            common += distinct
    frame = pd.DataFrame({**columns, values[0]: values[1]}, lines, dtype=object)
    return without_age_totals(frame), " ".join(common)


def without_age_totals(frame: pd.DataFrame) -> pd.DataFrame:
    """Leave out a band, such as 0-4 or 65+, that the table also gives in finer ages."""
    if "age" not in frame:
        return frame
    spans = {
        text: (age[0], age[0] + age[1]) for text in frame["age"].unique() if (age := labels.age_of(text))
    }
    ordered = sorted(set(spans.values()))

    def is_divided(whole: tuple[int, float]) -> bool:
        reached: set[float] = {whole[0]}
        for lower, upper in ordered:
            if lower in reached and (lower, upper) != whole:
                reached.add(upper)
        return whole[1] in reached

    divided = {span for span in ordered if span[1] - span[0] > 1 and is_divided(span)}
    return frame[~frame["age"].isin([text for text, span in spans.items() if span in divided])]
