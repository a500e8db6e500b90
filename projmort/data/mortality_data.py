"""Deaths and central exposures on a grid of group, year and age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from projmort._arrays import (
    Ints,
    Label,
    group_position,
    positions,
    spans,
    whole_numbers,
)
from projmort.data import checks, frames, grid, labels, regrouping, ungrouping
from projmort.data.counts import Counts, cell_index
from projmort.errors import SettingError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MortalityData(Counts):
    """Deaths and central exposures. Make one with `projmort.read` or `MortalityData.from_frame`.

    `deaths` and `exposure` have axes (group, year, age), with NaN for a missing value. `ages` are the lower
    bounds of age intervals and `widths` their lengths in years, infinite for an open top interval.
    """

    @classmethod
    def from_frame(
        cls,
        frame: pd.DataFrame,
        *,
        sex: str | None = None,
        open_top: bool | None = None,
        synthetic: bool = False,
    ) -> MortalityData:
        """From the columns `age`, `year`, `deaths`, `exposure` and optionally `group`, one row per cell.

        Ages are whole numbers or labels such as "85-89" and "90+". `initial_exposure` may stand in for
        `exposure`. `sex` and `synthetic` label the result. `open_top` says whether an unmarked top age is
        an open interval; by default that is worked out from the exposures, and announced.
        """
        sex, notes = labels.chosen_sex(sex), grid.Notes()
        axes, deaths, exposure = frames.arrays(frame, notes)
        return cls(
            deaths=deaths,
            exposure=exposure,
            groups=axes.groups,
            years=axes.years,
            ages=axes.ages,
            widths=grid.settle_widths(axes, deaths, exposure, open_top, notes),
            sex=sex,
            synthetic=bool(synthetic),
            notes=notes.publish(),
        )

    def select(
        self,
        *,
        ages: Iterable[int] | None = None,
        years: Iterable[int] | None = None,
        groups: Iterable[Label] | None = None,
    ) -> MortalityData:
        """A subset. Each argument lists values, never bounds."""
        by_age = np.arange(len(self.ages)) if ages is None else self._age_positions(ages)
        by_year = np.arange(len(self.years)) if years is None else positions("years", years, self.years)
        by_group = list(range(len(self.groups)))
        if groups is not None:
            if isinstance(groups, str) or not isinstance(groups, Iterable):
                raise SettingError(f"groups must be a list of labels, such as [{groups!r}].")
            by_group = sorted({group_position(group, self.groups) for group in groups})
            if not by_group:
                raise SettingError("groups is empty.")
        cells = np.ix_(np.array(by_group), by_year, by_age)
        return replace(
            self,
            deaths=self.deaths[cells],
            exposure=self.exposure[cells],
            groups=tuple(self.groups[position] for position in by_group),
            years=self.years[by_year],
            ages=self.ages[by_age],
            widths=self.widths[by_age],
        )

    def _age_positions(self, ages: Iterable[int]) -> Ints:
        """A band is named by its lower bound, or by all of its ages."""
        wanted = whole_numbers("ages", ages)
        ends = self.ages + np.where(np.isinf(self.widths), 1, self.widths).astype(np.int64)
        for first, end in zip(self.ages.tolist(), ends.tolist(), strict=True):
            inner = (wanted > first) & (wanted < end)
            if first in wanted and inner.sum() == end - first - 1:
                wanted = wanted[~inner]
            elif inner.any():
                raise SettingError(
                    f"ages cut the band {first}-{end - 1}. Name all of its ages or only the first, or ungroup()."
                )
        return positions("ages", wanted.tolist(), self.ages)

    def total(self, label: Label = grid.ONE_GROUP) -> MortalityData:
        """All groups summed into one. A cell that is missing in any group is missing in the total."""
        return regrouping.total(self, label)

    @classmethod
    def combine(cls, populations: Mapping[Label, MortalityData]) -> MortalityData:
        """Populations as the groups of one data set, such as `{"male": men, "female": women}`.

        They must have the same years and ages. One with several groups gives labels such as "male: 2".
        """
        return regrouping.combine(populations)

    def ungroup(self) -> MortalityData:
        """Bands split smoothly into single ages, keeping each band's totals. An open age stays whole."""
        return ungrouping.ungroup(self)

    def check(self) -> checks.DataCheck:
        """How the data were understood, what they cover, and what looks wrong. Print the result."""
        return checks.check(self)

    def to_frame(self) -> pd.DataFrame:
        """One row per cell: group, year, age, deaths and exposure."""
        columns = {"deaths": self.deaths.ravel(), "exposure": self.exposure.ravel()}
        return pd.DataFrame(columns, index=cell_index(self.groups, self.years, self.ages)).reset_index()

    def __repr__(self) -> str:
        ages = labels.age_range(self.ages, self.widths)
        return (
            f"<MortalityData{' (synthetic)' if self.synthetic else ''}: {len(self.groups)} group(s), "
            f"years {spans(self.years)}, ages {ages}, {self.empty_cells:,} empty cells>"
        )
