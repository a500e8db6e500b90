"""What a fit says of the past: its series up to the origin, and what each does to the rates."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projmort._arrays import Floats
from projmort.fitting.result import Fit
from projmort.fitting.series import EffectSeries
from projmort.models.terms import Effect, Term
from projmort.simulation.jump_off import origin_of


class History:
    def __init__(self, fit: Fit, lookback: int | None) -> None:
        self.fit, self.design, self.flat = fit, fit._effects.design, fit._effects.coefficients
        self.origin, self.lookback = origin_of(fit), lookback
        # What the predictor must be multiplied by to be a log rate, or a change in one.
        self.sign = -1.0 if fit.model.family == "normal" else 1.0
        self.series = [self._windowed(series) for series in fit._effects.series]
        self.trends = [
            series for series in self.series if self.carries_trend(series) and not series.deviation
        ]

    def _windowed(self, series: EffectSeries) -> EffectSeries:
        if series.effect.axis != "year":
            return series
        position = np.arange(len(series.seen))
        first = 0 if self.lookback is None else self.origin + 1 - self.lookback
        return replace(series, seen=series.seen & (position <= self.origin) & (position >= first))

    def carries_trend(self, series: EffectSeries) -> bool:
        return (
            series.effect.axis == "year" and series.process.differences + self.fit.model.predicts_change == 1
        )

    def typical(self, effect: Effect, sex: int | None = None) -> Floats:
        """What the groups have in common of an effect, as a column: in one sex, or in the mean of both."""
        by_sex = self.design.by_factor(self.flat, self.design.main_parts(effect)).mean(axis=1)
        values: Floats = by_sex.mean(axis=0) if sex is None else by_sex[sex % len(by_sex)]
        return values[:, None]

    def typical_profile(self, term: Term, sex: int | None = None) -> Floats:
        """The change in the log rate at each age for a unit change in a term's effect, as a column."""
        profile = self.sign * self.design.age_profile(term)[:, None]
        return profile if term.loading is None else profile * self.typical(term.loading, sex)

    def yearly_steps(self, term: Term, count: int) -> Floats | None:
        """What an effect of age is multiplied by in each future year's change, as a column, if it has a part in it."""
        years = self.design.years[self.origin] + np.arange(count + 1)
        values = term.year_profile(years, self.design.years)[:, None]
        if self.fit.model.predicts_change:
            return values[1:]
        return None if term.by_year is None else np.diff(values, axis=0)

    def profile_of(self, series: EffectSeries, sex: int | None = None) -> Floats:
        return self.typical_profile(
            next(term for term in self.fit.model.terms if term.effect is series.effect), sex
        )

    def level_effects(self) -> tuple[str, ...]:
        """The period effect that moves all ages alike; or else the one that has moved their mean log rate most."""

        def claim(series: EffectSeries) -> tuple[bool, float]:
            profile, steps = self.profile_of(series), series.values @ series.observing[0].T
            return bool(np.ptp(profile) == 0), float(abs(profile.mean()) * np.linalg.norm(steps))

        best = max((series for series in self.trends if not series.contrast), key=claim, default=None)
        # An effect that only tilts the rates is no level, even where there is no other.
        if best is None or abs(self.profile_of(best).mean()) < 0.1 * np.abs(self.profile_of(best)).mean():
            return ()
        return (best.effect.name,)

    def reference_span(self, usual_years: int) -> tuple[int, int] | str:
        """The first and last of the years that a reference would add, or why it adds none."""
        years = self.fit.data.years
        first = int(years[self.origin]) + 1 - (self.lookback or usual_years)
        begins = {
            int(years[np.argmax(series.seen)]) - self.fit.model.predicts_change for series in self.trends
        }
        if len(begins) != 1:
            return "the model has no period trend"
        return (first, min(begins)) if min(begins) > first else "the data fill the look-back window"
