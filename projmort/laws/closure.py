"""A law as the closure of a projection's old ages."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from projmort._arrays import Floats
from projmort.errors import SettingError
from projmort.laws.catalogue import resolve
from projmort.lifetable.closure import Closure, _line

# The most years by which a path may be younger or older than the law, and the grid of such shifts.
_REACH = 30.0
_SHIFTS = np.linspace(-_REACH, _REACH, 1201)

_Params = tuple[tuple[str, float], ...]


@dataclass(frozen=True, kw_only=True)
class LawClosure(Closure):
    """Each path follows the law's curve, moved along the age axis until it meets the path at the top ages.

    So improvement postpones ageing and leaves any plateau where it is. If no shift reaches the path's level,
    the nearest curve is scaled to it.
    """

    law: str
    params: _Params

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            params = dict(self.params)
        except (TypeError, ValueError):
            raise SettingError("params must be pairs of a name and a value. Use law.closure().") from None
        form, values = resolve(self.law, params)
        object.__setattr__(self, "params", tuple(zip(form.bounds, values.tolist(), strict=True)))

    @property
    def name(self) -> str:
        return f"{self.law} law"

    def extend(self, ages: Floats, rates: Floats, beyond: Floats) -> Floats:
        levels, curves = _curves(self.law, self.params, tuple(ages.tolist()), tuple(beyond.tolist()))
        level = _line(ages)[0] @ np.log(rates)
        nearest = np.minimum(np.searchsorted(levels, level - 1e-9), len(levels) - 1)
        extended: Floats = np.take(curves, nearest, axis=1)
        extended *= np.exp(level)
        return extended


@lru_cache(maxsize=16)
def _curves(
    law: str, params: _Params, ages: tuple[float, ...], beyond: tuple[float, ...]
) -> tuple[Floats, Floats]:
    """The law's log level at the top ages under each shift, rising, and its rates beyond relative to that."""
    form, values = resolve(law, dict(params))
    whole = np.arange(max((*ages, *beyond)) + _REACH + 2, dtype=np.float64)
    logs = np.log(form.central(form.hazards(form.encode(values)[None], whole))[0])
    levels = _line(np.array(ages))[0] @ np.interp(np.add.outer(ages, _SHIFTS), whole, logs)
    # Only shifts that go on raising, or lowering, the level: a mixture's curve can turn back.
    middle = len(_SHIFTS) // 2
    useful = np.r_[
        levels[:middle] < np.minimum.accumulate(levels[middle:0:-1])[::-1],
        True,
        levels[middle + 1 :] > np.maximum.accumulate(levels[middle:-1]),
    ]
    shifted = np.interp(np.add.outer(beyond, _SHIFTS[useful]), whole, logs)
    return levels[useful], np.exp(shifted - levels[useful])
