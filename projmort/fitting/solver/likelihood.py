"""The response in each cell, and its likelihood as a function of the predictor."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy.special import expit, gammaln, xlogy

from projmort._arrays import Bools, Floats, some
from projmort.data.mortality_data import MortalityData
from projmort.errors import ModelError
from projmort.lifetable.improvement import to_statistic
from projmort.models.model import Model, Response

# Keeps a wild trial step from overflowing; its deviance is still large enough to be rejected.
_HIGHEST_PREDICTOR = 200.0


class Likelihood(ABC):
    """`response` and `size` (the exposure) are made harmless in cells whose prior `weights` are zero."""

    def __init__(self, response: Floats, size: Floats, offset: Floats, weights: Floats) -> None:
        self.used: Bools = weights > 0
        self.weights, self.full_offset = weights, offset
        self.response = np.where(self.used, response, 0.0)
        self.size = np.where(self.used, size, 1.0)
        self.offset = np.where(self.used, offset, 0.0)

    def _linear(self, predictor: Floats) -> Floats:
        linear = np.where(self.used, predictor + self.offset, 0.0)
        return np.clip(linear, -_HIGHEST_PREDICTOR, _HIGHEST_PREDICTOR, out=linear)

    @abstractmethod
    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        """The response's mean, and its variance at unit dispersion, which is also the working weight."""

    @abstractmethod
    def deviances(self, predictor: Floats) -> Floats:
        """Each cell's deviance component, before weights and dispersion."""

    @abstractmethod
    def saturated(self) -> Floats:
        """Each cell's log-likelihood where the mean equals the response, at unit dispersion."""

    @abstractmethod
    def crude(self) -> tuple[Floats, Floats]:
        """A rough predictor for each cell on its own, and its precision."""

    @abstractmethod
    def draw(self, dispersion: Floats, generator: np.random.Generator) -> Floats:
        """A new response whose mean is the observed one."""

    @abstractmethod
    def _bounds(self, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        """Responses that lie below and above any whose deviance residual is of the given size."""

    def of_rows(self, own: slice) -> Likelihood:
        return type(self)(self.response[own], self.size[own], self.full_offset[own], self.weights[own])

    def with_response(self, response: Floats) -> Likelihood:
        return type(self)(response, self.size, self.full_offset, self.weights)

    def response_at(self, predictor: Floats, residuals: Floats) -> Floats:
        """The response that would have the given deviance residuals, or the nearest possible one, by bisection."""
        mean = self.moments(predictor)[0]
        low, high = self._bounds(mean, np.abs(residuals))
        near, far = mean, np.where(residuals < 0, low, high)
        for _ in range(24):
            middle = (near + far) / 2
            short = self.with_response(middle).deviances(predictor) < residuals**2
            near, far = np.where(short, middle, near), np.where(short, far, middle)
        return far

    def pearson(self, predictor: Floats) -> Floats:
        mean, variance = self.moments(predictor)
        return (self.response - mean) ** 2 / variance

    def loglik(self, predictor: Floats, dispersion: Floats) -> float:
        """Exact at unit dispersion and for a normal response; otherwise Efron's double exponential family."""
        cells = self.saturated() - (np.log(dispersion) + self.deviances(predictor) / dispersion) / 2
        return float(np.vdot(self.weights, cells))


class Poisson(Likelihood):
    @cached_property
    def _constant(self) -> Floats:
        return np.asarray(xlogy(self.response, self.response / self.size) - self.response, np.float64)

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        mean = self.size * np.exp(self._linear(predictor))
        return mean, mean

    def deviances(self, predictor: Floats) -> Floats:
        linear = self._linear(predictor)
        value: Floats = self._constant - self.response * linear + self.size * np.exp(linear)
        return 2 * value

    def saturated(self) -> Floats:
        value: Floats = xlogy(self.response, self.response) - self.response - gammaln(self.response + 1)
        return value

    def draw(self, dispersion: Floats, generator: np.random.Generator) -> Floats:
        return dispersion * generator.poisson(self.response / dispersion)

    def _bounds(self, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        return np.maximum(mean - size * np.sqrt(mean), 0.0), mean + size * np.sqrt(mean) + size**2

    def crude(self) -> tuple[Floats, Floats]:
        # Empty cells lean on their age's overall rate; half a death would be far too high in small data.
        expected = np.where(self.used, self.size * np.exp(self.offset), 0.0)
        overall = (self.response.sum(axis=(0, 1)) + 0.5) / np.maximum(expected.sum(axis=(0, 1)), 1e-9)
        return np.log((self.response + 0.5) / (expected + 0.5 / overall)), self.response + 0.5


class Binomial(Likelihood):
    @cached_property
    def _constant(self) -> Floats:
        survivors = self.size - self.response
        constant = xlogy(self.response, self.response / self.size) + xlogy(survivors, survivors / self.size)
        return np.asarray(constant, np.float64)

    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        linear = self._linear(predictor)
        mean = self.size * expit(linear)
        return mean, mean * expit(-linear)

    def deviances(self, predictor: Floats) -> Floats:
        linear = self._linear(predictor)
        value: Floats = self._constant - self.response * linear + self.size * np.logaddexp(0, linear)
        return 2 * value

    def saturated(self) -> Floats:
        ways = gammaln(self.size + 1) - gammaln(self.response + 1) - gammaln(self.size - self.response + 1)
        value: Floats = self._constant + ways
        return value

    def draw(self, dispersion: Floats, generator: np.random.Generator) -> Floats:
        lives = np.ceil(self.size / dispersion).astype(np.int64)
        return self.size * (generator.binomial(lives, self.response / self.size) / lives)

    def _bounds(self, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        room = size * np.sqrt(mean) + size**2
        return np.maximum(mean - room, 0.0), np.minimum(mean + room, self.size)

    def crude(self) -> tuple[Floats, Floats]:
        deaths, survivors = self.response + 0.5, self.size - self.response + 0.5
        return np.log(deaths / survivors) - self.offset, 1 / (1 / deaths + 1 / survivors)


class Normal(Likelihood):
    def moments(self, predictor: Floats) -> tuple[Floats, Floats]:
        return self._linear(predictor), np.ones_like(predictor)

    def deviances(self, predictor: Floats) -> Floats:
        return (self.response - self._linear(predictor)) ** 2

    def saturated(self) -> Floats:
        return np.full(self.response.shape, -np.log(2 * np.pi) / 2)

    def draw(self, dispersion: Floats, generator: np.random.Generator) -> Floats:
        return generator.normal(self.response, np.sqrt(dispersion))

    def _bounds(self, mean: Floats, size: Floats) -> tuple[Floats, Floats]:
        return mean - size, mean + size

    def crude(self) -> tuple[Floats, Floats]:
        return self.response - self.offset, np.ones_like(self.response)


def _year_before(values: Floats, first: float) -> Floats:
    return np.concatenate([np.full_like(values[:, :1], first), values[:, :-1]], axis=1)


def base_log_rates(response: Response, data: MortalityData) -> Floats:
    """The crude log rates that a response is measured from, NaN where they have no deaths."""
    if response in ("log", "logit"):
        return np.zeros(data.deaths.shape)
    crude = np.log(np.where(data.deaths > 0, data.rates, np.nan))
    if response == "log-since-first":
        return np.broadcast_to(crude[:, :1], crude.shape)
    return _year_before(crude, np.nan)


def likelihood_of(model: Model, data: MortalityData, weights: Floats, offset: Floats) -> Likelihood:
    base = base_log_rates(model.response, data)
    if model.predicts_change:
        # A cell that is kept out must not come back as the start of the next year's change.
        weights = np.where(_year_before(weights, 0.0) > 0, weights, 0.0)
    weights = np.where(data.observed & np.isfinite(base), weights, 0.0)
    if model.family == "poisson":
        return Poisson(data.deaths, data.exposure, offset + base, weights)
    if model.family == "normal":
        change = np.log(np.where(data.deaths > 0, data.rates, np.nan)) - base
        # Statistic II changes sign here, so that under either one a positive effect is an improvement.
        statistic = to_statistic(change, "I") if model.response == "improvement-I" else -change
        return Normal(statistic, np.ones_like(change), offset, np.where(np.isfinite(change), weights, 0.0))
    initial = data.exposure + data.deaths / 2
    if (impossible := np.argwhere((weights > 0) & (data.deaths > initial))).size:
        cells = [f"{data.groups[i]}, {data.years[t]}, age {data.ages[x]}" for i, t, x in impossible]
        raise ModelError(
            f"Deaths exceed the initial exposure E + D/2 in {some(cells)}. Leave those ages out, or use the "
            "log link."
        )
    return Binomial(data.deaths, initial, offset, weights)
