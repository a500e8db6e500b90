"""One block of paths: the errors of the effects, and the futures of the series."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats, Singles, frozen
from projmort.fitting.series import EffectSeries
from projmort.fitting.solver.design import Vector
from projmort.models.terms import Effect
from projmort.simulation.setup import SeriesSetup, Setup
from projmort.simulation.streams import BLOCK, Purpose, Stream
from projmort.timeseries.forecast import ParameterDraws

_COMMON = -1


@dataclass(frozen=True)
class Path:
    """A series on each path: its values up to the last one seen, and its steps from there."""

    history: Floats
    steps: Floats

    def __neg__(self) -> Path:
        return Path(-self.history, -self.steps)


class Draws:
    """What the groups share in one block. `years` is how far past the origin the paths run.

    A `group` is a position in `design.groups`, and so stands for both sexes.
    """

    def __init__(self, setup: Setup, block: int, years: int) -> None:
        self.setup, self.block, self.years = setup, block, years
        settings, self._layout = setup.settings, setup.design.layout
        self._errors: Floats | None = None
        if settings.replicates is not None:
            self._refits = (block * BLOCK + np.arange(BLOCK)) % len(settings.replicates)
            self._errors = self._refit_errors(_COMMON)
        elif settings.uncertain_effects:
            posterior = setup.fit._effects.posterior
            self._errors, self._shared = posterior.common_errors(self._normals(_COMMON), self._normals)
        self._parameters = [
            ParameterDraws(each.forecast, self.stream(Purpose.GRID, number).uniforms())
            for number, each in enumerate(setup.series_setups)
        ]
        self._shocks = {
            axis: self._shared_shocks(number, axis) for number, axis in enumerate(("year", "cohort"))
        }
        self._common = {
            each.series.name: self._path(number, _COMMON, self._errors)
            for number, each in enumerate(setup.series_setups)
            if not each.series.deviation
        }
        self._kept: dict[Hashable, Floats] = {}

    @property
    def nbytes(self) -> int:
        shocks = sum(array.nbytes for pair in self._shocks.values() if pair for array in pair)
        shocks += sum(each.nbytes for each in self._parameters)
        return shocks + 8 * BLOCK * (3 * self._layout.common + (len(self._common) + 2) * self.years)

    def once(self, key: Hashable, make: Callable[[], Floats]) -> Floats:
        """Something that is the same for every group."""
        if key not in self._kept:
            self._kept[key] = frozen(make())
        return self._kept[key]

    def stream(self, purpose: Purpose, number: int = 0, group: int = _COMMON) -> Stream:
        return Stream(self.setup.settings.seed, self.block, purpose, number, group)

    def _normals(self, group: int) -> Singles:
        size = self._layout.common if group == _COMMON else self._layout.local
        return self.stream(Purpose.EFFECTS, 0, group).normals(size)

    def _refit_errors(self, group: int) -> Floats:
        assert self.setup.settings.replicates is not None
        refits, estimate = (
            self._layout.split(each) for each in (self.setup.settings.replicates, self.setup.flat)
        )
        errors = refits[1] - estimate[1] if group == _COMMON else refits[0][:, group] - estimate[0][group]
        by_path: Floats = errors.T[:, self._refits]
        return by_path

    def start_normals(self, row: int) -> Singles:
        return self.stream(Purpose.START, 0, row).normals(len(self.setup.design.ages))

    def local_errors(self, group: int) -> Floats | None:
        if self._errors is None:
            return None
        if self.setup.settings.replicates is not None:
            return self._refit_errors(group)
        return self.setup.fit._effects.posterior.local_errors(group, self._normals(group), self._shared)

    def _error(self, vector: Vector, local: Floats | None) -> Floats | float:
        errors = local if vector.local else self._errors
        return 0.0 if errors is None else errors[vector.span]

    def _estimate(self, vector: Vector, group: int) -> Floats:
        row = group if vector.local else 0
        return self.setup.design.view(self.setup.flat, vector)[row : row + 1].T

    def estimate(self, effect: Effect, sex: int, group: int) -> Floats:
        """An effect's estimate in one sex and group, as a column."""
        return _total(
            (part.weight(sex), self._estimate(part, group)) for part in self.setup.design.parts(effect)
        )

    def values(self, effect: Effect, sex: int, group: int, local: Floats | None) -> Floats:
        """An effect in one sex and group, with axes (entry, path), or as a single column if it is taken as known."""
        return _total(
            (part.weight(sex), self._estimate(part, group) + self._error(part, local))
            for part in self.setup.design.parts(effect)
            if part.weight(sex)
        )

    def typical(self, effect: Effect, sex: int | None) -> Floats:
        """What the groups have in common of an effect: in one sex, or in the mean of both."""
        parts, values = self.setup.design.main_parts(effect), self.setup.typical(effect, sex)
        if parts[0].local or self._errors is None:
            return values
        return values + _total((part.weight(sex), self._errors[part.span]) for part in parts)

    def paths(self, effect: Effect, group: int, local: Floats | None) -> list[tuple[EffectSeries, Path]]:
        """The series that add up to an effect of year or cohort in one group, the common one first."""
        return [
            (
                each.series,
                self._path(number, group, local) if each.series.deviation else self._common[each.series.name],
            )
            for number, each in enumerate(self.setup.series_setups)
            if each.series.effect is effect
        ]

    def _length(self, each: SeriesSetup) -> int:
        """How many steps take the series to the last year, or to the cohort that is youngest then."""
        youngest = len(self.setup.design.ages) - 1 if each.series.effect.axis == "cohort" else 0
        return max(1, self.setup.origin + youngest + self.years - each.series.last)

    def _shared_shocks(self, number: int, axis: str) -> tuple[Singles, Singles] | None:
        members = [
            each
            for each in self.setup.series_setups
            if each.series.effect.axis == axis and each.loadings is not None
        ]
        if not members:
            return None
        assert members[0].loadings is not None
        stream, width = self.stream(Purpose.SHARED, number), members[0].loadings.shape[1]
        states = max(each.forecast.states for each in members)
        return stream.normals(states, width), stream.normals(max(map(self._length, members)), width)

    def _path(self, number: int, group: int, errors: Floats | None) -> Path:
        each = self.setup.series_setups[number]
        series, forecast, copy, length = each.series, each.forecast, max(group, 0), self._length(each)
        shared = self._shocks[str(series.effect.axis)]
        if each.loadings is None or shared is None:
            stream = self.stream(Purpose.OWN, number, group)
            start, shocks = stream.normals(forecast.states), stream.normals(length)
        else:
            loadings = each.loadings[copy].astype(np.float32)
            start, shocks = loadings @ shared[0][: forecast.states], loadings @ shared[1][:length]
        slow_shocks = None
        if forecast.slow.any():
            # A hard winter moves the indices together, but the changes in their drifts have been unrelated.
            stream = self.stream(Purpose.SLOW, number, group)
            start, slow_shocks = stream.normals(forecast.states), stream.normals(length)
        if errors is not None:
            parts = [(share, errors[vector.span]) for vector, share in series.sources]
            errors = _total(parts) if parts else None
        history = series.values[copy][:, None] + (np.zeros(BLOCK) if errors is None else errors)
        steps = self._parameters[number].future(copy, errors, start, shocks, slow_shocks)
        return Path(history[: series.last + 1], steps)


def _total(parts: Iterable[tuple[float, Floats]]) -> Floats:
    first, *others = (values if weight == 1 else weight * values for weight, values in parts)
    return sum(others, first)
