"""The pensions that capital is held for, and their best estimate today."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, Literal, TypedDict

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, some
from projmort.capital.estimation import central_log_rates
from projmort.errors import SettingError
from projmort.simulation.central import CentralRates
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import TabulatedRates
from projmort.valuation.book.expected import value_book
from projmort.valuation.book.lives import YoungAges
from projmort.valuation.book.pensions import Book
from projmort.valuation.payments import INSTANT, Interest, spot_curve
from projmort.valuation.portfolio import subtotals
from projmort.valuation.rates import Rates

MemberTable = pd.DataFrame | str | PathLike[str]

_AGE_BANDS = ["0-49", "50-59", "60-69", "70-79", "80-89", "90+"]


class Terms(TypedDict, total=False):
    """The arguments of `portfolio` that say what is paid, and when it is valued."""

    year: int | None
    date: object
    timing: Literal["advance", "arrears"]
    deferred: int | None
    escalation: float | None
    term: int | None
    frequency: int | None
    guarantee: float | None
    by: str | Sequence[str] | None
    young_ages: YoungAges | None
    date_order: str | None


def check_terms(terms: Mapping[str, object]) -> None:
    if unknown := [name for name in terms if name not in Terms.__annotations__]:
        known = ", ".join(Terms.__annotations__)
        raise SettingError(
            f"There is no argument {some(unknown)} here. The terms of the pensions are {known}."
        )


def tabulated(projection: Projection, log_rates: Floats, method: str) -> MortalityBasis:
    """From log rates with axes (group, age, year), which start in the year after the model's last."""
    first = projection._simulated.origin + 1
    settings = {name: value for name, value in projection.settings.items() if name not in ("paths", "seed")}
    return MortalityBasis(
        groups=projection.groups,
        years=projection.years,
        base_year=first,
        settings=settings | {"method": f"{method} of the {settings['model']} model", "base_year": first},
        _rates=TabulatedRates(log_rates, projection._simulated.ages[0], first),
        _first_year=first,
        _sex=projection._sex,
    )


def central_table(projection: Projection) -> Floats:
    """Today's central log rates, for `tabulated`."""
    source = projection._simulated
    years = range(source.origin + 1, source.last_year + len(source.ages) + 1)
    paths = [(weight, CentralRates(each)) for weight, each in projection._members]
    return central_log_rates(paths, projection._places.tolist(), years)


@dataclass(frozen=True, eq=False)
class Scheme:
    """`parts` are the book's subtotals, which divide it by age too. `members` has each one's part and best estimate."""

    book: Book
    parts: pd.DataFrame
    members: pd.DataFrame
    interest: Interest
    basis: MortalityBasis
    settings: Mapping[str, object]

    @classmethod
    def of(cls, basis: MortalityBasis, members: MemberTable, interest: Interest, terms: Terms) -> Scheme:
        check_terms(terms)
        value = basis.portfolio(members, interest=interest, **terms)
        if not value.mean() > 0:
            raise SettingError("These pensions are worth nothing, so there is no risk to measure.")
        book, parts, part = value._valued.book, value._parts, value._valued.book.kinds["part"].to_numpy()
        if "age" not in parts:
            ages = book.kinds["age"].to_numpy() + book.lexis.start + INSTANT
            bands = np.clip(ages // 10 - 4, 0, len(_AGE_BANDS) - 1).astype(np.int64)
            found, part = np.unique(part * len(_AGE_BANDS) + bands, return_inverse=True)
            earlier, band = np.divmod(found, len(_AGE_BANDS))
            parts = parts.iloc[earlier].assign(age=np.array(_AGE_BANDS)[band])
            book = replace(book, kinds=book.kinds.assign(part=part))
        rows = pd.DataFrame({"part": part[value._valued.kind], "value": value.member_values().to_numpy()})
        return cls(book, parts, rows, spot_curve(interest), basis, value.settings)

    @property
    def best_estimates(self) -> Floats:
        """Of each part."""
        return np.asarray(np.bincount(self.members["part"], self.members["value"]), np.float64)

    def values(self, source: Rates) -> Floats:
        """With axes (part, path)."""
        return value_book(self.book, source, self.interest, means=False).values

    def totals(self, by: Any, min_members: int, values: Floats) -> tuple[pd.DataFrame, Floats]:
        """A table of the `members` and `best_estimate` of each row, and the sums for them of the parts' `values`."""
        by = [name for name in ("sex", "group") if name in self.parts] if by is None else by
        of_members: Ints = self.members["part"].to_numpy()
        rows, index = subtotals(self.parts, of_members, by, min_members)
        columns = {
            "members": np.bincount(rows[of_members]),
            "best_estimate": np.bincount(rows, self.best_estimates),
        }
        sums = np.zeros((len(index), *values.shape[1:]))
        np.add.at(sums, rows, values)
        return pd.DataFrame(columns, index=index), sums
