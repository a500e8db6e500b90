"""`projmort.simulate`."""

from __future__ import annotations

import math
from collections.abc import Iterable
from numbers import Real
from typing import Literal

import numpy as np

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import choice, count, seed_of, spans, whole_numbers
from projmort._threads import single_threaded_blas
from projmort.data.mortality_data import MortalityData
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.fitting.bootstrap import KINDS, Bootstrap, bootstrap
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Closure, as_closure
from projmort.simulation.averaging import Fits, Weights, averaged
from projmort.simulation.defaults import defaults_for
from projmort.simulation.excess import Shocks, bridged, set_aside
from projmort.simulation.history import History
from projmort.simulation.jump_off import require_sound, warn_of_thin_start
from projmort.simulation.plausibility import check_plausible
from projmort.simulation.result import Projection
from projmort.simulation.settings import Settings
from projmort.simulation.shocks import warn_of_shocks

# Further back lie wars and epidemics, whose swings say little about today's.
_REFERENCE_YEARS = 50
_STARTING_YEARS = 5

Uncertainty = Literal["full", "dynamics", "process", "semiparametric", "residual"]


def simulate(
    fit: Fit | Fits,
    *,
    horizon: int = 50,
    paths: int = 10_000,
    seed: int | None = None,
    uncertainty: Uncertainty | Bootstrap = "full",
    reference: MortalityData | None = None,
    jump_off: Literal["fitted", "observed"] = "fitted",
    closure: Literal["tapered", "kannisto", "hyperbolic"] | Closure | None = None,
    half_life: float | None = None,
    lookback: int | None = None,
    changing_drift: bool | None = None,
    sex_half_life: float | None = None,
    pair_half_life: float | None = None,
    nowcast: bool = False,
    shock_years: Iterable[int] | None = None,
    shock_half_life: float = 0.0,
    defaults: Literal["0.1", "0.2"] | None = None,
    weights: Weights | None = None,
) -> Projection:
    """Simulate the `horizon` years after the data.

    Parameters
    ----------
    fit
        The result of `projmort.fit`; or a list or mapping of them, for an average in which each path follows one.
    horizon, paths
        The number of years to project, and of futures to simulate.
    seed
        The same seed gives the same paths. Without one, a fresh seed is kept in the result's `settings`.
    uncertainty
        "process" holds all estimates fixed. "dynamics" adds the uncertainty of drifts, autoregressions and
        variances, and "full" that of the fitted effects as well. A `projmort.bootstrap`, or the name of its
        kind, takes the effects' uncertainty from refits.
    reference
        A longer history of the wider population, which informs the drift and its volatility.
    jump_off
        Whether the paths start from the last year's fitted rates or its observed ones.
    closure
        How rates go on above the fitted ages; by default "tapered".
    half_life
        The years in which a group's departure from the common trend halves; `math.inf` for trends that persist.
        By default 10 with random periods, while fixed periods keep their trends as published.
    lookback
        The period time series use only this many last years. By default all the data, or 50 with a reference.
    changing_drift
        Whether the drift itself wanders. By default it does with a reference, and with random periods
        unless `uncertainty` is "process".
    sex_half_life, pair_half_life
        With both sexes: as `half_life`, for each sex's departure from the common trend, and for that of one sex
        within one group. By default they are `half_life`.
    nowcast
        Condition the paths on the reference's years after the fit's last.
    shock_years
        Years whose excess mortality is passing. It shows in their rates, but not in the trend or the volatility.
        If the fit gave them weight, the model is fitted again without them, and that is the projection's `fit`.
    shock_half_life
        The years in which the last shock year's excess halves. With 0 it is gone the next year, and with
        `math.inf` it stays.
    defaults
        The release whose closure and priors to use. By default the latest, but the model "default-0.1" brings
        those of "0.1", and so gives that release's paths.
    weights
        Of several fits, equal by default: a list, a mapping from their labels, or the table of `projmort.backtest`,
        which gives those that would have scored best.

    Returns
    -------
    Projection
        Whose methods give outcomes on each path.

    Raises
    ------
    SettingError
        If an argument cannot be used.
    DataError
        If the reference lacks the ages or years that it is needed for.
    ModelError
        If the fit cannot be projected, or its projection is absurd.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9])
    >>> projection = pm.simulate(pm.fit(data), horizon=10, paths=200, seed=1)
    >>> projection.life_expectancy(ages=[65], years=[2029]).quantiles().shape
    (2, 3)
    """
    options = {name: value for name, value in locals().items() if name not in ("fit", "weights")}
    if not isinstance(fit, Fit) or weights is not None:
        return averaged(fit, weights, simulate, options)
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
    if not isinstance(nowcast, bool):
        raise SettingError(f"nowcast must be True or False, not {nowcast!r}.")
    fit, shocks = _shocks(fit, reference, shock_years, shock_half_life, uncertainty)
    require_sound(fit)
    history = History(fit, None if lookback is None else count("lookback", lookback, 3))
    span = history.reference_span(_REFERENCE_YEARS)
    origin = int(fit.data.years[history.origin])
    reference, later = _divided(reference, origin, span, nowcast, shocks)
    if reference is not None and isinstance(span, str) and later is None:
        warn(f"The reference population is not used, because {span}.", ProjectionWarning)
    if changing_drift is None:
        changing_drift = (reference is not None and not isinstance(span, str)) or (
            random_periods and uncertainty != "process"
        )
    usual = defaults_for(defaults, fit.model)
    closure = usual.closure if closure is None else as_closure(closure)
    half_life = _half_life(fit, half_life, usual.half_life if random_periods else math.inf)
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
        priors=usual.priors,
        level_effects=history.level_effects(),
        reference_years=_REFERENCE_YEARS,
        starting_years=_STARTING_YEARS,
        exact_work=usual.exact_work,
        sex_half_life=_years("sex_half_life", sex_half_life),
        pair_half_life=_years("pair_half_life", pair_half_life),
        later=later,
        shocks=shocks,
        replicates=None if refits is None else refits._coefficients,
    )
    projection = Projection(fit, settings)
    with single_threaded_blas():
        check_plausible(projection)
    warn_of_thin_start(fit, jump_off)
    warn_of_shocks(fit, later, shocks)
    return projection


def _shocks(
    fit: Fit,
    reference: MortalityData | None,
    years: Iterable[int] | None,
    half_life: float,
    uncertainty: object,
) -> tuple[Fit, Shocks | None]:
    half_life = 0.0 if half_life == 0 else _years("shock_half_life", half_life) or 0.0
    if isinstance(years, Iterable) and not isinstance(years, str):
        years = list(years) or None
    if years is None:
        if half_life:
            raise SettingError("A shock's half-life needs its years: give ", Argument("shock_years"), " too.")
        return fit, None
    marked = whole_numbers("shock_years", years)
    known = np.union1d(fit.data.years, fit.data.years if reference is None else reference.years)
    if unknown := spans(np.setdiff1d(marked, known)):
        message = f"The shock years {unknown} are in neither the data nor a reference, so no shock can show in them."
        warn(message, ProjectionWarning)
    without, shocks = set_aside(fit, marked, half_life)
    if without is not fit and isinstance(uncertainty, Bootstrap):
        raise SettingError(
            "The model must be fitted again without the shock years, so the bootstrap no longer belongs to it. Give ",
            Argument("uncertainty", uncertainty.kind),
            ".",
        )
    return without, shocks


def _divided(
    reference: MortalityData | None,
    origin: int,
    span: tuple[int, int] | str,
    nowcast: bool,
    shocks: Shocks | None,
) -> tuple[MortalityData | None, MortalityData | None]:
    """The reference as a history, up to the origin; and as later years, if there is to be a nowcast."""
    if reference is None:
        if nowcast:
            raise SettingError(
                "A nowcast needs the later years of a wider population, as ", Argument("reference"), "."
            )
        return None, None
    years = reference.years[reference.observed.any(axis=(0, 2))]
    if years[-1] > origin and not nowcast:
        message = Message(
            f"The reference's years {spans(years[years > origin])}, after those of the fit, are not used. ",
            Argument("nowcast", True),
            " brings the projection up to date with them. Mark any pandemic years with ",
            Argument("shock_years"),
            ".",
        )
        warn(message, ProjectionWarning)
    if shocks is not None:
        reference = bridged(reference, shocks.years, origin)
    if nowcast and not isinstance(span, str) and years[0] >= span[1]:
        return None, reference
    earlier = reference.select(years=reference.years[reference.years <= max(origin, years[0])].tolist())
    return earlier, reference if nowcast else None


def _years(name: str, value: float | None) -> float | None:
    if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or not value > 0):
        raise SettingError(f"{name} must be a positive number of years or math.inf, not {value!r}.")
    return None if value is None else float(value)


def _half_life(fit: Fit, half_life: float | None, usual: float) -> float:
    if (half_life := _years("half_life", half_life)) is None:
        return usual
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
