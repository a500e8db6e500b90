"""A bilinear predictor as the compiled loops read it."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from projmort._arrays import Floats, Ints

# The paths that are worked on together.
TILE = 400


def aligned(rows: int, paths: int) -> Floats:
    """An empty array that starts on a line of the cache, so that no vector is read from two."""
    memory = np.empty(rows * paths + 8)
    first = -memory.ctypes.data % 64 // 8
    return memory[first : first + rows * paths].reshape(rows, paths)


class Link(IntEnum):
    """What the predictor is: log m, logit q or logit m."""

    LOG = 0
    LOGIT_Q = 1
    LOGIT_M = 2


# A predictor outside these bounds, the upper by link, would overflow a life table, and change nothing in it.
LOWEST, HIGHEST = -60.0, np.array([20.0, 200.0, 200.0])


class Layout(NamedTuple):
    """Whatever differs between paths is a row of `table`. At the age x and in the year t the predictor is

        sum over k of  by_age[x, k] by_year[t, k] table[starts[x, k] + steps[k] t]
        + sum over j of  table[products[x, j, 0]] table[products[x, j, 1] + t].

    The terms k come in fours, and there is at least one.
    """

    table: Floats
    by_age: Floats
    by_year: Floats
    starts: Ints
    steps: Ints
    products: Ints
    link: int
