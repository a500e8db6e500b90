"""Arrays of lives, checked: the members of a portfolio, and the arguments of a lookup."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._arrays import Bools, Floats, Ints, Label, count, group_position, some
from projmort.errors import DataError, SettingError
from projmort.valuation.payments import yearly_rate

# Longer than any life, so it stands for "no term".
_FOR_LIFE = 1000


def group_positions(labels: ArrayLike, groups: Sequence[Label]) -> Ints:
    """Where each label stands among the groups. 2, 2.0 and "2" name the same one."""
    given = np.asarray(labels)
    codes, distinct = pd.factorize(given.ravel())
    if (codes < 0).any():
        raise SettingError(f"group is missing for {(codes < 0).sum():,} of the lives. Fill it in.")
    texts = set(map(str, groups))
    plain = [
        int(label) if isinstance(label, float) and label.is_integer() and str(label) not in texts else label
        for label in distinct.tolist()
    ]
    places = np.array([group_position(label, groups) for label in plain], np.int64)
    return places[codes].reshape(given.shape)


def whole_array(name: str, values: ArrayLike) -> Ints:
    given = np.asarray(values)
    if given.dtype == object:
        given = np.asarray(given.tolist())
    if given.dtype.kind not in "iuf":
        raise SettingError(f"{name} must be whole numbers with none missing, not {values!r:.60}.")
    if (bad := ~(np.abs(given) < 1e9) | (given != np.floor(given))).any():
        raise SettingError(f"{name} must be whole numbers, but holds {given[bad].flat[0]}. Round it first.")
    return given.astype(np.int64)


def _refuse(frame: pd.DataFrame, name: str, bad: Bools, need: str) -> None:
    if bad.any():
        rows = [f"{row!r} ({value!r})" for row, value in frame[name][bad].iloc[:3].items()]
        more = f" and {bad.sum() - 3:,} more" if bad.sum() > 3 else ""
        raise DataError(f"Each member's {name} must be {need}. See the rows {', '.join(rows)}{more}.")


def _numbers(frame: pd.DataFrame, name: str, missing: float = np.nan) -> Floats:
    column = frame[name]
    if column.dtype.kind in "bcmM":
        raise DataError(f"The members' {name} must be numbers, not {column.dtype}.")
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    values = np.where(column.isna(), missing, values)
    _refuse(frame, name, ~np.isfinite(values), "a number")
    return values


def _whole(frame: pd.DataFrame, name: str, least: int, most: float, missing: float = np.nan) -> Floats:
    values = _numbers(frame, name, missing)
    _refuse(frame, name, values % 1 != 0, "in whole years, so round it first")
    need = f"at least {least}" if most == np.inf else f"between {least} and {most}, where the rates are"
    _refuse(frame, name, (values < least) | (values > most), need)
    return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Members:
    """Members who differ only in their amounts are of one kind, and are valued together.

    `kinds` has a row for each: group (by position), age, deferred, escalation, term, and the total amount.
    """

    groups: tuple[Label, ...]
    kinds: pd.DataFrame
    kind: Ints
    amounts: pd.Series[float]
    terms: Mapping[str, object]

    @classmethod
    def of(
        cls, frame: pd.DataFrame, groups: tuple[Label, ...], ages: range, terms: Mapping[str, Any]
    ) -> Members:
        _require_columns(frame, len(groups), terms)
        columns: dict[str, Any] = {
            "group": group_positions(frame["group"], groups) if "group" in frame else 0,
            "age": _whole(frame, "age", ages[0], ages[-1]).astype(np.int64),
            "deferred": 0
            if terms["deferred"] is None
            else min(count("deferred", terms["deferred"], 0), _FOR_LIFE),
            "escalation": 0.0
            if terms["escalation"] is None
            else yearly_rate("escalation", terms["escalation"]),
            "term": _FOR_LIFE if terms["term"] is None else min(count("term", terms["term"]), _FOR_LIFE),
        }
        recorded = {name: columns[name] for name in terms} | {"term": terms["term"]}
        if "deferred" in frame:
            columns["deferred"] = _whole(frame, "deferred", 0, np.inf)
        if "term" in frame:
            columns["term"] = _whole(frame, "term", 1, np.inf, _FOR_LIFE)
        if "escalation" in frame:
            columns["escalation"] = rates = _numbers(frame, "escalation")
            _refuse(frame, "escalation", np.abs(rates) >= 0.5, "a yearly rate, such as 0.03 for 3%")
        amounts = _numbers(frame, "amount")
        _refuse(frame, "amount", amounts < 0, "zero or more")
        alike = pd.DataFrame({**columns, "amount": amounts}).groupby(list(columns))
        return cls(
            groups=groups,
            kinds=alike.sum().reset_index(),
            kind=np.asarray(alike.ngroup(), np.int64),
            amounts=pd.Series(amounts, index=frame.index),
            terms=recorded | {name: "by member" for name in terms if name in frame},
        )

    def oldest_age(self, timing: str) -> int:
        """The oldest age whose rate has a bearing, were there no last age."""
        ends = self.kinds["age"] + self.kinds["deferred"] + self.kinds["term"]
        return int(min(ends.max(), _FOR_LIFE)) - 1 - (timing == "advance")


def _require_columns(frame: pd.DataFrame, groups: int, terms: Mapping[str, object]) -> None:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(f"members must be a DataFrame of group, age and amount, not {type(frame).__name__}.")
    names, known = list(frame.columns), ["group", "age", "amount", *terms]
    if absent := [name for name in known[groups == 1 : 3] if name not in names]:
        raise DataError(
            f"members has no column {' or '.join(absent)}: it has {some(names, 12) or 'none'}. Add or rename it."
        )
    for name in names:
        if name in known and names.count(name) > 1:
            raise DataError(f"members has the column {name!r} twice. Keep one.")
        if name not in known and (meant := str(name).strip().lower()) in known and meant not in names:
            raise DataError(f"members has a column {name!r}. Name it {meant!r} to have it used, or drop it.")
        if name in terms and terms[name] is not None:
            raise SettingError(f"{name} is both an argument and a column of members. Keep one of them.")
    if frame.empty:
        raise DataError("members has no rows.")
