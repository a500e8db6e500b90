"""`projmort.simulate`."""

from __future__ import annotations

import math
from numbers import Real
from typing import Literal

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import choice, count, seed_of
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.fitting.bootstrap import KINDS, Bootstrap, bootstrap
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Closure, as_closure
from projmort.simulation.history import History
from projmort.simulation.jump_off import require_sound, warn_of_thin_start
from projmort.simulation.plausibility import check_plausible
from projmort.simulation.result import Projection
from projmort.simulation.settings import Settings
from projmort.simulation.shocks import warn_of_shocks
from projmort.timeseries.priors import USUAL_PRIORS

USUAL_HALF_LIFE = 10.0
# Further back lie wars and epidemics, whose swings say little about today's.
_REFERENCE_YEARS = 50
_STARTING_YEARS = 5
# Enough for eighty years with a changing drift.
_EXACT_WORK = 1.1e8

Uncertainty = Literal["full", "dynamics", "process", "semiparametric", "residual"]


def simulate(
    fit: Fit,
    *,
    horizon: int = 50,
    paths: int = 10_000,
    seed: int | None = None,
    uncertainty: Uncertainty | Bootstrap = "full",
    reference: MortalityData | None = None,
    jump_off: Literal["fitted", "observed"] = "fitted",
    closure: Literal["kannisto", "hyperbolic"] | Closure = "kannisto",
    half_life: float | None = None,
    lookback: int | None = None,
    changing_drift: bool | None = None,
) -> Projection:
    """Simulate the `horizon` years after the data.

    uncertainty
        "process" holds all estimates fixed. "dynamics" adds the uncertainty of drifts, autoregressions and
        variances, and "full" that of the fitted effects as well. A `projmort.bootstrap`, or the name of its
        kind, takes the effects' uncertainty from refits.
    reference
        A longer history of the wider population, which informs the drift and its volatility.
    half_life
        The years in which a group's departure from the common trend halves; `math.inf` for trends that persist.
        By default 10 with random periods, while fixed periods keep their trends as published.
    lookback
        The period time series use only this many last years. By default all the data, or 50 with a reference.
    changing_drift
        Whether the drift itself wanders. By default it does with a reference, and with random periods
        unless `uncertainty` is "process".
    """
    if not isinstance(fit, Fit):
        raise SettingError(f"simulate takes the result of projmort.fit, not {type(fit).__name__}.")
    horizon, paths = count("horizon", horizon), count("paths", paths)
    limits.require("horizon", horizon, limits.HORIZON, "Cohort outcomes run past it by themselves.")
    limits.require("paths", paths, limits.PATHS, "Use fewer.")
    limits.require("paths times horizon", paths * horizon, limits.PATH_YEARS, "Use fewer of either.")
    seed = seed_of(seed)
    choice("jump_off", jump_off, ["fitted", "observed"])
    if not isinstance(reference, MortalityData | None):
        raise SettingError(
            f"reference must be MortalityData, from projmort.read, not {type(reference).__name__}."
        )
    if not isinstance(changing_drift, bool | None):
        raise SettingError(f"changing_drift must be True, False or None, not {changing_drift!r}.")
    random_periods = any(effect.random and effect.axis == "year" for effect in fit.model.effects)
    require_sound(fit)
    history = History(fit, None if lookback is None else count("lookback", lookback, 3))
    span = history.reference_span(_REFERENCE_YEARS)
    if reference is not None and isinstance(span, str):
        warn(f"The reference population is not used, because {span}.", ProjectionWarning)
    if changing_drift is None:
        changing_drift = (reference is not None and not isinstance(span, str)) or (
            random_periods and uncertainty != "process"
        )
    closure, half_life = as_closure(closure), _half_life(fit, half_life, random_periods)
    refits = _refits(fit, uncertainty, seed)
    settings = Settings(
        horizon=horizon,
        paths=paths,
        seed=seed,
        uncertainty=str(uncertainty) if refits is None else refits.kind,
        reference=reference,
        jump_off=jump_off,
        closure=closure,
        half_life=half_life,
        lookback=history.lookback,
        changing_drift=changing_drift,
        priors=USUAL_PRIORS,
        level_effects=history.level_effects(),
        reference_years=_REFERENCE_YEARS,
        starting_years=_STARTING_YEARS,
        exact_work=_EXACT_WORK,
        replicates=None if refits is None else refits._coefficients,
    )
    projection = Projection(fit, settings)
    with single_threaded_blas():
        check_plausible(projection._rates)
    warn_of_thin_start(fit, jump_off)
    warn_of_shocks(fit)
    return projection


def _half_life(fit: Fit, half_life: float | None, random_periods: bool) -> float:
    if half_life is None:
        return USUAL_HALF_LIFE if random_periods else math.inf
    if isinstance(half_life, bool) or not isinstance(half_life, Real) or not half_life > 0:
        raise SettingError(f"half_life must be a positive number of years or math.inf, not {half_life!r}.")
    own_cohorts = any(
        each.local and each.effect.axis == "cohort" and not each.prior for each in fit._effects.design.vectors
    )
    if own_cohorts and half_life < math.inf:
        warn(
            Message(
                "Each group's fixed cohort effects carry part of its trend, and for cohorts already seen that "
                "part does not fade. For coherent groups use ",
                Argument("cohort", "common"),
                " or random cohorts.",
            ),
            ProjectionWarning,
        )
    return float(half_life)


def _refits(fit: Fit, uncertainty: Uncertainty | Bootstrap, seed: int) -> Bootstrap | None:
    if isinstance(uncertainty, Bootstrap):
        if not uncertainty._belongs_to(fit):
            raise SettingError("The bootstrap was made from another fit.")
        return uncertainty
    choice("uncertainty", uncertainty, ["full", "dynamics", "process", *KINDS])
    return (
        bootstrap(fit, kind=uncertainty, seed=seed) if uncertainty in ("semiparametric", "residual") else None
    )
