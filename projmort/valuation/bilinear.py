"""Rates in the form that nearly every mortality model gives them, which is all that the compiled kernel knows:

    predictor[x, t] = sum of profile[x] index[t] + sum of profile[x] cohort[t - x]

The last axis of each profile, index and cohort series is the path, and has length 1 if all paths are alike.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.valuation.kernel.layout import HIGHEST, LOWEST, Layout, Link, aligned

Term = tuple[Floats, Floats]


class Bilinear:
    """Ages and years go by position. A cohort series starts with the cohort of the last age in the year before the
    first. `periods` cannot be empty: a term that is constant in time has an index of ones.
    """

    def __init__(
        self, periods: Sequence[Term], cohorts: Sequence[Term], paths: int, link: Link = Link.LOG
    ) -> None:
        self.ages, self.years = len(periods[0][0]), len(periods[0][1])
        self.paths, self.link = paths, link
        # Terms with a known profile and a random index come first, so that their indices lie side by side.
        usual = [profile.shape[1] == 1 and index.shape[1] > 1 for profile, index in periods]
        order = sorted(range(len(periods)), key=lambda place: not usual[place])
        arrays = [array for term in (*(periods[place] for place in order), *cohorts) for array in term]
        tabled = [array.shape[1] > 1 for array in arrays]
        tabled[2 * len(periods) + 1 :: 2] = [True] * len(cohorts)
        # The first row, of ones, serves the terms in which nothing is random.
        self._firsts = np.cumsum(
            [1, *(len(array) * kept for array, kept in zip(arrays, tabled, strict=True))]
        )
        self._table = aligned(self._firsts[-1], paths)
        self._table[0] = 1.0
        for place, array in enumerate(arrays):
            if tabled[place]:
                arrays[place] = self._table[self._firsts[place] : self._firsts[place + 1]]
                arrays[place][:] = array[:, :paths]
        terms = list(zip(arrays[::2], arrays[1::2], strict=True))
        self.periods, self.cohorts, self._usual = terms[: len(periods)], terms[len(periods) :], sum(usual)

    @property
    def nbytes(self) -> int:
        return self._table.nbytes

    def only(self, paths: Ints) -> Bilinear:
        """The same with just these of its paths."""

        def cut(values: Floats) -> Floats:
            return values if values.shape[1] == 1 else values.take(paths, axis=1)

        periods, cohorts = ([(cut(a), cut(b)) for a, b in terms] for terms in (self.periods, self.cohorts))
        return Bilinear(periods, cohorts, len(paths), self.link)

    def fill(self, ages: slice, years: slice, out: Floats, *, log: bool, compiled: bool = False) -> None:
        """Fill `out`, which is contiguous with axes (age, year, path), with the rates or their logarithms."""
        predictor_is_wanted = log and self.link == Link.LOG
        if compiled:
            from projmort.valuation.kernel.life_table import fill

            self.require(years.stop)
            fill(self.layout, np.arange(self.ages)[ages], years.start, not predictor_is_wanted, out)
        else:
            self._predictor(ages, years, out)
            if not predictor_is_wanted:
                np.exp(out, out=out)
            if self.link == Link.LOGIT_Q:
                np.log1p(out, out=out)
            elif self.link == Link.LOGIT_M:
                out /= 1.0 + out
        if log and not predictor_is_wanted:
            np.log(out, out=out)

    def require(self, years: int) -> None:
        """The compiled loops check no bounds."""
        if years > self.years:
            raise IndexError(f"The indices run for {self.years} years, not {years}.")

    def _predictor(self, ages: slice, years: slice, out: Floats) -> None:
        usual, others = self.periods[: self._usual], self.periods[self._usual :]
        profiles = np.hstack([np.empty((len(out), 0)), *(profile[ages] for profile, _ in usual)])
        indices = self._table[1 : 1 + len(usual) * self.years].reshape(len(usual), self.years, self.paths)
        np.matmul(profiles, indices[:, years].reshape(len(usual), out[0].size), out=out.reshape(len(out), -1))
        for profile, index in others:
            out += profile[ages, None] if (index[years] == 1).all() else profile[ages, None] * index[years]
        for profile, values in self.cohorts:
            # A view in which each age starts one cohort earlier than the age below it.
            row, path = values.strides
            first = values[years.start + self.ages - ages.start :]
            cohorts = np.lib.stride_tricks.as_strided(
                first, (*out.shape[:2], first.shape[1]), (-row, row, path)
            )
            out += cohorts if (profile == 1).all() else profile[ages, None] * cohorts
        np.clip(out, LOWEST, HIGHEST[self.link], out=out)

    @cached_property
    def layout(self) -> Layout:
        ages, terms = np.arange(self.ages), [*self.periods, *self.cohorts]
        width = -(-len(terms) // 4) * 4
        by_age, by_year = np.zeros((self.ages, width)), np.ones((self.years, width))
        starts, steps = np.zeros((self.ages, width), np.int64), np.zeros(width, np.int64)
        products, count = [], 0
        for place, (profile, index) in enumerate(terms):
            is_cohort = place >= len(self.periods)
            of_profile, of_index, end = self._firsts[2 * place : 2 * place + 3]
            profiles, indices = of_profile + ages, of_index + (self.ages - ages) * is_cohort
            if of_profile < of_index < end:
                products.append(np.column_stack([profiles, indices]))
                continue
            if of_index < end:
                by_age[:, count], starts[:, count], steps[count] = profile[:, 0], indices, 1
            elif of_profile < of_index:
                by_age[:, count], by_year[:, count], starts[:, count] = 1.0, index[:, 0], profiles
            else:
                by_age[:, count], by_year[:, count] = profile[:, 0], index[:, 0]
            count += 1
        pairs = np.stack(products, axis=1) if products else np.empty((self.ages, 0, 2), np.int64)
        return Layout(
            self._table, by_age, by_year, starts, steps[: -(-max(count, 1) // 4) * 4], pairs, int(self.link)
        )


@dataclass(frozen=True)
class Piece:
    """The rates of some single `ages` from `first_year` on. Each age has one of the predictor's `rows`.

    If it has only some of a block's paths, `places` says which.
    """

    ages: range
    rows: Ints
    first_year: int
    predictor: Bilinear
    places: Ints | None = None
