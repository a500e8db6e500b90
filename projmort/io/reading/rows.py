"""One measure of a table as a long list of labelled values, whatever its layout was."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.containers.sheets import TOO_BIG, Texts
from projmort.io.reading.tables import numbers
from projmort.io.reading.tables.finding import Column, Table
from projmort.io.reading.tables.headers import VALUE, in_thousands, per

ROLES = ("sex", "group", "year", "age")
# Named so that no column of a file can clash with them.
TEXT, LINE, TABLE, SCALE, AMOUNT = (f"\0{name}" for name in ("text", "line", "table", "scale", "amount"))


@dataclass(frozen=True)
class Rows:
    """`frame` has a categorical column for each label: under our name if it has a role, else the file's."""

    measure: str
    frame: pd.DataFrame
    tables: Sequence[Table]
    # The file's name for each column that has a role.
    names: dict[str, str]
    causes: frozenset[str]
    # The time of year at which a population was counted, if that is known.
    counted_at: str | None = None
    # Columns that the layout has dealt with, which the caller may still name in `sum_over`.
    absorbed: frozenset[str] = frozenset()

    @property
    def source(self) -> str:
        return self.tables[0].sheet.source if len(self.tables) == 1 else self.tables[0].sheet.file

    @property
    def dimensions(self) -> list[str]:
        return [name for name in self.frame.columns if not name.startswith("\0")]

    def column(self, name: object) -> str | None:
        """The column that the caller means, by the file's name for it or ours."""
        for same in (str, labels.key):
            for spell in (lambda column: self.names.get(column, column), str):
                for column in self.dimensions:
                    if same(spell(column)) == same(str(name)):
                        return column
        return None


def _label_columns(table: Table, settled: set[str]) -> tuple[dict[str, Texts], dict[str, str]]:
    """`settled` are the columns that the caller filters or sums, which so do not compete for a role."""
    chosen: dict[str, Column] = {}
    for role in ROLES:
        rivals = [column for column in table.labels if column[0].role == role]
        rivals = [column for column in rivals if labels.key(column[0].name) not in settled] or rivals
        # A code beside its label, or a column given twice, leaves nothing to choose.
        if len(rivals) > 1 and not all(_same(role, rivals[0][1], texts) for _, texts in rivals[1:]):
            names = [repr(heading.name) for heading, _ in rivals]
            raise DataError(
                f"{table.sheet.source} has more than one column that could be the {role}: {some(names)}. ",
                (
                    Message("Choose one, as ", Argument("columns", {role: rivals[0][0].name}), ".")
                    if len(set(names)) > 1
                    else "Rename one."
                ),
            )
        if rivals:
            chosen[role] = rivals[0]
    columns = {role: texts for role, (_, texts) in chosen.items()}
    for place, (heading, texts) in enumerate(table.labels):
        if not any(heading is taken for taken, _ in chosen.values()):
            name = heading.name or f"unnamed {place + 1}"
            columns[f"{name} ({place + 1})" if name in columns or name in ROLES else name] = texts
    return columns, {role: heading.name for role, (heading, _) in chosen.items()}


def _same(role: str, first: Texts, second: Texts) -> bool:
    pairs = set(zip(first, second, strict=True))
    if role == "sex":
        return all(labels.sex_or_code(a) == labels.sex_or_code(b) for a, b in pairs)
    return all(a == b for a, b in pairs)


def _value_columns(table: Table, measure: str) -> list[Column]:
    found = [column for column in table.values if column[0].measure == measure]
    if not found and table.measures is not None:
        found = [column for column in table.values if column[0].measure == VALUE]
    seen: dict[tuple[tuple[str, str], ...], str] = {}
    for heading, _ in found:
        tags = tuple(sorted(heading.tags.items()))
        if tags in seen or heading.tags.keys() != found[0][0].tags.keys():
            rival = seen.get(tags, found[0][0].name)
            fix = (
                "Rename one."
                if rival == heading.name
                else Message("Choose one, as ", Argument("columns", {measure: rival}), ".")
            )
            raise DataError(
                f"{table.sheet.source} has more than one column that could be the {describe(measure)}: "
                f"{rival!r} and {heading.name!r}. ",
                fix,
            )
        seen[tags] = heading.name
    return found


def describe(measure: str) -> str:
    return measure.replace("_", " ")


def _scale(table: Table, name: str, measure: str, notes: Notes) -> float:
    """The unit, from the column's name; or from the title, if it can speak of this measure alone."""
    alone = len({heading.measure for heading, _ in table.values}) == 1 and table.measures is None
    if measure in ("rates", "probabilities", "mx", "qx"):
        base = per(name) or (per(table.title) if alone or measure == "rates" else None)
        if base:
            notes.announce(
                f"The {measure} in {table.sheet.source} are per {base:,.0f}, and were divided by it."
            )
        return 1 / (base or 1)
    if in_thousands(name) or (in_thousands(table.title) and alone):
        notes.announce(f"The {describe(measure)} in {table.sheet.source}: thousands, so multiplied by 1,000.")
        return 1000.0
    if in_thousands(table.title) and not any(in_thousands(heading.name) for heading, _ in table.values):
        notes.announce(f"The title of {table.sheet.source} speaks of thousands, but no column was scaled.")
    return 1.0


def _repeated(texts: Sequence[str] | Texts, inner: int, outer: int) -> pd.Categorical:
    codes, distinct = pd.factorize(np.asarray(texts, dtype=object))
    return pd.Categorical.from_codes(
        np.tile(np.repeat(codes, inner), outer), pd.Index(distinct, dtype=object)
    )


def unfold(tables: Sequence[Table], measure: str, settled: set[str], notes: Notes) -> Rows:
    """Every value of a measure, still as text, with its labels."""
    frames = []
    names: dict[str, str] = {}
    for place, table in enumerate(tables):
        columns, names = _label_columns(table, settled)
        values = _value_columns(table, measure)
        length, across = len(table.lines), values[0][0].tags.keys()
        size = length * len(values) * len(columns)
        limits.require(f"The number of labels in {table.sheet.source}", size, 4 * limits.FIELDS, TOO_BIG)
        parts: dict[str, object] = {name: _repeated(texts, 1, len(values)) for name, texts in columns.items()}
        for role in across:
            if role in columns:
                raise DataError(
                    f"{table.sheet.source} gives the {role} both in the column "
                    f"{names[role]!r} and across the "
                    "header. Remove one."
                )
            parts[role] = _repeated([heading.tags[role] for heading, _ in values], length, 1)
        parts[TEXT] = pd.Series(np.concatenate([texts for _, texts in values]), dtype=object)
        parts[LINE], parts[TABLE] = np.tile(table.lines, len(values)), place
        scales = [
            _scale(table, f"{heading.name} {heading.unit}".strip(), measure, notes) for heading, _ in values
        ]
        parts[SCALE] = np.repeat(scales, length)
        frame = pd.DataFrame(parts)
        if values[0][0].measure == VALUE and table.measures is not None:
            frame = frame[np.tile(table.measures == measure, len(values))]
        frames.append(frame)
        held = f"{' and '.join(across)} across" if across else f"column {values[0][0].name!r}"
        found = ", ".join(f"{role} from {name!r}" for role, name in names.items())
        # A life table's columns are told apart by their case.
        title = measure if re.fullmatch(r"\wx", measure) else describe(measure).capitalize()
        notes.add(f"{title}: {table.sheet.source}, {held}{'; ' * bool(found)}{found}.")
    causes = frozenset(h.name for table in tables for h, _ in table.labels if h.role == "cause")
    rows = Rows(measure, pd.concat(frames, ignore_index=True), tables, names, causes)
    if len(frames) > 1:
        for name in rows.dimensions:
            rows.frame[name] = _repeated(rows.frame[name].to_numpy(object, na_value=""), 1, 1)
    return rows


def amounts(rows: Rows, frame: pd.DataFrame, decimal: str | None, notes: Notes) -> pd.DataFrame:
    """The rows that were kept, with their text read as numbers."""
    values = np.empty(len(frame))
    for place, table in enumerate(rows.tables):
        if (here := (frame[TABLE] == place).to_numpy()).any():
            source, mark = table.sheet.source, decimal or _decimal_mark(table, notes)
            texts, lines = frame[TEXT].to_numpy(object)[here], frame[LINE].to_numpy()[here]
            values[here] = numbers.parse(texts, lines, mark, describe(rows.measure), source, notes)
    with np.errstate(over="ignore"):
        return frame.assign(**{AMOUNT: values * frame[SCALE].to_numpy()})


def _decimal_mark(table: Table, notes: Notes) -> str:
    first = {heading.measure: texts for heading, texts in reversed(table.values)}
    counts = (first["deaths"], first["exposure"]) if first.keys() >= {"deaths", "exposure"} else None
    columns = [texts for _, texts in table.values]
    return numbers.decimal_mark(columns, table.sheet.separator, counts, table.sheet.source, notes)
