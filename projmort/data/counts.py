"""The arrays of `MortalityData`, on which its checks and regroupings work."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, Ints, Label, frozen
from projmort._stored import Stored
from projmort.data import labels, strata


def cell_index(groups: Sequence[Label], years: Ints, ages: Ints) -> pd.MultiIndex:
    """The index of a flattened (group, year, age) array."""
    shape = (len(groups), len(years), len(ages))
    return pd.MultiIndex(
        levels=[list(groups), years.tolist(), ages.tolist()],
        codes=[codes.ravel().tolist() for codes in np.indices(shape)],
        names=["group", "year", "age"],
    )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Counts(Stored):
    deaths: Floats
    exposure: Floats
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    widths: Floats
    sex: str | None = None
    synthetic: bool = False
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for name in ("deaths", "exposure", "widths"):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), np.float64, order="C")))
        for name in ("years", "ages"):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), np.int64)))

    @property
    def strata(self) -> pd.DataFrame:
        """The `sex` and the plain `group` of each label in `groups`, indexed by label."""
        return strata.frame(self.groups, self.sex)

    @property
    def open_age(self) -> int | None:
        """The lower bound of an open top interval, if there is one."""
        return labels.open_age(self.ages, self.widths)

    @property
    def banded(self) -> bool:
        """Whether any closed interval is wider than one year of age."""
        return labels.has_bands(self.widths)

    @property
    def observed(self) -> Bools:
        """The cells that carry information: those with exposure and a count of deaths, zero included."""
        return np.isfinite(self.deaths) & (self.exposure > 0)

    @property
    def empty_cells(self) -> int:
        """The number of cells with no exposure or no count of deaths."""
        return int((~self.observed).sum())

    @property
    def rates(self) -> Floats:
        """Crude central death rates, NaN in empty cells."""
        rates = np.full(self.deaths.shape, np.nan)
        np.divide(self.deaths, self.exposure, out=rates, where=self.observed)
        return rates


AnyCounts = TypeVar("AnyCounts", bound=Counts)
