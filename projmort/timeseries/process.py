"""Gaussian time-series processes: the priors of random effects, and the rules that extrapolate them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import helmert, toeplitz

from projmort._arrays import Floats, count
from projmort._stored import Stored
from projmort.errors import ModelError

_HIGHEST_ORDER = 6


@dataclass(frozen=True, kw_only=True)
class Process(Stored):
    """A series whose `differences`-th differences are an autoregression of the given `order`.

    With `drift` those differences have a mean to be estimated; without it their mean is zero.

    ==================================================  =================================
    Process()                                           independent
    Process(order=1)                                    AR(1) about zero
    Process(order=1, drift=True)                        AR(1) with an intercept
    Process(differences=1, drift=True)                  random walk with drift
    Process(order=1, differences=1, drift=True)         ARI(1,1) with drift
    Process(differences=2)                              smooth, for an effect of age
    ==================================================  =================================

    Parameters
    ----------
    order : int
        Of the autoregression.
    differences : int
        How often the series is differenced first.
    drift : bool
        Whether the differences have a mean.

    Examples
    --------
    >>> import projmort as pm
    >>> walk = pm.Process(differences=1, drift=True)
    >>> model = pm.model("apc", random=["period"], period_process=walk)
    """

    order: int = 0
    differences: int = 0
    drift: bool = False

    def __post_init__(self) -> None:
        if count("order", self.order, 0) > _HIGHEST_ORDER or count("differences", self.differences, 0) > 3:
            raise ModelError(f"A process has an order of at most {_HIGHEST_ORDER} and at most 3 differences.")

    @property
    def least_length(self) -> int:
        """The shortest series that leaves something to estimate the variance from."""
        return self.differences + self.drift + 2 * self.order + 1

    def contrasts(self, size: int) -> tuple[Floats, Floats]:
        """The combinations of a series that the process speaks about, free of its level and drift.

        They are given twice: as combinations of the series, and as combinations of its differences.
        """
        differenced = np.diff(np.eye(size), self.differences, axis=0)
        if not self.drift:
            return differenced, np.eye(len(differenced))
        centring = helmert(len(differenced))
        return centring @ differenced, centring

    def __str__(self) -> str:
        if self.differences == 0:
            name = f"AR({self.order})" if self.order else "independent"
            return name + (" with intercept" if self.drift else "")
        walk = "random walk" if self.differences == 1 else "smooth"
        name = f"ARI({self.order},{self.differences})" if self.order else walk
        return name + (" with drift" if self.drift else "")


INDEPENDENT = Process()
AR1 = Process(order=1)
RANDOM_WALK = Process(differences=1, drift=True)
ARI = Process(order=1, differences=1, drift=True)
SMOOTH = Process(differences=2)


def coefficients(partials: Sequence[float] | Floats) -> Floats:
    """Autoregressive coefficients from partial autocorrelations, which are stationary inside (-1, 1)."""
    found = np.empty(0)
    for partial in partials:
        found = np.append(found - partial * found[::-1], partial)
    return found


def stationary_partials(autoregression: Floats, bound: float) -> Floats:
    """The inverse of `coefficients`, with each partial autocorrelation held within the bound."""
    partials: list[float] = []
    while autoregression.size:
        partial = float(np.clip(autoregression[-1], -bound, bound))
        partials.insert(0, partial)
        autoregression = (autoregression[:-1] + partial * autoregression[-2::-1]) / (1 - partial**2)
    return np.array(partials)


def covariance(partials: Sequence[float] | Floats, size: int) -> Floats:
    """The covariance of a stationary autoregression whose innovations have variance one."""
    order = len(partials)
    correlation = np.zeros(max(size, order + 1))
    correlation[0] = 1.0
    if order == 1:
        correlation = partials[0] ** np.arange(size, dtype=float)
    elif order:
        weights = np.empty(0)
        for lag in range(1, size):
            if lag <= order:
                weights = coefficients(partials[:lag])
            correlation[lag] = weights @ correlation[lag - len(weights) : lag][::-1]
    matrix: Floats = toeplitz(correlation[:size] / np.prod(1 - np.square(partials)))
    return matrix
