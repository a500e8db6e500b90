"""`read_life_table`: recognising a file's layout, and handing it to the module that knows it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Literal, overload

from projmort._advice import Argument
from projmort.data import labels, strata
from projmort.data.grid import Notes
from projmort.errors import DataError, ProjmortError, SettingError
from projmort.io.reading import sources, xtbml
from projmort.io.reading.containers import files
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.life_tables import columns as named_columns
from projmort.io.reading.life_tables import pension_plans, published, select, soa, ssa
from projmort.io.reading.life_tables.columns import MEASURES
from projmort.io.reading.life_tables.published import Published
from projmort.io.reading.selection import Request
from projmort.io.reading.tables.headers import Vocabulary
from projmort.lifetable.table import LifeTable


@dataclass(frozen=True)
class _Options:
    year: str | None
    sheet: str | int | None
    encoding: str | None
    request: Request
    vocabulary: Vocabulary


@overload
def read_life_table(  # type: ignore[overload-overlap]
    path: files.PathLike,
    *,
    year: int | str | None = None,
    sex: Literal["both"],
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> dict[str, LifeTable]: ...


@overload
def read_life_table(
    path: files.PathLike,
    *,
    year: int | str | None = None,
    sex: str | None = None,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable: ...


def read_life_table(
    path: files.PathLike,
    *,
    year: int | str | None = None,
    sex: str | None = None,
    where: Mapping[str, object] | None = None,
    columns: Mapping[str, str] | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> LifeTable | dict[str, LifeTable]:
    """Read a published life table with any of qx, mx and lx.

    Published columns are kept as they are, and the rest follow by the HMD's rules. Of a select and ultimate
    table the ultimate rates are read. The table's `settings` hold the `layout` that was recognised, and
    `notes` of each assumption.

    Parameters
    ----------
    path : str or path
        Text, a workbook, Parquet or XTbML, which may be compressed.
    year : int or str, optional
        Chooses among several years. A period is named as the file does, such as "2017-2019", or by its
        middle year.
    sex : {"male", "female", "total", "both"}, optional
        Chooses among the sexes. "both" reads the table of each.
    where : mapping, optional
        The value to keep in any other column, as ``{"status": "Healthy Annuitant"}``.
    columns : mapping, optional
        The file's names for age, year, sex and the columns of a life table, as ``{"qx": "rate"}``.
        ``{"lx": "values"}`` says that a table in XTbML holds survivors.
    sheet : str or int, optional
        A workbook's sheet by name or position, or a table in XTbML by position, counting from 0.
    decimal : {".", ","}, optional
        The decimal mark, where the numbers leave it in doubt.
    encoding : str, optional
        The encoding of a text file.

    Returns
    -------
    LifeTable or dict
        With ``sex="both"``, a dict of the tables under "female" and "male".

    Raises
    ------
    DataError
        If the file holds no life table, or holds several and none was chosen.
    SettingError
        If an option names something that the file does not have.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import projmort as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "base.csv")
    ...     _ = path.write_text("age,qx_male,qx_female\\n99,0.5,0.4\\n100,1,1\\n")
    ...     tables = pm.read_life_table(path, sex="both")
    >>> tables["female"].life_expectancy(99, curtate=True)
    0.6
    """
    if isinstance(year, bool) or not isinstance(year, Integral | str | None):
        raise SettingError(f"year must be one year, or a period such as '2017-2019', not {year!r}.")
    both = labels.chosen_sex(sex, both=True) == strata.BOTH
    request = Request.checked(None if both else sex, where, None, decimal)
    wanted = None if year is None else str(year).strip()
    options = _Options(wanted, sheet, encoding, request, Vocabulary(MEASURES, columns))
    file, content = files.load(path)

    def table_of(sex: str | None) -> LifeTable:
        notes = Notes()
        found = _found(file, content, replace(options, request=replace(request, sex=sex)), notes)
        if both and not found.sex_stated:
            raise DataError(
                f"{file} does not have a table for each sex. Read each from its own file, or for one table of "
                "the sexes together pass ",
                Argument("sex", "total"),
                ".",
            )
        return published.life_table(found, file, notes)

    return {one: table_of(one) for one in strata.SEXES} if both else table_of(request.sex)


def is_life_table(path: files.PathLike, encoding: str | None = None) -> bool:
    """Whether a file is one for `read_life_table`, which may still refuse it or ask which table is meant."""
    vocabulary, notes = Vocabulary(MEASURES, None), Notes()
    try:
        file, content = files.load(path)
        if xtbml.is_xml(content):
            return b"xtbml" in content[:4000].replace(b"\0", b"").lower()
        sheets = sources.open_sheets(file, content, vocabulary, encoding, notes)
        if any(_has_signature(page, vocabulary) for page in sheets):
            return True
        tables = named_columns.life_tables(sheets, vocabulary, notes)
    except ProjmortError:
        return False
    # Rates or probabilities by year are as likely to be one of a pair of files for `read`.
    return any(
        "lx" in (held := sources.measures_of(table))
        or ("qx" in held and not table.has("year"))
        or "ex" in held
        for table in tables
    )


def _has_signature(sheet: Sheet, vocabulary: Vocabulary) -> bool:
    return (
        xtbml.is_export(sheet.cells[:60].tolist())
        or pension_plans.recognises(sheet, vocabulary)
        or select.recognises(sheet)
    )


def _found(file: str, content: bytes, options: _Options, notes: Notes) -> Published:
    if xtbml.is_xml(content):
        return _from_library(xtbml.parse(file, content, options.encoding, notes), file, None, options, notes)
    vocabulary = options.vocabulary
    sheets = sources.open_sheets(file, content, vocabulary, options.encoding, notes)
    if len(sheets) == 1 and (document := xtbml.from_sheet(sheets[0])):
        return _from_library(document, file, sheets[0], options, notes)
    sheets = named_columns.chosen_sheets(sheets, options.sheet, options.year, notes)
    sheets = [page for page in sheets if not page.hidden] or sheets
    if len(sheets) == 1 and (document := xtbml.from_sheet(sheets[0])):
        return _from_library(document, file, sheets[0], replace(options, sheet=None), notes)

    def read(pages: list[Sheet], names: Vocabulary) -> Published:
        return named_columns.read(pages, options.year, options.request, names, notes)

    usual = Vocabulary(MEASURES, None)
    if pages := [page for page in sheets if pension_plans.recognises(page, usual)]:
        wanted = vocabulary.columns.get("qx")
        if not (tidied := [tidy for page in pages if (tidy := pension_plans.tidy(page, usual, wanted))]):
            raise pension_plans.no_such_column(pages[0], usual, wanted)
        return replace(read(tidied, usual), layout=pension_plans.LAYOUT)
    if not vocabulary.columns:
        if pages := [page for page in sheets if select.recognises(page)]:
            return replace(read([select.tidy(page, notes) for page in pages], usual), layout=select.LAYOUT)
        for page in sheets:
            select.refuse_other_forms(page)
    found = read(sheets, vocabulary)
    return next((ssa.described(found, page) for page in sheets if ssa.recognises(page)), found)


def _from_library(
    document: xtbml.Document, file: str, export: Sheet | None, options: _Options, notes: Notes
) -> Published:
    measures = list(options.vocabulary.columns) or ["qx"]
    if options.request.where or measures not in (["qx"], ["lx"]):
        raise SettingError("where and columns do not apply to XTbML. Leave them out.")
    # A spreadsheet saves the export with the decimal mark of its own country.
    texts = (text for part in document.tables for text in part.values.values())
    commas = export is not None and any(text.startswith("0,") for text in texts)
    return soa.read(
        document,
        file,
        layout="XTbML" if export is None else "an export from the Society of Actuaries' table library",
        position=options.sheet,
        year=options.year,
        sex=options.request.sex,
        measure=measures[0],
        decimal=options.request.decimal or ("," if commas else "."),
        notes=notes,
    )
