"""Deaths and central exposures on a grid of group, year and age."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from projmort._arrays import (
    Ints,
    Label,
    positions,
    spans,
    whole_numbers,
)
from projmort.data import checks, frames, grid, labels, regrouping, strata, ungrouping
from projmort.data.counts import Counts, cell_index
from projmort.errors import SettingError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MortalityData(Counts):
    """Deaths and central exposures. Make one with `projmort.read` or `MortalityData.from_frame`.

    Attributes
    ----------
    deaths
        With axes (group, year, age), and NaN for a missing value.
    exposure : ndarray
        Central exposure in person-years, with the same axes.
    groups : tuple of labels
        With both sexes these are labels such as "female: 5", and `strata` gives each one's sex and group.
    years : ndarray of int
        Calendar years, in rising order.
    ages : ndarray of int
        The lower bounds of the age intervals.
    widths : ndarray
        The intervals' lengths in years, infinite for an open top interval.
    sex : {"male", "female", "total", "both"} or None
        None if the source does not say.
    synthetic : bool
        Whether the figures are invented. All that is made from them says so too.
    notes : tuple of str
        How the source was understood.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles()
    >>> data
    <MortalityData (synthetic): 10 group(s), years 2001-2019, ages 0-90+, 0 empty cells>
    >>> data.deaths.shape
    (10, 19, 91)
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

        Parameters
        ----------
        frame : DataFrame
            Ages are whole numbers or labels such as "85-89" and "90+". `initial_exposure` may stand in for `exposure`.
        sex : {"male", "female", "total", "both"}, optional
            "both" keeps men and women apart by the column `sex`, with labels such as "female: 5". The others only
            label the result.
        open_top : bool, optional
            Whether an unmarked top age is an open interval. By default the exposures decide, and that is announced.
        synthetic : bool
            Marks the data, and all that is made from them, as synthetic.

        Returns
        -------
        MortalityData
            On the grid of all the groups, years and ages that occur. A cell without a row is empty.

        Raises
        ------
        DataError
            If a column is missing or cannot be read, or a cell is given twice or is impossible.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> cells = {"sex": ["M", "F"], "age": 70, "year": 2019, "deaths": [19, 13], "exposure": 1000}
        >>> pm.MortalityData.from_frame(pd.DataFrame(cells), sex="both").groups
        ('female', 'male')
        """
        notes = grid.Notes()
        axes, deaths, exposure, sex = frames.arrays(frame, labels.chosen_sex(sex, both=True), notes)
        data = cls(
            deaths=deaths,
            exposure=exposure,
            groups=axes.groups,
            years=axes.years,
            ages=axes.ages,
            widths=grid.settle_widths(axes, deaths, exposure, open_top, notes),
            sex=sex,
            synthetic=bool(synthetic),
        )
        regrouping.announce_unequal_sexes(data, notes)
        return replace(data, notes=notes.publish())

    def select(
        self,
        *,
        ages: Iterable[int] | None = None,
        years: Iterable[int] | None = None,
        groups: Iterable[Label] | None = None,
        sex: str | None = None,
    ) -> MortalityData:
        """A subset of the cells.

        Parameters
        ----------
        ages, years : iterable of int, optional
            The values to keep, never bounds. A band is named by its lower bound.
        groups : iterable of labels, optional
            With both sexes, a plain group such as "5" keeps that group of each.
        sex : {"male", "female"}, optional
            One sex of data that hold both. Its groups get their plain labels.

        Returns
        -------
        MortalityData
            The chosen cells, in the data's own order.

        Raises
        ------
        SettingError
            If the data do not hold something that is asked for.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles("both")
        >>> data.select(groups=["5"]).groups
        ('female: 5', 'male: 5')
        >>> data.select(sex="male", groups=["4", "5"], ages=range(60, 90)).groups
        ('4', '5')
        """
        by_age = np.arange(len(self.ages)) if ages is None else self._age_positions(ages)
        by_year = np.arange(len(self.years)) if years is None else positions("years", years, self.years)
        by_group, kept, sex = strata.select(self.groups, self.sex, sex, groups)
        cells = np.ix_(np.array(by_group), by_year, by_age)
        return replace(
            self,
            deaths=self.deaths[cells],
            exposure=self.exposure[cells],
            groups=kept,
            years=self.years[by_year],
            ages=self.ages[by_age],
            widths=self.widths[by_age],
            sex=sex,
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
        """All groups summed into one, within each sex if there are both.

        Parameters
        ----------
        label : str or int
            The name of the sum.

        Returns
        -------
        MortalityData
            A cell that is missing in any group is missing in the total.

        Raises
        ------
        DataError
            If one of the groups is already the sum of the others.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.datasets.synthetic_deciles("both").total().groups
        ('female', 'male')
        """
        return regrouping.total(self, label)

    @classmethod
    def combine(cls, populations: Mapping[Label, MortalityData], *, sex: str | None = None) -> MortalityData:
        """Populations as the groups of one data set.

        Parameters
        ----------
        populations : mapping of labels to MortalityData
            They must have the same years and ages. One with several groups gives labels such as "north: 2".
        sex : {"both"}, optional
            Joins `{"male": men, "female": women}` so that sex and group are crossed factors. Years or ages that one
            sex lacks become its empty cells, with a warning. Without it the sexes are groups like any others.

        Returns
        -------
        MortalityData
            With a group for each population, or for each of its groups.

        Raises
        ------
        DataError
            If the years or ages do not agree.

        Examples
        --------
        >>> import projmort as pm
        >>> sexes = {sex: pm.datasets.synthetic_deciles(sex) for sex in ("male", "female")}
        >>> pm.MortalityData.combine(sexes, sex="both").groups[:2]
        ('female: 1 most deprived', 'female: 2')
        """
        return regrouping.combine(populations, sex)

    def ungroup(self) -> MortalityData:
        """Bands split smoothly into single ages, keeping each band's totals. An open age stays whole.

        A penalised composite link model is fitted to each group and year. The figures are estimates, smoother than
        real counts, so dispersion estimated from them is too low.

        Returns
        -------
        MortalityData
            In single ages. Data without bands are returned as they are.

        Raises
        ------
        DataError
            If there is only one closed band.

        Warns
        -----
        DataWarning
            If the first band holds infants together with other children.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> cells = {"age": ["60-64", "65-69", "70-74"], "year": 2019, "deaths": [50, 80, 130], "exposure": 5000}
        >>> single = pm.MortalityData.from_frame(pd.DataFrame(cells)).ungroup()
        >>> single.deaths[0, 0, :5].round(1)
        array([ 8.2,  9. ,  9.9, 10.9, 12. ])
        """
        return ungrouping.ungroup(self)

    def check(self) -> checks.DataCheck:
        """How the data were understood, what they cover, and what looks wrong.

        It looks for gaps, empty cells, deaths above exposure, steps in exposure and cohorts that lie off their
        neighbours.

        Returns
        -------
        DataCheck
            Print it for a report.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.datasets.synthetic_deciles().check().warnings
        ()
        """
        return checks.check(self)

    def to_frame(self) -> pd.DataFrame:
        """One row per cell.

        Returns
        -------
        DataFrame
            The columns group, year, age, deaths and exposure, and sex if there are both.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.datasets.synthetic_deciles().to_frame().shape
        (17290, 5)
        """
        columns = {"deaths": self.deaths.ravel(), "exposure": self.exposure.ravel()}
        frame = pd.DataFrame(columns, index=cell_index(self.groups, self.years, self.ages)).reset_index()
        return frame.assign(sex=frame["group"].map(self.strata["sex"])) if self.sex == strata.BOTH else frame

    def __repr__(self) -> str:
        ages = labels.age_range(self.ages, self.widths)
        return (
            f"<MortalityData{' (synthetic)' if self.synthetic else ''}: {len(self.groups)} group(s), "
            f"years {spans(self.years)}, ages {ages}, {self.empty_cells:,} empty cells>"
        )


def checked_data(value: object, name: str = "data") -> MortalityData:
    if not isinstance(value, MortalityData):
        raise SettingError(f"{name} must be MortalityData, from projmort.read, not {type(value).__name__}.")
    return value
