"""Reading improvement scales: XTbML, and tables by age, or by age and year, in text or workbooks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, overload

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, Label, some, spans
from projmort.data import labels, strata
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading import sources, xtbml
from projmort.io.reading.containers import files
from projmort.io.reading.containers.sheets import Sheet
from projmort.io.reading.tables import numbers
from projmort.io.reading.tables.headers import sex_in
from projmort.lifetable.scale import ImprovementScale

_AGE = re.compile(r"x|(attained)?ages?(x|lastbirthday|nearestbirthday|inyears)?")
_YEAR = re.compile(r"t|(calendar)?years?")
_IMPROVEMENT = re.compile(r".*(improvement|scale|reduction).*")
_ANY_VALUE = re.compile(r"rates?|values?|mi|f")
_NOT_IMPROVEMENT = re.compile(r"(base)?n?(q|[qml]x)|ex|factors?|deaths|exposure")
_SEX_WORD = re.compile(r"(fe)?males?|(wo)?men")
# The SOA's workbooks begin at "≤ 20", and end with "2036+".
_OPEN_END = re.compile(r"^(?:\u2264|<=)\s*|\s*(?:\+|and (?:later|over|older))$")
# Yearly improvements are seldom this large, and percentages seldom smaller.
_LARGE = 0.1
_COLUMNS = ["sex", "group", "age", "year", "text"]


@dataclass(frozen=True)
class _Found:
    """`cells` has the columns above as text, which is empty where the file does not say."""

    cells: pd.DataFrame
    name: str
    about: str
    sheet: str | None = None


@overload
def read_improvement_scale(  # type: ignore[overload-overlap]
    path: files.PathLike,
    *,
    sex: Literal["both"],
    group: Label | None = ...,
    sheet: str | int | None = ...,
    percent: bool | None = ...,
    encoding: str | None = ...,
) -> dict[Label, ImprovementScale]: ...
@overload
def read_improvement_scale(
    path: files.PathLike,
    *,
    sex: str | None = ...,
    group: Label | None = ...,
    sheet: str | int | None = ...,
    percent: bool | None = ...,
    encoding: str | None = ...,
) -> ImprovementScale: ...
def read_improvement_scale(
    path: files.PathLike,
    *,
    sex: str | None = None,
    group: Label | None = None,
    sheet: str | int | None = None,
    percent: bool | None = None,
    encoding: str | None = None,
) -> ImprovementScale | dict[Label, ImprovementScale]:
    """Read yearly improvements in q, by age or by age and year, from XTbML, delimited text or a workbook.

    A table has a column of ages, and beside it a column for each year, or for each sex, or one of rates with or
    without a column of years. What `projmort.export` writes of a basis's improvements reads back.

    Parameters
    ----------
    path
        The file.
    sex
        Chooses among the sexes of a file, or labels one that does not say. "both" gives a mapping from sex to scale.
    group
        Chooses among the groups of a file.
    sheet
        The name or position of a sheet, or the position of a table in XTbML.
    percent
        Whether 1.5 means 1.5%. By default only numbers with a per cent sign are percentages, and others that are too
        large for yearly rates are refused.
    encoding
        The text encoding, if it is in doubt.

    Returns
    -------
    ImprovementScale
        For `projmort.bases.from_scale`.

    Raises
    ------
    DataError
        If the file holds no scale or several, or has gaps.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import projmort as pm
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "scale.csv")
    ...     _ = path.write_text("age,2020,2021\\n65,0.02,0.015\\n66,0.02,0.014\\n")
    ...     pm.read_improvement_scale(path)
    <ImprovementScale: scale.csv, ages 65-66, years 2020-2021>
    """
    sex, notes = labels.chosen_sex(sex, both=True), Notes()
    file, content = files.load(path)
    if xtbml.is_xml(content):
        found = _from_library(xtbml.parse(file, content, encoding, notes), file)
    else:
        sheets = files.sheets(file, content, _header, encoding, notes)
        found = [each for one in sheets for each in _from_sheet(one)]
    if not found:
        raise DataError(
            f"Found no improvement scale in {file}. It needs a column named age, and beside it a column for each "
            "year or one named improvement. To export a basis as one, choose ",
            Argument("value", "improvement"),
            ".",
        )
    if sheet is not None:
        named = [each for place, each in enumerate(found) if sheet in (place, each.sheet)]
        if not named:
            raise SettingError(f"{file} has no scale in sheet {sheet!r}. It has {_places(found)}.")
        found = named

    def read(one: str | None) -> ImprovementScale:
        scale = _scale(_chosen(found, file, one, group, alone=sex != strata.BOTH), file, percent)
        return replace(scale, settings={"source": file})

    scales = {one: read(one) for one in strata.SEXES} if sex == strata.BOTH else read(sex)
    notes.publish()
    return scales  # type: ignore[return-value]


def _places(found: Sequence[_Found]) -> str:
    return some([f"{place} for {each.sheet or each.name!r}" for place, each in enumerate(found)], 12)


def _from_library(document: xtbml.Document, file: str) -> list[_Found]:
    if document.kind and not _IMPROVEMENT.fullmatch(labels.key(document.kind)):
        raise DataError(
            f"{file} holds a table of {document.kind!r}, not an improvement scale. Give a projection scale. A basis "
            "is exported as one with ",
            Argument("value", "improvement"),
            ".",
        )
    found = []
    for part in document.tables:
        if sorted(part.axes) in (["age"], ["age", "year"]):
            cells = pd.DataFrame(list(part.values), columns=list(part.axes)).assign(
                text=list(part.values.values())
            )
            cells["sex"] = sex_in(part.description) or sex_in(document.name) or ""
            name = document.name if len(document.tables) == 1 else part.description or document.name
            found.append(_Found(cells.reindex(columns=_COLUMNS, fill_value=""), name, document.description))
    return found


def _year(text: str) -> int | None:
    return labels.year_of(_OPEN_END.sub("", text))


def _header(rows: Sequence[Sequence[str]]) -> int | None:
    """The row that names the ages, or has years across it; not a title above such a row."""
    for place, row in enumerate(rows[:-1]):
        named = any(_AGE.fullmatch(labels.key(text)) for text in row) and sum(map(bool, row)) > 1
        heads = named or sum(_year(text) is not None for text in row) > 1
        if heads and any(numbers.is_number(text.removesuffix("%")) for text in rows[place + 1]):
            below = sum(_year(text) is not None for text in rows[place + 1])
            if below < 2:
                return place
    return None


def _from_sheet(sheet: Sheet) -> list[_Found]:
    if (document := xtbml.from_sheet(sheet)) is not None:
        return _from_library(document, sheet.file)
    if (top := _header(sheet.cells[:200].tolist())) is None:
        return []
    head, body = sheet.cells[top].tolist(), sheet.cells[top + 1 :]
    keys, title = [labels.key(text) for text in head], " ".join(sheet.cells[:top].ravel())

    def columns(pattern: str | re.Pattern[str]) -> list[int]:
        return [place for place, key in enumerate(keys) if re.fullmatch(pattern, key)]

    years = [place for place, text in enumerate(head) if _year(text) is not None]
    sexes = [place for place, text in enumerate(head) if labels.sex_of(text) in strata.SEXES or sex_in(text)]
    age = (columns(_AGE) or [years[0] - 1 if years else -1])[0]
    others = [place for place, key in enumerate(keys) if key and place not in (age, *columns(_YEAR))]
    # A lone f is the scale's symbol, and beside an m it is a sex.
    sexes = sexes if len(sexes) > 1 or any(len(keys[place]) > 1 for place in sexes) else []
    values = years or sexes or columns(_IMPROVEMENT) or columns(_ANY_VALUE) or others[: len(others) == 1]
    if age < 0 or not values or _NOT_IMPROVEMENT.fullmatch(_SEX_WORD.sub("", keys[values[0]])):
        return []
    if not (years or sexes) and len(values) > 1:
        names = some([repr(head[place]) for place in values])
        raise DataError(f"{sheet.source} has several columns of improvements: {names}. Keep one of them.")
    # Notes below the table have nothing beside them.
    body = body[
        (body[:, values] != "").any(axis=1) | [text[:1].isdigit() and len(text) < 5 for text in body[:, age]]
    ]
    if years and (measure := columns("value")):
        body = body[body[:, measure[0]] == "improvement"]
    stated = sex_in(sheet.name or "") or sex_in(title) or ""
    roles = {"age": [age], "year": columns(_YEAR), "sex": columns("sex|gender"), "group": columns("group")}
    shared = {role: body[:, places[0]] for role, places in roles.items() if places}
    parts = []
    for place in values:
        own = {"year": head[place]} if years else {"sex": sex_in(head[place]) or head[place]} if sexes else {}
        parts.append(
            pd.DataFrame({"sex": stated, "group": "", "year": "", **shared, **own, "text": body[:, place]})
        )
    about = " ".join([title, *(text for place in columns("data") for text in body[:1, place])])
    return [_Found(pd.concat(parts, ignore_index=True), sheet.source, about, sheet.name)] if len(body) else []


def _chosen(found: Sequence[_Found], file: str, sex: str | None, group: Label | None, alone: bool) -> _Found:
    """The one scale of this sex and group. If it is wanted `alone`, the file need not state its sex."""
    kept, offered = [], set()
    for each in found:
        cells = each.cells.copy()
        # Both sexes are exported with labels such as "female: 5".
        joined = cells["group"].str.extract(r"^(female|male)(?:: (.*))?$")
        cells["group"] = cells["group"].where(joined[0].isna(), joined[1].fillna(""))
        spelt = {text: labels.sex_or_code(text) or text for text in cells["sex"].unique()}
        cells["sex"] = joined[0].fillna(cells["sex"].map(spelt))
        offered |= set(cells["sex"])
        if sex is not None:
            cells = cells[cells["sex"].isin([sex, ""] if alone else [sex])].assign(sex=sex)
        if len(cells):
            kept.append(replace(each, cells=cells))
    if not kept:
        there = " and ".join(sorted(filter(None, offered))) or "of no stated sex"
        raise SettingError(f"{file} has no {sex} scale: its rates are {there}.")
    if sex is None and len(offered - {""}) > 1:
        raise DataError(f"{file} has a scale for each sex. Choose one with ", Argument("sex", "male"), ".")
    if len(kept) > 1:
        raise DataError(
            f"{file} has several scales. Choose one with ", Argument("sheet"), f": {_places(found)}."
        )
    cells = kept[0].cells
    groups = cells["group"].unique().tolist()
    if (len(groups) > 1) if group is None else (str(group) not in groups):
        raise SettingError(
            f"Choose a group of {file} with ",
            Argument("group"),
            f": it has {some(list(map(repr, groups)), 12)}.",
        )
    return kept[0] if group is None else replace(kept[0], cells=cells[cells["group"] == str(group)])


def _scale(found: _Found, file: str, percent: bool | None) -> ImprovementScale:
    cells, by_year = found.cells, bool((found.cells["year"] != "").any())
    ages = {text: labels.age_of(_OPEN_END.sub("", text)) for text in cells["age"].unique()}
    years = {text: _year(text) if by_year else 0 for text in cells["year"].unique()}
    if bad := [text for text, age in ages.items() if age is None or age[1] != 1]:
        raise DataError(f"A scale needs single ages, and {file} has the age {bad[0]!r}.")
    if bad := [text for text, year in years.items() if year is None]:
        raise DataError(f"{file} has the year {bad[0]!r}. {labels.YEAR_HINT}")
    places = [cells["age"].map({text: age[0] for text, age in ages.items() if age}), cells["year"].map(years)]
    rates = pd.Series(_rates(cells["text"], file, percent), pd.MultiIndex.from_arrays(places))
    if rates.index.has_duplicates:
        age = rates.index[rates.index.duplicated()][0][0]
        raise DataError(f"{file} gives age {age} twice{' in one year' * by_year}. Keep one scale in it.")
    # The first year of an exported basis has no improvement.
    table = rates.unstack().sort_index().sort_index(axis=1)
    table = table.iloc[:, int(by_year and table.iloc[:, 0].isna().all()) :]
    if table.empty or table.isna().any(axis=None):
        lacking = spans(table.index[table.isna().any(axis=1)]) or "all"
        raise DataError(f"{file} lacks some improvements at ages {lacking}. Fill them in, with 0 for none.")
    try:
        return ImprovementScale(
            rates=table.to_numpy() if by_year else table.to_numpy()[:, 0],
            ages=table.index.to_numpy(),
            years=table.columns.to_numpy() if by_year else None,
            sex=cells["sex"].iloc[0] or None,
            label=found.name,
            synthetic=sources.is_synthetic(f"{found.name} {found.about}"),
        )
    except DataError as error:
        raise DataError(f"{file}: ", error) from None


def _rates(texts: "pd.Series[str]", file: str, percent: bool | None) -> Floats:
    # No improvement runs to thousands, so a comma is a decimal mark.
    read = {
        text: numbers.number(text.removesuffix("%").strip(), "," if "," in text else ".")
        for text in texts.unique()
    }
    if bad := [text for text, value in read.items() if value is None and text and not numbers.is_mark(text)]:
        raise DataError(
            f"Cannot read the improvement {bad[0][:40]!r} in {file}. Write plain numbers, such as 0.015."
        )
    rates = np.array([read[text] for text in texts], np.float64)
    rates[texts.str.endswith("%").to_numpy(bool) | bool(percent)] /= 100
    sizes = np.abs(rates[np.isfinite(rates) & (rates != 0)])
    if percent is None and sizes.size and np.mean(sizes >= _LARGE) > 0.2:
        raise DataError(
            f"The improvements in {file} are too large for yearly rates: their median size is {np.median(sizes):g}. "
            "If they are percentages, pass ",
            Argument("percent", True),
            ". If they are cumulative factors, give the yearly rates instead. If they are meant, pass ",
            Argument("percent", False),
            ".",
        )
    return rates
