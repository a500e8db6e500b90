"""Checks of arguments that laws and frailty share."""

from collections.abc import Iterable

import numpy as np

from projmort._arrays import Ints, positions
from projmort.lifetable.survival import LAST_AGE

MOST_LIVES = 50_000_000


def life_ages(ages: Iterable[int]) -> Ints:
    """Ages from birth to the last age of all."""
    return positions("ages", ages, np.arange(LAST_AGE + 1))
