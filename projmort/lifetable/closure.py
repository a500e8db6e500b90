"""Old-age closure: rates beyond the top fitted age, on every path."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats, choice, count
from projmort._stored import Stored
from projmort.errors import SettingError
from projmort.lifetable.survival import LAST_AGE

# Kannisto's rates stay under one, so a higher fitted rate is read as this.
_HIGHEST_RATE = 0.99


@dataclass(frozen=True, kw_only=True)
class Closure(ABC, Stored):
    """A rule that extends rates from the `top_ages` oldest fitted ages. Its fields are plain data."""

    top_ages: int = 10

    def __post_init__(self) -> None:
        count("top_ages", self.top_ages, 2)

    @property
    @abstractmethod
    def name(self) -> str:
        """How outputs name the closure."""

    @property
    def settings(self) -> dict[str, object]:
        """What a result records of it: a short name, and every parameter."""
        return {"closure": self.name, "closure_parameters": repr(self)}

    @abstractmethod
    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        """Rates at the ages `beyond`, from `rates` at the top `ages`. Both have axes (age, path)."""


def _line(ages: Floats) -> Floats:
    """The matrix that gives a least-squares line's value at the last age, and its slope."""
    centred = ages - ages.sum() / len(ages)
    slope = centred / (centred @ centred)
    return np.array([1 / len(ages) + centred[-1] * slope, slope])


@dataclass(frozen=True, kw_only=True)
class Kannisto(Closure):
    """logit m is linear in age, by least squares on the top ages. The slope is at least `least_slope`."""

    # Half the usual slope. On an extreme path a flatter line would let lives run to centuries.
    least_slope: float = 0.05

    @property
    def name(self) -> str:
        return "kannisto"

    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        # On minus the logit, log(1/m - 1), which takes the fewest passes over the array.
        odds = np.minimum(rates, _HIGHEST_RATE)
        np.divide(1.0, odds, out=odds)
        odds -= 1.0
        line = _line(ages) @ np.log(odds, out=odds)
        np.minimum(line[1], -self.least_slope, out=line[1])
        extended: Floats = np.power.outer(beyond - ages[-1], (0, 1)) @ line
        np.exp(extended, out=extended)
        extended += 1.0
        return np.divide(1.0, extended, out=extended)


@dataclass(frozen=True, kw_only=True)
class Hyperbolic(Closure):
    """log m = a + b/(x - c): it leaves the top ages at their level and slope, and is `last_rate` at 120."""

    last_rate: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.last_rate < np.inf:
            raise SettingError(f"last_rate must be a positive rate, not {self.last_rate!r}.")

    @property
    def name(self) -> str:
        return f"hyperbolic to {self.last_rate:g} at {LAST_AGE}"

    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        level, slope = _line(ages) @ np.log(rates)
        room = LAST_AGE - ages[-1]
        rise = np.log(self.last_rate) - level
        # Where the slope points away from the last rate the hyperbola has a pole: a straight line serves.
        steepness = np.divide(slope * room, rise, out=np.ones_like(rise), where=slope * rise > 0)
        way = ((beyond - ages[-1]) / room)[:, None]
        extended: Floats = np.exp(level + rise * steepness * way / (1 + (steepness - 1) * way))
        return extended


_NAMED: dict[str, type[Closure]] = {"kannisto": Kannisto, "hyperbolic": Hyperbolic}


def as_closure(closure: str | Closure) -> Closure:
    if isinstance(closure, Closure):
        return closure
    choice("closure", closure, _NAMED)
    return _NAMED[closure]()
