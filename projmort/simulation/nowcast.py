"""Simulated paths, conditioned on a reference's later years and given the excess of shock years.

Let z be a path's log rates for the groups taken together, along one age profile, and x its changes over the years in
which the reference observed the changes y, with an error e of covariance R. Matheron's rule (Journel and Huijbregts,
Mining Geostatistics, 1978) turns the path into a draw from the conditional distribution:

    z[t] + cov(z[t], x) (var(x) + R)^-1 (y + e - x).

Every year t moves, so the drift is updated too. The covariances are those of the first block of paths, which makes
the method the same for every model. Shock years are no part of y: in them a path is moved to what was observed.
"""

from __future__ import annotations

import threading
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from projmort._arrays import Floats
from projmort.models.response import to_predictor_scale
from projmort.simulation.draws import Draws
from projmort.simulation.excess import linear_splines, roughness
from projmort.simulation.indices import Indices
from projmort.simulation.later_years import LaterYears
from projmort.simulation.setup import Setup
from projmort.simulation.streams import BLOCK, Purpose

_YEARS_AT_A_TIME = 10


@dataclass(frozen=True)
class _Surprise:
    """For one block: y + e - x by component, and what the update leaves of it in each later year, at the knots."""

    components: Floats
    left: Floats


class Nowcast:
    """Makes the `Indices` of a projection. Without later years or shocks they are as simulated."""

    def __init__(self, setup: Setup) -> None:
        self._setup, settings = setup, setup.settings
        self._origin, self._shocks = int(setup.fit.data.years[setup.origin]), settings.shocks
        self._splines = linear_splines(setup.design.middles)
        self.later = None if settings.later is None else LaterYears(setup, settings.later)
        self._surprises: WeakKeyDictionary[Draws, _Surprise] = WeakKeyDictionary()
        self._gains, self._lock = np.empty((0, 0, 0, 0)), threading.RLock()

    def indices(self, draws: Draws, group: int, paths: int) -> Indices:
        made = Indices(draws, group, paths)
        if self.later is not None:
            update = self._gain(self.later, draws.years) @ self._surprise(self.later, draws).components
            own = self.later.rotation[:, self.later.population[group]]
            made.add(self.later.profiles, np.tensordot(own, update, 1))
        if self._shocks is not None:
            self._add_excess(made, draws, group, paths)
        return made

    def past(self, log_rates: Floats) -> Floats:
        """Fitted log rates with axes (group, year, age), with the excess of the shock years among them."""
        if self._shocks is None:
            return log_rates
        shown = log_rates + self._shocks.excess
        shown[:, self._shocks.own - self._setup.fit.data.years[0]] = self._shocks.log_rates.swapaxes(0, 1)
        return shown

    def _predictor(self, indices: Indices, years: range, paths: int = BLOCK) -> Floats:
        values = np.empty((len(self._splines), len(years), paths))
        indices.log_rates(slice(0, len(values)), slice(years.start, years.stop), values)
        return (
            to_predictor_scale("logit", np.exp(values))
            if self._setup.fit.model.response == "logit"
            else values
        )

    def _ordinary(self, later: LaterYears) -> Floats:
        """The combinations of the later years that hold no excess."""
        rows = np.eye(len(later.years))
        if self._shocks is None:
            return rows
        latest, left = self._shocks.lasting(later.years)
        rows -= left[:, None] * (latest[:, None] == later.years)
        return np.compress(later.years != latest, rows, axis=0)

    def _changes(self, later: LaterYears, draws: Draws) -> Floats:
        """Each population's changes since the origin, with axes (population, age, year, path)."""
        changes = np.zeros((*later.changes.shape, BLOCK))
        for group, shares in enumerate(later.shares):
            indices = Indices(draws, group, BLOCK)
            own = self._predictor(indices, range(len(later.years))) - indices.at_origin()[:, None]
            changes[later.population[group]] += shares[:, None, None] * own
        return changes

    def _gain(self, later: LaterYears, years: int) -> Floats:
        """With axes (sum or difference, profile, year, observation)."""
        ordinary, count = self._ordinary(later), len(later.years)
        if not len(ordinary):
            return np.zeros((*later.covariance.shape[:2], years, 0))
        with self._lock:
            if self._gains.shape[2] < years:
                draws = Draws(self._setup, 0, max(years, count))
                levels = np.zeros((*later.covariance.shape[:2], draws.years, BLOCK))
                starts = np.zeros_like(levels[:, :, 0])
                for group, shares in enumerate(later.shares):
                    indices, signs = Indices(draws, group, BLOCK), later.rotation[:, later.population[group]]
                    along = later.profiles.T * (later.weights * shares)
                    starts += np.multiply.outer(signs, along @ indices.at_origin())
                    for first in range(0, draws.years, _YEARS_AT_A_TIME):
                        run = range(first, min(first + _YEARS_AT_A_TIME, draws.years))
                        own = np.tensordot(along, self._predictor(indices, run), 1)
                        levels[:, :, first : run.stop] += np.multiply.outer(signs, own)
                changes = ordinary @ (levels[:, :, :count] - starts[:, :, None])
                changes -= changes.mean(axis=-1, keepdims=True)
                spread = changes @ changes.mT / BLOCK + ordinary @ later.covariance @ ordinary.T
                self._gains = np.linalg.solve(spread, changes @ levels.mT / BLOCK).mT
            return self._gains[:, :, :years]

    def _surprise(self, later: LaterYears, draws: Draws) -> _Surprise:
        with self._lock:
            if draws not in self._surprises:
                count = len(later.years)
                normals = draws.stream(Purpose.NOWCAST).normals(*later.covariance.shape[:3])
                errors = later.by_age(np.linalg.cholesky(later.covariance) @ normals)
                observed = later.changes - self._fading(later)
                surprise = (
                    observed[..., None]
                    + errors
                    - self._changes(later, type(draws)(self._setup, draws.block, count))
                )
                components = self._ordinary(later) @ later.components(surprise)
                left = surprise - later.by_age(self._gain(later, count) @ components)
                self._surprises[draws] = _Surprise(
                    components, np.tensordot(self._smoother(later.deaths), left, (1, 1))
                )
            return self._surprises[draws]

    def _fading(self, later: LaterYears) -> Floats:
        """The part of the reference's changes that is only the passing of an excess from before the origin."""
        fading: Floats = np.zeros_like(later.changes)
        if self._shocks is not None:
            np.add.at(
                fading,
                later.population,
                (later.shares * self._shocks.excess[:, self._setup.origin])[..., None],
            )
            fading *= self._left_of_past(len(later.years)) - 1
        return fading

    def _left_of_past(self, years: int) -> Floats:
        """The share of the origin's excess in each later year."""
        assert self._shocks is not None
        latest, left = self._shocks.lasting(self._origin + np.arange(years + 1))
        shares: Floats = left[1:] * (latest[1:] <= self._origin) / (left[0] or 1.0)
        return shares

    def _smoother(self, deaths: Floats) -> Floats:
        weighted = self._splines.T * (deaths + 1e-6)
        return np.asarray(np.linalg.solve(weighted @ self._splines + roughness(len(weighted)), weighted))

    def _add_excess(self, made: Indices, draws: Draws, group: int, paths: int) -> None:
        shocks, later, data = self._shocks, self.later, self._setup.fit.data
        assert shocks is not None
        latest, left = shocks.lasting(self._origin + np.arange(1, draws.years + 1))
        excess = np.zeros((self._splines.shape[1], draws.years, paths))
        for year in np.unique(latest[latest > self._origin]).tolist():
            step = year - self._origin - 1
            if year in shocks.own:
                row = shocks.own.tolist().index(year)
                observed = to_predictor_scale(
                    self._setup.fit.model.response, np.exp(shocks.log_rates[row, group])
                )
                misses = observed[:, None] - self._predictor(made, range(step, step + 1), paths)[:, 0]
                error = (
                    shocks.errors[row, group]
                    * draws.stream(Purpose.NOWCAST, 1 + row, group).normals()[:paths]
                )
                size = (
                    self._smoother(np.nan_to_num(data.deaths[:, year - data.years[0]]).sum(axis=0)) @ misses
                    + error
                )
            elif later is not None and year in later.years:
                size = self._surprise(later, draws).left[:, later.population[group], step, :paths]
            else:
                continue
            excess += size[:, None] * (left * (latest == year))[:, None]
        if excess.any():
            made.add(self._splines, excess)
        if (remains := self._left_of_past(draws.years)).any():
            made.add(
                shocks.excess[group, self._setup.origin, :, None], np.tile(remains[:, None], (1, 1, paths))
            )
