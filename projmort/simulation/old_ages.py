"""The tapered closure of a projection: an age-period-cohort model above the top fitted age X.

    log m[x, t] = base[x] + w[x] level[t] + f[x] cohort[t - (x - X)] + e[x] error[t]

`level` is the mean log rate at the top fitted ages, and w tapers it off. `cohort` is what the level leaves unexplained
at age X, so it goes on along the diagonals, and fades as f, the square of the taper from X. `error` is a random walk
that all groups share. `base` is the curve of `Tapered` through the last fitted years, corrected by any deaths that
were observed above X. A sex's groups share that correction and their tilt, so they converge in the order they have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from projmort._arrays import Floats, Ints
from projmort.data import strata
from projmort.fitting.result import Fit
from projmort.lifetable.closure import Tapered
from projmort.simulation.old_deaths import correction
from projmort.simulation.settings import Settings
from projmort.simulation.streams import Purpose, Stream

# The last fitted years that set the base. Saved projections depend on it.
_BASE_YEARS = 10


@dataclass(frozen=True)
class OldAgeIndices:
    """One group's rates from `first_age` and `first_year` on. The last axis of each series is the path.

    `profiles` has the columns base, w and e, and `indices` the rows one, level and error, each by year.
    `cohorts` starts as many years before `first_year` as there are ages.
    """

    first_age: int
    first_year: int
    profiles: Floats
    indices: Floats
    fade: Floats
    cohorts: Floats

    @property
    def years(self) -> int:
        return int(self.indices.shape[1])

    @property
    def nbytes(self) -> int:
        return self.indices.nbytes + self.cohorts.nbytes

    def log_rates(self, ages: range, years: range, out: Floats) -> None:
        """Fill `out`, with axes (age, year, path)."""
        rows = slice(ages.start - self.first_age, ages.stop - self.first_age)
        start = years.start - self.first_year
        # Each age starts one cohort earlier than the age below it.
        windows = sliding_window_view(self.cohorts[start:], len(years), axis=0).swapaxes(1, 2)
        np.multiply(windows[len(self.fade) - 1 :: -1][rows], self.fade[rows, None, None], out=out)
        out += np.tensordot(self.profiles[rows], self.indices[:, start : start + len(years)], 1)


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
        # Cohorts that passed the top age before the data begin have no effect.
        seen = np.array([self._unexplained(group, each.T) for group, each in enumerate(past)])
        self._cohorts = np.pad(np.nan_to_num(seen), [(0, 0), (len(beyond), 0)])

    def _unexplained(self, group: int, top: Floats) -> Floats:
        unexplained: Floats = top[-1] - self._top_share * top.mean(axis=0) - self._usual[group]
        return unexplained

    def past(self, group: int, top: Floats, first_year: int) -> OldAgeIndices:
        """For years of the data, from their log rates at the top ages, with axes (age, year, 1)."""
        cohorts = self._cohorts[group, first_year - self._first_year :, None]
        return self._indices(group, top, first_year, cohorts, 0.0)

    def future(self, group: int, top: Floats, block: int, places: Ints) -> OldAgeIndices:
        """For the years after the origin, from the log rates at the top ages on these paths of a block."""
        _, years, paths = top.shape
        earlier = np.tile(self._cohorts[group, -len(self._fade) :, None], paths)
        error: Floats | float = 0.0
        if self._settings.uncertain_effects:
            steps = Stream(self._settings.seed, block, Purpose.CLOSURE, 0, -1).normals(years + 1)[:, places]
            steps[1:] /= np.sqrt(self._closure.error_doubling)
            error = np.cumsum(steps, axis=0, dtype=np.float64)[1:]
        cohorts = np.concatenate([earlier, self._unexplained(group, top)])
        return self._indices(group, top, self._origin + 1, cohorts, error)

    def _indices(
        self, group: int, top: Floats, first_year: int, cohorts: Floats, error: Floats | float
    ) -> OldAgeIndices:
        profiles = np.column_stack([self._base[group], self._share, self._error])
        indices = np.stack(np.broadcast_arrays(1.0, top.mean(axis=0), error))
        return OldAgeIndices(self._first_age, first_year, profiles, indices, self._fade, cohorts)


def _mean_of_last_years(log_rates: Floats) -> Floats:
    """By age, over the last years that have a rate there."""
    known = [each[np.isfinite(each)][-_BASE_YEARS:] for each in log_rates.T]
    return np.array([each.mean() for each in known])
