"""What a reference population's later years say of the groups', and how far that can be trusted.

Let d be the reference's log rates less those of the groups taken together, along one age profile. Apart from the
noise in the deaths it is taken as a random walk with drift m and variance q. The years that both have give their
posterior. The reference's change over h years then measures the groups' with the bias m h, and with the covariance

    q min(h, h') + var(m) h h' + (1 + [h = h']) / deaths.
"""

from __future__ import annotations

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, spans
from projmort.data import strata
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError
from projmort.models.response import to_predictor_scale
from projmort.simulation.reference import on_fitted_ages
from projmort.simulation.setup import Setup

# The prior of q counts for this many years.
_PRIOR_YEARS = 3


def populations(data: MortalityData, reference: MortalityData) -> list[tuple[list[int], MortalityData]]:
    """The positions of the groups that each part of the reference speaks for."""
    if reference.sex == strata.BOTH:
        if data.sex in (strata.BOTH, *strata.SEXES):
            return [
                (places, reference.select(sex=sex))
                for sex, places in strata.by_sex(data.groups, data.sex).items()
            ]
    elif data.sex == strata.BOTH and reference.sex in strata.SEXES:
        raise DataError(
            f"The reference is {reference.sex}, so it cannot bring both sexes up to date. Read it with ",
            Argument("sex", strata.BOTH),
            ".",
        )
    return [(list(range(len(data.groups))), reference)]


class LaterYears:
    """Arrays have a first axis over the populations: the two sexes, or everybody.

    changes
        The reference's, since the origin, less their bias. With axes (population, age, year).
    shares
        Each group's part in its population at each age.
    profiles
        The age profiles of the period indices, orthonormal under the `weights` of the ages.
    """

    def __init__(self, setup: Setup, reference: MortalityData) -> None:
        fit, data, origin = setup.fit, setup.fit.data, int(setup.fit.data.years[setup.origin])
        parts = populations(data, reference)
        self.population = np.zeros(len(data.groups), np.int64)
        own = np.where(fit._cells.likelihood.used, data.deaths, 0.0).sum(axis=1) + 1e-9
        self.shares = np.empty_like(own)
        for number, (places, _) in enumerate(parts):
            self.population[places], self.shares[places] = number, own[places] / own[places].sum(axis=0)
        # The sexes' sum and difference move almost independently, where the sexes themselves do not.
        self.rotation = (
            np.array([[1.0, 1.0], [1.0, -1.0]]) / np.sqrt(2) if len(parts) == 2 else np.ones((1, 1))
        )

        deaths, exposure = np.array([on_fitted_ages(part, data) for _, part in parts]).swapaxes(0, 1)
        usable = set(reference.years[(exposure > 0).mean(axis=2).min(axis=0) >= 0.4].tolist())
        count = next(ahead for ahead in range(len(usable) + 1) if origin + ahead not in usable) - 1
        if count < 1:
            raise DataError(
                f"The reference (years {spans(reference.years)}) cannot bring the projection up to date: it needs "
                f"{origin}, the last year of the fit, and the years that follow it."
            )
        self.years = origin + np.arange(1, count + 1)
        rows = np.searchsorted(reference.years, [origin, *self.years])
        covered = (exposure[:, rows] > 0).all(axis=(0, 1))
        self.weights = own.sum(axis=0) * covered / (own.sum(axis=0) @ covered)
        self.deaths = deaths[:, rows].mean(axis=(0, 1)) * covered
        self.profiles = _orthonormal(setup, self.weights)
        rates = np.maximum(deaths, 0.5) / np.where(exposure > 0, exposure, np.nan)
        levels = np.where(covered, to_predictor_scale(fit.model.response, rates), 0.0).swapaxes(1, 2)

        drift, drift_variance, variance = self._difference(setup, reference, levels)
        ahead = np.arange(1.0, count + 1)
        self.changes = levels[..., rows[1:]] - levels[..., rows[:1]] - self.by_age(drift[..., None] * ahead)
        self.covariance = (
            np.multiply.outer(variance, np.minimum.outer(ahead, ahead))
            + np.multiply.outer(drift_variance, np.outer(ahead, ahead))
            + (1 + np.eye(count)) / max(self.deaths.sum(), 1.0)
        )

    def components(self, values: Floats) -> Floats:
        """From axes (population, age, ...) to (sum or difference, profile, ...)."""
        along = np.tensordot(self.profiles.T * self.weights, values, (1, 1))
        return np.tensordot(self.rotation, along, (1, 1))

    def by_age(self, components: Floats) -> Floats:
        along = np.tensordot(self.profiles, components, (1, 1))
        return np.tensordot(self.rotation.T, along, (1, 1))

    def _difference(
        self, setup: Setup, reference: MortalityData, levels: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """The posterior mean and variance of m, and the estimate of q, for each component."""
        fit, data = setup.fit, setup.fit.data
        used = fit._cells.likelihood.used & np.isfinite(fit._cells.log_rates)
        fitted = np.where(used, fit._cells.log_rates, np.nan)
        ours = np.zeros((*levels.shape[:2], len(data.years)))
        for number in range(len(ours)):
            own = self.population == number
            expected = np.nansum(data.exposure[own] * np.exp(fitted[own]), axis=0)
            # The residual is pooled and linear, for the logarithm of a few deaths is biased.
            residual = np.where(used, data.deaths, 0.0)[own].sum(axis=0) / np.maximum(expected, 1e-9) - 1
            level = to_predictor_scale(fit.model.response, np.exp(fitted[own]))
            ours[number] = ((self.shares[own, None] * level).sum(axis=0) + residual).T
        _, mine, theirs = np.intersect1d(data.years, reference.years, return_indices=True)
        steps = np.diff(ours[..., mine] - levels[..., theirs])[..., np.diff(data.years[mine]) == 1]
        # A step counts if nearly all its deaths do: clipped cohorts and empty cells cost it only those ages.
        steps = steps[..., (self.weights @ np.isfinite(steps)).min(axis=0) > 0.9]
        steps = -self.components(np.nan_to_num(steps))
        yearly_deaths = np.where(used, data.deaths, 0.0).sum() / used.any(axis=(0, 2)).sum() / len(ours)
        noise, count = 2 / yearly_deaths + 2 / max(self.deaths.sum(), 1.0), steps.shape[-1]
        usual, usual_drift = np.square(setup.settings.reference_difference)
        worth = max(count - 1, 0) * (usual / (usual + noise)) ** 2
        seen = np.maximum(steps.var(axis=-1, ddof=1) - noise, 0.0) if count > 1 else np.zeros(steps.shape[:2])
        variance = (_PRIOR_YEARS * usual + worth * seen) / (_PRIOR_YEARS + worth)
        # The noise of the years between the first and the last cancels in the mean step.
        of_sum = count * variance + noise
        drift_variance = 1 / (1 / usual_drift + count**2 / of_sum)
        return drift_variance * count * steps.sum(axis=-1) / of_sum, drift_variance, variance


def _orthonormal(setup: Setup, weights: Floats) -> Floats:
    """By Gram and Schmidt's method, from the level's profile on. A model without periods gets a flat one."""
    periods = [each for each in setup.series if each.effect.axis == "year"]
    periods.sort(key=lambda each: each.effect.name not in setup.settings.level_effects)
    found = np.empty((len(weights), 0))
    for profile in [setup.profile_of(each).mean(axis=1) for each in periods] or [np.ones(len(weights))]:
        rest = profile - found @ (found.T @ (weights * profile))
        if weights @ rest**2 > 1e-3 * (weights @ profile**2):
            found = np.column_stack([found, rest / np.sqrt(weights @ rest**2)])
    return found
