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
        powers = np.arange(np.floor(low), max(np.ceil(high), np.floor(low) + 2) + 1)
        if len(distinct) > len(powers):
            # Among them is 1, for any spouses.
            self.multipliers = _SPACING**powers
        self.means = np.zeros((family.years + 1, len(self.multipliers), len(self.cohorts)))
        self.weights = np.zeros((len(self.parts) + family.years, *self.means.shape))

    def nearest(self, multipliers: Floats) -> Ints:
        return np.asarray(np.abs(np.log(multipliers[:, None] / self.multipliers)).argmin(axis=1))

    def lagrange(self, multipliers: Floats) -> Iterator[tuple[Ints, Floats]]:
        """The nearest three of the nodes' multipliers to each, and their weights."""
        size = min(3, len(self.multipliers))
        places = (
            np.clip(self.nearest(multipliers) - 1, 0, len(self.multipliers) - size) + np.arange(size)[:, None]
        )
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
    """The couples of one section. `means` is that of e1 e2, with axes (time, member's cohort, spouse's cohort).

    e1 is that of a typical multiplier, scaled. `weights` have a row for each cohort and part that has members.
    """

    def __init__(self, section: Pensions, members: Single, spouses: Single) -> None:
        self.members, self.spouses, times = members, spouses, len(members.means)
        self.typical = int(members.nearest(np.median(section["multiplier"], keepdims=True))[0])
        self.unit = int(spouses.nearest(np.ones(1))[0])
        self._part_count = section.book.part_count
        below = np.searchsorted(members.cohorts, section.members.cohorts) * self._part_count + section.parts
        self._keys = np.union1d(below, below + self._part_count)
        self.cohorts, parts = np.divmod(self._keys, self._part_count)
        self.parts = np.unique(parts)
        self.in_part = parts == self.parts[:, None]
        self.means = np.zeros((times, len(members.cohorts), len(spouses.cohorts)))
        self.weights = np.zeros((times, len(self._keys), len(spouses.cohorts)))
        # The payments behind each time's weights, by calendar year. Its sum on a path is shared out among them.
        self.payments = np.zeros((times, times - 1))

    def terms(self, pensions: Pensions, phases: Floats, values: Floats) -> Iterator[Term]:
        """`values` has axes (pension, phase, year)."""
        scale, years = (
            pensions["multiplier"] / self.members.multipliers[self.typical],
            np.arange(pensions.years),
        )
        pairs = list(
            product(_between(self.members, pensions.members), _between(self.spouses, pensions.spouses))
        )
        for later, weights in enumerate((1 - phases, phases)):
            if weights.any():
                amounts = (weights[:, None] @ values)[:, 0]
                for (first, u), (second, v) in pairs:
                    yield Term(self, years + later, first, second, amounts, scale * u * v)

    def add(self, term: Term, parts: Ints, values: Floats, payments: Floats) -> None:
        rows = np.searchsorted(self._keys, term.first * self._part_count + parts)
        places = (rows * self.weights.shape[2] + term.second)[:, None] + term.times * self.weights[0].size
        np.add.at(self.weights.ravel(), places.ravel(), values.ravel())
        self.payments[term.times, np.arange(values.shape[1])] += payments.sum(axis=0)

    def add_paths(self, time: int, members: Floats, spouses: Floats, totals: Totals, paths: slice) -> None:
        """`members` and `spouses` are as in `Single.add_paths`."""
        if not (weight := self.weights[time].sum()):
            return
        first, second = members[self.typical], spouses[self.unit]
        rows = slice(np.searchsorted(self.cohorts, len(first)))
        products = self.weights[time, rows, : len(second)].astype(first.dtype) @ second
        products *= first[self.cohorts[rows]]
        values = self.in_part[:, rows].astype(first.dtype) @ products
        totals.values[self.parts, paths] += values
        years = np.flatnonzero(self.payments[time])
        totals.flows[years, paths] += (self.payments[time, years] / weight)[:, None] * values.sum(axis=0)
        self.means[time, : len(first), : len(second)] += (
            totals.share(paths) / first.shape[1] * (first @ second.T)
        )


def _between(nodes: Single, lives: Lives) -> list[tuple[Ints, Floats]]:
    """The two cohorts on either side of each life, and their weights."""
    below = np.searchsorted(nodes.cohorts, lives.cohorts)
    return [(below, 1 - lives.fractions), (below + 1, lives.fractions)]
