"""The table on a sheet: its title, labels and numbers, without the notes around it."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Ints, some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import HEADER_ROWS, Sheet, Texts
from projmort.io.reading.tables import header_rows, numbers, times
from projmort.io.reading.tables.headers import VALUE, Heading, Vocabulary, sex_in

Column = tuple[Heading, Texts]

_KEYS: dict[str | None, Callable[[str], bool]] = {
    "age": lambda text: labels.age_of(text) is not None,
    "year": lambda text: labels.year_or_count(text) is not None or times.is_time(text),
}


@dataclass(frozen=True)
class Layout:
    """What is known of a table from its publisher. A table of no known publisher has no `name`."""

    name: str = ""
    # The measure, where the header does not say it.
    holds: str | None = None
    # The time of year at which the publisher counts populations.
    counted_at: str | None = None
    # Whether one label, such as a region's code, includes another.
    contains: Callable[[str, str], bool] = lambda whole, part: False


@dataclass(frozen=True)
class Table:
    """Columns of labels and of numbers, still as text, with the line of each row."""

    sheet: Sheet
    title: str
    labels: list[Column]
    values: list[Column]
    lines: Ints
    # What each row measures, where a column or the captions of blocks say so.
    measures: Texts | None = None
    # The file's own words for those measures.
    measure_names: Mapping[str, str] = field(default_factory=dict)
    layout: Layout = Layout()

    def has(self, role: str) -> bool:
        return any(heading.role == role or role in heading.tags for heading, _ in self.labels + self.values)

    def with_label(self, role: str, text: str) -> "Table":
        column = (Heading(role, role=role), np.full(len(self.lines), text, dtype=object))
        return replace(self, labels=[*self.labels, column])

    @property
    def names(self) -> str:
        """The columns, for a message."""
        return some([repr(heading.name[:40]) for heading, _ in self.labels + self.values if heading.name], 12)


def each(texts: Texts, test: Callable[[str], object]) -> Bools:
    """A test of every cell, run once for each distinct text."""
    codes, distinct = pd.factorize(texts.ravel())
    return np.array([bool(test(text)) for text in distinct], bool)[codes].reshape(texts.shape)


def find(sheet: Sheet, vocabulary: Vocabulary, notes: Notes) -> Table | None:
    """The table on a sheet, if there is one."""
    cells = sheet.cells
    start = cells[:HEADER_ROWS].tolist()
    top = header_rows.locate(start, vocabulary)
    if top is None:
        return None
    headings = header_rows.headings(start, top, vocabulary, sheet.source)
    is_data = _data_rows(cells[top + 1 :], headings) & (cells[top + 1 :] != cells[top]).any(axis=1)
    if top:
        is_data &= (cells[top + 1 :] != cells[top - 1]).any(axis=1)
    rows, others = top + 1 + np.flatnonzero(is_data), top + 1 + np.flatnonzero(~is_data)
    if not rows.size:
        return None
    _refuse_second_header(sheet, top, others[others < rows[-1]], vocabulary)
    _refuse_ragged(sheet, top, rows, headings)
    if others.size:
        notes.add(
            f"In {sheet.source}, lines without data were skipped: {some(sheet.lines[others].tolist())}."
        )
    if not is_data[0]:
        headings = [replace(h, unit=unit) for h, unit in zip(headings, cells[top + 1], strict=True)]
    columns = [(heading, cells[rows, place]) for place, heading in enumerate(headings)]
    _refuse_unread_headings(columns, sheet.source, notes)
    table = Table(
        sheet,
        title=" ".join(" ".join(filter(None, row)) for row in start[:top])[:2000],
        labels=[(h, filled_down(texts)) for h, texts in columns if not h.measure and (texts != "").any()],
        values=[column for column in columns if column[0].measure],
        lines=sheet.lines[rows],
    )
    table = _with_measures(_with_roles_by_content(table), vocabulary, notes)
    captions = {row: " ".join(filter(None, cells[row])) for row in [*range(top), *others[:10_000]]}
    sexes = _by_block(captions, rows, top, lambda text: labels.sex_of(text) or sex_in(text))
    if sexes is not None and not table.has("sex"):
        table = replace(table, labels=[*table.labels, (Heading("sex", role="sex"), sexes)])
    if table.measures is None:
        table = replace(table, measures=_by_block(captions, rows, top, vocabulary.measure_in))
    return _without_grand_totals(table, notes)


def from_frame(
    sheet: Sheet, frame: pd.DataFrame, title: str, layout: Layout, vocabulary: Vocabulary, notes: Notes
) -> Table:
    """The table that a publisher's module has made of a sheet. The frame's index holds the sheet's lines."""
    if frame.empty:
        raise DataError(f"{sheet.source} has no rows that can be used. Download it again, by age and year.")
    headings = vocabulary.headings(list(frame.columns))
    columns = [(heading, frame.iloc[:, place].to_numpy(object)) for place, heading in enumerate(headings)]
    table = Table(
        sheet,
        title.strip()[:2000],
        labels=[column for column in columns if not column[0].measure],
        values=[column for column in columns if column[0].measure],
        lines=frame.index.to_numpy(np.int64),
        layout=layout,
    )
    return _with_measures(table, vocabulary, notes)


def _data_rows(body: Texts, headings: list[Heading]) -> Bools:
    """Notes and captions are left out. A row of numbers stays, to be refused if its labels are bad."""
    # Without a column of numbers there is nothing to read, but the table is kept so as to say so.
    places = [place for place, heading in enumerate(headings) if heading.measure]
    values = body[:, places] if places else body
    numeric = each(values, numbers.is_number)
    keys = [(body[:, place], _KEYS[h.role]) for place, h in enumerate(headings) if h.role in _KEYS]
    if not keys:
        marked = each(values, lambda text: text and numbers.is_mark(text))
        return np.asarray(numeric.any(axis=1) | marked.any(axis=1))
    readable = np.column_stack([each(texts, test) for texts, test in keys])
    blank = np.column_stack([texts == "" for texts, _ in keys])
    filled = numeric.copy()
    filled[~numeric] = each(values[~numeric], lambda text: text and numbers.is_mark(text))
    labelled = readable.any(axis=1) & (readable | blank).all(axis=1)
    # '1 | Figures are provisional' is a footnote, and no row of age 1.
    bare = ~numeric.any(axis=1)
    labelled[bare] &= ~each(values[bare], lambda text: len(text.split()) > 2).any(axis=1)
    remark = each(body[:, 0], lambda text: re.match(r"#|[^\W\d]\S*\s+\S|\w+:|(\S+\s+){4}", text))
    return np.asarray(
        labelled | (numeric.any(axis=1) & (readable.all(axis=1) | filled.all(axis=1) | ~remark))
    )


def _refuse_second_header(sheet: Sheet, top: int, rows: Iterable[int], vocabulary: Vocabulary) -> None:
    seen = {tuple(sheet.cells[top]), tuple(sheet.cells[max(top - 1, 0)])}
    for row in rows:
        names = tuple(sheet.cells[row])
        if names not in seen and len(seen) < 1000 and vocabulary.is_header(names):
            raise DataError(
                f"{sheet.source} has a second table, with another header, on line {sheet.lines[row]}. "
                "Give each table its own file or sheet."
            )
        seen.add(names)


def _refuse_ragged(sheet: Sheet, top: int, rows: Ints, headings: list[Heading]) -> None:
    """A row with a field too many or too few would put its numbers under the wrong names."""
    if sheet.lengths is None:
        return
    named = max(place for place, heading in enumerate(headings) if heading.name) + 1
    needed = max(place for place, heading in enumerate(headings) if heading.role or heading.measure) + 1
    if (sheet.separator or "").startswith(" "):
        needed = named
    width = max(named, sheet.lengths[top])
    beyond = (sheet.cells[rows, named:] != "").any(axis=1)
    # Under a padded header, a number pushed into the padding has shifted too.
    shifted = each(sheet.cells[rows, named:], numbers.is_number).any(axis=1) | (sheet.lengths[rows] > width)
    if (wrong := rows[(beyond & shifted) | (sheet.lengths[rows] < needed)]).size:
        fields = sheet.lengths[wrong[0]]
        fix = (
            "The file may be cut short; otherwise mark each missing value, as NA."
            if fields < needed
            else 'Name every column, and quote any label or number that holds the separator, as "1,234".'
        )
        raise DataError(
            f"Line {sheet.lines[wrong[0]]} of {sheet.source} has {fields} fields, but the header names "
            f"{named}. ",
            fix,
        )


def _refuse_unread_headings(columns: list[Column], source: str, notes: Notes) -> None:
    """In a run of ages or years across, a heading that cannot be read would silently lose its column."""
    for role in ("age", "year"):
        across = [p for p, (h, _) in enumerate(columns) if h.tags.get(role) == h.name]
        for place in range(max(across[0] - 1, 0), min(across[-1] + 2, len(columns))) if across else ():
            heading, texts = columns[place]
            inside = across[0] < place < across[-1]
            if heading.role or heading.measure or labels.is_total(heading.name):
                continue
            if not each(texts, numbers.is_number).any():
                continue
            lost = place > 0 and numbers.is_mark(heading.name)
            if inside or lost or re.search(r"^\d|\b\d{1,4}\b", heading.name):
                raise DataError(
                    f"Cannot read the column heading {heading.name[:40]!r} in {source} as one {role}. "
                    + (labels.AGE_HINT if role == "age" else labels.YEAR_HINT)
                )
            if heading.name:
                notes.announce(
                    f"In {source}, the column {heading.name[:40]!r} stands beside the "
                    f"{role}s, but was not read as one."
                )


def filled_down(texts: Texts) -> Texts:
    """Repeat a label that is written once for each block. A stray blank among repeated labels stays blank."""
    written = texts != ""
    if (
        written.all()
        or not written[0]
        or written.mean() > 2 / 3
        or (written[1:] & (texts[1:] == texts[:-1])).any()
    ):
        return texts
    return texts[np.maximum.accumulate(np.where(written, np.arange(len(texts)), 0))]


def _with_roles_by_content(table: Table) -> Table:
    """The first column of a matrix often has no name, nor has one that gives the sex of each block."""
    for place, (heading, texts) in enumerate(table.labels):
        if heading.role or (heading.name and not re.search(r"[/\\]|^unnamed", heading.name.casefold())):
            continue
        distinct = [text for text in pd.unique(texts) if text and not labels.is_total(text)]
        tests: dict[str, Callable[[str], object]] = {"sex": labels.sex_of, "year": times.is_time}
        # Beside a column of years, unnamed small numbers may as well be row numbers as ages.
        if any("year" in value.tags for value, _ in table.values):
            tests["age"] = labels.age_of
        for role, test in tests.items():
            if distinct and not table.has(role) and all(map(test, distinct)):
                renamed = (Heading(heading.name or role, role=role), texts)
                table = replace(table, labels=[*table.labels[:place], renamed, *table.labels[place + 1 :]])
    return table


def _with_measures(table: Table, vocabulary: Vocabulary, notes: Notes) -> Table:
    """Use a column that says, row by row, whether the numbers are deaths or exposures."""
    if any(heading.measure == VALUE for heading, _ in table.values):
        for place, (heading, texts) in enumerate(table.labels):
            codes, distinct = pd.factorize(texts)
            if heading.role or len(distinct) > 50:
                continue
            found = [vocabulary.usual(text) if len(text) > 1 else None for text in distinct]
            kinds = {
                labels.key(t): kind
                for t, kind in zip(distinct, found, strict=True)
                if kind in vocabulary.measures
            }
            # Two names for one measure are different things, so they stay as a dimension to ask about.
            if kinds and len(kinds) == len(set(kinds.values())):
                if unknown := [repr(text[:40]) for text in distinct if labels.key(text) not in kinds]:
                    notes.announce(f"In {table.sheet.source}, the rows of {some(unknown)} were not read.")
                others = table.labels[:place] + table.labels[place + 1 :]
                names = {str(kind): text for text, kind in zip(distinct, found, strict=True)}
                measures = np.array(found, dtype=object)[codes]
                return replace(table, labels=others, measures=measures, measure_names=names)
    return table


def _by_block(
    captions: dict[int, str], rows: Ints, top: int, meaning: Callable[[str], str | None]
) -> Texts | None:
    """Give each row the meaning of the last caption above it, where captions divide the table."""
    found = {row: said for row, text in captions.items() if row < rows[-1] and (said := meaning(text))}
    starts = np.array(list(found))
    if not found or starts[-1] < top or starts[0] > rows[0]:
        return None
    return np.array(list(found.values()), dtype=object)[np.searchsorted(starts, rows) - 1]


def _without_grand_totals(table: Table, notes: Notes) -> Table:
    """Drop rows that say 'Total' and leave the age or year blank, and a last row with no labels at all."""
    keys = [texts for heading, texts in table.labels if heading.role in _KEYS]
    if not keys:
        return table
    total = np.any([texts == "" for texts in keys], axis=0)
    if not total.any():
        return table
    said = np.any([each(texts, labels.is_total) for h, texts in table.labels], axis=0)
    said[-1] |= all(texts[-1] == "" for _, texts in table.labels)
    if not (total := total & said).any() or total.all():
        return table
    notes.add(
        f"In {table.sheet.source}, total rows were left out: lines {some(table.lines[total].tolist())}."
    )
    return replace(
        table,
        labels=[(heading, texts[~total]) for heading, texts in table.labels],
        values=[(heading, texts[~total]) for heading, texts in table.values],
        lines=table.lines[~total],
        measures=None if table.measures is None else table.measures[~total],
    )
