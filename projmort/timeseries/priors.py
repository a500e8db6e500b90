"""The priors of a series whose drift changes. docs/uncertainty.md says where their values come from."""

from dataclasses import dataclass, replace
from typing import Literal

from projmort._stored import Stored

# What a series does to the rates: it moves their level, their shape by age, or a group's deviation from the others.
Role = Literal["level", "shape", "deviation"]


@dataclass(frozen=True, kw_only=True)
class LongRun(Stored):
    """National experience of the yearly fall in the log rate, which is interpolated between `ages`.

    `spread` is the standard deviation of a population's long-run improvement about it, and `half_life` the years in
    which a projection's drift goes half of the way from its history's to the long-run one.
    """

    ages: tuple[int, ...]
    improvements: tuple[float, ...]
    spread: float
    half_life: float


@dataclass(frozen=True, kw_only=True)
class Priors(Stored):
    """A projection keeps its own copy, so that better values do not change its paths.

    For each role: the median standard deviations, in log rate a year, of the innovations and of the slow part,
    and the standard deviation of their logarithms. `rho` is the mean and standard deviation of the fast part's
    first autocorrelation. `persistence` is the share of the slow part that lasts from one year to the next.
    `stretch` has the standard deviations of the fast and slow steps by which all gaps widen or narrow together.
    """

    level: tuple[float, ...]
    shape: tuple[float, ...]
    deviation: tuple[float, ...]
    rho: tuple[float, ...]
    persistence: float
    long_run: LongRun | None = None
    stretch: tuple[float, ...] | None = None


FIRST_PRIORS = Priors(
    level=(0.022, 0.008, 0.5),
    shape=(0.011, 0.005, 0.5),
    deviation=(0.003, 0.0035, 1.0),
    rho=(-0.4, 0.3),
    persistence=0.95,
)
USUAL_PRIORS = replace(
    FIRST_PRIORS,
    level=(0.022, 0.007, 0.5),
    shape=(0.011, 0.003, 0.5),
    long_run=LongRun(
        ages=(5, 30, 75, 82, 87, 95, 110),
        improvements=(0.035, 0.017, 0.017, 0.015, 0.011, 0.005, 0.0),
        spread=0.004,
        half_life=3.0,
    ),
    stretch=(0.025, 0.015),
)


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
