"""Everything about a projection that is the same on every path: its origin, and the rule for each series."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats
from projmort._threads import thread_map
from projmort.errors import ProjectionWarning, warn
from projmort.fitting.result import Fit
from projmort.fitting.series import Estimates, Series, estimate
from projmort.models.terms import Effect, Term
from projmort.projection import jump_off
from projmort.projection.reference import USUAL_LOOKBACK, index_steps, reference_changes
from projmort.projection.rule import Rule, known_rule
from projmort.projection.settings import Settings
from projmort.projection.weighing import Changing, Earlier, uncertain_rule


@dataclass(frozen=True)
class Planned:
    """`loadings` turn the draws that series share into this one's, a row for each group; None if it has its own."""

    series: Series
    rule: Rule
    loadings: Floats | None


class Plan:
    def __init__(self, fit: Fit, settings: Settings) -> None:
        self.fit, self.settings, self.design = fit, settings, fit._optimum.design
        self.flat, model = fit._optimum.coefficients, fit.model
        self._terms = {term.effect.name: term for term in model.terms}
        self.origin = jump_off.origin_of(fit)
        # What the predictor must be multiplied by to be a log rate, or a change in one.
        self.sign = -1.0 if model.family == "normal" else 1.0
        self.kept = 0.5 ** (1 / settings.half_life)
        self.start = self._start()
        all_series = [self._windowed(series) for series in fit._optimum.series]
        estimates = [estimate(series) for series in all_series]
        earlier = self._earlier(all_series)
        rules = thread_map(
            lambda pair: self._rule(*pair, earlier), list(zip(all_series, estimates, strict=True))
        )
        loadings = _shared_loadings(all_series, estimates, earlier)
        self.planned = [Planned(*each) for each in zip(all_series, rules, loadings, strict=True)]
        self.credibility = next(
            (each.rule.credibility for each in self.planned if each.series.name in earlier), None
        )

    def _start(self) -> tuple[Floats, Floats] | None:
        """Starting values from the data, with standard errors. NaN leaves a cell to the model."""
        observed = (
            jump_off.observed_start(self.fit, self.origin) if self.settings.jump_off == "observed" else None
        )
        if not self.fit.model.predicts_change:
            return observed
        smoothed = jump_off.smoothed_start(self.fit, self.origin)
        if observed is None:
            return smoothed
        values, errors = np.where(np.isnan(observed), smoothed, observed)
        return values, errors

    def _windowed(self, series: Series) -> Series:
        if series.effect.axis != "year":
            return series
        position = np.arange(len(series.seen))
        first = 0 if self.settings.lookback is None else self.origin + 1 - self.settings.lookback
        return replace(series, seen=series.seen & (position <= self.origin) & (position >= first))

    def _carries_trend(self, series: Series) -> bool:
        return (
            series.effect.axis == "year" and series.process.differences + self.fit.model.predicts_change == 1
        )

    def _changing(self, series: Series) -> Changing | None:
        if not (self.settings.changing_drift and self._carries_trend(series)):
            return None
        reach = float(np.sqrt(np.mean(self.typical_profile(self._terms[series.effect.name]) ** 2))) or 1.0
        first = next(filter(self._carries_trend, self.fit._optimum.series))
        return Changing(
            "deviation" if series.deviation else "level" if series.effect is first.effect else "shape", reach
        )

    def _rule(self, series: Series, found: Estimates, earlier: dict[str, Earlier]) -> Rule:
        settings, joint, changing = self.settings, series.prior is not None, self._changing(series)
        windowed = joint and settings.lookback is not None and series.effect.axis == "year"
        if settings.uncertainty == "process" and not (series.name in earlier or changing or windowed):
            return known_rule(series, found)
        evidence = self.fit._optimum.evidence(series.vector) if joint and series.vector else None
        rule = uncertain_rule(series, found, evidence, changing=changing, earlier=earlier.get(series.name))
        return rule.most_likely() if settings.uncertainty == "process" else rule

    def typical(self, effect: Effect) -> Floats:
        """What the groups have in common of an effect, as a column."""
        values: Floats = self.design.view(self.flat, self.design.parts(effect)[0]).mean(axis=0)[:, None]
        return values

    def typical_profile(self, term: Term) -> Floats:
        """The change in the log rate at each age for a unit change in a term's effect, as a column."""
        profile = self.sign * self.design.age_profile(term)[:, None]
        return profile if term.loading is None else profile * self.typical(term.loading)

    def yearly_steps(self, term: Term, count: int) -> Floats | None:
        """What an effect of age is multiplied by in each future year's change, as a column, if it has a part in it."""
        years = self.design.years[self.origin] + np.arange(count + 1)
        values = term.year_profile(years, self.design.years)[:, None]
        if self.fit.model.predicts_change:
            return values[1:]
        return None if term.by_year is None else np.diff(values, axis=0)

    def _earlier(self, all_series: list[Series]) -> dict[str, Earlier]:
        reference, data, model = self.settings.reference, self.fit.data, self.fit.model
        if reference is None:
            return {}
        carriers = [series for series in all_series if self._carries_trend(series) and not series.deviation]
        first = int(data.years[self.origin]) + 1 - (self.settings.lookback or USUAL_LOOKBACK)
        begins = [int(data.years[np.argmax(series.seen)]) - model.predicts_change for series in carriers]
        if len(set(begins)) != 1 or begins[0] <= first:
            reason = (
                "the data fill the look-back window"
                if len(set(begins)) == 1
                else "the model has no period trend"
            )
            warn(f"The reference population is not used, because {reason}.", ProjectionWarning)
            return {}
        changes = reference_changes(reference, data, model.response, first, begins[0])
        for term in model.terms:
            if not term.effect.in_time and (steps := self.yearly_steps(term, 1)) is not None:
                changes -= (self.typical_profile(term) * self.typical(term.effect) * steps).T
        profiles = np.hstack([self.typical_profile(self._terms[series.name]) for series in carriers])
        deaths = np.where(self.fit._optimum.likelihood.used, data.deaths, 0.0).sum(axis=(0, 1))
        # The error of a straight line through the years, from the number of deaths alone.
        years = int(carriers[0].seen.sum())
        noise = np.diag(np.linalg.pinv(profiles.T * deaths @ profiles)) * 12 / (years**2 - 1)
        return {
            series.name: Earlier(steps, float(own), self._traded(series, own))
            for series, steps, own in zip(
                carriers, index_steps(changes, profiles, deaths), noise, strict=True
            )
        }

    def _traded(self, series: Series, noise: float) -> float:
        if series.vector is None or not self.settings.uncertain_effects:
            return 1.0
        observing, spans = series.observing
        variance = self.fit._optimum.variance_along(series.vector, observing.sum(axis=0) / spans.sum())[0]
        return float(1 - noise / max(variance, noise, 1e-300))


def _shared_loadings(
    all_series: list[Series], estimates: list[Estimates], earlier: dict[str, Earlier]
) -> list[Floats | None]:
    """Give the series along each axis the sample correlation of their innovations, singular or not.

    A reference's years count too. A joint fit's group deviations are independent by the model, and take no part.
    """
    loadings: list[Floats | None] = [None] * len(all_series)
    for axis in ("year", "cohort"):
        members = [
            number
            for number, series in enumerate(all_series)
            if series.effect.axis == axis and not (series.deviation and series.prior is not None)
        ]
        if not members:
            continue
        rows = np.vstack([estimates[number].innovations for number in members])
        starts = np.cumsum([0, *(len(all_series[number].values) for number in members)])
        if earlier and axis == "year":
            before = np.zeros((len(rows), max(len(each.steps) for each in earlier.values()) - 1))
            for start, number in zip(starts[:-1], members, strict=True):
                if (each := earlier.get(all_series[number].name)) is not None:
                    # Differences of the steps are free of the drift, which has changed over so long a history.
                    before[start] = np.diff(each.steps) / np.sqrt(2)
            rows = np.hstack([before, rows])
        rows[~rows.any(axis=1), -1] = 1.0
        rows = rows[:, rows.any(axis=0)] / np.linalg.norm(rows, axis=1, keepdims=True)
        if len(rows) < rows.shape[1]:
            # The symmetric root needs fewer draws, and unlike others does not hang on rounding.
            axes, sizes, _ = np.linalg.svd(rows, full_matrices=False)
            rows = axes * sizes @ axes.T
        for number, own in zip(members, np.split(rows, starts[1:-1]), strict=True):
            loadings[number] = own
    return loadings
