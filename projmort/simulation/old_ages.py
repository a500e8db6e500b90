"""The tapered closure of a projection: an age-period-cohort model above the top fitted age X.

    log m[x, t] = base[x] + w[x] level[t] + f[x] cohort[t - (x - X)] + e[x] error[t]

`level` is the mean log rate at the top fitted ages, and w tapers it off. `cohort` is what the level leaves unexplained
at age X, so it goes on along the diagonals, and fades as f, the square of the taper from X. `error` is a random walk
that all groups share. `base` is the curve of `Tapered` through the last fitted years, corrected by any deaths that
were observed above X. A sex's groups share that correction and their tilt, so they converge in the order they have.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from projmort._arrays import Floats, Ints, frozen
from projmort.data import strata
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Tapered
from projmort.simulation.old_deaths import correction
from projmort.simulation.settings import Settings
from projmort.simulation.streams import Purpose, Stream
from projmort.valuation.bilinear import Bilinear

# The last fitted years that set the base. Saved projections depend on it.
_BASE_YEARS = 10


class OldAges:
    """What is the same on every path. `past` holds the top ages' log rates up to the origin: (group, year, age)."""

    def __init__(self, closure: Tapered, fit: Fit, settings: Settings, past: Floats, last_age: int) -> None:
        data = fit.data
        self._closure, self._settings = closure, settings
        self.top = (data.ages + (data.widths - 1) / 2)[-past.shape[-1] :]
        self._first_age, self._first_year = int(data.ages[-1] + data.widths[-1]), int(data.years[0])
        self._origin = self._first_year + past.shape[1] - 1
        beyond = np.arange(self._first_age, last_age + 1, dtype=np.float64)
        taper, distances = closure.share(beyond, self.top[-1:]), beyond - self.top[-1]
        self._fade, self._error = taper**2, closure.error_at(distances)
        self._share, self._top_share = closure.share(beyond, self.top), closure.share(self.top, self.top)[-1]

        recent = np.array([_mean_of_last_years(each) for each in past])
        _, tilts = closure.level_and_tilt(self.top, recent.T)
        standard = closure.standard_at(self.top)
        self._base = closure.standard_at(beyond) - self._share * standard.mean() + np.outer(tilts, taper)
        self._usual = standard[-1] - self._top_share * standard.mean() + tilts
        deaths = np.where(data.observed, data.deaths, 0.0)[..., -len(self.top) :].sum(axis=(1, 2)) + 1.0
        for members in strata.by_sex(data.groups, data.sex).values():
            shared = np.average(tilts[members], weights=deaths[members])
            believed = np.clip(shared, -closure.tilt_limit, closure.tilt_limit)
            self._base[members] += believed * (closure.carry(distances) - taper)
            self._base[members] += correction(closure, fit, settings.reference, members, self._origin, beyond)
        # Cohorts that passed the top age before the data begin have no effect. The first of a `Bilinear` was at the
        # last age in the year before its first, and so at the top age len(beyond) + 1 years before that first.
        seen = np.array(
            [self._unexplained(group, each[:, -1], each.mean(axis=1)) for group, each in enumerate(past)]
        )
        self._cohorts = np.pad(np.nan_to_num(seen), [(0, 0), (len(beyond) + 1, 0)])

    def _unexplained(self, group: int, last: Floats, level: Floats) -> Floats:
        unexplained: Floats = last - self._top_share * level - self._usual[group]
        return unexplained

    def past(self, group: int, top: Floats, first_year: int) -> Bilinear:
        """For years of the data, from their log rates at the top ages, with axes (age, year, 1)."""
        cohorts = self._cohorts[group, first_year - self._first_year :, None]
        return self._predictor(group, top.mean(axis=0), cohorts, None)

    def future(self, group: int, last: Floats, level: Floats, block: int, places: Ints | slice) -> Bilinear:
        """For the years after the origin, from the top ages' `last` log rate and their mean, on some of a block."""
        (years, paths), error = level.shape, None
        if self._settings.uncertain_effects:
            error = _error_index(self._settings.seed, block, years, self._closure.error_doubling)[:, places]
        earlier = np.tile(self._cohorts[group, -len(self._fade) - 1 :, None], paths)
        cohorts = np.concatenate([earlier, self._unexplained(group, last, level)[:-1]])
        return self._predictor(group, level, cohorts, error)

    def _predictor(self, group: int, level: Floats, cohorts: Floats, error: Floats | None) -> Bilinear:
        periods = [(self._base[group, :, None], np.ones((len(level), 1))), (self._share[:, None], level)]
        if error is not None:
            periods.append((self._error[:, None], error))
        return Bilinear(periods, [(self._fade[:, None], cohorts)], level.shape[1])


@lru_cache(maxsize=8)
def _error_index(seed: int, block: int, years: int, doubling: float) -> Floats:
    steps = Stream(seed, block, Purpose.CLOSURE, 0, -1).normals(years + 1)
    steps[1:] /= np.sqrt(doubling)
    return frozen(np.cumsum(steps, axis=0, dtype=np.float64)[1:])


def _mean_of_last_years(log_rates: Floats) -> Floats:
    """By age, over the last years that have a rate there."""
    known = [each[np.isfinite(each)][-_BASE_YEARS:] for each in log_rates.T]
    return np.array([each.mean() for each in known])
