"""Recent years in which mortality rose far above its trend, as in a pandemic."""

import numpy as np

from projmort._advice import Argument, Message, Wording
from projmort._arrays import Bools
from projmort.data import grid
from projmort.data.mortality_data import MortalityData
from projmort.errors import ProjectionWarning, warn
from projmort.fitting.result import Fit
from projmort.simulation.excess import Shocks
from projmort.simulation.jump_off import origin_of

# A shock lies this many standard deviations, and this much in log rate over a year's step, above the trend.
_SCORE, _SIZE = 4.0, 0.07
_RECENT, _LEAST_STEPS, _USUAL_STEPS = 6, 5, 30


def years_from_shock(data: MortalityData, counted: Bools, since: int | None = None) -> list[int]:
    """The `counted` years from the first shock on, recent or `since` a year, by the standardised rate."""
    counted = counted & ~grid.stray_years(data.years, data.observed)
    years = data.years[counted]
    deaths, exposure = (
        np.where(data.observed, each, 0.0)[:, counted] for each in (data.deaths, data.exposure)
    )
    standard = deaths.sum(axis=1, keepdims=True) / np.maximum(exposure.sum(axis=1, keepdims=True), 1e-300)
    level = np.log((deaths.sum(axis=(0, 2)) + 0.5) / ((exposure * standard).sum(axis=(0, 2)) + 0.5))
    gaps, changes = np.diff(years), np.diff(level)
    recent = _RECENT if since is None else int(np.sum(years >= since))
    for now in range(max(_LEAST_STEPS, len(changes) - recent), len(changes)):
        before = slice(max(0, now - _USUAL_STEPS), now)
        drift = changes[before].sum() / gaps[before].sum()
        surprises = changes - drift * gaps
        # A return from one light year is no rise, so it must also stand above the year before that.
        rise = min(surprises[now], surprises[now] + surprises[now - 1] / 2)
        volatility = np.std(surprises[before] / np.sqrt(gaps[before]), ddof=1)
        spacing = min(gaps[now], np.median(gaps))
        if surprises[now] > _SCORE * volatility * np.sqrt(gaps[now]) and rise > _SIZE * np.sqrt(spacing):
            return [int(year) for year in years[now + 1 :]]
    return []


def warn_of_shocks(fit: Fit, later: MortalityData | None, shocks: Shocks | None) -> None:
    """Of a shock that was not marked, in the fit's own years or in those of a nowcast."""
    marked = [] if shocks is None else shocks.years.tolist()
    _warn_of_own(fit)
    if later is None:
        return
    origin = int(fit.data.years[origin_of(fit)])
    inside = (later.ages >= fit.data.ages[0]) & (later.ages <= fit.data.ages[-1])
    later = later.select(ages=later.ages[inside].tolist())
    counted = later.observed.any(axis=(0, 2)) & ~np.isin(later.years, marked)
    if years := years_from_shock(later, counted, since=origin + 1):
        message = Message(
            f"The reference's mortality in {years[0]} is far out of line with the years before, as in a pandemic, "
            "and now shapes the trend and all later rates. If it is passing, say so with ",
            Argument("shock_years", sorted([*marked, *(year for year in years if year < years[0] + 3)])),
            ".",
        )
        warn(message, ProjectionWarning)


def _warn_of_own(fit: Fit) -> None:
    data = fit.data
    years = years_from_shock(data, np.asarray((data.observed & (fit.weights > 0)).any(axis=(0, 2))))
    if not years or (years[0] in fit._named_years and fit.weights[:, years[0] - data.years[0]].max() >= 1):
        return
    message = Message(
        f"Mortality in {years[0]} is far out of line with the years before, as in a pandemic, and now shapes the "
        "trend, the volatility and the starting rates. To keep it out, fit with ",
        Argument("weights", {year: 0 for year in years if year < years[0] + 3}),
        Wording(": only a weight of zero does that"),
        ". To keep it in without this warning, fit with ",
        Argument("weights", {years[0]: 1}),
        ".",
    )
    warn(message, ProjectionWarning)
