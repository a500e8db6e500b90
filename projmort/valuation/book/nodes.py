"""The nodes that `grouping` interpolates between: the members' weights on them, and their sums on each path."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.valuation.book.lives import Lives
from projmort.valuation.book.pensions import Family, Pensions, Totals

# The greatest ratio between neighbouring multipliers.
_SPACING = 1.4


@dataclass(frozen=True)
class Term:
    """Present values with axes (pension, year), times each pension's `share`, in proportion to e at some nodes.

    A node is a time, which broadcasts to those axes, and two more indices for each pension.
    """

    nodes: Single | Joint
    times: Ints
    first: Ints
    second: Ints
    values: Floats
    share: Floats

    def places(self) -> Ints:
        """In the nodes' flattened `means`."""
        _, rows, columns = self.nodes.means.shape
        return np.asarray((self.first * columns + self.second)[:, None] + self.times * (rows * columns))

    def mean(self) -> Floats:
        return np.asarray(self.nodes.means.take(self.places()))


class Single:
    """The lives of one group. `means` is e averaged over the paths, with axes (time, multiplier, cohort).

    `weights` have a further first axis for what they add to: the value of each of `parts`, then each year's payments.
    """

    def __init__(self, family: Family, group: int) -> None:
        self.cohorts = family.cohorts[group]
        self.parts = np.unique(np.concatenate([section.parts for section in family.sections]))
        own = [section["multiplier"] for section in family.sections if section.group == group]
        spouses = [np.ones(1) for section in family.sections if section.spouse_group == group]
        self.multipliers = distinct = np.unique(np.concatenate(own + spouses))
        low, high = (np.log(distinct[end]) / np.log(_SPACING) for end in (0, -1))
        powers = np.arange(np.floor(low), max(np.ceil(high), np.floor(low) + 3) + 1)
        if len(distinct) > len(powers):
            # Among them is 1, for any spouses.
            self.multipliers = _SPACING**powers
        self.means = np.zeros((family.years + 1, len(self.multipliers), len(self.cohorts)))
        self.weights = np.zeros((len(self.parts) + family.years, *self.means.shape))
        self._spread = np.zeros(2)

    def count_spread(self, fractions: Floats, values: Floats) -> None:
        """Note payments of these present values, which fall at these fractions of a year of age."""
        self._spread += [(fractions * (1 - fractions) * abs(values)).sum(), abs(values).sum()]

    @property
    def spread(self) -> float:
        """The mean of f (1 - f) over those payments."""
        return float(self._spread[0] / self._spread[1]) if self._spread[1] else 0.0

    def nearest(self, multipliers: Floats) -> Ints:
        return np.asarray(np.abs(np.log(multipliers[:, None] / self.multipliers)).argmin(axis=1))

    def lagrange(self, multipliers: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The four of the nodes' multipliers around each, and their weights."""
        size = min(4, len(self.multipliers))
        first = np.clip(np.searchsorted(self.multipliers, multipliers) - 2, 0, len(self.multipliers) - size)
        places = first + np.arange(size)[:, None]
        knots = self.multipliers[places]
        for own, place in enumerate(places):
            others = np.delete(knots, own, axis=0)
            yield place, np.prod((multipliers - others) / (knots[own] - others), axis=0)

    def add(self, term: Term, parts: Ints, values: Floats, payments: Floats) -> None:
        places, years = term.places(), len(self.parts) + np.arange(values.shape[1])
        if places.shape != values.shape:
            values = values.sum(axis=1, keepdims=True)
        for outputs, amounts in ((np.searchsorted(self.parts, parts)[:, None], values), (years, payments)):
            np.add.at(self.weights.ravel(), (places + outputs * self.means.size).ravel(), amounts.ravel())

    def add_paths(self, time: int, excess: Floats, totals: Totals, paths: slice) -> None:
        """`excess` is e, with axes (multiplier, cohort, path), for the cohorts that are left."""
        weights = self.weights[:, time, :, : excess.shape[1]].reshape(len(self.weights), -1)
        used = np.flatnonzero(weights.any(axis=1))
        sums = weights[used].astype(excess.dtype) @ excess.reshape(-1, excess.shape[2])
        split = np.searchsorted(used, len(self.parts))
        totals.values[self.parts[used[:split]], paths] += sums[:split]
        totals.flows[used[split:] - len(self.parts), paths] += sums[split:]
        mean = excess @ np.ones(excess.shape[2], excess.dtype) / excess.shape[2]
        self.means[time, :, : excess.shape[1]] += totals.share(paths) * mean


class Joint:
    """The couples of one section. `means` is that of e1 e2, and `weights` are on it, with axes (time, row, cohort).

    The cohort is the spouse's. There is a row for each cohort, multiplier and part that has members, whose e1 is
    that of the nearest multiplier, scaled.
    """

    def __init__(self, section: Pensions, members: Single, spouses: Single) -> None:
        self.members, self.spouses, times = members, spouses, len(members.means)
        self.unit = int(spouses.nearest(np.ones(1))[0])
        self._shape = (len(members.cohorts), len(members.multipliers), section.book.part_count)
        self._keys = np.union1d(*(keys for keys, _ in self._sides(section)))
        self.cohorts, self.knots, parts = np.unravel_index(self._keys, self._shape)
        self.parts = np.unique(parts)
        self.in_part = parts == self.parts[:, None]
        self.means, self.weights = np.zeros((2, times, len(self._keys), len(spouses.cohorts)))
        # The payments behind each time's weights, by calendar year. Its sum on a path is shared out among them.
        self.payments = np.zeros((times, times - 1))

    def _sides(self, pensions: Pensions) -> Iterator[tuple[Ints, Floats]]:
        """The keys of the rows on either side of each member, and their weights."""
        knots = self.members.nearest(pensions["multiplier"])
        scale = pensions["multiplier"] / self.members.multipliers[knots]
        for cohorts, weights in _between(self.members, pensions.members):
            yield np.ravel_multi_index((cohorts, knots, pensions.parts), self._shape), weights * scale

    def terms(self, pensions: Pensions, phases: Floats, values: Floats) -> Iterator[Term]:
        """`values` has axes (pension, phase, year)."""
        years = np.arange(pensions.years)
        pairs = list(product(self._sides(pensions), _between(self.spouses, pensions.spouses)))
        for later, weights in enumerate((1 - phases, phases)):
            if weights.any():
                amounts = (weights[:, None] @ values)[:, 0]
                for (keys, u), (cohorts, v) in pairs:
                    yield Term(
                        self, years + later, np.searchsorted(self._keys, keys), cohorts, amounts, u * v
                    )

    def add(self, term: Term, parts: Ints, values: Floats, payments: Floats) -> None:
        np.add.at(self.weights.ravel(), term.places().ravel(), values.ravel())
        self.payments[term.times, np.arange(values.shape[1])] += payments.sum(axis=0)

    def add_paths(self, time: int, members: Floats, spouses: Floats, totals: Totals, paths: slice) -> None:
        """`members` and `spouses` are as in `Single.add_paths`."""
        if not (weight := self.weights[time].sum()):
            return
        rows = slice(np.searchsorted(self.cohorts, members.shape[1]))
        first, second = members[self.knots[rows], self.cohorts[rows]], spouses[self.unit]
        self.means[time, rows, : len(second)] += totals.share(paths) / first.shape[1] * (first @ second.T)
        first *= self.weights[time, rows, : len(second)].astype(first.dtype) @ second
        values = self.in_part[:, rows].astype(first.dtype) @ first
        totals.values[self.parts, paths] += values
        years = np.flatnonzero(self.payments[time])
        totals.flows[years, paths] += (self.payments[time, years] / weight)[:, None] * values.sum(axis=0)


def _between(nodes: Single, lives: Lives) -> list[tuple[Ints, Floats]]:
    """The two cohorts on either side of each life, and their weights."""
    below = np.searchsorted(nodes.cohorts, lives.cohorts)
    return [(below, 1 - lives.fractions), (below + 1, lives.fractions)]
