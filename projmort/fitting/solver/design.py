"""A model laid out on a grid of cells: its coefficient vectors, its predictor and its normal equations."""

from __future__ import annotations

from itertools import product
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from projmort import limits
from projmort._advice import Argument, Wording
from projmort._arrays import Floats, Ints, Label, some
from projmort.data import strata
from projmort.data.grid import ONE_GROUP
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError
from projmort.fitting.solver.blocks import Blocks
from projmort.fitting.solver.sums import Column, Sums
from projmort.fitting.solver.vectors import Vector, crossed, lay_out
from projmort.models.model import Model
from projmort.models.terms import Axis, Effect, Term

__all__ = ["Design", "Vector"]

_Array = TypeVar("_Array", bound=NDArray[Any])


def _sexes_and_groups(data: MortalityData) -> tuple[tuple[str | None, ...], tuple[Label, ...]]:
    places = strata.by_sex(data.groups, data.sex)
    if len(places) == 1:
        return tuple(places), data.groups
    plain = strata.groups_of(data.groups, data.sex)
    groups = plain[: len(plain) // 2]
    if plain != groups * 2 or places["female"] != list(range(len(groups))):
        lone = [label for label, group in zip(data.groups, plain, strict=True) if plain.count(group) == 1]
        raise ModelError(
            f"Sex and group are crossed, so every group needs both sexes, but {some(lone)} has no partner. "
            "Keep the groups that have both, with ",
            Argument("groups", [...]),
            Wording(" in select"),
            ", or fit one sex at a time.",
        )
    return strata.SEXES, groups


class Design:
    """The first axis of the cells runs over `groups` within each of `sexes`."""

    def __init__(self, model: Model, data: MortalityData) -> None:
        self.model, self.years, self.ages = model, data.years, data.ages
        self.sexes, self.groups = _sexes_and_groups(data)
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
        sizes = {axis: len(labels) for axis, labels in self.labels.items()}
        self.vectors, self.layout = lay_out(model, sizes, len(self.groups))
        if len(self.sexes) > 1:
            self.vectors, self.layout = crossed(model, self.vectors, len(self.groups))
        self.products = [term for term in model.terms if term.loading is not None]
        self.random = [vector for vector in self.vectors if vector.prior is not None]
        self._parts = {
            effect.name: [vector for vector in self.vectors if vector.effect is effect]
            for effect in model.effects
        }
        # Each term's known multiplier, with axes (year, age), under the name of its effect.
        self._covariates: dict[str, Floats] = {}
        self._columns: list[Column] = []
        for term in model.terms:
            covariate = term.year_profile(self.years, self.years)[:, None] * self.age_profile(term)
            covariate[0] *= not term.since_start
            self._covariates[term.effect.name] = covariate
            for effect, at_start in product(term.effects, [False, True][: 1 + term.since_start]):
                self._columns.append(Column(effect, term, self.parts(effect), self.shape, at_start))
        self._sums = Sums(self._columns, self.layout)
        fix = "Use fewer groups, ages or years, or a model with fewer group-specific effects."
        limits.require("The number of coefficients", self.layout.size, limits.COEFFICIENTS, fix)
        pairs = len(self._columns) * (len(self._columns) + 1) // 2
        work = max(self.layout.entries, pairs * data.deaths.size // len(self.sexes))
        limits.require("The size of the normal equations", work, limits.BLOCK_ENTRIES, fix)

    def rows(self, sex: int) -> slice:
        """Where one sex lies on the first axis of the cells."""
        return slice(sex * len(self.groups), (sex + 1) * len(self.groups))

    def place(self, row: int) -> tuple[int, int]:
        """The sex and the group of a position on the first axis of the cells."""
        return divmod(row, len(self.groups))

    def varies(self, effect: Effect) -> tuple[bool, bool]:
        """Whether an effect differs by sex, and by group, in these data."""
        return len(self.sexes) > 1 and effect.by_sex, len(self.groups) > 1 and effect.by_group

    def owners(self, effect: Effect) -> tuple[Label, ...]:
        """The labels of the rows of `values`."""
        by_sex, by_group = self.varies(effect)
        if by_sex:
            return self.grid.groups if by_group else strata.SEXES
        return self.groups if by_group or len(self.groups) == 1 else (ONE_GROUP,)

    def parts(self, effect: Effect) -> list[Vector]:
        return self._parts[effect.name]

    def main_parts(self, effect: Effect) -> list[Vector]:
        """An effect's parts without the groups' random deviations."""
        parts = self.parts(effect)
        return [part for part in parts if part.local == parts[0].local]

    def age_profile(self, term: Term) -> Floats:
        return term.age_profile(self.ages, self.middles)

    def view(self, flat: Floats, vector: Vector) -> Floats:
        """A writable view of one vector, with axes (..., group, entry); a common one has a single group."""
        if vector.local:
            return self.layout.split(flat)[0][..., vector.span]
        return flat[..., None, self.layout.groups * self.layout.local :][..., vector.span]

    def block(self, matrix: Blocks, vector: Vector) -> Floats:
        """A writable view of one vector's own block, with axes (group, entry, entry)."""
        return (matrix.local if vector.local else matrix.common[None])[:, vector.span, vector.span]

    def by_factor(self, flat: Floats, parts: list[Vector]) -> Floats:
        """The sum of an effect's parts, with axes (..., sex, group, entry). A shared axis has length one."""
        by_sex = []
        for sex in range(2 if self.varies(parts[0].effect)[0] else 1):
            first, *others = (
                self.view(flat, vector) if weight == 1 else -self.view(flat, vector)
                for vector in parts
                if (weight := vector.weights[sex])
            )
            by_sex.append(sum(others, first))
        return np.stack(by_sex, axis=-3) if len(by_sex) > 1 else by_sex[0][..., None, :, :]

    def assign(self, flat: Floats, parts: list[Vector], values: Floats, common: Floats | None = None) -> None:
        """The inverse of `by_factor`, averaging over what the parts share. `common` is by default the groups' mean."""
        common = values.mean(axis=-2, keepdims=True) if common is None else common
        own = values if parts[0].local else values - common
        for vector in parts:
            target = own if vector.local else common
            if target.shape[-3] > 1:
                shares = np.divide(vector.weights, np.count_nonzero(vector.weights))
                target = np.sum(target * shares[:, None, None], axis=-3, keepdims=True)
            self.view(flat, vector)[:] = (
                0.0 if vector.contrast and values.shape[-3] == 1 else target[..., 0, :, :]
            )

    def values(self, flat: Floats, effect: Effect) -> Floats:
        """An effect's values, with axes (..., owner, entry)."""
        if len(parts := self.parts(effect)) == 1:
            return self.view(flat, parts[0])
        values = self.by_factor(flat, parts)
        return values.reshape(*values.shape[:-3], -1, values.shape[-1])

    def for_rows(self, effect: Effect, values: _Array) -> _Array:
        """From a row for each of an effect's owners to what broadcasts along the first axis of the cells."""
        by_sex, by_group = self.varies(effect)
        if len(self.sexes) == 1 or by_sex == by_group:
            return values
        sex, group = np.divmod(np.arange(self.shape[0]), len(self.groups))
        return cast("_Array", values[sex if by_sex else group])

    def reported(self, flat: Floats, effect: Effect) -> Floats:
        """`values` as users see them: a cumulative effect by its steps, of which the first means nothing."""
        values = self.values(flat, effect)
        return np.diff(values, prepend=0.0) if effect.cumulative else values

    def _on_cells(self, flat: Floats, effect: Effect) -> Floats:
        values = self.for_rows(effect, self.values(flat, effect))
        if effect.axis == "cohort":
            return values[:, self.entries["cohort"]]
        return values[:, :, None] if effect.axis == "year" else values[:, None, :]

    def contribution(self, flat: Floats, term: Term) -> Floats:
        """A term's share of the predictor, to be broadcast to (group, year, age)."""
        values = self._on_cells(flat, term.effect)
        if term.loading is not None:
            return values * self._on_cells(flat, term.loading)
        return (values - values[:, :1] if term.since_start else values) * self._covariates[term.effect.name]

    def multiplier(self, flat: Floats, term: Term, effect: Effect) -> Floats:
        """What one of a term's effects is multiplied by, to be broadcast to (group, year, age)."""
        if term.loading is None:
            return self._covariates[term.effect.name]
        return self._on_cells(flat, term.effect if effect is term.loading else term.loading)

    def reach(self, flat: Floats, vector: Vector) -> float:
        """The typical change in the predictor for a unit change in a vector."""
        term = next(column.term for column in self._columns if column.effect is vector.effect)
        return max(float(np.sqrt(np.mean(self.multiplier(flat, term, vector.effect) ** 2))), 1e-12)

    def predictor(self, flat: Floats) -> Floats:
        total = np.zeros(self.shape)
        for term in self.model.terms:
            total += self.contribution(flat, term)
        return total

    def derivatives(self, flat: Floats) -> list[Floats]:
        """For each column, the predictor's derivative by the entry that a cell touches."""
        multipliers = ((each, self.multiplier(flat, each.term, each.effect)) for each in self._columns)
        return [-values if column.at_start else values for column, values in multipliers]

    def gather(self, derivatives: list[Floats], by_cell: Floats) -> Floats:
        """X' v: for each coefficient, the sum over its cells of derivative times value."""
        return self._sums.gather(derivatives, by_cell)

    def cell_counts(self, cells: Floats) -> Floats:
        """For each coefficient, the sum of `cells` over those that it has a bearing on."""
        touched = [
            1.0
            * ((self._covariates[each.term.effect.name] != 0) | (each.term.since_start and not each.at_start))
            for each in self._columns
        ]
        return self._sums.gather(touched, cells, signed=False)

    def information(self, derivatives: list[Floats], weights: Floats, scores: Floats | None = None) -> Blocks:
        """X' W X. Given the cells' `scores`, products get the residual term of the observed Hessian too."""
        return self._sums.information(derivatives, weights, scores)

    def predictor_variance(self, derivatives: list[Floats], covariance: Blocks) -> Floats:
        """x' V x for each cell."""
        return self._sums.predictor_variance(derivatives, covariance)
