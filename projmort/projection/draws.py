"""One block of paths: its random numbers, the errors of the effects, and the futures of the series.

Each stream of numbers has a seed of its own, made from the projection's seed, the block and its purpose, and
runs year by year. So a path does not depend on what was asked for before, on how far it is followed, or on
how many paths there are.
"""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.design import Vector
from projmort.models.terms import Effect
from projmort.projection.plan import Plan, Planned

BLOCK = 2000
_COMMON = -1


class _Stream(IntEnum):
    """Saved projections are drawn again from their seeds, so these numbers never change."""

    EFFECTS = 0
    GRID = 1
    SHARED = 2
    OWN = 3
    START = 4


@dataclass(frozen=True)
class Path:
    """A series on each path: its values up to the last one seen, and its steps from there."""

    history: Floats
    steps: Floats


class Draws:
    """What the groups share in one block. `years` is how far past the origin the paths run."""

    def __init__(self, plan: Plan, block: int, years: int) -> None:
        self.plan, self.block, self.years = plan, block, years
        settings, self._layout = plan.settings, plan.design.layout
        self._errors: Floats | None = None
        if settings.replicates is not None:
            self._refits = (block * BLOCK + np.arange(BLOCK)) % len(settings.replicates)
            self._errors = self._refit_errors(_COMMON)
        elif settings.uncertain_effects:
            posterior = plan.fit._optimum.posterior
            self._errors, self._shared = posterior.common_errors(self._normals(_COMMON), self._normals)
        self._chosen: list[tuple[Ints, Floats]] = [
            each.rule.choose(self._generator(_Stream.GRID, number).random(BLOCK))
            for number, each in enumerate(plan.planned)
        ]
        self._shocks = {
            axis: self._shared_shocks(number, axis) for number, axis in enumerate(("year", "cohort"))
        }
        self._common = {
            each.series.name: self._path(number, _COMMON, self._errors)
            for number, each in enumerate(plan.planned)
            if not each.series.deviation
        }

    @property
    def nbytes(self) -> int:
        shocks = sum(array.nbytes for pair in self._shocks.values() if pair for array in pair)
        return shocks + 8 * BLOCK * (3 * self._layout.common + len(self._common) * self.years)

    def _generator(self, stream: _Stream, number: int = 0, group: int = _COMMON) -> np.random.Generator:
        key = (self.block, int(stream), number, group + 1)
        return np.random.Generator(
            np.random.SFC64(np.random.SeedSequence(self.plan.settings.seed, spawn_key=key))
        )

    def _normals(self, group: int) -> Floats:
        size = self._layout.common if group == _COMMON else self._layout.local
        return self._generator(_Stream.EFFECTS, 0, group).standard_normal((size, BLOCK))

    def _refit_errors(self, group: int) -> Floats:
        assert self.plan.settings.replicates is not None
        refits, estimate = (
            self._layout.split(each) for each in (self.plan.settings.replicates, self.plan.flat)
        )
        errors = refits[1] - estimate[1] if group == _COMMON else refits[0][:, group] - estimate[0][group]
        by_path: Floats = errors.T[:, self._refits]
        return by_path

    def start_normals(self, group: int) -> Floats:
        return self._generator(_Stream.START, 0, group).standard_normal((len(self.plan.design.ages), BLOCK))

    def local_errors(self, group: int) -> Floats | None:
        if self._errors is None:
            return None
        if self.plan.settings.replicates is not None:
            return self._refit_errors(group)
        return self.plan.fit._optimum.posterior.local_errors(group, self._normals(group), self._shared)

    def error(self, vector: Vector, local: Floats | None) -> Floats | float:
        errors = local if vector.local else self._errors
        return 0.0 if errors is None else errors[vector.span]

    def estimate(self, vector: Vector, group: int) -> Floats:
        row = group if vector.local else 0
        return self.plan.design.view(self.plan.flat, vector)[row : row + 1].T

    def values(self, effect: Effect, group: int, local: Floats | None) -> Floats:
        """An effect in one group, with axes (entry, path), or as a single column if it is taken as known."""
        first, *others = (
            self.estimate(part, group) + self.error(part, local) for part in self.plan.design.parts(effect)
        )
        return sum(others, first)

    def typical(self, effect: Effect) -> Floats:
        """What the groups have in common of an effect."""
        first = self.plan.design.parts(effect)[0]
        return self.plan.typical(effect) + (0.0 if first.local else self.error(first, None))

    def paths(self, effect: Effect, group: int, local: Floats | None) -> tuple[Path, Path | None]:
        """The common series of an effect of year or cohort, and one group's deviation from it."""
        for number, each in enumerate(self.plan.planned):
            if each.series.effect is effect and each.series.deviation:
                return self._common[effect.name], self._path(number, group, local)
        return self._common[effect.name], None

    def _length(self, each: Planned) -> int:
        """How many steps take the series to the last year, or to the cohort that is youngest then."""
        youngest = len(self.plan.design.ages) - 1 if each.series.effect.axis == "cohort" else 0
        return max(1, self.plan.origin + youngest + self.years - each.series.last)

    def _shared_shocks(self, number: int, axis: str) -> tuple[Floats, Floats] | None:
        members = [
            each
            for each in self.plan.planned
            if each.series.effect.axis == axis and each.loadings is not None
        ]
        if not members:
            return None
        assert members[0].loadings is not None
        return self._draw(
            self._generator(_Stream.SHARED, number), members, (members[0].loadings.shape[1], BLOCK)
        )

    def _draw(
        self, generator: np.random.Generator, members: list[Planned], shape: tuple[int, ...]
    ) -> tuple[Floats, Floats]:
        states = max(each.rule.root.shape[-1] for each in members)
        length, kinds = max(map(self._length, members)), max(each.rule.shocks for each in members)
        return generator.standard_normal((states, *shape)), generator.standard_normal((length, kinds, *shape))

    def _path(self, number: int, group: int, errors: Floats | None) -> Path:
        each = self.plan.planned[number]
        series, rule, copy = each.series, each.rule, max(group, 0)
        shared = self._shocks[str(series.effect.axis)]
        if each.loadings is None or shared is None:
            start, shocks = self._draw(self._generator(_Stream.OWN, number, group), [each], (BLOCK,))
        else:
            start = each.loadings[copy] @ shared[0][: rule.root.shape[-1]]
            shocks = each.loadings[copy] @ shared[1][: self._length(each), : rule.shocks]
        errors = None if errors is None or series.vector is None else errors[series.vector.span]
        history = series.values[copy][:, None] + (np.zeros(BLOCK) if errors is None else errors)
        steps = rule.future(copy, self._chosen[number], errors, start, shocks)
        return Path(history[: series.last + 1], steps)
