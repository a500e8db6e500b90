"""The laws as formulas. Each gives a year's integrated hazard, -ln p, at whole ages.

The solver works in coordinates: the logarithm of a parameter, or the parameter itself if it may be zero.
Coordinates have axes (start, parameter), and hazards (start, age).
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats

# A year's hazard is held between these, so that q and p are both positive.
LEAST_HAZARD = 1e-30
MOST_HAZARD = 600.0

_STEP = 1e-6

Bounds = Mapping[str, tuple[float, float]]


def differences(function: Callable[[Floats], Floats], points: Floats) -> Floats:
    """Central differences of a function of coordinates, in one call, with axes (start, value, parameter)."""
    starts, size = points.shape
    steps = _STEP * np.r_[np.eye(size), -np.eye(size)]
    values = function((points[:, None] + steps).reshape(-1, size)).reshape(starts, 2, size, -1)
    slopes: Floats = np.swapaxes(values[:, 0] - values[:, 1], 1, 2) / (2 * _STEP)
    return slopes


@dataclass(frozen=True)
class Form:
    name: str
    formula: Callable[..., Floats]
    bounds: Bounds
    linear: tuple[str, ...] = ()
    # Where a fit starts if the user names no ages.
    youngest: int = 0

    @property
    def dof(self) -> int:
        return len(self.bounds)

    def encode(self, values: Floats) -> Floats:
        logged = np.array([name not in self.linear for name in self.bounds])
        with np.errstate(divide="ignore"):
            return np.where(logged, np.log(np.where(logged, values, 1.0)), values)

    def decode(self, points: Floats) -> Floats:
        logged = np.array([name not in self.linear for name in self.bounds])
        return np.where(logged, np.exp(np.where(logged, points, 0.0)), points)

    def box(self) -> Floats:
        """The lower and upper bounds of the coordinates."""
        return self.encode(np.array(list(self.bounds.values())).T)

    def hazards(self, points: Floats, ages: Floats) -> Floats:
        return np.clip(self._unclipped(points, ages), LEAST_HAZARD, MOST_HAZARD)

    def slopes(self, points: Floats, ages: Floats) -> Floats:
        """Derivatives of the hazards, with axes (start, age, parameter)."""
        return differences(lambda moved: self._unclipped(moved, ages), points)

    def central(self, hazards: Floats) -> Floats:
        """Central death rates. With a constant force inside each year they are the hazards."""
        return hazards

    def _unclipped(self, points: Floats, ages: Floats) -> Floats:
        with np.errstate(all="ignore"):
            hazards = self.formula(ages, *self.decode(points).T[:, :, None])
        return np.fmin(hazards, MOST_HAZARD)


def _gompertz(x: Floats, level: Floats, growth: Floats) -> Floats:
    hazards: Floats = level * (growth - 1) / np.log(growth) * growth**x
    return hazards


def _makeham(x: Floats, constant: Floats, level: Floats, growth: Floats) -> Floats:
    return constant + _gompertz(x, level, growth)


def _kannisto(x: Floats, level: Floats, growth: Floats) -> Floats:
    force = 1 / (1 + growth**-x / level)
    hazards: Floats = np.log1p(force * (growth - 1)) / np.log(growth)
    return hazards


def _gamma_gompertz(x: Floats, level: Floats, growth: Floats, variance: Floats) -> Floats:
    earlier = level * (growth**x - 1) / np.log(growth)
    among_survivors = _gompertz(x, level, growth) / (1 + variance * earlier)
    spread = np.where(variance == 0, 1e-100, variance)
    hazards: Floats = np.log1p(spread * among_survivors) / spread
    return hazards


def _child(x: Floats, level: Floats, shift: Floats, decline: Floats) -> Floats:
    odds: Floats = level ** ((x + shift) ** decline)
    return odds


def _hump(x: Floats, height: Floats, sharpness: Floats, peak: Floats) -> Floats:
    odds: Floats = np.where(x > 0, height * np.exp(-sharpness * np.log(x / peak) ** 2), 0.0)
    return odds


def _adult(x: Floats, level: Floats, growth: Floats) -> Floats:
    odds: Floats = level * growth**x
    return odds


def _heligman_pollard(x: Floats, *values: Floats) -> Floats:
    return np.log1p(_child(x, *values[:3]) + _hump(x, *values[3:6]) + _adult(x, *values[6:]))


_AGEING = {"B": (1e-30, 10.0), "c": (1.0001, 2.0)}
_CHILD = {"A": (1e-9, 0.99), "B": (1e-9, 5.0), "C": (1e-3, 2.0)}
_HUMP = {"D": (1e-9, 1.0), "E": (0.1, 200.0), "F": (10.0, 40.0)}
_ADULT = {"G": (1e-30, 1.0), "H": (1.0001, 2.0)}

FORMS = {
    form.name: form
    for form in (
        Form("gompertz", _gompertz, _AGEING, youngest=30),
        Form("makeham", _makeham, {"A": (0.0, 1.0), **_AGEING}, ("A",), 30),
        Form("kannisto", _kannisto, _AGEING, youngest=30),
        Form("gamma-gompertz", _gamma_gompertz, {**_AGEING, "variance": (0.0, 100.0)}, ("variance",), 30),
        Form("heligman-pollard", _heligman_pollard, _CHILD | _HUMP | _ADULT),
    )
}
# The three terms of Heligman and Pollard's law, each as a law of its own.
PARTS = {
    "child": Form("heligman-pollard child", lambda x, *values: np.log1p(_child(x, *values)), _CHILD),
    "hump": Form("heligman-pollard hump", lambda x, *values: np.log1p(_hump(x, *values)), _HUMP),
    "adult": Form("heligman-pollard adult", lambda x, *values: np.log1p(_adult(x, *values)), _ADULT),
}
