"""Where a projection starts: its year, rates taken from the data, and checks on both."""

from __future__ import annotations

import numpy as np

from projmort._advice import IN_MODEL, Argument, Message
from projmort._arrays import Floats, spans
from projmort.errors import ModelError, ProjectionWarning, warn
from projmort.fitting.advice import shrinking
from projmort.fitting.result import Fit
from projmort.models.response import log_change, to_predictor_scale

_FEW_EMPTY = 0.05


def origin_of(fit: Fit) -> int:
    """The position of the last year that the fit knows: later ones had no weight, and are simulated."""
    cells = fit._cells
    known = cells.likelihood.used.any(axis=(0, 2))
    for series in fit._effects.series:
        if series.effect.axis == "year":
            known = known & series.seen
    if not known.any():
        raise ModelError(
            "No year has data in every group. Random periods, ",
            Argument("random", ["period"]),
            ", can bridge that.",
        )
    return int(np.flatnonzero(known)[-1])


def observed_start(fit: Fit, origin: int) -> tuple[Floats, Floats]:
    """Crude rates on the predictor's scale and their standard errors; NaN in cells without deaths or weight."""
    data = fit.data
    usable = (data.observed & (data.deaths > 0) & (fit.weights > 0))[:, origin]
    deaths = np.where(usable, data.deaths[:, origin], np.nan)
    return to_predictor_scale(fit.model.response, deaths / data.exposure[:, origin]), deaths**-0.5


def smoothed_start(fit: Fit, origin: int, most_years: int) -> tuple[Floats, Floats]:
    """For a model of changes: the last few years' deaths, each carried to the origin by the fitted changes."""
    data, cells = fit.data, fit._cells
    linked = np.asarray(cells.likelihood.used.any(axis=(0, 2)))
    first = origin
    while origin - first + 1 < most_years and linked[first]:
        first -= 1
    years = slice(first, origin + 1)
    level = np.cumsum(log_change(fit.model.response, cells.predictor + fit.offset)[:, years], axis=1)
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
    cells, data = fit._cells, fit.data
    design = fit._effects.design
    for effect in fit.model.effects:
        if effect.axis == "age" and (missing := ~fit._effects.estimated(effect).all(axis=0)).any():
            raise ModelError(
                f"Ages {spans(data.ages[missing])} have no usable data in some group, so {effect.name!r} is "
                "unknown there and cannot be projected. Try leaving them out, or ",
                shrinking(fit.model),
                ".",
            )
    if fit.converged:
        return
    if fit.model.family != "normal":
        # A cohort that runs away alone is thin, and is projected afresh.
        terms = [term for term in fit.model.terms if term.effect.axis == "cohort" and not design.products]
        rest = cells.predictor - sum(design.contribution(fit._effects.coefficients, term) for term in terms)
        if np.any(cells.likelihood.used & (rest + cells.likelihood.offset < -18)):
            raise ModelError("This fit cannot be projected. ", fit.notes[-1])
    warn(Message("The projection rests on a fit that did not converge. ", fit.notes[-1]), ProjectionWarning)


def warn_of_thin_start(fit: Fit, jump_off: str) -> None:
    data, cells = fit.data, fit._cells
    fitted = cells.likelihood.used.any(axis=(0, 2))
    unshared = [fitted & ~series.seen for series in fit._effects.series if series.effect.axis == "year"]
    if np.any(unshared):
        warn(
            Message(
                f"Some groups have no data in {spans(data.years[np.any(unshared, axis=0)])}. With fixed periods "
                "the time series use only the years that all groups have, and the projection starts from the "
                "last of those. Fit the groups apart, or use ",
                Argument("random", ["period"]),
                IN_MODEL,
                ".",
            ),
            ProjectionWarning,
        )
    if jump_off != "observed":
        return
    if (empty := np.mean(np.isnan(observed_start(fit, origin_of(fit))[0]))) > _FEW_EMPTY:
        warn(
            Message(
                f"{empty:.0%} of the last year's cells have no deaths and start from fitted rates, while the "
                "rest start from crude ones. That overstates mortality: use ",
                Argument("jump_off", "fitted"),
                ".",
            ),
            ProjectionWarning,
        )
