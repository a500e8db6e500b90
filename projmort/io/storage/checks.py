"""What loaded results must satisfy, where their own constructors trust the caller. A breach is a ValueError."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from projmort import limits
from projmort._arrays import Floats, Ints, choice, count
from projmort._stored import Stored
from projmort.data.mortality_data import MortalityData
from projmort.fitting.bootstrap import KINDS, Bootstrap
from projmort.fitting.result import Fit
from projmort.simulation.settings import Settings
from projmort.simulation.simulator import Uncertainty
from projmort.timeseries.priors import Priors

_DAMAGED = "The file is damaged."
# Far beyond any real data: they only keep tables by single age and by year small.
_OLDEST_AGE, _LATEST_YEAR = 1000, 10_000


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def _is_a(value: Any, hint: Any) -> bool:
    origin, parts = get_origin(hint), get_args(hint)
    if hint in (Floats, Ints):
        return isinstance(value, np.ndarray) and value.dtype == (np.float64 if hint == Floats else np.int64)
    if origin in (Union, UnionType):
        return any(_is_a(value, part) for part in parts)
    if origin is Literal:
        return isinstance(value, str) and value in parts
    if origin is tuple:
        return isinstance(value, tuple) and all(_is_a(each, parts[0]) for each in value)
    if origin is Mapping:
        return isinstance(value, Mapping) and all(_is_a(each, parts[1]) for each in value.values())
    if getattr(hint, "_is_protocol", False):
        return isinstance(value, Stored) and all(hasattr(value, name) for name in dir(hint) if name[0] != "_")
    if hint in (int, float):
        return type(value) in (int, hint)
    return isinstance(value, origin or hint)


def require_types(kind: type, values: Mapping[str, Any]) -> None:
    hints = get_type_hints(kind)
    for name, value in values.items():
        _require(_is_a(value, hints[name]), f"{name.lstrip('_')!r} of its {kind.__name__} has the wrong type")


def _data(data: MortalityData) -> None:
    for name, axis, most in (("years", data.years, _LATEST_YEAR), ("ages", data.ages, _OLDEST_AGE)):
        in_range = axis.ndim == 1 and axis.size and axis.min() >= -most and axis.max() <= most
        _require(in_range and (np.diff(axis) > 0).all(), f"its {name} are out of order or out of range")
    _require(0 < len(set(map(str, data.groups))) == len(data.groups), "its groups are not distinct")
    shape = (len(data.groups), len(data.years), len(data.ages))
    _require(
        data.deaths.shape == data.exposure.shape == shape, "its deaths and exposures do not fill the grid"
    )
    limits.require("The number of cells", data.deaths.size, limits.CELLS, _DAMAGED)
    for values in (data.deaths, data.exposure):
        _require(not np.any((values < 0) | np.isinf(values)), "some deaths or exposures are impossible")
    closed = data.widths[: -1 if data.open_age is not None else None]
    _require(
        data.widths.shape == data.ages.shape
        and data.ages[0] >= 0
        and data.widths[-1] > 0
        and np.isin(closed, np.arange(1, _OLDEST_AGE)).all()
        and (data.widths[:-1] <= np.diff(data.ages)).all(),
        "its age intervals overlap or are not whole years",
    )


def require_fitted_grid(data: MortalityData) -> None:
    whole = (np.diff(data.years) == 1).all() and (np.diff(data.ages) == data.widths[:-1]).all()
    _require(whole and data.open_age is None, "its fitted years or ages have a gap or an open end")


def _fit(fit: Fit) -> None:
    for name in ("weights", "offset", "_dispersion"):
        values = getattr(fit, name)
        suits = values.shape == fit.data.deaths.shape and np.isfinite(values).all()
        _require(suits, f"{name.lstrip('_')!r} does not have a number for each cell")
    _require(fit.weights.min() >= 0 and fit._dispersion.min() > 0, "a weight or a dispersion is negative")
    _require(fit.converged or fit.notes, "it does not say why the fit did not converge")
    for name, (variance, *partials) in fit._hyperparameters.items():
        stationary = 0 < variance < np.inf and all(abs(partial) < 1 for partial in partials)
        _require(stationary, f"the variance or the autocorrelations of {name!r} are impossible")
    sizes = {
        each.name: 1 + each.prior.order for each in fit._effects.design.vectors if each.prior is not None
    }
    given = {name: len(values) for name, values in fit._hyperparameters.items()}
    _require(given == sizes, "its variances are not those of its model")


def _settings(settings: Settings) -> None:
    horizon, paths = count("horizon", settings.horizon), count("paths", settings.paths)
    limits.require("horizon", horizon, limits.HORIZON, _DAMAGED)
    limits.require("paths", paths, limits.PATHS, _DAMAGED)
    limits.require("paths times horizon", paths * horizon, limits.PATH_YEARS, _DAMAGED)
    count("seed", settings.seed, 0)
    count("reference_years", settings.reference_years)
    count("starting_years", settings.starting_years)
    choice("uncertainty", settings.uncertainty, get_args(Uncertainty))
    choice("jump_off", settings.jump_off, ["fitted", "observed"])
    half_lives = (settings.half_life, settings.sex_half_life, settings.pair_half_life)
    _require(all(each is None or each > 0 for each in half_lives), "its half-life is not positive")
    _require(settings.lookback is None or settings.lookback >= 3, "its look-back is too short")
    _require((settings.replicates is not None) == (settings.uncertainty in KINDS), "its refits do not match")


def _priors(priors: Priors) -> None:
    sizes = np.array([priors.level, priors.shape, priors.deviation])
    proper = sizes.shape == (3, 3) and sizes.min() > 0 and len(priors.rho) == 2 and priors.rho[1] > 0
    _require(proper and 0 <= priors.persistence < 1, "its priors are impossible")


def _bootstrap(bootstrap: Bootstrap) -> None:
    choice("kind", bootstrap.kind, KINDS)
    _require(len(bootstrap._parameters) == bootstrap.refits, "its refits do not all have parameters")


RULES: dict[type, Callable[[Any], None]] = {
    MortalityData: _data,
    Fit: _fit,
    Settings: _settings,
    Bootstrap: _bootstrap,
    Priors: _priors,
}
