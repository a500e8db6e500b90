"""Where a projection starts: its year, rates taken from the data, and checks on both."""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats, spans
from projmort.errors import ModelError, ProjectionWarning, warn
from projmort.fitting.advice import shrinking
from projmort.fitting.likelihood import log_change
from projmort.fitting.result import Fit

_SMOOTHING_YEARS = 5
# A year is a shock if it lies this many standard deviations, and this much in log rate, off the years before.
_SHOCK_SCORE, _SHOCK_SIZE = 4.0, 0.07
_RECENT_YEARS = 6
_FEW_EMPTY = 0.05


def to_predictor_scale(response: str, rates: Floats) -> Floats:
    return np.log(np.expm1(rates) if response == "logit" else rates)


def origin_of(fit: Fit) -> int:
    """The position of the last year that the fit knows: later ones had no weight, and are simulated."""
    optimum = fit._optimum
    known = optimum.likelihood.used.any(axis=(0, 2))
    for series in optimum.series:
        if series.effect.axis == "year":
            known = known & series.seen
    if not known.any():
        raise ModelError(
            "No year has data in every group. Random periods, random=['period'], can bridge that."
        )
    return int(np.flatnonzero(known)[-1])


def observed_start(fit: Fit, origin: int) -> tuple[Floats, Floats]:
    """Crude rates on the predictor's scale and their standard errors; NaN in cells without deaths or weight."""
    data = fit.data
    usable = (data.observed & (data.deaths > 0) & (fit.weights > 0))[:, origin]
    deaths = np.where(usable, data.deaths[:, origin], np.nan)
    return to_predictor_scale(fit.model.response, deaths / data.exposure[:, origin]), deaths**-0.5


def smoothed_start(fit: Fit, origin: int) -> tuple[Floats, Floats]:
    """For a model of changes: the last few years' deaths, each carried to the origin by the fitted changes."""
    data, optimum = fit.data, fit._optimum
    linked = np.asarray(optimum.likelihood.used.any(axis=(0, 2)))
    first = origin
    while origin - first + 1 < _SMOOTHING_YEARS and linked[first]:
        first -= 1
    years = slice(first, origin + 1)
    level = np.cumsum(log_change(fit.model.response, optimum.predictor + fit.offset)[:, years], axis=1)
    usable = (data.observed & (fit.weights > 0))[:, years]
    deaths = np.where(usable, data.deaths[:, years], 0.0).sum(axis=1)
    exposure = np.where(usable, data.exposure[:, years] * np.exp(level - level[:, -1:]), 0.0).sum(axis=1)
    start = np.empty_like(deaths)
    for group, known in enumerate(deaths > 0):
        if not known.any():
            raise ModelError(
                f"Group {data.groups[group]} has no deaths in {spans(data.years[years])} to start from."
            )
        start[group] = np.interp(
            data.ages, data.ages[known], np.log(deaths[group, known] / exposure[group, known])
        )
    return start, np.maximum(deaths, 1.0) ** -0.5


def require_sound(fit: Fit) -> None:
    """Refuse a fit whose effects of age are missing, or whose rates have run off to zero."""
    optimum, data = fit._optimum, fit.data
    design = optimum.design
    for effect in fit.model.effects:
        if effect.axis == "age" and (missing := ~optimum.estimated(effect).all(axis=0)).any():
            raise ModelError(
                f"Ages {spans(data.ages[missing])} have no usable data in some group, so {effect.name!r} is unknown "
                f"there and cannot be projected. Try leaving them out, or {shrinking(fit.model)}."
            )
    if fit.converged:
        return
    if fit.model.family != "normal":
        # A cohort that runs away alone is thin, and is projected afresh.
        terms = [term for term in fit.model.terms if term.effect.axis == "cohort" and not design.products]
        rest = optimum.predictor - sum(design.contribution(optimum.coefficients, term) for term in terms)
        if np.any(optimum.likelihood.used & (rest + optimum.likelihood.offset < -18)):
            raise ModelError(f"This fit cannot be projected. {fit.notes[-1]}")
    warn(f"The projection rests on a fit that did not converge. {fit.notes[-1]}", ProjectionWarning)


def warn_of_thin_start(fit: Fit, jump_off: str) -> None:
    data, optimum = fit.data, fit._optimum
    fitted = optimum.likelihood.used.any(axis=(0, 2))
    unshared = [fitted & ~series.seen for series in optimum.series if series.effect.axis == "year"]
    if np.any(unshared):
        warn(
            f"Some groups have no data in {spans(data.years[np.any(unshared, axis=0)])}. With fixed periods the "
            "time series use only the years that all groups have, and the projection starts from the last of those. "
            "Fit the groups apart, or use random=['period'] in projmort.model.",
            ProjectionWarning,
        )
    if jump_off != "observed":
        return
    if (empty := np.mean(np.isnan(observed_start(fit, origin_of(fit))[0]))) > _FEW_EMPTY:
        warn(
            f"{empty:.0%} of the last year's cells have no deaths and start from fitted rates, while the rest "
            "start from crude ones. That overstates mortality: use jump_off='fitted'.",
            ProjectionWarning,
        )


def shock_years(fit: Fit) -> list[int]:
    """The years from the first recent shock on, by the yearly change in the rates of all groups and ages."""
    data = fit.data
    present = np.flatnonzero((data.observed & (fit.weights > 0)).any(axis=(0, 2)))
    deaths, exposure = (
        np.where(data.observed, each, 0.0)[:, present] for each in (data.deaths, data.exposure)
    )
    standard = deaths.sum(axis=1, keepdims=True) / np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
    level = np.log((deaths.sum(axis=(0, 2)) + 0.5) / ((exposure * standard).sum(axis=(0, 2)) + 0.5))
    gaps = np.diff(present)
    changes = np.diff(level) / gaps
    for now in range(max(5, len(changes) - _RECENT_YEARS), len(changes)):
        usual = changes[max(0, now - 30) : now]
        excess = abs(changes[now] - usual.mean()) * gaps[now]
        if excess > max(_SHOCK_SIZE, _SHOCK_SCORE * usual.std(ddof=1) * np.sqrt(gaps[now])):
            return [int(year) for year in data.years[present[now + 1 :]]]
    return []


def warn_of_shocks(fit: Fit) -> None:
    years = shock_years(fit)
    if not years or (fit._weights_given and fit.weights[:, years[0] - fit.data.years[0]].max() >= 1):
        return
    chosen = "{" + ", ".join(f"{year}: 0" for year in years[:3]) + "}"
    warn(
        f"Mortality in {years[0]} is far out of line with the years before, as in a pandemic, and now shapes the "
        f"trend, the volatility and the starting rates. To keep it out, fit with weights={chosen}: only a weight "
        f"of zero does that. To keep it in without this warning, fit with weights={{{years[0]}: 1}}.",
        ProjectionWarning,
    )
