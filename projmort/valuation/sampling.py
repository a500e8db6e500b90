"""Summaries of simulated values, whose last axis is the path."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real

import numpy as np

from projmort._arrays import Floats, Ints, count, frozen, positions, quantile_levels
from projmort.errors import ProjectionWarning, SettingError, warn

_Z = 1.96


def sample_quantiles(values: Floats, levels: Iterable[float]) -> Floats:
    """NumPy's default quantiles. One vectorised sort beats its repeated selection."""
    ordered = np.sort(values, axis=-1)
    rank = np.fromiter(levels, np.float64) * (values.shape[-1] - 1)
    below = np.floor(rank).astype(np.int64)
    low, high = ordered[..., below], ordered[..., np.ceil(rank).astype(np.int64)]
    quantiles: Floats = low + (rank - below) * (high - low)
    return quantiles


def error_brackets(levels: list[float], paths: int) -> Floats:
    """The levels whose sample quantiles enclose each true one 95% of the time; NaN if they leave the sample."""
    centre = np.array(levels)
    reach = _Z * np.sqrt(centre * (1 - centre) / paths)
    inside = (centre - reach > 0) & (centre + reach < 1)
    if not inside.all():
        warn(
            f"{paths:,} path(s) are too few to tell the Monte Carlo error at levels {centre[~inside].tolist()}, "
            "so it is NaN. Simulate enough for at least ten paths to lie beyond each level.",
            ProjectionWarning,
        )
    return np.where(inside, [centre - reach, centre + reach], np.nan)


def quantile_errors(values: Floats, brackets: Floats) -> Floats:
    low, high = np.split(sample_quantiles(values, np.nan_to_num(brackets).ravel()), 2, axis=-1)
    return np.where(np.isnan(brackets[0]), np.nan, (high - low) / (2 * _Z))


def interval(above: float | None, below: float | None) -> tuple[float, float]:
    if above is None and below is None:
        raise SettingError("probability takes above, below or both.")
    for name, value in (("above", above), ("below", below)):
        if value is not None and (isinstance(value, bool) or not isinstance(value, Real) or value != value):
            raise SettingError(f"{name} must be a number, not {value!r}.")
    low, high = -np.inf if above is None else float(above), np.inf if below is None else float(below)
    if low >= high:
        raise SettingError(f"No value is both above {low:g} and below {high:g}. Ask for each tail by itself.")
    return low, high


def share_within(values: Floats, low: float, high: float) -> Floats:
    return np.asarray(((values > low) & (values < high)).mean(axis=-1, keepdims=True))


def one_level(level: object) -> float:
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 <= float(level) <= 1:
        raise SettingError(f"level must be one number between 0 and 1, such as 0.5 or 0.995, not {level!r}.")
    return quantile_levels([float(level)])[0]


def level_or_paths(
    level: float | None, path: int | Iterable[int] | None, numbers: Ints
) -> tuple[float, Ints | None]:
    """The level asked for, by default the median; and where the paths asked for stand among `numbers`."""
    if path is None:
        return 0.5 if level is None else one_level(level), None
    if level is not None:
        raise SettingError("Give level for a quantile of the rates or path for a simulated future, not both.")
    listed = path if isinstance(path, Iterable) else [count("path", path, 0)]
    return 0.5, frozen(positions("paths", listed, numbers))
