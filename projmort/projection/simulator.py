"""`projmort.simulate`."""

from __future__ import annotations

import math
from numbers import Real
from typing import Literal

from projmort import limits
from projmort._arrays import choice, count, seed_of
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.fitting.bootstrap import KINDS, Bootstrap, bootstrap
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Closure, as_closure
from projmort.projection.jump_off import require_sound, warn_of_shocks, warn_of_thin_start
from projmort.projection.plausibility import check_plausible
from projmort.projection.result import Projection
from projmort.projection.settings import Settings

USUAL_HALF_LIFE = 10.0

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
    if changing_drift is None:
        changing_drift = reference is not None or (random_periods and uncertainty != "process")
    closure, half_life = as_closure(closure), _half_life(fit, half_life, random_periods)
    require_sound(fit)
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
        lookback=None if lookback is None else count("lookback", lookback, 3),
        changing_drift=changing_drift,
        replicates=None if refits is None else refits._coefficients,
    )
    projection = Projection(fit, settings)
    with single_threaded_blas():
        check_plausible(projection._surface)
    warn_of_thin_start(fit, jump_off)
    warn_of_shocks(fit)
    return projection


def _half_life(fit: Fit, half_life: float | None, random_periods: bool) -> float:
    if half_life is None:
        return USUAL_HALF_LIFE if random_periods else math.inf
    if isinstance(half_life, bool) or not isinstance(half_life, Real) or not half_life > 0:
        raise SettingError(f"half_life must be a positive number of years or math.inf, not {half_life!r}.")
    own_cohorts = any(
        each.local and each.effect.axis == "cohort" and not each.prior for each in fit._optimum.design.vectors
    )
    if own_cohorts and half_life < math.inf:
        warn(
            "Each group's fixed cohort effects carry part of its trend, and for cohorts already seen that part does "
            "not fade. For coherent groups use cohort='common' or random cohorts.",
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
