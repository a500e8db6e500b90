"""Everything about a projection that is the same on every path: its origin, and each series' forecast distribution."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats
from projmort._threads import thread_map
from projmort.data.mortality_data import MortalityData
from projmort.fitting.result import Fit
from projmort.fitting.series import EffectSeries
from projmort.simulation import jump_off, long_run
from projmort.simulation.history import History
from projmort.simulation.reference import index_steps, matched, reference_changes, warn_of_other_sex
from projmort.simulation.settings import Settings
from projmort.timeseries.estimation import Estimates, estimate
from projmort.timeseries.forecast import Forecast, plug_in_forecast
from projmort.timeseries.posterior import ReferenceSteps, posterior_forecast
from projmort.timeseries.priors import DriftPrior, Role


@dataclass(frozen=True)
class SeriesSetup:
    """`loadings` turn the draws that series share into this one's, a row for each group; None if it has its own."""

    series: EffectSeries
    forecast: Forecast
    loadings: Floats | None


class Setup(History):
    def __init__(self, fit: Fit, settings: Settings) -> None:
        super().__init__(fit, settings.lookback)
        self.settings = settings
        self.kept: float = 0.5 ** (1 / settings.half_life)
        self.sex_kept: float = 0.5 ** (1 / (settings.sex_half_life or settings.half_life))
        self.pair_kept: float = 0.5 ** (1 / (settings.pair_half_life or settings.half_life))
        self.start = self._start()
        all_series = self.series
        estimates = [estimate(series) for series in all_series]
        earlier = self._earlier()
        forecasts = thread_map(
            lambda pair: self._forecast(*pair, earlier), list(zip(all_series, estimates, strict=True))
        )
        loadings = _shared_loadings(all_series, estimates, earlier)
        self.series_setups = [
            SeriesSetup(*each) for each in zip(all_series, forecasts, loadings, strict=True)
        ]
        informed = [each for each in self.series_setups if each.series.name in earlier]
        informed.sort(key=lambda each: each.series.name not in settings.level_effects)
        self.pull = long_run.NO_PULL if earlier else long_run.pull(self, settings)
        self.credibility = informed[0].forecast.credibility if informed else None

    def kept_of(self, series: EffectSeries) -> float:
        """The share of a series' past steps that lasts from one year to the next."""
        if series.deviation:
            return self.pair_kept if series.contrast else self.kept
        return self.sex_kept if series.contrast else 1.0

    def _start(self) -> tuple[Floats, Floats] | None:
        """Starting values from the data, with standard errors. NaN leaves a cell to the model."""
        observed = (
            jump_off.observed_start(self.fit, self.origin) if self.settings.jump_off == "observed" else None
        )
        if not self.fit.model.predicts_change:
            return observed
        smoothed = jump_off.smoothed_start(self.fit, self.origin, self.settings.starting_years)
        if observed is None:
            return smoothed
        values, errors = np.where(np.isnan(observed), smoothed, observed)
        return values, errors

    def _changing(self, series: EffectSeries) -> DriftPrior | None:
        if not (self.settings.changing_drift and self.carries_trend(series)):
            return None
        role: Role = "level" if series.effect.name in self.settings.level_effects else "shape"
        unit = float(np.sqrt(np.mean(self.profile_of(series) ** 2))) or 1.0
        return DriftPrior(
            self.settings.priors, "deviation" if series.deviation or series.contrast else role, unit
        )

    def _forecast(
        self, series: EffectSeries, found: Estimates, earlier: dict[str, ReferenceSteps]
    ) -> Forecast:
        settings, joint, changing = self.settings, series.prior is not None, self._changing(series)
        windowed = joint and settings.lookback is not None and series.effect.axis == "year"
        if settings.uncertainty == "process" and not (series.name in earlier or changing or windowed):
            return plug_in_forecast(series, found)
        marginal = self.fit._effects.marginal(series.vector) if joint and series.vector else None
        forecast = posterior_forecast(
            series,
            found,
            marginal,
            changing=changing,
            earlier=earlier.get(series.name),
            exact_work=settings.exact_work,
        )
        if not earlier:
            forecast = long_run.narrowed(forecast, changing)
        return forecast.most_likely() if settings.uncertainty == "process" else forecast

    def _earlier(self) -> dict[str, ReferenceSteps]:
        """The reference's steps for each common trend; and for the sexes' contrasts, if it has both sexes."""
        reference, span = self.settings.reference, self.reference_span(self.settings.reference_years)
        if reference is None or isinstance(span, str):
            return {}
        warn_of_other_sex(reference, self.fit.data)
        references, carriers = matched(reference, self.fit.data), [s for s in self.trends if not s.contrast]
        by_sex, noises = zip(
            *(self._steps_of_sex(each, sex, carriers, span) for sex, each in enumerate(references)),
            strict=True,
        )
        years, earlier = min(each.shape[1] for each in by_sex), {}
        rows = {series.effect: row for row, series in enumerate(carriers)}
        for series in self.trends:
            if (row := rows.get(series.effect)) is None or (
                series.contrast and references[0] is references[1]
            ):
                continue
            steps = np.mean(
                [series.sign(sex) * each[row, -years:] for sex, each in enumerate(by_sex)], axis=0
            )
            noise = float(np.mean(noises, axis=0)[row]) / len(noises)
            earlier[series.name] = ReferenceSteps(steps, noise, self._traded(series, noise))
        return earlier

    def _steps_of_sex(
        self, reference: MortalityData, sex: int, carriers: list[EffectSeries], span: tuple[int, int]
    ) -> tuple[Floats, Floats]:
        """A reference's steps with axes (carrier, year), and the noise in each carrier's own mean step."""
        data, model = self.fit.data, self.fit.model
        changes = reference_changes(reference, data, model.response, *span)
        for term in model.terms:
            if not term.effect.in_time and (steps := self.yearly_steps(term, 1)) is not None:
                changes -= (self.typical_profile(term, sex) * self.typical(term.effect, sex) * steps).T
        profiles = np.hstack([self.profile_of(series, sex) for series in carriers])
        deaths = np.where(self.fit._cells.likelihood.used, data.deaths, 0.0)[self.design.rows(sex)].sum(
            axis=(0, 1)
        )
        # The error of a straight line through the years, from the number of deaths alone.
        years = int(carriers[0].seen.sum())
        noise = np.diag(np.linalg.pinv(profiles.T * deaths @ profiles)) * 12 / (years**2 - 1)
        return index_steps(changes, profiles, deaths), noise

    def _traded(self, series: EffectSeries, noise: float) -> float:
        if not series.sources or not self.settings.uncertain_effects:
            return 1.0
        observing, spans = series.observing
        variance = self.fit._effects.variance_along(series, observing.sum(axis=0) / spans.sum())[0]
        return float(1 - noise / max(variance, noise, 1e-300))


def _shared_loadings(
    all_series: list[EffectSeries], estimates: list[Estimates], earlier: dict[str, ReferenceSteps]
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
