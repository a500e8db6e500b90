"""Checks of arguments, and a read-only mapping, shared by laws and frailty."""

from collections.abc import Iterable
from typing import Any, NoReturn, TypeVar

import numpy as np

from projmort._arrays import Ints, count, positions
from projmort.lifetable.survival import LAST_AGE

MOST_LIVES = 50_000_000

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class ReadOnly(dict[_Key, _Value]):
    """A dict that cannot be changed. Unlike a mapping proxy it prints, pickles and goes into JSON."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("Results cannot be changed. Make a copy with dict(...).")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)


def life_ages(ages: Iterable[int]) -> Ints:
    """Ages from birth to the last age of all."""
    return positions("ages", ages, np.arange(LAST_AGE + 1))


def seed_of(seed: int | None) -> int:
    """The user's seed, or a fresh one that can be recorded."""
    return int(np.random.default_rng().integers(1 << 53)) if seed is None else count("seed", seed, 0)
