"""A model laid out on a grid of cells: its coefficient vectors, its predictor and its normal equations.

A cell touches one entry of each vector, so every sum over cells is one `bincount`.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations_with_replacement

import numpy as np

from projmort import limits
from projmort._arrays import Floats, Ints
from projmort.data.mortality_data import MortalityData
from projmort.fitting.solver.blocks import Blocks, Layout
from projmort.models.model import Model
from projmort.models.terms import Axis, Effect, Term
from projmort.timeseries.process import INDEPENDENT, Process


@dataclass(frozen=True)
class Vector:
    """An effect, or the common part or the group deviations of a pooled one."""

    name: str
    effect: Effect
    local: bool
    span: slice
    prior: Process | None
    is_loading: bool

    @property
    def size(self) -> int:
        return int(self.span.stop - self.span.start)


@dataclass(frozen=True)
class _Column:
    """One vector's place in one term. `entry` has axes (year, age); `at_start` is the part taken off."""

    vector: Vector
    term: Term
    entry: Ints
    at_start: bool = False


class Design:
    def __init__(self, model: Model, data: MortalityData) -> None:
        self.model, self.groups, self.years, self.ages = model, data.groups, data.years, data.ages
        self.grid, self.shape = data, data.deaths.shape
        self.middles = data.ages + (data.widths - 1) / 2
        grid: Ints = np.indices(self.shape[1:], np.int64)
        year, age = grid[0], grid[1]
        cohorts = np.arange(data.years[0] - data.ages[-1], data.years[-1] - data.ages[0] + 1)
        self.labels: dict[Axis | None, Ints] = {
            "age": data.ages,
            "year": data.years,
            "cohort": cohorts,
            None: np.zeros(1, np.int64),
        }
        self.entries: dict[Axis | None, Ints] = {
            "age": age,
            "year": year,
            "cohort": data.years[year] - data.ages[age] - cohorts[0],
            None: np.zeros_like(age),
        }
        self.vectors, self.layout = self._lay_out()
        self.products = [term for term in model.terms if term.loading is not None]
        self._covariates = {
            term: term.year_profile(self.years, self.years)[:, None] * self.age_profile(term)
            for term in model.terms
        }
        self._columns: list[_Column] = []
        for term in model.terms:
            for effect in term.effects:
                for vector in self.parts(effect):
                    column = _Column(vector, term, self.entries[effect.axis])
                    self._columns.append(column)
                    if term.since_start:
                        first = np.broadcast_to(column.entry[:1], column.entry.shape)
                        self._columns.append(replace(column, entry=first, at_start=True))
            if term.since_start:
                self._covariates[term][0] = 0.0
        self._pairs = list(combinations_with_replacement(range(len(self._columns)), 2))
        fix = "Use fewer groups, ages or years, or a model with fewer group-specific effects."
        limits.require("The number of coefficients", self.layout.size, limits.COEFFICIENTS, fix)
        work = max(self.layout.entries, len(self._pairs) * data.deaths.size)
        limits.require("The size of the normal equations", work, limits.BLOCK_ENTRIES, fix)

    def _lay_out(self) -> tuple[list[Vector], Layout]:
        vectors, used = [], {True: 0, False: 0}

        def add(name: str, effect: Effect, local: bool, prior: Process | None, is_loading: bool) -> None:
            if prior is not None and effect.in_time and self.model.dynamics == "two-step":
                prior = Process(differences=1) if effect.cumulative else INDEPENDENT
            span = slice(used[local], used[local] + len(self.labels[effect.axis]))
            used[local] = span.stop
            vectors.append(Vector(name, effect, local, span, prior, is_loading))

        many = len(self.groups) > 1
        for term in self.model.terms:
            for effect in term.effects:
                prior = effect.dynamics if effect.random and effect.axis is not None else None
                local = many and effect.by_group and not effect.pooled
                add(effect.name, effect, local, prior, effect is term.loading)
                if many and effect.pooled:
                    add(f"{effect.name}_group", effect, True, effect.group_dynamics, False)
        return vectors, Layout(len(self.groups), used[True], used[False])

    @property
    def random(self) -> list[Vector]:
        return [vector for vector in self.vectors if vector.prior is not None]

    def parts(self, effect: Effect) -> list[Vector]:
        return [vector for vector in self.vectors if vector.effect.name == effect.name]

    def age_profile(self, term: Term) -> Floats:
        return term.age_profile(self.ages, self.middles)

    def view(self, flat: Floats, vector: Vector) -> Floats:
        """A writable view of one vector, with axes (..., group, entry); a common one has a single group."""
        local, common = self.layout.split(flat)
        return local[..., vector.span] if vector.local else common[..., None, vector.span]

    def block(self, matrix: Blocks, vector: Vector) -> Floats:
        """A writable view of one vector's own block, with axes (group, entry, entry)."""
        return (matrix.local if vector.local else matrix.common[None])[:, vector.span, vector.span]

    def values(self, flat: Floats, effect: Effect) -> Floats:
        """An effect's values, with axes (..., group, entry): the sum of its parts."""
        first, *others = (self.view(flat, vector) for vector in self.parts(effect))
        return sum(others, first)

    def reported(self, flat: Floats, effect: Effect) -> Floats:
        """`values` as users see them: a cumulative effect by its steps, of which the first means nothing."""
        values = self.values(flat, effect)
        return np.diff(values, prepend=0.0) if effect.cumulative else values

    def _on_cells(self, flat: Floats, effect: Effect) -> Floats:
        values = self.values(flat, effect)
        if effect.axis == "cohort":
            return values[:, self.entries["cohort"]]
        return values[:, :, None] if effect.axis == "year" else values[:, None, :]

    def contribution(self, flat: Floats, term: Term) -> Floats:
        """A term's share of the predictor, to be broadcast to (group, year, age)."""
        values = self._on_cells(flat, term.effect)
        if term.loading is not None:
            return values * self._on_cells(flat, term.loading)
        return (values - values[:, :1] if term.since_start else values) * self._covariates[term]

    def multiplier(self, flat: Floats, term: Term, effect: Effect) -> Floats:
        """What one of a term's effects is multiplied by, to be broadcast to (group, year, age)."""
        if term.loading is None:
            return self._covariates[term]
        return self._on_cells(flat, term.effect if effect is term.loading else term.loading)

    def reach(self, flat: Floats, vector: Vector) -> float:
        """The typical change in the predictor for a unit change in a vector."""
        term = next(column.term for column in self._columns if column.vector is vector)
        return max(float(np.sqrt(np.mean(self.multiplier(flat, term, vector.effect) ** 2))), 1e-12)

    def predictor(self, flat: Floats) -> Floats:
        total = np.zeros(self.shape)
        for term in self.model.terms:
            total += self.contribution(flat, term)
        return total

    def derivatives(self, flat: Floats) -> Floats:
        """The predictor's derivative by the entry that each cell touches, with axes (column, cell)."""
        if not self.products:
            return self._constant_derivatives
        derivatives = self._constant_derivatives.copy()
        for row, column in zip(derivatives, self._columns, strict=True):
            if column.term.loading is not None:
                row.reshape(self.shape)[:] = self.multiplier(flat, column.term, column.vector.effect)
        return derivatives

    @cached_property
    def _constant_derivatives(self) -> Floats:
        rows = [self._covariates[column.term] * (-1 if column.at_start else 1) for column in self._columns]
        return np.tile(np.reshape(rows, (len(rows), -1)), self.layout.groups)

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
        places = np.empty((len(self._pairs), groups, self.shape[1] * self.shape[2]), np.int64)
        for target, pair in zip(places, self._pairs, strict=True):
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
        return places.reshape(len(self._pairs), -1)

    def gather(self, derivatives: Floats, by_cell: Floats) -> Floats:
        """X' v: for each coefficient, the sum over its cells of derivative times value."""
        weighted = derivatives * by_cell.ravel()
        return np.asarray(np.bincount(self._places.ravel(), weighted.ravel(), self.layout.size), np.float64)

    def cell_counts(self, cells: Floats) -> Floats:
        """For each coefficient, the sum of `cells` over those that it has a bearing on."""
        touched = self._constant_derivatives != 0
        for row, column in zip(touched, self._columns, strict=True):
            if column.term.since_start and not column.at_start:
                row[:] = True
        return self.gather(touched.astype(np.float64), cells)

    def information(self, derivatives: Floats, weights: Floats, scores: Floats | None = None) -> Blocks:
        """X' W X. Given the cells' `scores`, products get the residual term of the observed Hessian too."""
        weighted = derivatives * weights.ravel()
        terms = np.empty(self._pair_places.shape)
        for target, (first, second) in zip(terms, self._pairs, strict=True):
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
        """x' V x for each cell."""
        variance = np.zeros(derivatives.shape[1])
        for places, (first, second) in zip(self._pair_places, self._pairs, strict=True):
            term = covariance.entries.take(places)
            term *= derivatives[first]
            term *= derivatives[second]
            variance += term if first == second else 2 * term
        return variance.reshape(self.shape)
