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
    """A rule that extends rates above the oldest fitted age. Its fields are plain data.

    Attributes
    ----------
    top_ages : int
        The number of oldest fitted ages that it starts from.

    Examples
    --------
    >>> from projmort.lifetable.closure import Kannisto
    >>> Kannisto(top_ages=5).name
    'kannisto'
    """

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
        """Rates at older ages.

        Parameters
        ----------
        ages : ndarray
            The top fitted ages.
        rates : ndarray
            The central rates there, with axes (age, path).
        beyond : ndarray
            The older ages.

        Returns
        -------
        ndarray
            With axes (age, path).

        Raises
        ------
        ValueError
            If the shapes do not agree.

        Examples
        --------
        >>> import numpy as np
        >>> from projmort.lifetable.closure import Kannisto
        >>> Kannisto().extend(np.array([80.0, 90.0]), np.array([[0.1], [0.25]]), np.array([100.0])).round(2).item()
        0.5
        """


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

    def _fitted_line(self, ages: Floats, rates: Floats) -> Floats:
        """Minus the logit, log(1/m - 1), at the last of `ages`, and its slope. It takes the fewest passes."""
        odds = np.minimum(rates, _HIGHEST_RATE)
        np.divide(1.0, odds, out=odds)
        odds -= 1.0
        line: Floats = _line(ages) @ np.log(odds, out=odds)
        np.minimum(line[1], -self.least_slope, out=line[1])
        return line

    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        extended: Floats = np.power.outer(beyond - ages[-1], (0, 1)) @ self._fitted_line(ages, rates)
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


@dataclass(frozen=True, kw_only=True)
class Tapered(Closure):
    """Rates follow a standard curve s, and their departure from it at the top ages tapers off with age.

        log m[x] = s[x] + w[x] / mean(w) * level + carry[x] * tilt

    `level` is the mean departure at the top ages, and `tilt` what that leaves unexplained at the last of them.
    Mortality differs less between years and populations the older the age, and w is how much less. A projection
    adds cohort effects and an error (`simulation/old_ages.py`). docs/old-ages.md gives the constants' source.
    """

    # m = plateau / (1 + exp(-q)), where q is a quadratic in age less 90: the plateau, then q's coefficients.
    standard: tuple[float, ...] = (0.945, -1.305, 0.128, 0.00058)
    # w is logistic: it has halved at the first age, and in the end falls by a factor of e in the second many years.
    taper: tuple[float, ...] = (88.8, 6.0)
    # A tilt has halved after this many years of age. One beyond the limit is taken to be noise.
    tilt_years: float = 18.0
    tilt_limit: float = 0.1
    # The sexes converge less than other populations: men's rates end this far above the curve, and women's below.
    sex_shift: float = 0.04
    # The standard deviation that the error in the log rate tends to, and the years of age in which it builds up.
    error: tuple[float, ...] = (0.08, 9.0)
    # The years after which the error's variance has doubled.
    error_doubling: float = 20.0

    @property
    def name(self) -> str:
        return "tapered"

    def standard_at(self, ages: Floats) -> Floats:
        """s: the standard's log rates."""
        plateau, *quadratic = self.standard
        logs: Floats = np.log(plateau) - np.logaddexp(0.0, -np.polyval(quadratic[::-1], ages - 90))
        return logs

    def share(self, ages: Floats, top: Floats) -> Floats:
        """How far log rates at `ages` move when their mean over the `top` ages moves by one."""
        middle, width = self.taper
        at_ages, at_top = (1 / (1 + np.exp((each - middle) / width)) for each in (ages, top))
        shares: Floats = at_ages / at_top.mean()
        return shares

    def carry(self, distances: Floats) -> Floats:
        """The share of a tilt that is left so many years of age above the top."""
        return 1 / (1 + (distances / self.tilt_years) ** 4)

    def error_at(self, distances: Floats) -> Floats:
        """The standard deviation of the log rate's error so many years of age above the top."""
        return -self.error[0] * np.expm1(-distances / self.error[1])

    def shift_at(self, distances: Floats, sex: str | None) -> Floats:
        """What a projection adds to the log rates of one sex. It builds up with age as the error does."""
        sign = {"male": 1.0, "female": -1.0}.get(str(sex), 0.0)
        return -sign * self.sex_shift * np.expm1(-distances / self.error[1])

    def level_and_tilt(self, ages: Floats, log_rates: Floats) -> tuple[Floats, Floats]:
        """Of log rates at the top `ages`, with axes (age, path)."""
        departures = log_rates - self.standard_at(ages)[:, None]
        level = departures.mean(axis=0)
        return level, _line(ages)[0] @ (departures - np.outer(self.share(ages, ages), level))

    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        level, tilt = self.level_and_tilt(ages, np.log(rates))
        believed = np.clip(tilt, -self.tilt_limit, self.tilt_limit)
        extended: Floats = np.exp(
            self.standard_at(beyond)[:, None]
            + np.outer(self.share(beyond, ages), level)
            + np.outer(self.carry(beyond - ages[-1]), believed)
            + np.outer(self.share(beyond, ages[-1:]), tilt - believed)
        )
        return extended


_NAMED: dict[str, type[Closure]] = {"tapered": Tapered, "kannisto": Kannisto, "hyperbolic": Hyperbolic}


def as_closure(closure: str | Closure) -> Closure:
    if isinstance(closure, Closure):
        return closure
    choice("closure", closure, _NAMED)
    return _NAMED[closure]()
