"""The life table: built from rates, probabilities, published columns or data."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, choice, frozen, number, one_group, positions, spans
from projmort._stored import Stored, WithSettings
from projmort.data import labels, strata
from projmort.data.mortality_data import MortalityData, checked_data
from projmort.errors import SettingError
from projmort.lifetable import ending
from projmort.lifetable.checks import interval_widths, require_adjoining, warn_of_infants
from projmort.lifetable.closure import Closure, as_closure
from projmort.lifetable.given import completed
from projmort.lifetable.observed import cohort_counts, crude_rates, extension, period_counts
from projmort.lifetable.rules import COLUMNS, RULES, Rule, complete, dies_out
from projmort.lifetable.survival import LAST_AGE, accumulate_backward, age_reached

# From this age an open interval is left whole: too few reach it for its shape to matter.
_OLDEST_SPREAD = 110


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class LifeTable(WithSettings, Stored):
    """A life table. Make one with `projmort.read_life_table` or one of the `from_` methods.

    Attributes
    ----------
    ages : ndarray of int
        The lower bounds of the intervals.
    widths : ndarray
        Their lengths, infinite for an open last one.
    mx, qx : ndarray
        The central death rate and the probability of death.
    ax : ndarray
        The years lived in the interval by those who die in it.
    lx, dx : ndarray
        Survivors to the start of the interval, and deaths in it.
    Lx : ndarray
        The years lived in the interval.
    Tx, ex : ndarray
        The years left in all, and life expectancy. They are NaN if the table stops with people still alive.
    rule : {"constant-force", "hmd"}
        How deaths fall within an interval.
    sex : str
        None if it is not known.
    label : str
        A name for the table.
    synthetic : bool
        Whether the figures are invented.
    settings : mapping
        Where the table came from, and its closure if it has one.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5, year=2019)
    <LifeTable (synthetic): 5, 2019, male, ages 0-90+, constant-force rule, e0 81.09>
    """

    ages: Ints
    widths: Floats
    mx: Floats
    qx: Floats
    ax: Floats
    lx: Floats
    dx: Floats
    Lx: Floats
    Tx: Floats
    ex: Floats
    rule: Rule = "constant-force"
    sex: str | None = None
    label: str = ""
    synthetic: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("widths", *COLUMNS):
            object.__setattr__(self, name, frozen(np.array(getattr(self, name), np.float64)))
        object.__setattr__(self, "ages", frozen(np.array(self.ages, np.int64)))
        super().__post_init__()

    @classmethod
    def from_columns(
        cls,
        columns: Mapping[str, ArrayLike],
        *,
        ages: Iterable[int] | None = None,
        open_ended: bool | None = None,
        rule: Rule = "hmd",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """A published table. The columns given are kept as they are, and the rest follow by `rule`.

        Parameters
        ----------
        columns : mapping or DataFrame
            Any of mx, qx, ax, lx, dx, Lx, Tx and ex, among them mx, qx or lx.
        ages : iterable of int, optional
            Lower bounds: by default a column or index named age, or else 0, 1, 2 ...
        open_ended : bool, optional
            Whether the last interval is open. By default it is if there is no qx, or if its qx is 1. Its lives
            then have the years that mx, ex, ax, Tx or Lx gives them. Failing those, they have half a year in a
            table of single ages; in one of bands, or if True is passed, their years are estimated.
        rule : {"hmd", "constant-force"}
            How deaths fall within an interval.
        sex : {"male", "female", "total"}, optional
            The HMD's rule for infants depends on it.
        label : str
            A name for the table.
        synthetic : bool
            Whether the figures are invented.
        settings : mapping, optional
            Where the table came from, such as its `year`, `group` and `source`.

        Returns
        -------
        LifeTable
            With every column.

        Raises
        ------
        DataError
            If the columns or ages cannot be those of a life table.

        Examples
        --------
        >>> import projmort as pm
        >>> columns = {"lx": [1000, 600], "Lx": [4000, 3000]}
        >>> pm.LifeTable.from_columns(columns, ages=[80, 85]).life_expectancy(85)
        5.0
        """
        choice("rule", rule, RULES)
        choice("sex", sex, ("male", "female", "total", None))
        lower, widths, full, closure = completed(columns, ages, open_ended, rule, sex)
        return cls(
            ages=lower,
            widths=widths,
            rule=rule,
            sex=sex,
            label=str(label),
            synthetic=synthetic,
            settings={**(settings or {}), **closure},
            **full,
        )

    @classmethod
    def from_rates(
        cls,
        rates: ArrayLike,
        *,
        ages: Iterable[int] | None = None,
        open_ended: bool = True,
        rule: Rule = "constant-force",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """A table from central death rates.

        Parameters
        ----------
        rates : array_like
            One for each age. A Series whose index is named age brings its ages.
        ages : iterable of int, optional
            Lower bounds: by default 0, 1, 2 ...
        open_ended : bool
            Whether the last rate holds at all older ages.
        rule : {"constant-force", "hmd"}
            How deaths fall within an interval. "hmd" follows the Human Mortality Database.
        sex : {"male", "female", "total"}, optional
            The HMD's rule for infants depends on it.
        label : str
            A name for the table.
        synthetic : bool
            Whether the figures are invented.
        settings : mapping, optional
            Where the table came from.

        Returns
        -------
        LifeTable
            With 100,000 lives at the first age.

        Raises
        ------
        DataError
            If a rate is negative or missing, an open interval's rate is 0, or the ages do not match the rates.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_rates([0.05, 0.05], ages=[60, 61])
        >>> round(table.life_expectancy(60), 6)
        20.0
        """
        return cls.from_columns(
            {"mx": rates},
            ages=ages,
            open_ended=open_ended,
            rule=rule,
            sex=sex,
            label=label,
            synthetic=synthetic,
            settings=settings,
        )

    @classmethod
    def from_probabilities(
        cls,
        probabilities: ArrayLike,
        *,
        ages: Iterable[int] | None = None,
        rule: Rule = "constant-force",
        sex: str | None = None,
        label: str = "",
        synthetic: bool = False,
        settings: Mapping[str, object] | None = None,
    ) -> LifeTable:
        """From probabilities of death. If the last is below 1, the table stops with people still alive.

        Parameters
        ----------
        probabilities : array_like
            One for each age. A Series whose index is named age brings its ages.
        ages : iterable of int, optional
            Lower bounds: by default 0, 1, 2 ...
        rule : {"constant-force", "hmd"}
            How deaths fall within an interval. "hmd" follows the Human Mortality Database.
        sex : {"male", "female", "total"}, optional
            The HMD's rule for infants depends on it.
        label : str
            A name for the table.
        synthetic : bool
            Whether the figures are invented.
        settings : mapping, optional
            Where the table came from.

        Returns
        -------
        LifeTable
            With 100,000 lives at the first age.

        Raises
        ------
        DataError
            If a probability is not between 0 and 1, or the ages do not match the probabilities.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.LifeTable.from_probabilities([0.4, 0.5, 1.0], ages=[98, 99, 100]).lx
        array([100000.,  60000.,  30000.])
        """
        return cls.from_columns(
            {"qx": probabilities},
            ages=ages,
            rule=rule,
            sex=sex,
            label=label,
            synthetic=synthetic,
            settings=settings,
        )

    @classmethod
    def from_data(
        cls,
        data: MortalityData,
        *,
        year: int | Iterable[int] | None = None,
        cohort: int | None = None,
        group: Label | None = None,
        rule: Rule = "constant-force",
        closure: str | Closure | None = "auto",
    ) -> LifeTable:
        """The crude table of a year or of a birth cohort.

        It warns if many lives reach an open interval that has fewer than five deaths.

        Parameters
        ----------
        data : MortalityData
            Deaths and exposures.
        year : int or iterable of int, optional
            By default the last. Several are pooled.
        cohort : int, optional
            A year of birth, in place of `year`. A cohort short of the data's top age stops where it stands.
        group : label, optional
            Needed if there are several.
        rule : {"constant-force", "hmd"}
            How deaths fall within an interval. Prefer "hmd" for bands.
        closure : str or Closure or None
            "auto" keeps the data's open interval, and uses Kannisto's closure where they have none. None adds
            nothing to the data. Any other replaces the open interval, as `close` does.

        Returns
        -------
        LifeTable
            Its `settings` name the group, the period or cohort, and any closure.

        Raises
        ------
        DataError
            If an age has no exposure, or nobody dies in the open interval.
        SettingError
            If the year, cohort or group is not in the data.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5, year=2019).open_age
        90
        """
        checked_data(data)
        position = one_group(group, data.groups)
        sex = strata.sexes_of(data.groups, data.sex)[position]
        settings: dict[str, object] = {"group": data.groups[position]}
        if cohort is None:
            deaths, exposure, years = period_counts(data, position, year)
            kept = np.arange(len(data.ages))
            when = spans(years)
            settings |= {"basis": "period", "year": int(years[0]) if len(years) == 1 else when}
        elif year is None:
            deaths, exposure, kept = cohort_counts(data, position, cohort)
            when = f"born {cohort}"
            settings |= {"basis": "cohort", "cohort": int(cohort)}
        else:
            raise SettingError("Give year for a period table or cohort for a cohort table, not both.")
        require_adjoining(data.ages[kept], data.widths[kept])
        rates, ages, widths = crude_rates(deaths, exposure, data.ages[kept], data.widths[kept])
        choice("rule", rule, RULES)
        full = complete({"mx": rates}, ages, widths, rule, sex)
        warn_of_infants(full, ages, widths, rule)
        table = cls(
            ages=ages,
            widths=widths,
            rule=rule,
            sex=sex,
            label=when if len(data.groups) == 1 else f"{data.groups[position]}, {when}",
            synthetic=data.synthetic,
            settings=settings,
            **full,
        )
        if closure == "auto":
            closure = "kannisto" if table.open_age is None and kept[-1] == len(data.ages) - 1 else None
        if closure is not None:
            return table.close(closure)
        if table.open_age is not None and table.lx[-1] > ending.NOTICEABLE * table.lx[0]:
            last_deaths = float(deaths[len(ages) - 1 :].sum())
            ending.warn_of_few_deaths(last_deaths, table.open_age, int(data.ages[-1]), float(table.ex[-1]))
        return table

    @property
    def open_age(self) -> int | None:
        """The lower bound of an open last interval, if there is one."""
        return labels.open_age(self.ages, self.widths)

    def close(self, closure: str | Closure = "kannisto") -> LifeTable:
        """The table carried to age 120 from its top closed ages. Any open interval is replaced.

        Parameters
        ----------
        closure : {"kannisto", "hyperbolic"} or Closure
            The curve that the rates follow.

        Returns
        -------
        LifeTable
            The table itself, if it has a rate of its own at 120.

        Raises
        ------
        DataError
            If there are fewer than two closed ages, or one of the top ages has no deaths.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5).close().open_age
        120
        """
        method = as_closure(closure)
        kept = np.isfinite(self.widths) & (self.qx < 1)
        kept &= np.logical_and.accumulate(kept)
        if np.any(kept & (self.ages >= LAST_AGE)):
            return self
        rates, beyond = extension(self.mx[kept], self.ages[kept], self.widths[kept], method)
        ages = np.r_[self.ages[kept], beyond]
        widths = interval_widths(ages, True)
        added = complete({"mx": rates}, beyond, widths[-len(beyond) :], self.rule, self.sex)
        given = {name: np.r_[getattr(self, name)[kept], added[name]] for name in ("mx", "qx", "ax")}
        columns = complete(given, ages, widths, self.rule, self.sex)
        return replace(
            self,
            ages=ages,
            widths=widths,
            settings={**self.settings, **method.settings},
            **columns,  # type: ignore[arg-type]
        )

    def life_expectancy(self, age: int = 0, *, to_age: int | None = None, curtate: bool = False) -> float:
        """The expected years of life left at an age.

        Parameters
        ----------
        age : int
            The start of one of the table's intervals.
        to_age : int, optional
            Count only the years lived before this age.
        curtate : bool
            Count whole years only.

        Returns
        -------
        float
            In years.

        Raises
        ------
        SettingError
            If the table stops with people alive and there is no `to_age`, or has bands and `curtate` is asked.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_probabilities([0.5, 1.0], ages=[99, 100], rule="hmd")
        >>> table.life_expectancy(99), table.life_expectancy(99, curtate=True)
        (1.0, 0.5)
        """
        start = int(positions("ages", [age], self.ages)[0])
        bounds = self.ages if self.open_age is not None else np.r_[self.ages, self._end]
        stop = len(self.ages) if to_age is None else int(positions("ages", [to_age], bounds)[0])
        if stop <= start:
            raise SettingError(f"to_age must be above age {age}, not {to_age}.")
        surviving = 1 - self.qx[start:stop]
        if to_age is None and np.isnan(self.ex[start]):
            raise SettingError(
                f"The table stops at age {self._end} with people still alive. Pass ",
                Argument("to_age", self._end),
                ", or extend it with close().",
            )
        widths = self.widths[start:stop]
        if curtate:
            if labels.has_bands(widths):
                raise SettingError(
                    "A curtate expectation needs single years of age, and this table has bands."
                )
            gain = surviving.copy()
            if to_age is None and not self._has_limiting_age:
                # Whole years after the last closed age, where the force is taken to be constant.
                later = 1 / np.expm1(min(1 / max(self._years_past_the_end, 1e-9), 700.0))
                gain[-1] = later if self.open_age is not None else gain[-1] * (1 + later)
        elif to_age is None:
            return float(self.ex[start])
        else:
            gain = widths * surviving + (self.ax * self.qx)[start:stop]
        return float(accumulate_backward(gain, surviving)[0])

    def rates_to_end(self) -> pd.Series[float]:
        """The force of mortality at each single age, to the end of life.

        Each is the constant force that gives the table's q, and the last holds at all older ages. An open
        interval that starts below 110 is spread over the ages to 120, so that its life expectancy is kept. So
        are the years that a published `ex` gives to those who outlive the table. At a limiting age, where
        nobody has another birthday, the rates end with a 2, which gives half a year.

        Returns
        -------
        pandas.Series
            Rates by age.

        Raises
        ------
        SettingError
            If the table has bands, or stops with people alive and does not say how long they live.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5)
        >>> table.open_age, int(table.rates_to_end().index[-1])
        (90, 120)
        """
        if labels.has_bands(self.widths):
            raise SettingError("This needs a table in single years of age, and this one has bands.")
        if np.isnan(self.ex[-1]):
            self._require_whole()
        rates = self._forces
        if len(rates) == len(self.ages) and not self._has_limiting_age:
            closed = -np.log1p(-self.qx[self.qx < 1])
            if self._end < _OLDEST_SPREAD and (years_left := self._years_past_the_end) > 0:
                rates = np.r_[closed, ending.spread(years_left, closed, self.ages[: len(closed)])]
            elif self.qx[-1] < 1:
                rates[-1] = closed[-1] or rates[-5:].max()
        return pd.Series(rates, index=pd.Index(self.ages[0] + np.arange(len(rates)), name="age"), name="rate")

    @property
    def _has_limiting_age(self) -> bool:
        """Whether nobody has a birthday after the last age. Under the HMD's rule any higher rate says so too."""
        if self.open_age is None:
            return bool(self.qx[-1] >= 1)
        excess = self.mx[-1] - ending.LIMITING_RATE
        return bool(abs(excess) < 1e-9 or (excess > 0 and self.rule == "hmd"))

    @property
    def _years_past_the_end(self) -> float:
        """The life expectancy where the last closed interval ends."""
        if self.open_age is not None:
            return float(1 / self.mx[-1])
        surviving = 1 - self.qx[-1]
        return float((self.ex[-1] - self.widths[-1] * surviving - self.ax[-1] * self.qx[-1]) / surviving)

    def ageing_rate(self) -> pd.Series[float]:
        """The life-table ageing rate, ln m(x + 1) - ln m(x).

        Returns
        -------
        Series
            By age x, for each closed interval but the last. Between bands it is per year, and beside a rate of 0 it
            is NaN.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_rates([0.010, 0.011, 0.0121, 0.1], ages=range(60, 64))
        >>> table.ageing_rate().round(4).to_dict()
        {60: 0.0953, 61: 0.0953}
        """
        closed = np.isfinite(self.widths)
        ages, rates = self.ages[closed], self.mx[closed]
        rises = np.diff(np.log(np.where(rates > 0, rates, np.nan))) / np.diff(ages + self.widths[closed] / 2)
        return pd.Series(rises, index=pd.Index(ages[:-1], name="age"), name="ageing_rate")

    def entropy(self) -> float:
        """Keyfitz's entropy: the elasticity of life expectancy to a fall in all rates.

        Returns
        -------
        float
            The sum of ex dx, over e l at the first age. It is 1 under a constant force, and lower as deaths gather
            at one age.

        Raises
        ------
        SettingError
            If the table stops with people still alive.

        Examples
        --------
        >>> import projmort as pm
        >>> round(pm.LifeTable.from_rates([0.05, 0.05]).entropy(), 6)
        1.0
        """
        self._require_whole()
        return float(self.ex @ self.dx / (self.ex[0] * self.lx[0]))

    def last_survivor_age(self, population: float) -> float:
        """The age at which one life is expected to be left of a population.

        Parameters
        ----------
        population : float
            The lives at the table's first age.

        Returns
        -------
        float
            An exact age. The rate of the last interval holds beyond the table.

        Raises
        ------
        SettingError
            If `population` is not above 1, or the table stops with people still alive.

        Examples
        --------
        >>> import projmort as pm
        >>> round(pm.LifeTable.from_rates([0.5], ages=[100]).last_survivor_age(1000), 1)
        113.8
        """
        population = number("population", population, above=1)
        self._require_whole()
        return float(age_reached(self.ages, self._forces, np.log([population]))[0])

    @property
    def _forces(self) -> Floats:
        """The constant force in each interval that gives its q, up to the one that nobody outlives."""
        last = int(np.argmax(np.r_[self.qx[:-1], 1.0] >= 1))
        closed = -np.log1p(-self.qx[:last]) / self.widths[:last]
        return np.append(closed, max(float(self.mx[last]), 1e-300))

    def _require_whole(self) -> None:
        if self.qx.max() < 1 and not dies_out(self.qx, self._end):
            raise SettingError(
                f"The table stops at age {self._end} with people alive. Extend it with close()."
            )

    @property
    def _end(self) -> int:
        """Where the last closed interval ends."""
        return int(self.ages[-1] + self.widths[-1]) if self.open_age is None else self.open_age

    def to_frame(self) -> pd.DataFrame:
        """The table as a DataFrame.

        Returns
        -------
        DataFrame
            One row per age: age, mx, qx, ax, lx, dx, Lx, Tx and ex. Its `attrs` hold the settings.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.LifeTable.from_probabilities([0.5, 1.0], ages=[99, 100], rule="hmd").to_frame().round(2)
           age    mx   qx   ax        lx       dx       Lx        Tx   ex
        0   99  0.67  0.5  0.5  100000.0  50000.0  75000.0  100000.0  1.0
        1  100  2.00  1.0  0.5   50000.0  50000.0  25000.0   25000.0  0.5
        """
        frame = pd.DataFrame({"age": self.ages, **{name: getattr(self, name) for name in COLUMNS}})
        frame.attrs.update(self.settings, rule=self.rule, label=self.label, synthetic=self.synthetic)
        return frame

    def __repr__(self) -> str:
        last = f"{self.open_age}+" if self.open_age is not None else self._end - 1
        parts = [self.label, self.sex, f"ages {self.ages[0]}-{last}", f"{self.rule} rule"]
        if "closure" in self.settings:
            parts.append(f"closure {self.settings['closure']}")
        if np.isfinite(self.ex[0]):
            parts.append(f"e{self.ages[0]} {self.ex[0]:.2f}")
        return f"<LifeTable{' (synthetic)' if self.synthetic else ''}: {', '.join(filter(None, parts))}>"
