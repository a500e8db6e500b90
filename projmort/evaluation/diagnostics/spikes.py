"""Outliers in a series that is a random walk with drift, seen through noise of known variance."""

from __future__ import annotations

import numpy as np
from scipy.linalg import eigh
from scipy.special import chdtrc, stdtr

from projmort._arrays import Bools, Floats

LEAST_LENGTH = 8
_LONGEST_RUN = 3
_MOST_SUSPECTS = 16
_VARIANCES = np.geomspace(1e-9, 1.0, 91)


class _Walk:
    """The walk fitted by restricted likelihood to the `kept` points. `precision` is that of those points."""

    def __init__(self, times: Floats, values: Floats, noise: Floats, kept: Bools) -> None:
        self.times, self.values, self.noise, self.kept = times, values, noise, kept
        slopes = np.diff(np.eye(kept.sum()), axis=0) / np.diff(times[kept])[:, None]
        # Changes of slope are free of the level and the drift.
        contrasts = np.diff(slopes, axis=0)
        self.walk = -np.abs(times[:, None] - times) / 2
        strengths, axes = eigh(
            contrasts @ self.walk[np.ix_(kept, kept)] @ contrasts.T, contrasts * noise[kept] @ contrasts.T
        )
        basis = axes.T @ contrasts
        spread = 1 + _VARIANCES[:, None] * strengths
        best = np.argmin(np.sum((basis @ values[kept]) ** 2 / spread + np.log(spread), axis=1))
        self.variance, self.precision = _VARIANCES[best], basis.T / spread[best] @ basis
        self.pull = self.precision @ values[kept]
        # A series rougher than a walk would otherwise look full of spikes.
        self.scale = max(1.0, float(np.sqrt(np.mean(self.pull**2 / np.diag(self.precision)))))
        self.freedom = len(contrasts)

    def oddest_run(self, longest: int) -> list[int]:
        """The successive kept points that the others explain least well."""
        chances = {}
        for length in range(1, longest + 1):
            runs = np.arange(len(self.pull) - length + 1)[:, None] + np.arange(length)
            pulls = self.pull[runs]
            moves = np.linalg.solve(self.precision[runs[:, :, None], runs[:, None]], pulls[..., None])[..., 0]
            squares = np.sum(pulls * moves, axis=1)
            chances[tuple(runs[squares.argmax()])] = chdtrc(length, squares.max())
        return [
            int(place) for place in np.flatnonzero(self.kept)[list(min(chances, key=chances.__getitem__))]
        ]

    def departures(self) -> tuple[Floats, Floats]:
        """Each point less its prediction from the other kept points, and the standard error of that."""
        kept, diagonal = self.kept, np.diag(self.precision)
        gaps, variances = np.empty((2, len(kept)))
        gaps[kept], variances[kept] = self.pull / diagonal, 1 / diagonal
        if not kept.all():
            # Universal kriging: the line through the two end points, corrected by the contrasts.
            first, last = np.flatnonzero(kept)[[0, -1]]
            errors = np.eye(len(kept))[~kept]
            along = (self.times[~kept] - self.times[first]) / (self.times[last] - self.times[first])
            errors[:, first], errors[:, last] = along - 1, -along
            shared = errors @ (self.variance * self.walk + np.diag(self.noise))
            gaps[~kept] = errors @ self.values - shared[:, kept] @ self.pull
            explained = np.sum(shared[:, kept] @ self.precision * shared[:, kept], axis=1)
            variances[~kept] = np.sum(shared * errors, axis=1) - explained
        return gaps, self.scale * np.sqrt(variances)


def spikes(times: Floats, values: Floats, noise: Floats, chance: float) -> tuple[Floats, Floats, Bools]:
    """Each point's departure from its neighbours, the standard error, and whether it is an outlier.

    Outliers hide one another, so the oddest fifth is set aside first. They come back one by one, the least odd
    first, until every one left has less than the given `chance` under Student's t.
    """
    kept = np.ones(len(values), bool)
    walk = _Walk(times, values, noise, kept)
    while (room := min(len(kept) // 5, _MOST_SUSPECTS) - int(np.sum(~kept))) > 0:
        kept[walk.oddest_run(min(room, _LONGEST_RUN))] = False
        walk = _Walk(times, values, noise, kept)
    while True:
        gaps, errors = walk.departures()
        sizes = np.where(kept, np.inf, np.abs(gaps) / errors)
        if kept.all() or 2 * stdtr(walk.freedom, -sizes.min()) < chance:
            return gaps, errors, ~kept
        kept[sizes.argmin()] = True
        walk = _Walk(times, values, noise, kept)
