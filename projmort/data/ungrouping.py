"""Age bands to single ages, by a penalised composite link model on each group and year."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from projmort import limits
from projmort._arrays import Floats
from projmort.data.counts import AnyCounts
from projmort.errors import DataError, DataWarning, warn

# Penalties on second differences. Cohort sizes are uneven, so exposures follow their bands closely; log rates
# are nearly straight, and should not follow the noise in a few deaths.
_EXPOSURE_PENALTY = 100.0
_RATE_PENALTY = 1000.0
# Exposures are scaled to this mean per band, so that their unit does not change the result.
_EXPOSURE_SCALE = 10_000.0
_MOST_STEPS = 60
_CHUNK = 100
# Deaths at ages 0 to 14 for each death under five, in round figures for a population of low mortality.
_CHILD_DEATHS = np.array([0.8, 0.09, 0.05, 0.035, 0.025, *[0.018] * 10])


def child_deaths(first_age: int, width: float) -> Floats | None:
    """The usual shares of deaths by single age, if this band holds infants together with other children."""
    if first_age != 0 or not 1 < width <= len(_CHILD_DEATHS):
        return None
    shares: Floats = _CHILD_DEATHS[: int(width)] / _CHILD_DEATHS[: int(width)].sum()
    return shares


def _smooth(counts: Floats, base: Floats, members: Floats, penalty: float) -> Floats:
    """base * exp(eta), whose band sums fit `counts` as Poisson means while eta stays smooth in age.

    `counts` is (row, band) with NaN where unknown, `base` (row, age), and `members` (band, age) is 0 or 1.
    """
    ages = members.shape[1]
    known = np.isfinite(counts) & (base @ members.T > 0)
    counts = np.where(known, counts, 0.0)
    second, first = (np.diff(np.eye(ages), order, axis=0) for order in (2, 1))
    # The slight penalty on slopes keeps eta finite when all deaths fall in the first or last band.
    roughness = penalty * second.T @ second + first.T @ first
    offered = np.where(known, base @ members.T, 0.0).sum(axis=1, keepdims=True)
    level = (counts.sum(axis=1, keepdims=True) + 0.5) / np.where(offered > 0, offered, 1.0)
    eta = np.log(level) + np.zeros(ages)
    for _ in range(_MOST_STEPS):
        fitted = base * np.exp(eta)
        means = np.maximum(fitted @ members.T, 1e-100)
        slopes = fitted[:, None, :] * members * known[:, :, None]
        score = np.einsum("rba,rb->ra", slopes, counts / means - 1) - eta @ roughness
        information = (
            slopes.transpose(0, 2, 1) @ (slopes / means[:, :, None]) + roughness + 1e-6 * np.eye(ages)
        )
        step = np.linalg.solve(information, score[..., None])[..., 0] * counts.any(axis=1, keepdims=True)
        longest = np.abs(step).max(axis=1, keepdims=True)
        eta += step / np.maximum(longest, 1.0)
        if longest.max() < 1e-6:
            break
    smoothed: Floats = base * np.exp(eta)
    return smoothed


def _split(totals: Floats, shape: Floats, members: Floats) -> Floats:
    """Share each band's total among its ages in proportion to `shape`, or evenly where that is nil."""
    band = members.argmax(axis=0)
    shape = np.where((shape @ members.T)[:, band] > 0, shape, 1.0) * members.any(axis=0)
    shared: Floats = totals[:, band] * (shape / (shape @ members.T)[:, band])
    return shared


def _single_ages(
    deaths: Floats, exposure: Floats, members: Floats, first: Floats | None
) -> tuple[Floats, Floats]:
    """`first` shares out the deaths of a first band that holds infants."""
    known = np.isfinite(exposure)
    mean = np.where(known, exposure, 0.0).sum(axis=1, keepdims=True) / np.maximum(
        known.sum(axis=1, keepdims=True), 1
    )
    scaled = exposure / np.where(mean > 0, mean, 1.0) * _EXPOSURE_SCALE
    lives = _split(
        exposure,
        _smooth(scaled, np.ones((len(scaled), members.shape[1])), members, _EXPOSURE_PENALTY),
        members,
    )
    counts = deaths.copy()
    if first is not None:
        # Infant mortality is no part of a smooth curve.
        counts[:, 0] = np.nan
    shape = _smooth(counts, np.nan_to_num(lives), members, _RATE_PENALTY)
    if first is not None:
        shape[:, : len(first)] = first * np.nan_to_num(lives[:, : len(first)])
    return _split(deaths, shape, members), lives


def ungroup(data: AnyCounts) -> AnyCounts:
    if not data.banded:
        return data
    closed = np.isfinite(data.widths)
    lower, widths = data.ages[closed], data.widths[closed]
    if len(lower) < 2:
        raise DataError("One band gives no shape to split it by. Ungroup before selecting ages.")
    ages = np.arange(lower[0], int(lower[-1] + widths[-1]))
    limits.require(
        "The number of cells",
        data.deaths[..., 0].size * len(ages),
        limits.CELLS,
        "Select fewer groups or years.",
    )
    members = ((ages >= lower[:, None]) & (ages < (lower + widths)[:, None])).astype(np.float64)
    deaths, exposure = (
        values[..., closed].reshape(-1, len(lower)) for values in (data.deaths, data.exposure)
    )
    first, assumed = child_deaths(lower[0], widths[0]), []
    if first is not None:
        assumed.append(
            f"The band 0-{len(first) - 1} does not tell infants from other children, so about {first[0]:.0%} of "
            "its deaths were put at age 0, as is usual where mortality is low."
        )
        warn(assumed[0], DataWarning)
    elif lower[0] == 0 and widths[0] == 1:
        first = np.ones(1)
    chunks = [
        _single_ages(deaths[start : start + _CHUNK], exposure[start : start + _CHUNK], members, first)
        for start in range(0, len(deaths), _CHUNK)
    ]
    covered = members.any(axis=0)

    def whole(part: int, banded: Floats) -> Floats:
        single = np.concatenate([chunk[part] for chunk in chunks])[:, covered]
        return np.concatenate([single.reshape(*banded.shape[:2], -1), banded[..., ~closed]], axis=-1)

    return replace(
        data,
        deaths=whole(0, data.deaths),
        exposure=whole(1, data.exposure),
        ages=np.r_[ages[covered], data.ages[~closed]],
        widths=np.r_[np.ones(covered.sum()), data.widths[~closed]],
        notes=(
            *data.notes,
            "Bands were split into single ages by smoothing. The figures are estimates, smoother than real "
            "counts: they show no single cohort, and dispersion estimated from them is too low.",
            *assumed,
        ),
    )
