"""The risk that all the gaps between groups widen or narrow together.

A model takes the groups' deviations as independent, and measures them in a short history. Real gaps move together,
and move when the make-up of the groups changes. So each group's distance d[x] from the others' mean log rate at the
origin is multiplied by 1 + tanh(z[h]), which keeps the groups in order and leaves the medians alone. z has yearly steps
with a fast and a slow part, and fades as the groups' departures do. Both sexes share z, each about its own mean.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from projmort._arrays import Floats
from projmort.simulation.draws import Draws
from projmort.simulation.long_run import smoothed
from projmort.simulation.streams import Purpose
from projmort.timeseries.forecast import discounted_sum


def parts(draws: Draws, group: int) -> list[tuple[Floats, Floats]]:
    """An age profile and its index, to be added to one group's predictor."""
    setup, priors = draws.setup, draws.setup.settings.priors
    rates = setup.fit._cells.log_rates[:, setup.origin]
    peers = rates[setup.design.rows(setup.design.place(group)[0])]
    if priors.stretch is None or not setup.settings.changing_drift or len(peers) == 1:
        return []
    distance = smoothed(rates[group] - peers, np.ones(1), setup.design.middles)
    return [(distance, draws.once("stretch", partial(_index, draws, *priors.stretch)))]


def _index(draws: Draws, fast_size: float, slow_size: float) -> Floats:
    persistence = draws.setup.settings.priors.persistence
    fast, slow = draws.stream(Purpose.STRETCH).normals(draws.years, 2).swapaxes(0, 1).astype(np.float64)
    slow[1:] *= np.sqrt(1 - persistence**2)
    steps = fast_size * fast + slow_size * discounted_sum(slow, persistence)
    return np.tanh(discounted_sum(steps, draws.setup.kept))
