"""Choosing rows: the caller's filters and sex, total rows, explicit sums, and the questions that remain."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any, Literal

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError, SettingError, SeveralSexesError
from projmort.io.reading import sources
from projmort.io.reading.rows import LINE, ROLES, Rows

CELL = ("group", "year", "age")


@dataclass(frozen=True)
class Request:
    """What the caller asked for."""

    sex: str | None
    where: Mapping[str, Sequence[str]]
    sum_over: Sequence[str]
    decimal: str | None
    # Whether the caller could keep the sexes apart, as only deaths and exposures can be.
    offers_both: bool = False

    @classmethod
    def checked(
        cls, sex: object, where: object, sum_over: object, decimal: object, *, both: bool = False
    ) -> "Request":
        if not isinstance(where, Mapping | None):
            raise SettingError(f"where must map columns to values, as {{'region': 'North'}}, not {where!r}.")
        if not isinstance(decimal, str | None) or decimal not in (".", ",", None):
            raise SettingError(f"decimal must be '.' or ',', not {decimal!r}.")
        filters = {str(name): _listed(f"where[{name!r}]", values) for name, values in (where or {}).items()}
        return cls(
            labels.chosen_sex(sex, both=both),
            filters,
            [] if sum_over is None else _listed("sum_over", sum_over),
            decimal,
            both,
        )

    @property
    def settled(self) -> set[str]:
        return {labels.key(name) for name in (*self.where, *self.sum_over)}

    def require_columns(self, found: Sequence[Rows]) -> None:
        for name in (*self.where, *self.sum_over):
            if all(rows.column(name) is None and labels.key(name) not in rows.absorbed for rows in found):
                known = dict.fromkeys(repr(r.names.get(c, c)) for r in found for c in r.dimensions)
                raise SettingError(
                    f"There is no column {name!r} to filter or sum. Choose from {some(list(known), 12)}."
                )


def _listed(name: str, values: Any) -> list[str]:
    single = isinstance(values, str | bytes) or not isinstance(values, Iterable)
    listed = [labels.text_of(value) for value in islice([values] if single else values, 100_000)]
    if not listed and name != "sum_over":
        raise SettingError(f"{name} is empty. Give a value, or a list of values.")
    return listed


def present(frame: pd.DataFrame, column: str) -> list[str]:
    return list(frame[column].unique())


def _shown(texts: Iterable[str]) -> str:
    return some([repr(text[:60]) for text in texts], 8)


def _matching(column: str, wanted: str, texts: Sequence[str]) -> list[str]:
    meanings: dict[str, Callable[[str], object]] = {"age": labels.age_of, "year": labels.year_of}
    if column == "sex" and labels.sex_of(wanted):
        meanings["sex"] = labels.sex_of
    meaning = meanings.get(column, lambda text: None)
    if (meant := meaning(wanted)) is not None:
        found = [text for text in texts if meaning(text) == meant]
        if column == "age" and wanted.isdigit() and not found:
            return [text for text in texts if (labels.age_of(text) or [None])[0] == int(wanted)]
        return found
    return [text for text in texts if labels.folded(text) == labels.folded(wanted)]


def choose(rows: Rows, request: Request, notes: Notes) -> tuple[pd.DataFrame, str | None, list[str]]:
    """The rows to keep, their sex, and the columns to sum over."""
    frame = rows.frame
    summed = [column for name in request.sum_over if (column := rows.column(name))]
    if {"age", "year"} & set(summed):
        raise SettingError(
            "Ages and years cannot be summed over. Leave them out of ", Argument("sum_over"), "."
        )
    kept_whole, filtered = set(), set()
    for name, wanted in request.where.items():
        if (column := rows.column(name)) is None:
            continue
        texts = present(rows.frame, column)
        matches = {value: _matching(column, value, texts) for value in wanted}
        absent = [value for value, found in matches.items() if not found]
        # One file of a pair may cover fewer ages or years than the other.
        if absent and (column not in ("age", "year") or len(absent) == len(matches)):
            raise SettingError(f"{rows.source} has no {name} {_shown(absent)}. Choose from {_shown(texts)}.")
        kept = [text for found in matches.values() for text in found]
        frame = frame[frame[column].isin(kept)]
        filtered.add(column)
        if column not in CELL and len(set(map(tuple, matches.values()))) > 1:
            summed.append(column)
            totals = [text for text in kept if labels.is_total(text)]
            if totals and set(kept) != set(texts):
                raise SettingError(
                    f"The {name} to keep has the total {totals[0]!r} beside its parts. Keep the parts, or pass ",
                    Argument("where", {name: totals[0]}),
                    ".",
                )
        elif column not in summed:
            kept_whole.add(column)
        notes.add(f"Only rows with {name} {_shown(kept)} were read.")
    if frame.empty:
        raise DataError(
            f"No row of {rows.source} meets all the conditions of ", Argument("where"), ". Loosen one."
        )
    frame, sex, both = _one_sex(rows, frame, request, "sex" in filtered, "sex" in summed, notes)
    summed = [column for column in dict.fromkeys(summed) if column != "sex"] + ["sex"] * both
    for column in CELL:
        if column in frame and column not in kept_whole:
            frame = without_totals(rows, frame, column, notes)
    return frame, sex, summed


def _one_sex(
    rows: Rows, frame: pd.DataFrame, request: Request, filtered: bool, summed: bool, notes: Notes
) -> tuple[pd.DataFrame, str | None, bool]:
    """The rows of one sex, that sex, and whether it is to be made by summing."""
    asked = request.sex
    if "sex" not in frame:
        stated = sources.title_sex(rows.tables[0])
        if asked and stated and asked != stated:
            raise DataError(
                f"The title or name of {rows.source} says that it is of sex {stated!r}, not {asked!r}. "
                "Read another file, or pass ",
                Argument("sex", stated),
                ".",
            )
        if asked and not stated:
            notes.announce(f"{rows.source} does not say its sex, so all of it was taken as {asked}.")
        if stated:
            notes.add(f"By its title or name, {rows.source} is of sex {stated}.")
        return frame, asked or stated, False
    name, texts = rows.names.get("sex", "sex"), present(frame, "sex")
    spelt = {labels.key(text) for text in present(rows.frame, "sex")}
    # Where there is a 0, or H for hombre beside M for mujer, the usual meanings do not hold.
    unclear = "0" in spelt or {"h", "m"} <= spelt
    meant = {text: None if unclear else labels.sex_or_code(text) for text in texts}
    if any(meant[text] and not labels.sex_of(text) for text in texts):
        notes.announce(f"In {rows.source}, the {name} codes were read as 1 for male and 2 for female.")
    sexes = list(dict.fromkeys(sex for sex in meant.values() if sex))
    unknown = [text for text in texts if not meant[text]]
    if summed and len(texts) > 1:
        if asked not in (None, "total"):
            raise SettingError(
                Argument("sex", asked),
                " was given, but the sexes are also to be summed. Drop one of the two.",
            )
        return frame, "total", True
    if filtered and (not sexes or asked is None or not any(map(labels.sex_of, texts))):
        return frame, asked or next(iter(sexes), None), False
    if not sexes or (unknown and asked in (None, "total") and "total" not in sexes):
        raise DataError(
            f"Cannot tell what the {name} {_shown(unknown)} in {rows.source} means. Choose the rows, as ",
            Argument("where", {name: texts[0]}),
            ", or add all up with ",
            Argument("sum_over", [name]),
            ".",
        )
    if asked is None and len(sexes) > 1:
        raise SeveralSexesError(
            f"{rows.source} holds more than one sex ({_shown(texts)}). Choose one: ",
            Argument("sex", "male"),
            ", ",
            Argument("sex", "female"),
            " or ",
            Argument("sex", "total"),
            Message("; or keep them apart with ", Argument("sex", "both")) if request.offers_both else "",
            ".",
        )
    asked = asked or sexes[0]
    if asked == "total" and set(sexes) == {"male", "female"}:
        return frame, asked, True
    if asked not in sexes:
        raise DataError(
            f"{rows.source} has no rows of sex {asked!r}, only {_shown(texts)}. Pass ",
            Argument("sex", sexes[0]),
            ", or read another file.",
        )
    if unknown and asked != "total":
        notes.announce(f"In {rows.source}, rows whose {name} is {_shown(unknown)} were left out.")
    kept = [text for text in texts if meant[text] == asked]
    notes.add(f"Sex {asked} is {_shown(kept)} in {rows.source}.")
    return frame[frame["sex"].isin(kept)], asked, False


def without_totals(rows: Rows, frame: pd.DataFrame, column: str, notes: Notes) -> pd.DataFrame:
    texts = present(frame, column)
    totals = [t for t in texts if labels.is_total(t) or (column == "sex" and labels.sex_of(t) == "total")]
    if not totals or len(totals) == len(texts):
        return frame
    say = notes.announce if column == "group" else notes.add
    say(
        f"In {rows.source}, the {column} {_shown(totals)} is a total, and was left out "
        "so as not to count twice."
    )
    return frame[~frame[column].isin(totals)]


def meanings(frame: pd.DataFrame, column: str) -> "pd.Series[int]":
    """A code for each row, the same for all spellings of one label."""
    parsers: dict[str, Callable[[str], object]] = {
        "age": labels.age_of,
        "year": labels.year_of,
        "sex": labels.sex_or_code,
    }
    parser = parsers.get(column, labels.folded)
    codes: dict[object, int] = {}
    meant = [parser(text) or text for text in frame[column].cat.categories]
    places = np.array([codes.setdefault(meaning, len(codes)) for meaning in meant])
    return pd.Series(places[frame[column].cat.codes.to_numpy()], index=frame.index)


def refuse_extra_dimensions(
    rows: Rows,
    frame: pd.DataFrame,
    summed: Sequence[str],
    notes: Notes,
    can_sum: Callable[[str], bool] | Literal[False],
) -> None:
    """Several rows for one cell are a question for the caller, unless they differ in what is to be summed.

    `can_sum` says whether a column may be added up, so that no wrong sum is advised.
    """
    keys = pd.DataFrame({c: meanings(frame, c) for c in dict.fromkeys([*CELL, *summed]) if c in frame})
    repeats = int(keys.duplicated().sum())
    extras = [column for column in rows.dimensions if column not in (*ROLES, *summed)]
    for column in sorted(extras, key=lambda column: (column not in rows.causes, frame[column].nunique())):
        texts = present(frame, column)
        if len(texts) < 2 or (not repeats and column not in rows.causes):
            continue
        # Row numbers and further columns of figures tell rows apart too, but are no dimension.
        if column in rows.causes or (
            keys.assign(extra=meanings(frame, column)).duplicated().sum() < repeats
            and (len(texts) <= max(len(frame) / 2, 20) or not texts[0][:1].isdigit())
        ):
            example = next((text for text in texts if labels.is_total(text)), texts[0])
            fixes = [Message("choose one with ", Argument("where", {column: example}))]
            if can_sum and can_sum(column):
                adding = Argument("sum_over", [column])
                fixes.append(Message("add them up, if they are separate parts of one whole, with ", adding))
            if can_sum and "group" not in frame and column not in rows.causes:
                fixes.append(Message("make them the groups with ", Argument("columns", {"group": column})))
            raise DataError(
                f"{rows.source} is also split by {column!r} ({_shown(texts)}). Say what to do: ",
                fixes[0],
                *(Message(", or ", fix) for fix in fixes[1:]),
                ".",
            )
    if unused := [column for column in extras if len(present(frame, column)) > 1]:
        notes.add(f"In {rows.source}, these columns were not used: {_shown(unused)}.")
    if repeats:
        twice = keys.duplicated(keep=False).to_numpy()
        first = frame[twice].drop_duplicates([column for column in CELL if column in frame])
        cells = [
            ", ".join(f"{c} {row[c]}" for c in CELL if c in frame) for _, row in first.head(5).iterrows()
        ]
        raise DataError(
            f"Duplicate cells in {rows.source}, given more than once: {some(cells, total=len(first))} (lines "
            f"{some(sorted(set(frame[LINE][twice].tolist())), 6)}). Keep one row for each, or add the "
            "column that tells them apart."
        )
