"""Sums over cells: the gradient X' v, the information X' W X and the predictor's variance x' V x.

A cell touches one entry of each vector, and that entry is linear in the cell's year and age. So the entries of X' W X
that two vectors touch are a strided view of the matrix, shaped like the cells, and no design matrix or table of
indices is built. With two sexes, each sex's sums count with the product of the two vectors' weights in it.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product
from operator import mul
from typing import NamedTuple

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.solver.blocks import Blocks, Layout
from projmort.fitting.solver.vectors import Vector
from projmort.models.terms import Effect, Term

# How far along a vector the next year and the next age lie.
_STEPS = {"age": (0, 1), "year": (1, 0), "cohort": (1, -1), None: (0, 0)}

Shares = tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Column:
    """One effect's place in its term, which its `vectors` share. `at_start` is the part that is taken off."""

    effect: Effect
    term: Term
    vectors: list[Vector]
    shape: tuple[int, int, int]
    at_start: bool = False

    @property
    def origin(self) -> int:
        """The entry of the first year and age."""
        return self.shape[2] - 1 if self.effect.axis == "cohort" else 0

    @cached_property
    def steps(self) -> tuple[int, int]:
        year, age = _STEPS[self.effect.axis]
        return 0 if self.at_start else year, age

    @cached_property
    def _places(self) -> Ints:
        row, year, age = np.indices(self.shape, np.int64, sparse=True)
        places: Ints = row * self.vectors[0].size + self.origin + year * self.steps[0] + age * self.steps[1]
        return places.ravel()

    def totals(self, cells: Floats) -> Floats:
        """The sum over the cells of each entry, with axes (row, entry)."""
        if self.steps in ((0, 1), (1, 0)):
            totals: Floats = cells.sum(axis=1 + self.steps[0])
            return totals
        rows, size = self.shape[0], self.vectors[0].size
        return np.asarray(np.bincount(self._places, cells.ravel(), rows * size), np.float64).reshape(
            rows, size
        )


class _View(NamedTuple):
    """A place among the entries of `Blocks`, with axes (group, year, age). The offset and strides are in bytes."""

    shape: tuple[int, int, int]
    offset: int
    strides: tuple[int, int, int]

    def of(self, matrix: Blocks) -> Floats:
        return np.ndarray(self.shape, np.float64, matrix.entries, self.offset, self.strides)


class _Pair:
    """Two columns, and where their vectors meet in the matrix. Places are listed by their weights in the sexes."""

    def __init__(self, first: Column, second: Column, layout: Layout) -> None:
        self.first, self.second, self._layout = first, second, layout
        (a, b), (c, d) = first.steps, second.steps
        # Cells share an entry along any axis that neither column follows, or along a cohort.
        self._idle = tuple(axis for axis, moves in ((1, a or c), (2, b or d)) if not moves)
        self._cohorts = (first if a else second) if a * d == b * c and not self._idle else None
        self.written: dict[Shares, list[_View]] = defaultdict(list)
        self.read: dict[Shares, list[tuple[_View, int]]] = defaultdict(list)
        for one, other in (
            combinations_with_replacement(first.vectors, 2)
            if first is second
            else product(first.vectors, second.vectors)
        ):
            if not any(shares := tuple(map(mul, one.weights, other.weights))):
                continue
            both_ways = [((first, one), (second, other)), ((second, other), (first, one))]
            sides = both_ways[: 1 if first is second and one is other else 2]
            # The border is stored once, with the local vector's entries as its rows.
            views = [self._view(*row, *column) for row, column in sides if row[1].local >= column[1].local]
            self.written[shares] += map(self._without_repeats, views)
            self.read[shares].append((views[0], len(sides)))

    def _view(self, rows: Column, row: Vector, columns: Column, column: Vector) -> _View:
        groups, local, common = self._layout.groups, self._layout.local, self._layout.common
        width = local if column.local else common
        start = 0 if column.local else groups * local * (local if row.local else local + common)
        start += (row.span.start + rows.origin) * width + column.span.start + columns.origin
        year, age = (down * width + across for down, across in zip(rows.steps, columns.steps, strict=True))
        shape = (groups if row.local else 1, *rows.shape[1:])
        return _View(shape, 8 * start, (8 * local * width, 8 * year, 8 * age))

    def _without_repeats(self, view: _View) -> _View:
        """The view that matches `pooled`."""
        groups, years, ages = view.shape
        if self._cohorts is None:
            shape = (groups, 1 if 1 in self._idle else years, 1 if 2 in self._idle else ages)
            return view._replace(shape=shape)
        group, year, age = view.strides
        return _View((groups, 1, years + ages - 1), view.offset + (ages - 1) * age, (group, 0, year))

    def pooled(self, cells: Floats) -> Floats:
        """Add up the cells that share an entry of the matrix."""
        if self._cohorts is not None:
            return self._cohorts.totals(cells)[:, None]
        return cells.sum(axis=self._idle, keepdims=True) if self._idle else cells


class Sums:
    """`derivatives` hold an array for each column. Arrays of cells have axes (row, year, age), or broadcast to them."""

    def __init__(self, columns: list[Column], layout: Layout) -> None:
        self._columns, self._layout = columns, layout

    @cached_property
    def _pairs(self) -> dict[tuple[int, int], _Pair]:
        numbers = combinations_with_replacement(range(len(self._columns)), 2)
        return {(i, j): _Pair(self._columns[i], self._columns[j], self._layout) for i, j in numbers}

    def gather(self, derivatives: Sequence[Floats], by_cell: Floats, *, signed: bool = True) -> Floats:
        flat = np.zeros(self._layout.size)
        local, common = self._layout.split(flat)
        for column, derivative in zip(self._columns, derivatives, strict=True):
            totals = column.totals(derivative * by_cell)
            for vector in column.vectors:
                own = _over_sexes(totals, vector.weights if signed else tuple(map(abs, vector.weights)))
                if vector.local:
                    local[:, vector.span] += own
                else:
                    common[vector.span] += own.sum(axis=0)
        return flat

    def information(self, derivatives: Sequence[Floats], weights: Floats, scores: Floats | None) -> Blocks:
        matrix = Blocks(self._layout, np.zeros(self._layout.entries))
        weighted = [weights * derivative for derivative in derivatives]
        for (first, second), pair in self._pairs.items():
            cells = weighted[first] * derivatives[second]
            if scores is not None and first != second and pair.second.effect is pair.first.term.loading:
                cells -= scores
            cells = pair.pooled(cells)
            for shares, views in pair.written.items():
                own = _over_sexes(cells, shares)
                total = own
                for view in views:
                    if view.shape[0] < len(total):
                        total = own.sum(axis=0, keepdims=True)
                    target = view.of(matrix)
                    target += total if view.shape[0] == 1 else own
        return matrix

    def predictor_variance(self, derivatives: Sequence[Floats], covariance: Blocks) -> Floats:
        shape = self._columns[0].shape
        variance = np.zeros(shape)
        for (first, second), pair in self._pairs.items():
            entries = np.zeros(shape)
            by_sex = entries.reshape(-1, self._layout.groups, *shape[1:])
            for shares, views in pair.read.items():
                total = sum(times * view.of(covariance) for view, times in views)
                for own, share in zip(by_sex, shares, strict=True):
                    if share:
                        (np.add if share > 0 else np.subtract)(own, total, out=own)
            entries *= derivatives[first] * derivatives[second]
            variance += entries
        return variance


def _over_sexes(rows: Floats, shares: Shares) -> Floats:
    """From a row for each sex and group to one for each group."""
    if len(shares) == 1:
        return rows
    groups = len(rows) // 2
    return shares[0] * rows[:groups] + shares[1] * rows[groups:]
