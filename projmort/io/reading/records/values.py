"""The cells of a file of people that are not dates: numbers, sexes, deaths and labels."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from projmort._advice import Argument, Message
from projmort._arrays import Floats, Ints
from projmort.data import labels
from projmort.data.strata import SEXES
from projmort.errors import DataError, DataWarning, warn
from projmort.io.reading.containers.sheets import Texts, cell_text, clean
from projmort.io.reading.records.columns import rows_named
from projmort.io.reading.tables.numbers import number

_EMPTY = re.compile(r"|[.\-\u2013\u2014]{1,3}|#?n/?a|<na>|nan|nat|null|none|\\n", re.IGNORECASE)
_CURRENCY = re.compile(r"[$\u00a3\u20ac]|GBP|EUR|USD")
_FREQUENCIES = {
    "annual": 1,
    "annually": 1,
    "yearly": 1,
    "halfyearly": 2,
    "quarterly": 4,
    "monthly": 12,
    "weekly": 52,
}
_YES = "1 true t yes y died dead death deceased wahr vrai ja oui"
_NO = "0 false f no n alive living censored falsch faux nein nee non"
_DIED = dict.fromkeys(_YES.split(), 1.0) | dict.fromkeys(_NO.split(), 0.0)
# A column with more labels than this holds names or the like, and is left as it is.
_MOST_LABELS = 10_000


def is_empty(text: str) -> bool:
    return _EMPTY.fullmatch(text) is not None


def distinct_texts(column: pd.Series[Any]) -> tuple[Ints, Texts]:
    """Each row's place among the column's distinct values, and those as text."""
    codes, distinct = pd.factorize(column)
    texts = [clean(cell_text(value)) for value in distinct.tolist()]
    return codes, np.array([*texts, ""], object)


def without_units(text: str) -> str:
    return _CURRENCY.sub("", text).removesuffix("%").strip()


def numbers_in(texts: Texts, decimal: str) -> Floats:
    """NaN for whatever is no number."""
    if decimal == ".":
        with suppress(ValueError):
            values = np.where(texts == "", "nan", texts).astype(np.float64)
            return np.where(np.isfinite(values), values, np.nan)
    return np.array([number(text, decimal) for text in texts], np.float64)


def _refuse_unread(
    column: pd.Series[Any], codes: Ints, texts: Texts, values: Floats, fault: str, fix: str
) -> None:
    unread = np.isnan(values)
    unread[unread] = [not is_empty(text) for text in texts[unread]]
    if unread.any():
        raise DataError(f"The {column.name} is {fault} on {rows_named(column, unread[codes])}. ", fix)


def numbers(column: pd.Series[Any], decimal: str) -> Floats:
    if column.dtype.kind in "iuf":
        return column.to_numpy(np.float64, na_value=np.nan)
    if decimal == "." and column.dtype == object:
        with suppress(ValueError, TypeError):
            if np.isfinite(plain := column.to_numpy().astype(np.float64)).all():
                return plain
    codes, texts = distinct_texts(column)
    values = numbers_in(texts, decimal)
    for place in np.flatnonzero(np.isnan(values)):
        text = texts[place]
        if (value := number(without_units(text), decimal)) is not None:
            values[place] = value / 100 if text.endswith("%") else value
        elif column.name == "frequency":
            values[place] = _FREQUENCIES.get(labels.key(text), np.nan)
    fix = f"Write plain numbers with {decimal!r} as the decimal mark, and leave a missing one empty."
    _refuse_unread(column, codes, texts, values, "no number", fix)
    return values[codes]


def _coded(column: pd.Series[Any], code: Callable[[str], float | None], fault: str, fix: str) -> Floats:
    codes, texts = distinct_texts(column)
    values = np.array([None if is_empty(text) else code(text) for text in texts], np.float64)
    _refuse_unread(column, codes, texts, values, fault, fix)
    return values[codes]


def sexes(column: pd.Series[Any]) -> pd.Categorical[str]:
    numbered = set()

    def code(text: str) -> float | None:
        sex = labels.sex_or_code(text)
        numbered.add(labels.sex_of(text) is None)
        return SEXES.index(sex) if sex in SEXES else None

    places = _coded(column, code, "neither female nor male", "Write F or M, or leave it empty.")
    if any(numbered):
        warn(
            f"In {column.name}, 1 was read as male and 2 as female. If that is wrong, write M and F.",
            DataWarning,
        )
    return pd.Categorical.from_codes(np.nan_to_num(places, nan=-1).astype(np.int8), pd.Index(SEXES))


def deaths(column: pd.Series[Any], death_labels: Collection[object] | None) -> Floats:
    """1 for a death, 0 for none and NaN where the cell is empty."""
    if death_labels is None:
        fix = Message(
            "Write 1 or 0, or name the values that mean a death with ", Argument("death_labels", ["D"]), "."
        )
        return _coded(column, lambda text: _DIED.get(labels.folded(text)), "neither yes nor no", fix)
    wanted = {labels.folded(labels.text_of(label)) for label in death_labels}
    died = _coded(column, lambda text: labels.folded(text) in wanted, "", "")
    if not (died == 1).any():
        warn(f"No value of {column.name} is among the death labels, so nobody has died.", DataWarning)
    return died


def categories(column: pd.Series[Any]) -> Any:
    """Labels that differ only in letter case or spacing are one, in its commonest spelling."""
    codes, texts = distinct_texts(column)
    if len(texts) > _MOST_LABELS:
        return column.array
    spellings: dict[str, str] = {}
    for place in np.argsort(-np.bincount(codes % len(texts), minlength=len(texts)), kind="stable"):
        # "None" and "NA" may be labels, as of a benefit or a region.
        if texts[place]:
            folded = labels.folded(texts[place])
            spellings.setdefault(folded, folded if folded.isdigit() else " ".join(texts[place].split()))
    ordered = labels.natural_order(spellings.values())
    places = {labels.folded(str(label)): place for place, label in enumerate(ordered)}
    merged = np.array([places.get(labels.folded(text), -1) for text in texts])
    return pd.Categorical.from_codes(merged[codes], pd.Index(list[Any](labels.typed(ordered))))
