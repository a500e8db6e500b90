"""What a history cannot show of the long run, and national experience can.

A history's mean improvement b[x] estimates the long-run one with a variance v, from the changes in the drift, the
yearly shocks and the number of deaths. Under the prior normal(n[x], spread^2) the posterior mean is

    b[x] + k (n[x] - b[x]),    k = v / (v + spread^2).

The projected improvement in year h moves by k (n[x] - b[x]) (1 - 0.5^(h / half_life)), alike in every group and on
every path, and the variance of the level's mean drift falls by the factor 1 - k. A reference takes the prior's place.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from projmort._arrays import Floats, Ints
from projmort.simulation.history import History
from projmort.simulation.settings import Settings
from projmort.timeseries.forecast import Forecast
from projmort.timeseries.priors import DriftPrior, Priors
from projmort.timeseries.process import covariance

# Saved projections depend on these: the years averaged at each end of a history, and the years of age smoothed over.
_END_YEARS, _BANDWIDTH = 3, 5.0


@dataclass(frozen=True)
class Pull:
    """`yearly` is what the prior adds in the end to the yearly change in the log rate at each age, as a column."""

    yearly: Floats | None
    half_life: float

    def parts(self, years: int) -> list[tuple[Floats, Floats]]:
        """As an age profile and its index."""
        if self.yearly is None:
            return []
        return [(self.yearly, np.cumsum(1 - 0.5 ** (np.arange(1, years + 1) / self.half_life))[:, None])]


NO_PULL = Pull(None, 0.0)


def pull(history: History, settings: Settings) -> Pull:
    prior, cells, ages = settings.priors.long_run, history.fit._cells, history.design.middles
    if prior is None or not settings.changing_drift:
        return NO_PULL
    used = cells.likelihood.used[:, : history.origin + 1]
    years = np.flatnonzero(used.any(axis=(0, 2)))
    years = years[years > history.origin - (settings.lookback or np.inf)]
    if len(years) < 2:
        return NO_PULL
    deaths = np.where(used[:, years], history.fit.data.deaths[:, years], 0.0)
    changes = _mean_changes(cells.log_rates[:, years], years)
    weights = deaths.sum(axis=(0, 1)) + 1.0
    national = -np.interp(ages, prior.ages, prior.improvements)
    variance = _variance_of_mean(settings.priors, int(np.ptp(years))) + 1 / (deaths.sum() * years.var())
    credibility = variance / (variance + prior.spread**2)
    return Pull(credibility * smoothed(national - changes, weights, ages), prior.half_life)


def smoothed(values: Floats, weights: Floats, ages: Floats) -> Floats:
    """A weighted mean over the rows and over neighbouring ages, as a column. NaN counts for nothing."""
    kernel = np.exp(-((np.subtract.outer(ages, ages) / _BANDWIDTH) ** 2) / 2)
    total, weight = (kernel @ np.nansum(weights * each, axis=0) for each in (values, np.isfinite(values)))
    means: Floats = (total / np.maximum(weight, 1e-300))[:, None]
    return means


def _mean_changes(log_rates: Floats, years: Ints) -> Floats:
    """By group and age, from the first few years with rates to the last few. NaN where there are not two."""
    known = np.isfinite(log_rates)
    each_end = np.minimum(_END_YEARS, known.sum(axis=1, keepdims=True) // 2)
    first = known & (np.cumsum(known, axis=1) <= each_end)
    last = known & (np.cumsum(known[:, ::-1], axis=1)[:, ::-1] <= each_end)
    signs = last * 1.0 - first
    elapsed = (signs * years[:, None]).sum(axis=1)
    changes: Floats = (signs * np.nan_to_num(log_rates)).sum(axis=1) / np.where(elapsed > 0, elapsed, np.nan)
    return changes


def _variance_of_mean(priors: Priors, steps: int) -> float:
    """Of so many yearly steps of the level, at the priors' medians."""
    fast, slow, _ = priors.level
    kept = priors.persistence
    among = fast**2 * covariance([priors.rho[0]], steps) + slow**2 * (1 - kept**2) * covariance([kept], steps)
    return float(among.mean())


def narrowed(forecast: Forecast, changing: DriftPrior | None) -> Forecast:
    """The level's forecast, with the spread that its state has once the prior bears on the mean drift."""
    if changing is None or changing.role != "level" or changing.priors.long_run is None:
        return forecast
    volatility = forecast.scale[0] * np.sqrt(forecast.weights.sum(axis=0) @ forecast.volatilities**2)
    prior = (changing.priors.long_run.spread / (changing.unit * volatility)) ** 2
    of_mean = forecast.root[:, :1]
    variance = of_mean @ of_mean.mT
    # Potter's update of a square root, which leaves the rest of the state to follow the mean.
    shrinkage = 1 / (variance + prior + np.sqrt(prior * (variance + prior)))
    return replace(forecast, root=forecast.root - shrinkage * (forecast.root @ of_mean.mT) @ of_mean)
