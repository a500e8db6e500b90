"""The priors of a series whose drift changes. docs/uncertainty.md says where their values come from."""

from dataclasses import dataclass
from typing import Literal

from projmort._stored import Stored

# What a series does to the rates: it moves their level, their shape by age, or a group's deviation from the others.
Role = Literal["level", "shape", "deviation"]


@dataclass(frozen=True, kw_only=True)
class Priors(Stored):
    """A projection keeps its own copy, so that better values do not change its paths.

    For each role: the median standard deviations, in log rate a year, of the innovations and of the slow part,
    and the standard deviation of their logarithms. `rho` is the mean and standard deviation of the fast part's
    first autocorrelation. `persistence` is the share of the slow part that lasts from one year to the next.
    """

    level: tuple[float, ...]
    shape: tuple[float, ...]
    deviation: tuple[float, ...]
    rho: tuple[float, ...]
    persistence: float


FIRST_PRIORS = Priors(
    level=(0.022, 0.008, 0.5),
    shape=(0.011, 0.005, 0.5),
    deviation=(0.003, 0.0035, 1.0),
    rho=(-0.4, 0.3),
    persistence=0.95,
)
USUAL_PRIORS = FIRST_PRIORS


@dataclass(frozen=True)
class DriftPrior:
    """One series' role, and the typical change in log rate for a `unit` of it."""

    priors: Priors
    role: Role
    unit: float

    @property
    def sizes(self) -> tuple[float, ...]:
        sizes: tuple[float, ...] = getattr(self.priors, self.role)
        return sizes
