"""An observed series, with the process that it follows."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from projmort._arrays import Bools, Floats, Ints
from projmort.errors import ModelError
from projmort.timeseries.process import Process
from projmort.timeseries.variances import Prior


@dataclass(frozen=True, eq=False)
class Series:
    """One series, or the groups' deviations from one: `values` has a row for each, of which `seen` entries count.

    `prior` is the fitted process where that was part of the fit. `unit` names the entries, such as "years".
    """

    name: str
    process: Process
    unit: str
    deviation: bool
    values: Floats
    seen: Bools
    prior: Prior | None

    @property
    def last(self) -> int:
        return int(np.flatnonzero(self.seen)[-1])

    @cached_property
    def observing(self) -> tuple[Floats, Ints]:
        """The matrix that turns values into what the process describes, and the years that each row spans."""
        rows, places = np.eye(len(self.seen))[self.seen], np.flatnonzero(self.seen)
        if self.process.differences:
            return np.diff(rows, axis=0), np.diff(places)
        return rows, np.ones_like(places)

    def require_length(self) -> None:
        needed = self.process.least_length + 1
        if (have := int(self.seen.sum())) < needed:
            raise ModelError(
                f"The {self.process} process of {self.name!r} needs at least {needed} {self.unit} with data, "
                f"and there are {have}. Use more years, or a simpler process."
            )
