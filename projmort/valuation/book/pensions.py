"""A book of pensions, ready to be valued on any rates, and what its pensions pay.

With P the chance that the member is paid and S the chance that the spouse is alive, a payment is expected to cost

    own P + spouse S + both P S

times its size. A spouse's pension of a share k has own = 1, spouse = k and both = -k, which is P + k S (1 - P).
A joint-life annuity has only both = 1. P is the chance of being alive then, or when a guarantee began.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, Ints
from projmort.valuation.book.lives import Hazards, Lexis, Lives, cohorts_of
from projmort.valuation.payments import INSTANT, Interest, discount_factors, instalments
from projmort.valuation.rates import Block, Rates

NO_SPOUSE = -1
# Payments worked out at a time: few enough for the cache.
_CHUNK = 150_000


@dataclass(frozen=True, eq=False)
class Book:
    """Pensions that differ only in their amounts are of one kind, and are valued together.

    `kinds` has a row for each, sorted by its first four columns:

    - `group` and `spouse_group` (positions among the rates' groups, or `NO_SPOUSE`), `frequency`, `age`
    - `spouse_age`, `multiplier`, and `probability`, the chance that there is a spouse
    - `deferred`, `escalation`, `term`, `guarantee`, and `own`, `spouse` and `both`
    - `part`, the subtotal that it belongs to, and `amount`, the first year's payments of all its members.

    Ages are those on 1 January of the valuation year, and `late` is 1 for payments in arrears.
    """

    kinds: pd.DataFrame
    lexis: Lexis
    late: int

    @cached_property
    def part_count(self) -> int:
        return int(self.kinds["part"].max()) + 1

    @cached_property
    def columns(self) -> dict[str, Floats]:
        return {str(name): column.to_numpy() for name, column in self.kinds.items()}

    @cached_property
    def ends(self) -> Floats:
        """For each kind, a time since 1 January after which nothing is paid."""
        kinds, last = self.columns, self.lexis.ages[-1]
        start, early = self.lexis.start + kinds["deferred"], (1 - self.late) / kinds["frequency"]
        # A term that is no whole number of payments is rounded up to one.
        term, guarantee = (
            np.ceil(kinds[name] * kinds["frequency"] - INSTANT) / kinds["frequency"] - early
            for name in ("term", "guarantee")
        )
        certain = np.where(start <= last - kinds["age"] + INSTANT, start + guarantee, 0.0)
        lives = last - np.minimum(kinds["age"], kinds["spouse_age"])
        return np.asarray(np.minimum(start + term, np.maximum(lives, certain)) + INSTANT)

    @cached_property
    def years(self) -> int:
        """The number of calendar years with payments."""
        return int(self.ends.max()) + 1

    @property
    def oldest_age(self) -> int:
        """The oldest age whose rate has a bearing."""
        reached = np.maximum(self.columns["age"], self.columns["spouse_age"]) + self.ends
        return min(int(np.ceil(reached.max() - 3 * INSTANT)) - 1, self.lexis.ages[-1])

    @cached_property
    def plain(self) -> bool:
        """Whether all are single lives of whole ages, without multipliers, who are paid on 1 January."""
        kinds = self.columns
        usual = (kinds["frequency"] == 1) & (kinds["multiplier"] == 1) & (kinds["spouse_group"] == NO_SPOUSE)
        whole = (kinds["age"] % 1 == 0) & (kinds["deferred"] % 1 == 0)
        return not self.lexis.start and bool((usual & whole).all())

    def families(self) -> list[Family]:
        """The book in pieces that have no group of rates in common."""
        pairs = self.kinds.groupby(["group", "spouse_group"]).indices
        sections = [Pensions(self, np.asarray(rows, np.int64)) for rows in pairs.values()]
        joined: list[set[int]] = []
        for section in sections:
            linked = [groups for groups in joined if groups & section.groups]
            joined = [groups for groups in joined if groups not in linked] + [section.groups.union(*linked)]
        return [Family(self, [each for each in sections if each.group in groups]) for groups in joined]


@dataclass(frozen=True)
class Schedule:
    """What an amount of 1 pays if it is due, with axes (pension, phase, year). The first is 1 if all are alike.

    Payments fall at the same `phases`, or fractions of the year, in every calendar year. `times` count from the
    valuation date.
    """

    phases: Floats
    times: Floats
    sizes: Floats
    guaranteed: Bools
    discount: Floats

    def by_year(self, payments: Floats) -> Floats:
        """Each year's total of `payments`, their present value, and that times their time, on a new first axis."""
        weights = (np.ones_like(self.discount), self.discount, self.discount * self.times)
        return np.stack([np.einsum("...py,...py->...y", payments, each) for each in weights])


@dataclass(frozen=True, eq=False)
class Pensions:
    """Some `rows` of a book's kinds, whose members share a group, as do their spouses."""

    book: Book
    rows: Ints

    def __getitem__(self, column: str) -> Floats:
        return self.book.columns[column][self.rows]

    @property
    def group(self) -> int:
        return int(self.book.columns["group"][self.rows[0]])

    @property
    def spouse_group(self) -> int:
        return int(self.book.columns["spouse_group"][self.rows[0]])

    @property
    def groups(self) -> set[int]:
        return {self.group, self.spouse_group} - {NO_SPOUSE}

    @cached_property
    def parts(self) -> Ints:
        return self["part"].astype(np.int64)

    @cached_property
    def members(self) -> Lives:
        return Lives(self.book.lexis, self["age"], self["multiplier"])

    @cached_property
    def spouses(self) -> Lives:
        return Lives(self.book.lexis, self["spouse_age"], np.ones(len(self.rows)))

    @cached_property
    def years(self) -> int:
        return int(self.book.ends[self.rows].max()) + 1

    @property
    def starts(self) -> Floats:
        """When the payments and their guarantee begin."""
        return self.book.lexis.start + self["deferred"]

    def amounts_by_part(self) -> tuple[Ints, Floats]:
        """The parts that these belong to, and their amounts with axes (part, pension)."""
        parts = np.unique(self.parts)
        return parts, (self.parts == parts[:, None]) * self["amount"]

    def start_point(self) -> tuple[Floats, Ints]:
        """`starts` as a phase and a year, each in a column."""
        years = np.floor(self.starts + INSTANT)[:, None]
        phases = np.maximum(self.starts[:, None] - years, 0.0)
        return phases, np.minimum(years, self.years - 1).astype(np.int64)

    def chunks(self, paths: int = 1) -> Iterator[Pensions]:
        """A few at a time, with one frequency."""
        frequencies = self["frequency"]
        for frequency in np.unique(frequencies):
            rows = self.rows[frequencies == frequency]
            size = max(1, _CHUNK // (max(int(frequency), 4) * self.years * paths))
            for first in range(0, len(rows), size):
                yield Pensions(self.book, rows[first : first + size])

    def schedule(self, interest: Interest) -> Schedule:
        frequency = int(self["frequency"][0])
        # Count the steps of 1 / frequency from 1 January. The first payment is `lag` into the step `first`.
        steps = _alike(self.starts) * frequency + self.book.late
        first = np.floor(steps + INSTANT)
        lag = np.maximum(steps - first, 0.0)
        within, years = np.arange(frequency), np.arange(self.years)
        phases = (within + lag[:, None]) / frequency
        numbers = (years * frequency + within[:, None]) - first[:, None, None]
        terms = (_alike(self[name])[:, None, None] for name in ("escalation", "term", "guarantee"))
        sizes, guaranteed = instalments(numbers, frequency, *terms)
        times = (phases - self.book.lexis.start)[..., None] + years
        return Schedule(phases, times, sizes, guaranteed, discount_factors(interest, times))

    def expected(self, schedule: Schedule, hazards: dict[int, Hazards]) -> list[Floats]:
        """The expected payments on an amount of 1, with axes (pension, phase, year, path).

        They are the three terms at the top of this module, or without spouses the first alone.
        """
        years, sizes = np.arange(self.years)[None], schedule.sizes[..., None]
        paid = self.members.survival(hazards[self.group], schedule.phases, years)
        if self["guarantee"].any():
            at_start = self.members.survival(hazards[self.group], *self.start_point())
            np.copyto(paid, at_start, where=schedule.guaranteed[..., None])
        paid *= sizes
        own, spouse, both, probability = (
            _alike(self[name])[:, None, None, None] for name in ("own", "spouse", "both", "probability")
        )
        if self.spouse_group == NO_SPOUSE:
            return [own * paid]
        alive = self.spouses.survival(hazards[self.spouse_group], schedule.phases, years)
        return [own * paid, probability * spouse * sizes * alive, probability * both * paid * alive]


def _alike(values: Floats) -> Floats:
    """One value if all are the same, which then broadcasts and saves the work for each."""
    return values[:1] if (values == values[0]).all() else values


@dataclass(frozen=True, eq=False)
class Family:
    """The pensions that depend on some groups' rates, such as both sexes of one decile."""

    book: Book
    sections: list[Pensions]

    @cached_property
    def years(self) -> int:
        return max(section.years for section in self.sections)

    @cached_property
    def cohorts(self) -> dict[int, Ints]:
        """For each group, those that its members and spouses meet."""
        ages: dict[int, list[Floats]] = {}
        for section in self.sections:
            ages.setdefault(section.group, []).append(section["age"])
            if section.spouse_group != NO_SPOUSE:
                ages.setdefault(section.spouse_group, []).append(section["spouse_age"])
        return {group: cohorts_of(np.concatenate(each)) for group, each in ages.items()}

    def blocks(self, source: Rates) -> Iterator[tuple[slice, dict[int, Block]]]:
        """The same paths of every group."""
        until = self.book.lexis.year + self.years - 1
        for pairs in zip(*(source.blocks(group, until) for group in self.cohorts), strict=True):
            yield pairs[0][0], dict(zip(self.cohorts, (block for _, block in pairs), strict=True))

    def hazards(self, blocks: dict[int, Block], dtype: type = np.float64) -> dict[int, Hazards]:
        return {
            group: self.book.lexis.hazards(block, self.cohorts[group], self.years, dtype)
            for group, block in blocks.items()
        }


@dataclass(frozen=True, eq=False)
class Totals:
    """What the valuation of a book adds up."""

    # Present values with axes (part, path), and undiscounted payments with axes (calendar year, path).
    values: Floats
    flows: Floats
    # The rest are means over the paths. First the value of an amount of 1 of each kind.
    units: Floats
    # With axes (3, part, calendar year): the payments, their present value, and that times their time.
    by_year: Floats

    def share(self, paths: slice) -> float:
        return float((paths.stop - paths.start) / self.values.shape[1])

    def add_means(self, pensions: Pensions, by_year: Floats) -> None:
        """`by_year` is for an amount of 1, with axes (3, pension, calendar year)."""
        self.units[pensions.rows] += by_year[1].sum(axis=1)
        parts, amounts = pensions.amounts_by_part()
        self.by_year[:, parts, : pensions.years] += amounts @ by_year
