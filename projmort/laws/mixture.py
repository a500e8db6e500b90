"""A population as a mixture of Gompertz subpopulations (Avraam, de Magalhaes and Vasiev, 2013)."""

from dataclasses import dataclass

import numpy as np

from projmort._arrays import Floats
from projmort.laws.forms import LEAST_HAZARD, Form

NAME = "gompertz-mixture"
MOST_SUBPOPULATIONS = 12

# At m0 = 2 a subpopulation dies out in its first year. Shares are bounded before they are scaled to sum to 1.
_BOUNDS = {"m0": (1e-60, 2.0), "share": (1e-12, 1e6), "beta": (0.0, 3.0)}
_LEAST_SURVIVING = 1e-12


@dataclass(frozen=True)
class Mixture(Form):
    """Its coordinates run m0, share, beta for each subpopulation in turn."""

    @property
    def dof(self) -> int:
        return len(self.bounds) - 1

    def decode(self, points: Floats) -> Floats:
        values = super().decode(points)
        values[..., 1::3] /= values[..., 1::3].sum(axis=-1, keepdims=True)
        return values

    def hazards(self, points: Floats, ages: Floats) -> Floats:
        _, dying, shares = composition(points, int(ages.max()))
        return _hazards((shares * dying).sum(axis=1)[:, ages.astype(np.int64)])

    def slopes(self, points: Floats, ages: Floats) -> Floats:
        rates, dying, shares = composition(points, int(ages.max()))
        overall = (shares * dying).sum(axis=1, keepdims=True)
        # A coordinate moves q through its subpopulation's own q, and through that subpopulation's share.
        own = np.where(rates < 2, dying / (1 + rates / 2), 0.0)
        lost = own / np.maximum(1 - dying, _LEAST_SURVIVING)
        excess = dying - overall
        x = np.arange(rates.shape[-1])
        by_level = own - excess * (np.cumsum(lost, axis=-1) - lost)
        by_slope = own * x - excess * (np.cumsum(lost * x, axis=-1) - lost * x)
        slopes = np.stack([by_level, excess, by_slope], axis=2)
        slopes *= (shares / np.maximum(1 - overall, _LEAST_SURVIVING))[:, :, None]
        return np.swapaxes(slopes.reshape(len(points), -1, len(x))[:, :, ages.astype(np.int64)], 1, 2)

    def central(self, hazards: Floats) -> Floats:
        """m = q / (1 - q/2)."""
        return 2 * np.tanh(hazards / 2)


def _hazards(dying: Floats) -> Floats:
    return -np.log1p(-np.clip(dying, LEAST_HAZARD, 1 - _LEAST_SURVIVING))


def composition(points: Floats, oldest: int) -> tuple[Floats, Floats, Floats]:
    """Each subpopulation's m, q and share of the living, with axes (start, subpopulation, age from 0)."""
    level, share, slope = (points[:, part::3, None] for part in range(3))
    rates = np.exp(np.minimum(level + slope * np.arange(oldest + 1), np.log(2.0)))
    dying = np.minimum(rates / (1 + rates / 2), 1.0)
    hazards = _hazards(dying)
    living = share + hazards - np.cumsum(hazards, axis=-1)
    living = np.exp(np.maximum(living - living.max(axis=1, keepdims=True), -200.0))
    return rates, dying, living / living.sum(axis=1, keepdims=True)


def mixture(size: int) -> Mixture:
    bounds = {f"{name}_{number + 1}": ends for number in range(size) for name, ends in _BOUNDS.items()}
    return Mixture(NAME, _hazards, bounds, tuple(name for name in bounds if name.startswith("beta")))


def shortest_lived_first(point: Floats) -> Floats:
    _, dying, _ = composition(point[None], 150)
    lived = np.cumprod(1 - dying[0], axis=-1).sum(axis=-1)
    return point.reshape(-1, 3)[np.argsort(lived, kind="stable")].ravel()


def with_another(point: Floats, ages: Floats, rates: Floats) -> Floats:
    """Starts with one more subpopulation, which dies out around each of several ages, slowly or quickly.

    Its share is such that it would cause about half of the deaths there.
    """
    parts = point.reshape(-1, 3).copy()
    parts[:, 1] -= np.logaddexp.reduce(parts[:, 1])
    first, last = ages[0], ages[-1]
    added = []
    for way in (0.0, 0.02, 0.08, 0.17, 0.25, 0.45, 0.65, 0.85, 0.98):
        age = first + way * (last - first)
        rate = float(np.exp(np.interp(age, ages, np.log(rates))))
        alive = np.exp(-np.trapezoid(rates[ages <= age], ages[ages <= age]))
        if age < 4:
            shapes = [
                (level, 0.01, min(rate * (1 + age), 0.5)) for level in (1.5 / (1 + age), 0.3 / (1 + age))
            ]
        else:
            # A Gompertz subpopulation's deaths peak where its rate equals its slope.
            shapes = [(b * np.exp(-b * age), b, min(1.4 * rate * alive / b, 0.5)) for b in (0.12, 0.6)]
        added += [(np.log(level), np.log(max(share, 1e-6)), slope) for level, slope, share in shapes]
    added.append((np.log(0.02), np.log(0.01), 0.01))
    return np.array([np.r_[parts.ravel(), one] for one in added])
