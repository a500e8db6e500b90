"""A last look at the first years of the paths, for models that fit the past well and extrapolate it wildly."""

from __future__ import annotations

import numpy as np

from projmort._arrays import Floats, spans
from projmort._threads import thread_map
from projmort.errors import ModelError, ProjectionWarning, warn
from projmort.fitting.advice import shrinking
from projmort.projection.surface import Surface

_YEARS = 10
_MOST_GROUPS, _PATHS = 12, 200
# In log rate, for the median's move and for the spread: past the first is doubtful, past the second absurd.
_DOUBTFUL, _ABSURD = 1.5, 5.0


def check_plausible(surface: Surface) -> None:
    fit = surface.plan.fit
    year = min(surface.origin + _YEARS, surface.last_year)
    ages, rows = range(surface.first_age, surface.top_age + 1), fit.data.ages - surface.first_age
    groups = np.unique(np.linspace(0, len(fit.data.groups) - 1, _MOST_GROUPS).round().astype(int))
    last_fitted = fit._optimum.log_rates[:, surface.plan.origin]

    def departures(group: int) -> Floats:
        values = surface.chosen(group, np.arange(min(surface.paths, _PATHS)), year).log_rates(
            ages, range(year, year + 1)
        )
        move = np.abs(np.median(values[rows, 0], axis=1) - last_fitted[group])
        largest: Floats = np.fmax(move, values[rows, 0].std(axis=1))
        return largest

    worst = np.max(thread_map(departures, groups.tolist()), axis=0)
    if worst.max() <= _DOUBTFUL:
        return
    cause = f"The data are too thin for it: try fewer ages, merged groups, or {shrinking(fit.model)}"
    if surface.plan.design.products and any(effect.axis == "cohort" for effect in fit.model.effects):
        cause = (
            "Its period and cohort trends cancel in the data and not beyond them: try zero_cohort_trend=True"
        )
        cause += " in projmort.model"
    message = (
        f"By {year} the rates of {fit.model.name} at ages {spans(fit.data.ages[worst > _DOUBTFUL])} move or spread "
        f"by a factor of up to {np.exp(min(worst.max(), 30)):,.0f}. {cause}."
    )
    if worst.max() > _ABSURD:
        raise ModelError(f"This fit cannot be projected. {message}")
    warn(message, ProjectionWarning)
