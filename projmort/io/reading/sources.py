"""From a file to the tables that are to be read, with what its sheet names and titles say of them."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from projmort._advice import Argument
from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.containers import files
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.publishers import hmd
from projmort.io.reading.tables import finding, header_rows, times
from projmort.io.reading.tables.finding import Table
from projmort.io.reading.tables.headers import VALUE, Vocabulary, sex_in

_Locate = Callable[[header_rows.Rows, Vocabulary], int | None]
_Find = Callable[[Sheet, Vocabulary, Notes], Table | None]

# Footnote numbers may follow a year with nothing between: 20201,2,3.
_TITLE_YEAR = re.compile(r"(?<![\d.])((?:1[7-9]|2[01])\d\d)(?:\d(?:,\d)+)?(?!\d)")
_NOT_THE_DATA_YEAR = re.compile(
    r"(?i)(imd|deprivation|modified|published|released|updated|protocol|copyright|\u00a9|extracted|downloaded|"
    r"exported|generated|created)\W{0,3}(\w{1,9}\W{1,2}){0,3}?\d{4}|\d{4}-\d\d-\d\d|\d\d?[/.]\d\d?[/.]\d{4}"
)


def open_sheets(
    file: str,
    content: bytes,
    vocabulary: Vocabulary,
    encoding: str | None,
    notes: Notes,
    locate: _Locate = header_rows.locate,
) -> list[Sheet]:
    return files.sheets(file, content, lambda rows: locate(rows, vocabulary), encoding, notes)


def named(sheets: Sequence[Sheet], wanted: object) -> Sheet | None:
    """The sheet of a workbook with this name, or at this position counting from 0."""
    if isinstance(wanted, bool) or not isinstance(wanted, str | int):
        raise SettingError(f"sheet must be a sheet's name, or its position counting from 0, not {wanted!r}.")
    pages = [sheet for sheet in sheets if sheet.name is not None]
    for same in (str, labels.key):
        if matches := [sheet for sheet in pages if same(str(sheet.name)) == same(str(wanted))]:
            return matches[0] if len(matches) == 1 else None
    return pages[wanted] if isinstance(wanted, int) and 0 <= wanted < len(pages) else None


def no_such_sheet(sheets: Sequence[Sheet], wanted: object) -> SettingError:
    names = [repr(sheet.name) for sheet in sheets if sheet.name is not None]
    if not names:
        return SettingError(
            Argument("sheet", wanted), " was given, but there is no workbook to take it from. Leave it out."
        )
    return SettingError(f"There is no sheet {wanted!r}. Choose from {some(names, 12)}.")


def find_tables(
    sheets: Sequence[Sheet], vocabulary: Vocabulary, notes: Notes, find: _Find = finding.find
) -> list[Table]:
    """The tables on the sheets that can be seen. It is an error if there is none."""
    shown = [sheet for sheet in sheets if not sheet.hidden] or sheets
    found = [table for sheet in shown if (table := find(sheet, vocabulary, notes))]
    if found:
        return [table for table in found if table.values] or found
    filled = [sheet for sheet in shown if sheet.cells.size]
    if not filled:
        raise DataError(
            f"{sheets[0].file if sheets else 'The workbook'} is empty. Save or download it again."
        )
    rows = filled[0].cells[:10]
    widest = max(rows.tolist(), key=lambda row: sum(map(bool, row)))
    raise DataError(
        f"Found no table in {filled[0].source if len(filled) == 1 else filled[0].file}: there must be a "
        f"header that names the ages and the numbers ({', '.join(vocabulary.measures)}), with rows of "
        "numbers below it. The file starts with "
        f"{some([repr(text[:30]) for text in widest if text], 8)}. If those are the columns, map our "
        "names to them, as ",
        Argument("columns", {"age": ...}),
        ".",
    )


def require_mapped(found: Sequence[Table], vocabulary: Vocabulary) -> None:
    names = {labels.key(heading.name) for table in found for heading, _ in table.labels + table.values}
    if absent := [theirs for theirs in vocabulary.columns.values() if labels.key(theirs) not in names]:
        raise SettingError(
            f"columns names {absent[0]!r}, but the columns of {found[0].sheet.source} are {found[0].names}."
        )


def stated_measure(table: Table, vocabulary: Vocabulary) -> str | None:
    """What the numbers are, by the sheet's name or else the title, where the header does not say."""
    if table.layout.holds:
        return table.layout.holds
    if match := hmd.title(table):
        return vocabulary.measure_in(match["what"])
    return vocabulary.measure_in(table.sheet.name or "") or vocabulary.measure_in(table.title)


def with_measure(table: Table, measure: str) -> Table:
    if table.measures is not None:
        return table
    values = [(replace(h, measure=measure) if h.measure == VALUE else h, texts) for h, texts in table.values]
    return replace(table, values=values)


def measures_of(table: Table) -> set[str]:
    found = {heading.measure for heading, _ in table.values}
    if VALUE in found and table.measures is not None:
        found = (found - {VALUE}) | set(table.measures)
    return {measure for measure in found if measure}


def with_sheet_labels(table: Table) -> Table:
    """Take the sex and the year from the sheet's name, if the table has no such column."""
    name = table.sheet.name or ""
    if not table.has("sex") and (sex := sex_in(name)):
        table = table.with_label("sex", sex)
    if not table.has("year") and len(years := _years_in(name)) == 1:
        table = table.with_label("year", years[0])
    if not table.has("year") and times.period_of(name):
        table = table.with_label("year", name)
    return table


def title_year(table: Table) -> str | None:
    years = _years_in(table.title)
    return years[0] if len(years) == 1 else None


def _years_in(text: str) -> list[str]:
    text = _NOT_THE_DATA_YEAR.sub("", text)
    if re.search(r"\d{4} ?[-/\u2013] ?\d\d", text):
        return []
    return sorted(set(_TITLE_YEAR.findall(text)))


def title_sex(table: Table) -> str | None:
    if hmd.title(table) and re.search(r"\)\W*Total", table.title):
        return "total"
    return sex_in(table.title) or sex_in(table.sheet.file)


def is_synthetic(title: str) -> bool:
    return re.search(r"(?i)\bsynthetic\b(?! cohort)", title) is not None


def refuse_rival_sheets(found: Sequence[Table], what: str) -> None:
    """Several sheets are read together only if each holds its own sex or year."""
    marks = [{h.role: texts[0] for h, texts in table.labels if (texts == texts[0]).all()} for table in found]
    roles = [role for role in ("sex", "year") if all(role in mark for mark in marks)]
    if len({tuple(mark[role] for role in roles) for mark in marks}) < len(marks):
        names = [repr(table.sheet.name) for table in found]
        raise DataError(
            f"{found[0].sheet.file} has {what} on several sheets: {some(names, 12)}. Choose one, as ",
            Argument("sheet", found[0].sheet.name),
            ".",
        )
