"""Summaries of simulated values, whose last axis is the path."""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Real

import numpy as np

from projmort._arrays import Bools, Floats, Ints, count, frozen, positions, quantile_levels
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.valuation import kernel

_Z = 1.96
# Below these numbers of paths, and of values, a sort is as quick as the compiled selection.
_LEAST_PATHS, _LEAST_VALUES = 500, 100_000


def neighbours(levels: Iterable[float], paths: int) -> tuple[Ints, Ints, Floats]:
    """For NumPy's default quantiles: the ranks on either side of each, and how far it lies from the first."""
    rank = np.fromiter(levels, np.float64) * (paths - 1)
    below = np.floor(rank).astype(np.int64)
    return below, np.ceil(rank).astype(np.int64), rank - below


def sample_quantiles(values: Floats, levels: Iterable[float]) -> Floats:
    below, above, way = neighbours(levels, values.shape[-1])
    low, high = np.split(order_statistics(values, np.concatenate([below, above])), 2, axis=-1)
    quantiles: Floats = low + way * (high - low)
    return quantiles


def _compiled(values: Floats) -> bool:
    large = values.shape[-1] >= _LEAST_PATHS and values.size >= _LEAST_VALUES
    return large and values.dtype == np.float64 and kernel.at_hand()


def order_statistics(values: Floats, ranks: Ints) -> Floats:
    """In NumPy one vectorised sort beats repeated selection."""
    if not _compiled(values):
        return np.sort(values, axis=-1)[..., ranks]
    from projmort.valuation.kernel import selection

    rows, (distinct, places) = values.reshape(-1, values.shape[-1]), np.unique(ranks, return_inverse=True)
    found, failed = selection.order_statistics(rows, distinct)
    found[failed] = np.sort(rows[failed], axis=-1)[:, distinct]
    return found[:, places].reshape(*values.shape[:-1], len(ranks))


def between(values: Floats, low: Floats, high: Floats) -> tuple[Ints, Ints, Floats]:
    """For each row: how many values are at most `low`, and how many and which lie strictly inside the bounds.

    The rows of the last are filled up with infinity.
    """
    if _compiled(values):
        from projmort.valuation.kernel import selection

        return selection.between(values, low, high)
    inside = (values > low[:, None]) & (values < high[:, None])
    counts = np.count_nonzero(inside, axis=1)
    kept = np.full((len(values), counts.max() + 1), np.inf)
    kept[np.arange(kept.shape[1]) < counts[:, None]] = values[inside]
    return np.count_nonzero(values <= low[:, None], axis=1), counts, kept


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
    return errors_between(sample_quantiles(values, np.nan_to_num(brackets).ravel()), brackets)


def errors_between(quantiles: Floats, brackets: Floats) -> Floats:
    """From the `quantiles` at the levels of the `brackets`."""
    low, high = np.split(quantiles, 2, axis=-1)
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


def within(values: Floats, low: float, high: float) -> Bools:
    return (values > low) & (values < high)


def share_within(values: Floats, low: float, high: float) -> Floats:
    return np.asarray(within(values, low, high).mean(axis=-1, keepdims=True))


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
