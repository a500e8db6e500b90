"""A last look at a few paths, for models that fit the past well and extrapolate it wildly."""

from __future__ import annotations

import numpy as np

from projmort._advice import IN_MODEL, Argument, Message
from projmort._arrays import Floats, Ints, spans
from projmort._threads import thread_map
from projmort.errors import ModelError, ProjectionWarning, warn
from projmort.fitting.advice import shrinking
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.result import Projection

_NEAR, _FAR = 10, 50
_MOST_GROUPS, _PATHS = 12, 200
# In log rate, for the median's move and for the spread in the near term: past one is doubtful, past the other absurd.
_DOUBTFUL, _ABSURD = 1.5, 5.0
# In log rate a year over the long term: the median's departure from the past trend, and the spread.
_BREAK, _VAGUE = 0.02, 0.035


def check_plausible(projection: Projection) -> None:
    ((_, rates),) = projection._members
    fit = rates.fit
    years = [min(rates.origin + ahead, rates.last_year) for ahead in (_NEAR, _FAR)]
    ages, rows = range(rates.ages[0], rates.top_age + 1), fit.data.ages - rates.ages[0]
    groups = np.unique(np.linspace(0, len(fit.data.groups) - 1, _MOST_GROUPS).round().astype(int))

    @np.errstate(over="ignore", invalid="ignore")
    def summary(group: int) -> Floats:
        block = rates.chosen(group, np.arange(min(rates.path_count, _PATHS)), years[1])
        values = np.array([block.log_rates(ages, range(year, year + 1))[rows, 0] for year in years])
        return np.array([np.median(values, axis=-1), values.std(axis=-1)])

    # Each has axes (near or far, group, age).
    medians, spreads = np.stack(thread_map(summary, groups.tolist()), axis=2)
    moves = np.abs(medians[0] - fit._cells.log_rates[groups, rates.setup.origin])
    worst = np.fmax(moves, np.nan_to_num(spreads[0], nan=np.inf)).max(axis=0)
    if worst.max() > _DOUBTFUL:
        _report_wild(rates, years[0], worst)
    elif years[1] - years[0] >= _NEAR:
        _check_trend(rates, groups, (medians[1] - medians[0]) / (years[1] - years[0]))
        _check_spread(rates, years[1], spreads[1].max(axis=0) / (years[1] - rates.origin))


def _report_wild(rates: SimulatedRates, year: int, worst: Floats) -> None:
    fit = rates.fit
    cause = "The data are too thin for it: try fewer ages, merged groups, or a simpler model"
    if not all(effect.random for effect in fit.model.effects if effect.axis):
        cause = Message(cause, ", or ", shrinking(fit.model))
    if rates.setup.design.products and any(effect.axis == "cohort" for effect in fit.model.effects):
        cause = "Its period and cohort trends cancel in the data and not beyond them: "
        cause = Message(cause, "try ", Argument("zero_cohort_trend", True), IN_MODEL)
    message = Message(
        f"By {year} the rates of {fit.model.name} at ages {spans(fit.data.ages[worst > _DOUBTFUL])} "
        f"move or spread by a factor of up to {np.exp(min(worst.max(), 30)):,.0f}. ",
        cause,
        ".",
    )
    if worst.max() > _ABSURD:
        raise ModelError("This fit cannot be projected. ", message)
    warn(message, ProjectionWarning)


def _check_trend(rates: SimulatedRates, groups: Ints, projected: Floats) -> None:
    """Cohort effects can take on a trend that the periods cancel in the data, and that emerges only later."""
    fit, settings = rates.fit, rates.settings
    if settings.lookback is not None or not any(effect.axis == "cohort" for effect in fit.model.effects):
        return
    steps = np.diff(fit._cells.log_rates[groups, : rates.setup.origin + 1], axis=1)
    deaths = np.nansum(fit.data.deaths[groups], axis=1)
    weights = np.isfinite(steps) * deaths[:, None]
    # With few deaths the past trend is too rough to hold anything against.
    if deaths.sum() < 10_000 or not weights.any():
        return
    past, future = -np.average(np.nan_to_num(steps), weights=weights), -np.average(projected, weights=deaths)
    if abs(future - past) > _BREAK:
        warn(
            Message(
                f"In the long run {fit.model.name} improves by {future:.1%} a year, against {past:.1%} in the "
                "data. Its cohort effects may carry a trend that the periods cancel only in the past. Compare "
                "it with ",
                Argument("cohort", "none"),
                IN_MODEL,
                ".",
            ),
            ProjectionWarning,
        )


def _check_spread(rates: SimulatedRates, year: int, yearly: Floats) -> None:
    if yearly.max() > _VAGUE:
        warn(
            Message(
                f"The data say little of the trend at ages {spans(rates.fit.data.ages[yearly > _VAGUE])}: "
                f"to {year} it is uncertain by up to {yearly.max():.1%} a year, so the far tails are not "
                "credible. Give a wider population as ",
                Argument("reference"),
                ", merge groups, or use fewer ages.",
            ),
            ProjectionWarning,
        )
