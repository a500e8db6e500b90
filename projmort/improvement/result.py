"""`Improvements`: an improvement statistic in every cell, and its summaries."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Literal

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, Label, choice, count, frozen, positions, spans
from projmort._threads import single_threaded_blas
from projmort.data.counts import cell_index
from projmort.errors import SettingError
from projmort.improvement.smoothing import graduate
from projmort.lifetable.improvement import Statistic

Basis = Literal["period", "cohort"]
_MOST_SMOOTHING = 1e10


def _mean(values: Floats, axis: int, weights: Floats | float = 1.0) -> Floats:
    """Over the cells that have a value; NaN if none has."""
    weights = np.where(np.isfinite(values), weights, 0.0)
    total = weights.sum(axis=axis)
    sums = (np.nan_to_num(values) * weights).sum(axis=axis)
    means: Floats = np.divide(sums, total, out=np.full(total.shape, np.nan), where=total > 0)
    return means


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Improvements:
    """An improvement statistic in every cell. Make one with `projmort.improvement.from_rates`.

    Attributes
    ----------
    values : ndarray
        With axes (group, year, age): the change into each year and age, or NaN where there is none.
    groups, years, ages
        The labels of those axes.
    statistic : {"I", "II"}
        Which statistic the values are.
    basis : {"period", "cohort"}
        Whether a cell is compared with the same age or with the same lives.
    source : {"crude", "fitted", "given"}
        The rates that it comes from.
    left_out : int
        The number of cells that had no statistic, before any averaging.
    window : int
        The number of years that each value averages.
    synthetic : bool
        Whether the figures are invented.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> improvements = pm.improvement.from_rates(data)
    >>> improvements.values.shape, improvements.source
    ((3, 18, 30), 'crude')
    """

    values: Floats
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    statistic: Statistic
    basis: Basis
    source: str
    left_out: int
    window: int = 1
    synthetic: bool = False
    # One over the Poisson variance of each change, if the deaths are known.
    _precision: Floats | None = None
    _sex: str | None = None

    def __post_init__(self) -> None:
        for name in ("values", "years", "ages"):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name))))

    def to_frame(self) -> pd.DataFrame:
        """The values as a long table.

        Returns
        -------
        DataFrame
            One row per cell: group, year, age, cohort and improvement.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> improvements = pm.improvement.from_rates(data)
        >>> improvements.to_frame().head(2).round(3)
          group  year  age  cohort  improvement
        0     2  2002   60    1942       -0.041
        1     2  2002   61    1941        0.196
        """
        frame = cell_index(self.groups, self.years, self.ages).to_frame(index=False)
        return self._marked(
            frame.assign(cohort=frame["year"] - frame["age"], improvement=self.values.flatten())
        )

    def rolling(self, window: int, *, centred: bool = True) -> Improvements:
        """Rolling means over the years, at each age. Cells without a statistic are skipped.

        Parameters
        ----------
        window : int
            The number of years in each mean.
        centred : bool
            Whether they are the years around each year, or those that end with it.

        Returns
        -------
        Improvements
            Without the years whose window reaches past the first or the last.

        Raises
        ------
        SettingError
            If the window is too long, or centred and even, or the values are already means.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> improvements = pm.improvement.from_rates(data)
        >>> improvements.rolling(5).years[[0, -1]]
        array([2004, 2017])
        """
        if self.window > 1:
            raise SettingError(
                f"These are already means over {self.window} years. Start from the yearly values."
            )
        if count("window", window) > self.years[-1] - self.years[0] + 1:
            raise SettingError(f"A window of {window} years does not fit into {spans(self.years)}.")
        if centred and window % 2 == 0:
            raise SettingError(f"A window of {window} years has no middle. Use an odd one, or centred=False.")
        ends = np.arange(self.years[0] + window - 1, self.years[-1] + 1)
        inside = [(self.years > end - window) & (self.years <= end) for end in ends]
        precision = self._precision
        return replace(
            self,
            values=np.stack([_mean(self.values[:, own], 1) for own in inside], axis=1),
            years=ends - (window // 2 if centred else 0),
            window=window,
            _precision=None
            if precision is None
            else np.stack([precision[:, own].sum(axis=1) for own in inside], 1),
        )

    @single_threaded_blas()
    def by_age(self, *, years: Iterable[int] | None = None, smoothing: float | None = None) -> pd.DataFrame:
        """The age profile: the mean over years, graduated by Whittaker-Henderson.

        Parameters
        ----------
        years : iterable of int, optional
            By default all.
        smoothing : float, optional
            The penalty on second differences. By default REML chooses it for each group; 0 gives the plain means.

        Returns
        -------
        DataFrame
            A row for each age and a column for each group.

        Raises
        ------
        SettingError
            If a year is not there, or `smoothing` is not between 0 and 1e10.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> improvements = pm.improvement.from_rates(data)
        >>> improvements.by_age().loc[[65, 85]].round(3)
        group      2      5      9
        age
        65     0.015  0.016  0.016
        85     0.005  0.009  0.012
        """
        if smoothing is not None and (
            isinstance(smoothing, bool)
            or not isinstance(smoothing, Real)
            or not 0 <= smoothing <= _MOST_SMOOTHING
        ):
            raise SettingError(
                f"smoothing must be None or between 0 and {_MOST_SMOOTHING:g}, not {smoothing!r}."
            )
        rows = slice(None) if years is None else positions("years", years, self.years)
        values = self.values[:, rows]
        precision = 1.0 if self._precision is None else self._precision[:, rows]
        # Fitted values exist in cells without deaths too, and need some weight.
        weights = np.where(np.isfinite(values), np.maximum(precision, 1e-3), 0.0).sum(axis=1)
        curves = [graduate(self.ages, *own, smoothing) for own in zip(_mean(values, 1), weights, strict=True)]
        return self._table(np.array(curves), pd.Index(self.ages, name="age"))

    def by_year(
        self, *, ages: Iterable[int] | None = None, weights: Literal["equal", "deaths"] = "equal"
    ) -> pd.DataFrame:
        """The age-aggregated series: each year's mean over ages.

        Parameters
        ----------
        ages : iterable of int, optional
            By default all.
        weights : {"equal", "deaths"}
            "deaths" weighs a cell by 1 / (1/D + 1/D'), its precision given the deaths in it and the year before.

        Returns
        -------
        DataFrame
            A row for each year and a column for each group.

        Raises
        ------
        SettingError
            If an age is not there, or deaths are asked of rates that came without them.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
        >>> improvements = pm.improvement.from_rates(data)
        >>> improvements.by_year(weights="deaths").tail(2).round(3)
        group      2      5      9
        year
        2018  -0.018  0.036  0.032
        2019   0.013 -0.011 -0.015
        """
        choice("weights", weights, ["equal", "deaths"])
        columns = slice(None) if ages is None else positions("ages", ages, self.ages)
        shares: Floats | float = 1.0
        if weights == "deaths":
            if self._precision is None:
                raise SettingError("These rates came without deaths, so use weights='equal'.")
            shares = self._precision[..., columns]
        return self._table(_mean(self.values[..., columns], 2, shares), pd.Index(self.years, name="year"))

    def _table(self, values: Floats, index: pd.Index) -> pd.DataFrame:
        return self._marked(pd.DataFrame(values.T, index=index, columns=pd.Index(self.groups, name="group")))

    def _marked(self, table: pd.DataFrame) -> pd.DataFrame:
        table.attrs.update(
            statistic=self.statistic, basis=self.basis, window=self.window, synthetic=self.synthetic
        )
        return table

    def __repr__(self) -> str:
        window = f", means over {self.window} years" if self.window > 1 else ""
        return (
            f"<Improvements{' (synthetic data)' if self.synthetic else ''}: statistic {self.statistic}, {self.basis} "
            f"form, of {self.source} rates{window}, {len(self.groups)} group(s), years {spans(self.years)}, "
            f"ages {self.ages[0]}-{self.ages[-1]}, {self.left_out:,} cells left out>"
        )
