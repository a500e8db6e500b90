"""Random numbers for one block of paths.

Each stream has a seed of its own, made from the projection's seed, the block and its purpose, and runs year by
year. So a path does not depend on what was asked for before, on how far it is followed, or on how many paths
there are. Saved projections are drawn again from their seeds, so nothing here may change.
"""

import math
from enum import IntEnum

import numpy as np

from projmort._arrays import Floats, Singles

BLOCK = 2000


class Purpose(IntEnum):
    EFFECTS = 0
    GRID = 1
    SHARED = 2
    OWN = 3
    START = 4
    SLOW = 5
    NOWCAST = 20
    CLOSURE = 21
    STRETCH = 22


class Stream:
    """NumPy keeps a bit generator's raw output the same in every release, but not its distributions."""

    def __init__(self, seed: int, block: int, purpose: Purpose, number: int, group: int) -> None:
        self._bits = np.random.SFC64(
            np.random.SeedSequence(seed, spawn_key=(block, int(purpose), number, group + 1))
        )

    def uniforms(self) -> Floats:
        return (self._bits.random_raw(BLOCK) >> 11).astype(np.float64) * 2.0**-53

    def normals(self, *shape: int) -> Singles:
        """With the given axes and then the path, by Box and Muller's method, which vectorises well."""
        half = BLOCK // 2
        words = self._bits.random_raw(math.prod(shape) * half).astype("<u8", copy=False).view("<i4")
        radius, angle = np.ascontiguousarray(words.reshape(-1, 2, half).swapaxes(0, 1), np.float32)
        np.abs(radius, out=radius)
        radius += 0.5
        radius *= 2.0**-31
        np.log(radius, out=radius)
        radius *= -2.0
        np.sqrt(radius, out=radius)
        angle *= np.pi * 2.0**-31
        normals = np.empty((len(radius), 2, half), np.float32)
        np.multiply(np.cos(angle), radius, out=normals[:, 0])
        np.multiply(np.sin(angle, out=angle), radius, out=normals[:, 1])
        return normals.reshape(*shape, BLOCK)
