"""Sums over cells: the gradient, the information and the predictor's variance.

A cell touches one entry of each vector, so every sum over the cells of one sex is one `bincount`. With two sexes, let
T[s] turn the coefficients into those of sex s. Then  X' W X = sum over s of T[s]' (X[s]' W[s] X[s]) T[s].
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.solver.blocks import Blocks, Layout
from projmort.fitting.solver.vectors import Vector
from projmort.models.terms import Term


@dataclass(frozen=True)
class Column:
    """One vector's place in one term. `entry` has axes (year, age); `at_start` is the part taken off."""

    vector: Vector
    term: Term
    entry: Ints
    at_start: bool = False


class OneSexSums:
    """`derivatives` have axes (column, cell)."""

    def __init__(self, columns: list[Column], layout: Layout) -> None:
        self._columns, self.layout = columns, layout
        self.pairs = list(combinations_with_replacement(range(len(columns)), 2))

    @cached_property
    def _places(self) -> Ints:
        """Where in a flat vector each column and cell points."""
        group = np.arange(self.layout.groups)[:, None]
        starts = {True: group * self.layout.local, False: 0 * group + self.layout.groups * self.layout.local}
        return np.array(
            [
                (starts[column.vector.local] + column.vector.span.start + column.entry.ravel()).ravel()
                for column in self._columns
            ]
        )

    @cached_property
    def _pair_places(self) -> Ints:
        """Where among the entries of `Blocks` each pair of columns and each cell points."""
        groups, local, common = self.layout.groups, self.layout.local, self.layout.common
        group = np.arange(groups)[:, None]
        places = np.empty((len(self.pairs), groups, self._columns[0].entry.size), np.int64)
        for target, pair in zip(places, self.pairs, strict=True):
            first, second = sorted(
                (self._columns[n] for n in pair), key=lambda column: not column.vector.local
            )
            row, entry = (column.vector.span.start + column.entry.ravel() for column in (first, second))
            if second.vector.local:
                np.add(group * local**2, row * local + entry, out=target)
            elif first.vector.local:
                np.add(groups * local**2 + group * local * common, row * common + entry, out=target)
            else:
                target[:] = groups * local * (local + common) + row * common + entry
        return places.reshape(len(self.pairs), -1)

    def gather(self, derivatives: Floats, by_cell: Floats) -> Floats:
        weighted = derivatives * by_cell.ravel()
        return np.asarray(np.bincount(self._places.ravel(), weighted.ravel(), self.layout.size), np.float64)

    def count(self, touched: Floats, cells: Floats) -> Floats:
        return self.gather(touched, cells)

    def information(self, derivatives: Floats, weights: Floats, scores: Floats | None = None) -> Blocks:
        weighted = derivatives * weights.ravel()
        terms = np.empty(self._pair_places.shape)
        for target, (first, second) in zip(terms, self.pairs, strict=True):
            np.multiply(weighted[first], derivatives[second], out=target)
            one, other = self._columns[first], self._columns[second]
            if first == second:
                target *= 0.5
            elif scores is not None and one.term is other.term and other.vector.is_loading:
                target -= scores.ravel()
        sums = np.bincount(self._pair_places.ravel(), terms.ravel(), self.layout.entries)
        matrix = Blocks(self.layout, np.asarray(sums, np.float64))
        for block in (*matrix.local, matrix.common):
            block += block.T.copy()
        return matrix

    def predictor_variance(self, derivatives: Floats, covariance: Blocks) -> Floats:
        variance = np.zeros(derivatives.shape[1])
        for places, (first, second) in zip(self._pair_places, self.pairs, strict=True):
            term = covariance.entries.take(places)
            term *= derivatives[first]
            term *= derivatives[second]
            variance += term if first == second else 2 * term
        return variance


class TwoSexSums:
    """The same for both sexes, whose cells are the first and the second half of all."""

    def __init__(self, one: OneSexSums, vectors: list[Vector], layout: Layout) -> None:
        self._one, self._vectors, self.layout = one, vectors, layout

    @staticmethod
    def _halves(derivatives: Floats, by_cell: Floats) -> Iterator[tuple[Floats, Floats]]:
        return zip(np.split(derivatives, 2, axis=1), np.split(by_cell.ravel(), 2), strict=True)

    def joined(self, by_sex: list[Floats], *, signed: bool = True) -> Floats:
        """The sum of T[s]' times each sex's flat vector."""
        flat = np.zeros(self.layout.size)
        for vector in self._vectors:
            side = int(not vector.local)
            for weight, own in zip(vector.weights, by_sex, strict=True):
                values = self._one.layout.split(own)[side][..., vector.source]
                self.layout.split(flat)[side][..., vector.span] += (
                    weight if signed else abs(weight)
                ) * values
        return flat

    def gather(self, derivatives: Floats, by_cell: Floats) -> Floats:
        return self.joined([self._one.gather(*half) for half in self._halves(derivatives, by_cell)])

    def count(self, touched: Floats, cells: Floats) -> Floats:
        return self.joined([self._one.gather(*half) for half in self._halves(touched, cells)], signed=False)

    def _matching(self, both: Blocks, one: Blocks, sex: int) -> Iterator[tuple[float, Floats, Floats]]:
        """For each pair of vectors: its weight in a sex, and its blocks in the matrices of both sexes and of one."""
        for row, column in product(self._vectors, repeat=2):
            weight = row.weights[sex] * column.weights[sex]
            if weight and (row.local or not column.local):
                ours, theirs = (
                    each.local if column.local else each.border if row.local else each.common
                    for each in (both, one)
                )
                yield weight, ours[..., row.span, column.span], theirs[..., row.source, column.source]

    def information(self, derivatives: Floats, weights: Floats, scores: Floats | None = None) -> Blocks:
        matrix = Blocks(self.layout, np.zeros(self.layout.entries))
        for sex, half in enumerate(self._halves(derivatives, weights)):
            own = self._one.information(*half, None if scores is None else np.split(scores, 2)[sex])
            for weight, target, block in self._matching(matrix, own, sex):
                _add(target, weight, block)
        return matrix

    def predictor_variance(self, derivatives: Floats, covariance: Blocks) -> Floats:
        variances = []
        for sex, half in enumerate(np.split(derivatives, 2, axis=1)):
            own = Blocks(self._one.layout, np.zeros(self._one.layout.entries))
            for weight, block, target in self._matching(covariance, own, sex):
                _add(target, weight, block)
            variances.append(self._one.predictor_variance(half, own))
        return np.concatenate(variances)


def _add(target: Floats, sign: float, values: Floats) -> None:
    (np.add if sign > 0 else np.subtract)(target, values, out=target)
