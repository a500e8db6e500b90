"""The simulated indices of one group on one block of paths, with the age profiles that turn them into rates."""

from __future__ import annotations

from copy import copy

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.fitting.series import EffectSeries
from projmort.models.response import logit_to_log_rate
from projmort.models.terms import Term
from projmort.simulation.draws import Draws, Path
from projmort.simulation.streams import BLOCK
from projmort.timeseries.forecast import discounted_sum

# Log rates outside these bounds would overflow a life table, and change nothing in it.
_LOWEST, _HIGHEST = -60.0, 20.0


class Indices:
    """predictor[x, h] = baseline[x] + sum of profile[x] index[h] + sum of profile[x] cohort[h - x].

    h counts the years since the origin, from 0 for the first after it. The last axis of each array is the path.
    """

    def __init__(self, draws: Draws, group: int, paths: int) -> None:
        setup = self._setup = draws.setup
        self.years, self._ages = draws.years, len(setup.design.ages)
        self._logit = setup.fit.model.response == "logit"
        self._parts: list[tuple[Floats, Floats]] = []
        self._cohorts: list[tuple[Floats, Floats]] = []
        self._baseline = np.zeros((self._ages, BLOCK))
        local = draws.local_errors(group)
        for term in setup.fit.model.terms:
            self._add(term, draws, group, local)
        offset = setup.fit._cells.likelihood.full_offset[group, setup.origin, :, None]
        if not setup.fit.model.predicts_change:
            self._baseline += offset
        elif (yearly := setup.sign * setup.fit.offset[group, setup.origin, :, None]).any():
            self._parts.append((yearly, np.arange(1.0, self.years + 1)[:, None]))
        if setup.start is not None:
            values, errors = (each[group][:, None] for each in setup.start)
            if setup.settings.uncertain_effects:
                values = values + errors * draws.start_normals(group)
            values = values - sum(profile * cohort[self._ages - 1 :: -1] for profile, cohort in self._cohorts)
            self._baseline = np.where(np.isnan(values), self._baseline, values)
        self._pack(paths)

    def _add(self, term: Term, draws: Draws, group: int, local: Floats | None) -> None:
        setup, effect = self._setup, term.effect
        known = setup.sign * setup.design.age_profile(term)[:, None]
        if not effect.in_time:
            values = draws.values(effect, group, local)
            own = known * values
            self._baseline += own * term.year_profile(setup.design.years[[setup.origin]], setup.design.years)
            if (steps := setup.yearly_steps(term, self.years)) is None:
                return
            usual = draws.typical(effect)
            if effect.axis is None:
                # A single coefficient goes into the index, which leaves the profile the same on every path.
                self._add_change(known, None, steps * usual, steps * (values - usual))
            else:
                self._add_change(
                    own, known * usual if setup.design.parts(effect)[-1].local else None, steps, None
                )
            return
        profile, typical = known, None
        if term.loading is not None:
            profile = known * draws.values(term.loading, group, local)
            typical = (
                known * draws.typical(term.loading) if setup.design.parts(term.loading)[0].local else None
            )
        common, deviation = draws.paths(effect, group, local)
        series = [each.series for each in setup.series_setups if each.series.effect is effect]
        paths = [path for path in (common, deviation) if path is not None]
        if effect.axis == "year":
            history = sum((path.history for path in paths[1:]), common.history)
            self._baseline += profile * (history[-1] - history[0] * term.since_start)
            first, *second = map(self._yearly_steps, series, paths)
            self._add_change(profile, typical, first, second[0] if second else None)
        else:
            *common_part, values = map(self._by_cohort, series, paths)
            for part in common_part:
                values += part
            if term.since_start:
                self._baseline -= profile * values[self._ages - 1 :: -1]
            values = discounted_sum(values, 1.0) if setup.fit.model.predicts_change else values
            self._cohorts.append((profile, values[setup.origin : setup.origin + self._ages + self.years]))
        if term.loading is not None and local is not None:
            # The errors are those of a linear approximation, in which their product has no place.
            entries = setup.design.entries[effect.axis][setup.origin]
            errors = [
                draws.values(each, group, local)
                - sum(draws.estimate(part, group) for part in setup.design.parts(each))
                for each in term.effects
            ]
            self._baseline -= known * errors[0][entries] * errors[1]

    def _yearly_steps(self, series: EffectSeries, path: Path) -> Floats:
        """A period series' part in each future year's change of the predictor, or of the log rate."""
        sums = series.process.differences + self._setup.fit.model.predicts_change
        if sums == 0:
            return np.diff(path.steps, axis=0, prepend=path.history[-1:])
        return path.steps if sums == 1 else path.history[-1] + np.cumsum(path.steps, axis=0)

    def _by_cohort(self, series: EffectSeries, path: Path) -> Floats:
        """Every cohort's value: estimated, bridged where a fixed effect is unknown, and then projected."""
        history, seen = path.history, np.flatnonzero(series.seen)
        if not series.effect.random and len(seen) < len(history):
            place = np.interp(np.arange(len(history)), seen, np.arange(len(seen)))
            way = (place % 1)[:, None]
            history = (1 - way) * history[seen[place.astype(int)]] + way * history[
                seen[np.ceil(place).astype(int)]
            ]
        future = path.steps
        if series.process.differences:
            future = history[-1] + discounted_sum(future, self._setup.kept if series.deviation else 1.0)
        return np.concatenate([history, future])

    def _add_change(
        self, profile: Floats, typical: Floats | None, common: Floats, deviation: Floats | None
    ) -> None:
        """A group moves as the typical one does, plus its departures from that, which fade."""
        kept = self._setup.kept
        if typical is not None and kept == 1:
            typical = None
        index = discounted_sum(common, 1.0)
        if typical is not None:
            faded = discounted_sum(common, kept)
            self._parts.append((typical, index - faded))
            index = faded
        if deviation is not None:
            index = index + discounted_sum(deviation, kept)
        self._parts.append((profile, index))

    def _pack(self, paths: int) -> None:
        """Keep only the paths wanted, and stack the parts whose profile is known for one matrix product."""

        def cut(values: Floats) -> Floats:
            return np.ascontiguousarray(values[:, :paths])

        merged: dict[bytes, tuple[Floats, Floats]] = {}
        for profile, index in self._parts:
            if profile.shape[1] == 1:
                twin = merged.get(profile.tobytes())
                merged[profile.tobytes()] = profile, index if twin is None else index + twin[1]
        known = list(merged.values())
        self._profiles = np.hstack([np.empty((self._ages, 0)), *(profile for profile, _ in known)])
        self._indices = np.empty((len(known), self.years, paths))
        for target, (_, index) in zip(self._indices, known, strict=True):
            target[:] = index[:, :paths]
        parts = [*self._parts, *self._cohorts]
        reach = sum(_largest(profile) * _largest(index) for profile, index in parts)
        self._wild = self._baseline.min() - reach < _LOWEST or self._baseline.max() + reach > _HIGHEST
        self._parts = [(cut(profile), cut(index)) for profile, index in self._parts if profile.shape[1] > 1]
        self._cohorts = [(cut(profile), cut(values)) for profile, values in self._cohorts]
        self._baseline = cut(self._baseline)

    def only(self, paths: Ints) -> Indices:
        """The same indices with just these of its paths."""

        def cut(values: Floats) -> Floats:
            return values if values.shape[-1] == 1 else values.take(paths, axis=-1)

        few = copy(self)
        few._baseline, few._indices = cut(self._baseline), cut(self._indices)
        few._parts = [(cut(profile), cut(index)) for profile, index in self._parts]
        few._cohorts = [(cut(profile), cut(values)) for profile, values in self._cohorts]
        return few

    @property
    def nbytes(self) -> int:
        pairs = [*self._parts, *self._cohorts, (self._baseline, self._indices)]
        return sum(array.nbytes for pair in pairs for array in pair)

    def log_rates(self, ages: slice, years: slice, out: Floats) -> None:
        """Fill `out`, which is contiguous with axes (age, year, path)."""
        indices = self._indices[:, years]
        np.matmul(
            self._profiles[ages], indices.reshape(len(indices), out[0].size), out=out.reshape(len(out), -1)
        )
        out += self._baseline[ages, None]
        for profile, index in self._parts:
            out += profile[ages, None] * index[years]
        for profile, values in self._cohorts:
            # A view in which each age starts one cohort earlier than the age below it.
            row, path = values.strides
            first = (years.start + self._ages - ages.start) * row
            cohorts = np.ndarray(out.shape, values.dtype, values, first, (-row, row, path))
            out += (
                cohorts if profile.shape[1] == 1 and (profile == 1).all() else profile[ages, None] * cohorts
            )
        if self._logit:
            out[:] = logit_to_log_rate(out)
        if self._wild:
            np.clip(out, _LOWEST, _HIGHEST, out=out)


def _largest(values: Floats) -> float:
    return max(float(values.max()), -float(values.min()))
