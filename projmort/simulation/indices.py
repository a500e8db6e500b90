"""The simulated indices of one group on one block of paths, with the age profiles that turn them into rates."""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.series import EffectSeries
from projmort.models.terms import Effect, Term
from projmort.simulation import stretch
from projmort.simulation.draws import Draws, Path
from projmort.timeseries.forecast import discounted_sum
from projmort.valuation.bilinear import Bilinear
from projmort.valuation.bilinear import Term as Part
from projmort.valuation.kernel.layout import Link


class Indices:
    """predictor[x, h] = baseline[x] + sum of profile[x] index[h] + sum of profile[x] cohort[h - x].

    h counts the years since the origin, from 0 for the first after it. The last axis of each array is the path.
    """

    def __init__(self, draws: Draws, group: int, paths: int) -> None:
        setup = self._setup = draws.setup
        self.years, self._ages = draws.years, len(setup.design.ages)
        self._parts: list[Part] = []
        self._cohorts: list[Part] = []
        self._baseline = np.zeros((self._ages, 1))
        self._sex, self._group = setup.design.place(group)
        local = draws.local_errors(self._group)
        for term in setup.fit.model.terms:
            (self._add_series if term.effect.in_time else self._add_constant)(term, draws, local)
        offset = setup.fit._cells.likelihood.full_offset[group, setup.origin, :, None]
        if not setup.fit.model.predicts_change:
            self._shift(offset)
        elif (yearly := setup.sign * setup.fit.offset[group, setup.origin, :, None]).any():
            self._parts.append((yearly, np.arange(1.0, self.years + 1)[:, None]))
        if setup.start is not None:
            values, errors = (each[group][:, None] for each in setup.start)
            if setup.settings.uncertain_effects:
                values = values + errors * draws.start_normals(group)
            values = values - sum(profile * cohort[self._ages - 1 :: -1] for profile, cohort in self._cohorts)
            self._baseline = np.where(np.isnan(values), self._baseline, values)
        self._parts += setup.pull.parts(self.years) + stretch.parts(draws, group)
        self.predictor = self._packed(paths)
        del self._parts, self._cohorts, self._baseline

    def _shift(self, values: Floats) -> None:
        """Add to the baseline, which stays one column for as long as nothing in it is random."""
        wide = self._baseline.shape[1] >= values.shape[1]
        self._baseline = np.add(self._baseline, values, out=self._baseline if wide else None)

    def _add_constant(self, term: Term, draws: Draws, local: Floats | None) -> None:
        """An effect of age or a single coefficient, which its function of year may make a trend."""
        setup, effect = self._setup, term.effect
        known = setup.sign * setup.design.age_profile(term)[:, None]
        values = draws.values(effect, self._sex, self._group, local)
        own = known * values
        self._shift(own * term.year_profile(setup.design.years[[setup.origin]], setup.design.years))
        if (steps := setup.yearly_steps(term, self.years)) is None:
            return
        if effect.axis is None:
            # A single coefficient goes into the index, which leaves the profile the same on every path.
            usual, of_sex = draws.typical(effect, None), draws.typical(effect, self._sex)
            by_sex = steps * (of_sex - usual) if setup.design.varies(effect)[0] else None
            self._add_change(
                known, (None, None), steps * usual, by_sex, [(steps * (values - of_sex), setup.kept)]
            )
        else:
            self._add_change(own, self._typical(known, effect, draws), steps, None, [])
        self._fade_pair(known, effect, draws, local, steps)

    def _add_series(self, term: Term, draws: Draws, local: Floats | None) -> None:
        setup, effect, loading = self._setup, term.effect, term.loading
        profile = known = setup.sign * setup.design.age_profile(term)[:, None]
        if loading is not None:
            profile = known * draws.values(loading, self._sex, self._group, local)
        paths = [
            (series, path if series.sign(self._sex) > 0 else -path)
            for series, path in draws.paths(effect, self._group, local)
        ]
        if effect.axis == "year":
            history = sum((path.history for _, path in paths[1:]), paths[0][1].history)
            self._shift(profile * (history[-1] - history[0] * term.since_start))
            steps = [(series, self._yearly_steps(series, path)) for series, path in paths]
            common, *by_sex = (each for series, each in steps if not series.deviation)
            own = [(each, setup.kept_of(series)) for series, each in steps if series.deviation]
            self._add_change(
                profile, self._typical(known, loading, draws), common, next(iter(by_sex), None), own
            )
            self._fade_pair(known, loading, draws, local, sum(by_sex, common))
        else:
            *others, values = (self._by_cohort(*each) for each in paths)
            for part in others:
                values += part
            if term.since_start:
                self._shift(-profile * values[self._ages - 1 :: -1])
            values = discounted_sum(values, 1.0) if setup.fit.model.predicts_change else values
            self._cohorts.append((profile, values[setup.origin : setup.origin + self._ages + self.years]))
        if loading is not None and local is not None:
            # The errors are those of a linear approximation, in which their product has no place.
            entries = setup.design.entries[effect.axis][setup.origin]
            errors = [
                draws.values(each, self._sex, self._group, local)
                - draws.estimate(each, self._sex, self._group)
                for each in term.effects
            ]
            self._shift(-known * errors[0][entries] * errors[1])

    def _typical(
        self, known: Floats, effect: Effect | None, draws: Draws
    ) -> tuple[Floats | None, Floats | None]:
        """The age profiles of everybody and of this sex, each only if the next narrower one differs from it."""
        if effect is None:
            return None, None
        by_sex, by_group = self._setup.design.varies(effect)
        return (
            known * draws.typical(effect, None) if by_sex else None,
            known * draws.typical(effect, self._sex) if by_group else None,
        )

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
            future = history[-1] + discounted_sum(future, self._setup.kept_of(series))
        return np.concatenate([history, future])

    def _add_change(
        self,
        profile: Floats,
        typical: tuple[Floats | None, Floats | None],
        common: Floats,
        by_sex: Floats | None,
        own: list[tuple[Floats, float]],
    ) -> None:
        """A sex moves as everybody does, and a group as its sex does, plus their departures from that, which fade.

        `common` and `by_sex` are yearly steps, as are the group's `own`, each with the share of it that is kept.
        """
        setup = self._setup
        overall, of_sex = (None, None) if setup.kept == setup.sex_kept == 1 else typical
        index = discounted_sum(common, 1.0)
        if overall is not None:
            faded = discounted_sum(common, setup.sex_kept)
            self._parts.append((overall, index - faded))
            index = faded
        if by_sex is not None:
            index, common = index + discounted_sum(by_sex, setup.sex_kept), common + by_sex
        if of_sex is not None:
            faded = discounted_sum(common, setup.kept)
            self._parts.append((of_sex, index - faded))
            index = faded
        for steps, kept in own:
            index = index + discounted_sum(steps, kept)
        self._parts.append((profile, index))

    def _fade_pair(
        self, known: Floats, effect: Effect | None, draws: Draws, local: Floats | None, steps: Floats
    ) -> None:
        """What is peculiar to this sex and group in an age profile has faded as the group's does. Correct that."""
        setup = self._setup
        if effect is None or setup.pair_kept == setup.kept or not all(setup.design.varies(effect)):
            return
        ours, theirs = (
            draws.values(effect, sex, self._group, local) - draws.typical(effect, sex)
            for sex in (self._sex, 1 - self._sex)
        )
        change = discounted_sum(steps, setup.pair_kept) - discounted_sum(steps, setup.kept)
        pair = (ours - theirs) / 2
        self._parts.append((known, pair * change) if effect.axis is None else (known * pair, change))

    def _packed(self, paths: int) -> Bilinear:
        """With one index for each known profile, and the baseline as the last term."""
        merged: dict[bytes | int, Part] = {}
        for place, (profile, index) in enumerate(self._parts):
            key = profile.tobytes() if profile.shape[1] == 1 else place
            merged[key] = profile, index + merged[key][1] if key in merged else index
        periods = [*merged.values(), (self._baseline, np.ones((self.years, 1)))]
        link = Link.LOGIT_Q if self._setup.fit.model.response == "logit" else Link.LOG
        return Bilinear(periods, self._cohorts, paths, link)

    def at_origin(self) -> Floats:
        """The predictor in the origin's year, with axes (age, path)."""
        periods, cohorts = self.predictor.periods, self.predictor.cohorts
        total = sum((profile * values[self._ages - 1 :: -1] for profile, values in cohorts), periods[-1][0])
        return np.broadcast_to(total, (self._ages, self.predictor.paths))

    def add(self, profiles: Floats, indices: Floats) -> None:
        """Further parts of the predictor: `profiles` has axes (age, part), and `indices` (part, year, path)."""
        before, parts = self.predictor, zip(profiles.T[..., None], indices, strict=True)
        self.predictor = Bilinear([*parts, *before.periods], before.cohorts, before.paths, before.link)

    @property
    def nbytes(self) -> int:
        return self.predictor.nbytes

    def log_rates(self, ages: slice, years: slice, out: Floats) -> None:
        """Fill `out`, which is contiguous with axes (age, year, path)."""
        self.predictor.fill(ages, years, out, log=True)
