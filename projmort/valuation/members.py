"""Arrays of lives, checked: the members of a portfolio, and the arguments of a lookup."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._advice import Argument, Message, Wording
from projmort._arrays import Bools, Floats, Ints, Label, count, group_position, number
from projmort.data import strata
from projmort.data.calendar import Date, exact_ages
from projmort.data.grid import ONE_GROUP
from projmort.data.labels import text_of
from projmort.errors import DataError, DataWarning, SettingError, warn
from projmort.io.reading.records import rows_named
from projmort.io.reading.records.dates import read_dates
from projmort.valuation.book.columns import Columns
from projmort.valuation.book.lives import Lexis
from projmort.valuation.book.pensions import NO_SPOUSE, Book
from projmort.valuation.payments import (
    LONGEST,
    LONGEST_GUARANTEE,
    MOST_FREQUENT,
    checked_frequency,
    checked_guarantee,
    yearly_rate,
)

# Longer than any life, so it stands for "no term".
_FOR_LIFE = 1000
# Each subtotal has a value on every path.
_MOST_SUBTOTALS = 200
_OTHER_SEX = {"female": "male", "male": "female"}
# See `book.pensions`.
STATUSES = {
    "joint": {"own": 0.0, "spouse": 0.0, "both": 1.0},
    "last_survivor": {"own": 1.0, "spouse": 1.0, "both": -1.0},
    "reversionary": {"own": 0.0, "spouse": 1.0, "both": -1.0},
}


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


@dataclass(frozen=True, eq=False, kw_only=True)
class Members:
    """A table of members as a `Book`, which any rates with the same groups and ages can value.

    `kind` and `amounts` are each member's row among the book's kinds and first year's payments. `parts` has a row for
    each of the book's subtotals, with the label of its group of rates as the index, and the columns `by`.
    """

    book: Book
    kind: Ints
    amounts: pd.Series[float]
    parts: pd.DataFrame
    terms: Mapping[str, object]

    @classmethod
    def of(
        cls,
        frame: pd.DataFrame,
        groups: tuple[Label, ...],
        sex: str | None,
        lexis: Lexis,
        *,
        date: Date,
        timing: str,
        terms: Mapping[str, Any],
        by: Sequence[str] = (),
        date_order: str | None = None,
    ) -> Members:
        """`terms` are those given for everyone, or None: deferred, escalation, term, frequency and guarantee."""
        if not isinstance(frame, pd.DataFrame):
            raise DataError(
                f"members must be a DataFrame or a file of group, age and amount, not {type(frame).__name__}."
            )
        table, plain = Columns(frame), set(strata.groups_of(groups, sex))
        table.check([*["group"] * (len(plain) > 1), "age", "amount"], terms, by)
        share = table.within("spouse_fraction", 0.0, 0, 1, "a share from 0 to 1, such as 0.5")
        probability = table.within("spouse_probability", 1.0, 0, 1, "from 0 to 1")
        married = share * probability > 0
        group = _groups(table, groups, sex)
        age, spouse_age = _ages(table, married, lexis, date, date_order)
        common = _common_terms(terms)
        own = _terms(table, common, age)
        amounts = table.within("amount", None, 0, np.inf, "zero or more")
        amounts = amounts * (1 + table.rate("revaluation", 0.0)) ** own["deferred"]
        part, parts = _parts(frame, by, group, groups, sex)
        columns = {
            "group": group,
            "spouse_group": np.where(married, _spouse_groups(table, married, group, groups, sex), NO_SPOUSE),
            "frequency": own.pop("frequency"),
            "age": age - lexis.start,
            "spouse_age": np.where(married, spouse_age, age) - lexis.start,
            "multiplier": table.within(
                "multiplier", 1.0, 0.01, 20, "a ratio from 0.01 to 20, such as 0.9 for 90%"
            ),
            "probability": probability * married,
            "spouse": share * married,
            **own,
            "part": part,
        }
        kind, kinds = _kinds(columns, amounts)
        return cls(
            book=Book(kinds.assign(own=1.0, both=-kinds["spouse"]), lexis, int(timing == "arrears")),
            kind=kind,
            amounts=pd.Series(amounts, index=frame.index),
            parts=parts,
            terms=common
            | {"term": terms.get("term")}
            | {name: "by member" for name in common if name in frame},
        )

    @classmethod
    def couple(
        cls,
        ages: Sequence[float],
        labels: Sequence[Label] | None,
        groups: tuple[Label, ...],
        lexis: Lexis,
        status: str,
        timing: str,
        terms: Mapping[str, Any],
    ) -> Members:
        """An annuity of 1 on two lives, each in a group of its own."""
        if labels is None and len(groups) == 1:
            labels = groups * 2
        if labels is None or np.shape(labels) != (2,):
            raise SettingError(
                f"groups must name the rates of both lives, such as {(groups[-1], groups[0])!r}."
            )
        first, last = lexis.ages[0], lexis.ages[-1]
        if np.shape(ages) != (2,) or not all(first <= number("Each age", age) <= last for age in ages):
            raise SettingError(f"ages must be those of the two lives, from {first} to {last}, not {ages!r}.")
        own, other = (group_position(label, groups) for label in labels)
        row = {"group": groups[own], "age": ages[0], "spouse_age": ages[1], "spouse_fraction": 1, "amount": 1}
        one = cls.of(pd.DataFrame([row]), groups, None, lexis, date=lexis.year, timing=timing, terms=terms)
        kinds = one.book.kinds.assign(spouse_group=other, **STATUSES[status])
        return replace(one, book=replace(one.book, kinds=kinds))


def _kinds(columns: Mapping[str, Floats | Ints], amounts: Floats) -> tuple[Ints, pd.DataFrame]:
    """Each member's kind, and the kinds in the order of their columns."""
    varying = {name: values for name, values in columns.items() if values.min() < values.max()}
    kind = np.zeros(len(amounts), np.int64)
    if varying:
        kind = np.asarray(pd.DataFrame(varying).groupby(list(varying)).ngroup(), np.int64)
    example = np.empty(kind.max() + 1, np.int64)
    example[kind] = np.arange(len(kind))
    kinds = pd.DataFrame({name: values[example] for name, values in columns.items()})
    return kind, kinds.assign(amount=np.bincount(kind, amounts))


def _common_terms(terms: Mapping[str, Any]) -> dict[str, Any]:
    def given(name: str, default: float) -> Any:
        return default if terms.get(name) is None else terms[name]

    return {
        "deferred": min(count("deferred", given("deferred", 0), 0), _FOR_LIFE),
        "escalation": yearly_rate("escalation", given("escalation", 0.0)),
        "term": min(count("term", given("term", _FOR_LIFE)), _FOR_LIFE),
        "frequency": checked_frequency(given("frequency", 1)),
        "guarantee": checked_guarantee(given("guarantee", 0)),
    }


def _terms(table: Columns, common: Mapping[str, Any], age: Floats) -> dict[str, Floats]:
    deferred = table.within("deferred", common["deferred"], 0, np.inf, "at least 0")
    retirement = table.within("retirement_age", np.nan, 0, 120, "an age up to 120")
    waiting = np.where(retirement > age, retirement - age, 0.0)
    table.refuse(
        "deferment", (deferred > 0) & ~np.isnan(retirement), "given by deferred or retirement_age, not both"
    )
    term = table.numbers("term", common["term"])
    table.refuse("term", term <= 0, "above 0, or empty for life")
    need = f"a whole number of payments a year, from 1 to {MOST_FREQUENT}"
    frequency = table.within("frequency", common["frequency"], 1, MOST_FREQUENT, need)
    table.refuse("frequency", frequency % 1 != 0, need)
    need = f"years, from 0 to {LONGEST_GUARANTEE}"
    return {
        "frequency": frequency,
        "deferred": np.minimum(deferred + waiting, LONGEST),
        "escalation": table.rate("escalation", common["escalation"]),
        "term": np.minimum(term, _FOR_LIFE),
        "guarantee": table.within("guarantee", common["guarantee"], 0, LONGEST_GUARANTEE, need),
    }


def _ages(table: Columns, married: Bools, lexis: Lexis, date: Date, order: str | None) -> list[Floats]:
    """Of the members and of their spouses, on the valuation date."""
    needed = {"": np.ones(len(married), bool), "spouse_": married}
    ages = {whose: table.numbers(f"{whose}age", np.nan) for whose in needed}
    dated = {
        name: table.frame[name]
        for whose, rows in needed.items()
        if (name := f"{whose}date_of_birth") in table and rows.any()
    }
    try:
        births = read_dates(dated, order=order, on=date)
    except DataError:
        if any(np.isnan(ages[whose][rows]).any() for whose, rows in needed.items()):
            raise
        # The ages are enough, and the dates would only have been a check on them.
        births = {}
    first, last = lexis.ages[0], lexis.ages[-1]
    for whose, rows in needed.items():
        name, born = f"{whose}age", f"{whose}date_of_birth"
        if born in births:
            exact = exact_ages(births[born], date)
            if (differing := rows & (np.abs(ages[whose] - exact) >= 1)).any():
                warn(
                    f"{name} and {born} differ by a year or more on the valuation date, in "
                    f"{rows_named(table.frame, differing)}. {name} is used. Drop it to use {born}.",
                    DataWarning,
                )
            ages[whose] = np.where(np.isnan(ages[whose]), exact, ages[whose])
        age = ages[whose]
        table.refuse(
            f"{name} or {born}", rows & np.isnan(age), "given" + ", if a spouse has a pension" * bool(whose)
        )
        table.refuse(name, rows & ((age < 0) | (age > last)), f"between 0 and {last} on the valuation date")
        if lexis.young_ages is None:
            table.refuse(
                name,
                rows & (age < first),
                f"between {first} and {last}, where the rates are",
                f" Use rates for younger ages, or give these lives the rate of age {first} until then with ",
                Argument("young_ages", "constant"),
                ", or no deaths until then with ",
                Argument("young_ages", "survive"),
                ".",
            )
    return list(ages.values())


def _groups(table: Columns, groups: tuple[Label, ...], sex: str | None) -> Ints:
    """The position of each member's rates."""
    labels = table.frame["group"] if "group" in table else None
    known = {*map(str, groups), ONE_GROUP}
    ungrouped = set(strata.groups_of(groups, sex)) == {ONE_GROUP}
    if labels is not None and ungrouped and not any(str(each) in known for each in labels.unique()):
        warn(
            "The members' column 'group' is ignored, for these rates are not by group. Drop it.", DataWarning
        )
        labels = None
    sexes = table.sexes("sex")
    if sex != strata.BOTH:
        if "sex" in table:
            _warn_of_sexes(table, "members", sexes, np.ones(len(sexes), bool), sex)
        return np.zeros(len(sexes), np.int64) if labels is None else group_positions(labels, groups)
    codes, names = np.zeros(len(sexes), np.int64), [None]
    if labels is not None:
        codes, distinct = pd.factorize(labels)
        table.refuse("group", codes < 0, "given, and some are missing")
        names = [text_of(each) for each in distinct]  # type: ignore[misc]
    in_label = np.array([name in groups for name in names])[codes]
    unknown = np.asarray((sexes == "?") | ((sexes == "") & ~in_label))
    table.refuse("sex", unknown, "male or female, in the column 'sex', for the rates are by sex")
    if "sex" in table and table.frame["sex"].dtype.kind in "iuf":
        warn("The members' sex is in numbers, which were read as 1 for male and 2 for female.", DataWarning)
    places = np.empty(len(sexes), np.int64)
    for rows in pd.DataFrame({"sex": sexes, "code": codes}).groupby(["sex", "code"]).indices.values():
        places[rows] = strata.position(groups, sex, sexes[rows[0]] or None, names[codes[rows[0]]])
    return places


def _spouse_groups(
    table: Columns, married: Bools, own: Ints, groups: tuple[Label, ...], sex: str | None
) -> Ints:
    """The same group as the member's, and by default the other sex."""
    if not married.any():
        return own
    given, of_groups = table.sexes("spouse_sex"), np.array(strata.sexes_of(groups, sex), object)
    members = table.sexes("sex") if sex != strata.BOTH and "sex" in table else pd.Series(of_groups[own])
    sexes = given.where(given != "", members.map(_OTHER_SEX).fillna(""))
    if sex != strata.BOTH:
        if sex in strata.SEXES or "spouse_sex" in table:
            _warn_of_sexes(table, "spouses", sexes, married, sex)
        return own
    table.refuse("spouse_sex", married & np.asarray(sexes == "?"), "male, female or empty")
    places, plain = own.copy(), strata.groups_of(groups, sex)
    for one in strata.SEXES:
        rows = married & np.asarray(sexes == one)
        for group in np.unique(own[rows]):
            places[rows & (own == group)] = strata.position(groups, sex, one, plain[group])
    return places


def _warn_of_sexes(table: Columns, who: str, sexes: pd.Series[Any], rows: Bools, sex: str | None) -> None:
    """For rates that are not by sex."""
    if sex in strata.SEXES:
        wrong = rows & np.asarray(~sexes.isin([sex, ""]))
        problem = f"{wrong.sum():,} of the {who} are not {sex}, but are valued on {sex} rates"
        problem += f": see {rows_named(table.frame, wrong)}" if wrong.any() else ""
    else:
        wrong = (
            rows & np.asarray(sexes != "") & (sex is not None or sexes[rows & (sexes != "")].nunique() > 1)
        )
        problem = f"The sex of the {who} is ignored, for these rates are not by sex"
    if wrong.any():
        warn(
            Message(
                f"{problem}. Use rates of both sexes, from data read with ",
                Wording("sex='both'", "projmort run --sex both"),
                " or from a table for each sex.",
            ),
            DataWarning,
        )


def _parts(
    frame: pd.DataFrame, by: Sequence[str], group: Ints, groups: tuple[Label, ...], sex: str | None
) -> tuple[Ints, pd.DataFrame]:
    """Each member's subtotal, and what the subtotals are. The group of rates, and so the sex, always divide them."""
    labels = strata.frame(groups, sex)[["sex", "group"] if sex == strata.BOTH else ["group"]]
    extra = frame[[name for name in dict.fromkeys(by) if name not in labels]]
    codes = np.zeros(len(frame), np.int64)
    for _, column in extra.items():
        own, distinct = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(distinct) + own)[0]
    if codes.max() >= _MOST_SUBTOTALS:
        raise SettingError(
            f"Totals by {' and '.join(map(str, extra))} would have {codes.max() + 1:,} rows, "
            f"and {_MOST_SUBTOTALS} is the most. Put the values in bands first."
        )
    _, example, part = np.unique(group * _MOST_SUBTOTALS + codes, return_index=True, return_inverse=True)
    parts = labels.iloc[group[example]]
    return part, parts.assign(**{str(name): column.array[example] for name, column in extra.items()})
