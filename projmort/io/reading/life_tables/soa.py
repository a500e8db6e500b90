"""A life table from the Society of Actuaries' library, which files much else beside probabilities of death."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints, some, spans
from projmort.data import grid, labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError
from projmort.io.reading.life_tables.published import Published
from projmort.io.reading.life_tables.years import pick_year
from projmort.io.reading.tables import numbers
from projmort.io.reading.tables.headers import sex_in
from projmort.io.reading.xtbml import Document, Part

_OTHER_KINDS = re.compile(
    r"(?i)scale|improvement|claim|termination|recovery|lapse|remarriage|selection factor|persist"
)
_ACCIDENTS = re.compile(r"(?i)accident|\bADB\b|\bAD ?& ?D\b")
# Some are filed as mortality. What follows 'with' or 'projected' only says how a table was made.
_OTHER_NAMES = re.compile(
    r"(?i)factors?\b|^scale\b|(projection|improvement) (scale|rates)|lapse|remarriage|withdrawal|turnover|"
    r"incidence|(termination|recovery|retirement) rates|monthly"
)
_HOW_MADE = re.compile(r"(?i)\b(with|without|using|projected|including|excluding|before|after|adjusted)\b.*")
_BLEND = re.compile(r"(?i)blend|unisex|\d ?% ?(fe)?male|\b(fe)?males? ?(and|&|/) ?(fe)?male|both sexes")
_RANGE = re.compile(r"(?i)\W*\bminimum\b.*", re.DOTALL)
_OPEN_RATE = re.compile(r"open interval, with a central death rate of (\d+\.?\d*(?:e-?\d{1,2})?)")


def _require_mortality(file: str, kind: str, title: str) -> None:
    title = _HOW_MADE.sub("", title)
    if _ACCIDENTS.search(f"{kind} {title}") and not _OTHER_KINDS.search(kind):
        raise DataError(
            f"{file} holds accidental deaths only, not deaths of all causes. Give a mortality table."
        )
    if _OTHER_KINDS.search(kind) or _OTHER_NAMES.search(title):
        what = kind if _OTHER_KINDS.search(kind) else title.strip()
        raise DataError(
            f"{file} holds a table of {what[:150]!r}, not of probabilities of death in a year. "
            "Give a mortality table."
        )


def _with_true_axes(part: Part) -> Part:
    """A few files exchange the names of age and year, or call the duration a year."""
    if sorted(part.axes) != ["age", "year"]:
        return part
    if all(map(labels.year_of, part.points("age"))):
        return replace(part, axes=part.axes[::-1])
    if all(len(point) < 3 for point in part.points("year")):
        return replace(part, axes=tuple("duration" if axis == "year" else axis for axis in part.axes))
    return part


def _is_select(part: Part, others: list[Part]) -> bool:
    """Whether the rates are those of the first years after selection. One last duration is the ultimate one."""
    if sorted(part.axes) in (["age"], ["age", "year"]):
        words = part.description.casefold()
        return "select age" in words and "ultimate age" not in words and len(others) > 1
    if sorted(part.axes) != ["age", "duration"] or len(own := part.points("duration")) > 1:
        return True
    if not all("duration" in other.axes for other in others):
        return True
    durations = labels.natural_order(point for other in others for point in other.points("duration"))
    return own[0] != durations[-1] or (len(others) == 1 and own[0] in ("0", "1"))


def _joined(parts: list[Part]) -> Part | None:
    """An abridged table comes in pieces, because an axis has one step: ages 0 and 1, and then 5, 10 ..."""
    titles = {labels.key(_RANGE.sub("", part.description)) for part in parts}
    if len(parts) < 2 or len(titles) > 1 or any(part.axes != ("age",) for part in parts):
        return None
    ages = [labels.age_of(age) for part in parts for age in part.points("age")]
    if not all(one and later and one < later for one, later in pairwise(ages)):
        return None
    return replace(parts[-1], values={key: text for part in parts for key, text in part.values.items()})


def _chosen(file: str, document: Document, position: object, sex: str | None, notes: Notes) -> Part:
    parts = [_with_true_axes(part) for part in document.tables]
    if (whole := _joined(parts)) and position != len(parts) - 1:
        notes.add(f"The {len(parts)} tables of {file} are the pieces of one, and were joined.")
        return whole
    usable = [place for place, part in enumerate(parts) if not _is_select(part, parts)]
    if isinstance(position, int) and position in range(len(parts)) and parts[position].axes == ("age",):
        if position not in usable:
            notes.announce(f"Table {position} of {file} holds select rates, of the first year alone.")
        return parts[position]
    if not usable:
        axes = " and ".join(parts[-1].axes) or "no stated axis"
        raise DataError(
            f"{file} has a table by {axes}. A life table needs one by age, or by age and calendar year: "
            "use the ultimate rates."
        )
    of_sex = [place for place in usable if sex and sex_in(parts[place].description) == sex] or usable
    if position is None and len(of_sex) == 1:
        if len(usable) < len(parts):
            notes.announce(f"Only the ultimate table of {file} was read. Its select rates were left out.")
        return parts[of_sex[0]]
    if isinstance(position, int) and position in usable:
        return parts[position]
    listed = [f"{place} for {parts[place].description[:120]!r}" for place in usable]
    raise SettingError(
        f"Choose a table of {file} by its position, with ", Argument("sheet"), f": {some(listed)}."
    )


def _stated_sex(document: Document, part: Part) -> tuple[str | None, bool]:
    """The sex, and whether that is certain. Descriptions were often copied from the other sex's table."""
    own = [part.description] if len({sex_in(each.description) for each in document.tables}) > 1 else []
    for text in (*own, document.name):
        if _BLEND.search(text):
            return "total", True
        if sex := sex_in(text):
            return sex, True
    if _BLEND.search(document.description):
        return "total", False
    described = sex_in(_RANGE.sub("", f"{part.description or document.description}"))
    # The CMI's names, such as AFC00 and PMA92, hold an M or an F.
    coded = re.fullmatch(r"(?:S\d)?[A-Z]{1,2}?([MF])[A-Z]{0,2}(\d\d\w*|_[A-Z]+)?", document.name)
    return (None if coded and labels.sex_of(coded[1]) != described else described), False


def _by_age(file: str, values: Mapping[str, str], decimal: str) -> tuple[Floats, Ints, Floats]:
    places, ages, widths = grid.age_axis(pd.Series(list(values), dtype=object))
    if len(ages) < len(places):
        raise DataError(f"{file} gives an age twice. Keep one value for each age.")
    column = np.empty(len(ages))
    for place, text in zip(places, values.values(), strict=True):
        value = None if ("," if decimal == "." else ".") in text else numbers.number(text, decimal)
        if value is None and text:
            raise DataError(f"Cannot read {text[:40]!r} at age {ages[place]} in {file}. Write it as 0.0123.")
        column[place] = np.nan if value is None else value
    return column, ages, widths


def _require_probabilities(file: str, values: Floats, ages: Ints) -> None:
    known, rises = values[np.isfinite(values)], np.diff(values) > 0
    # Survivors may be counted from a radix of 1, and an old table may have a misprint.
    if len(known) > 2 and known[0] > 0.3 and known[-1] < known[0] / 4 and rises.mean() < 0.05:
        fix = (
            Message(f"They rise at ages {spans(ages[1:][rises])}, which survivors cannot: correct the file.")
            if rises.any()
            else Message("If they are survivors, pass ", Argument("columns", {"lx": "values"}), ".")
        )
        raise DataError(
            f"{file} holds numbers that fall from {known[0]:,.7g}, like survivors (lx), and not probabilities "
            "of death. ",
            fix,
        )
    working = values[(ages >= 20) & (ages < 60) & np.isfinite(values)]
    if len(working) >= 10 and np.median(working) > 0.35:
        raise DataError(
            f"The values in {file} are about {np.median(working):.2g} at ages under 60, so they are factors or "
            "rates per 1,000, and not probabilities of death. Give a mortality table."
        )


def _central_ages(file: str) -> DataError:
    return DataError(
        f"{file} gives rates at the central ages of groups, and not for each age or for whole bands. "
        "Interpolate them to single ages, and use LifeTable.from_probabilities."
    )


def read(
    document: Document,
    file: str,
    *,
    layout: str,
    position: object,
    year: str | None,
    sex: str | None,
    measure: str,
    decimal: str,
    notes: Notes,
) -> Published:
    """The table at `position`, or the only one. Its values are read as `measure`."""
    _require_mortality(file, document.kind, document.name)
    if all(re.search(r"(?i)central ages?\b", part.description) for part in document.tables):
        raise _central_ages(file)
    part = _chosen(file, document, position, sex, notes)
    if len(document.tables) > 1:
        _require_mortality(file, "", _RANGE.sub("", part.description))
    if "year" in part.axes:
        year = pick_year(part.points("year"), year, file, notes)
    elif year is not None:
        notes.announce(f"{file} has one table and no years, so year={year} chose nothing.")
        year = None
    places = (dict(zip(part.axes, key, strict=True)) for key in part.values)
    texts = {
        at["age"]: text
        for at, text in zip(places, part.values.values(), strict=True)
        if at.get("year") == year
    }
    values, ages, widths = _by_age(file, texts, decimal)
    if len(steps := np.diff(ages)) > 1:
        if np.all(widths == 1) and set(steps) == {5} and ages[0] % 5:
            raise _central_ages(file)
        if measure == "lx":
            widths[:-1] = steps
    if measure == "qx":
        _require_probabilities(file, values, ages)
    columns = {measure: values}
    if (
        measure == "qx"
        and values[-1] == 1
        and (rate := _OPEN_RATE.search(part.description))
        and float(rate[1])
    ):
        # As `projmort.export.xtbml` records it.
        widths[-1], columns["mx"] = np.inf, np.r_[np.full(len(ages) - 1, np.nan), float(rate[1])]
    stated, certain = _stated_sex(document, part)
    if sex and stated and sex != stated:
        if certain and stated != "total":
            raise DataError(
                f"{file} is {document.name!r}, not of sex {sex!r}. Read another file, or leave sex out."
            )
        said = "a blend of the sexes" if stated == "total" else stated
        notes.announce(f"{file} is described as {said}, but was taken as {sex}, as asked.")
    return Published(
        columns,
        ages,
        widths,
        sex=sex or stated,
        year=year,
        name=document.name,
        about=f"{document.description} {document.comments}",
        layout=layout,
        sex_stated=sex == stated,
    )
