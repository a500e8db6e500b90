"""`MortalityBasis`: a base table with improvement factors, for setting assumptions and for reserving models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort import limits
from projmort._arrays import Floats, Ints, Label, count, frozen, number, one_group, spans
from projmort._stored import Stored, WithSettings
from projmort._threads import single_threaded_blas, thread_map
from projmort.data import strata
from projmort.data.labels import text_of
from projmort.errors import SettingError
from projmort.lifetable.scale import ImprovementScale
from projmort.lifetable.survival import death_probability
from projmort.valuation import recursions
from projmort.valuation.basis_rates import AdjustedRates, for_each_group
from projmort.valuation.measures import Measures, rates_named
from projmort.valuation.members import group_positions, whole_array
from projmort.valuation.rates import DirectRates

_LARGEST_MULTIPLIER, _LARGEST_RATING = 50, 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MortalityBasis(Measures, WithSettings, Stored):
    """A base table with improvements: q(group, age, year) is the base table's q times an improvement factor.

    Made by the functions of `projmort.bases`, and by `Projection.basis`.

    Any year from the data's first has rates, until the last life of the last projected year has died.

    Attributes
    ----------
    groups : tuple of labels
        The labels of the groups.
    years : ndarray of int
        The projected years, which tables show unless others are asked for.
    base_year : int
        The year of the base table.
    settings : mapping
        Every choice, and a record of the data.
    path_numbers : ndarray of int
        The paths of a projection that it holds, or None if it is not made of paths.

    Examples
    --------
    >>> import projmort as pm
    >>> table = pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121))
    >>> scale = pm.bases.ImprovementScale(rates=[0.02] * 61, ages=range(60, 121))
    >>> basis = pm.bases.from_scale(table, scale, base_year=2020)
    >>> basis.q(age=65, year=[2020, 2021]).round(5)
    array([0.04877, 0.0478 ])
    """

    groups: tuple[Label, ...]
    years: Ints
    base_year: int
    settings: Mapping[str, object]
    path_numbers: Ints | None = None
    _rates: DirectRates
    # The earliest year that has rates.
    _first_year: int
    _sex: str | None

    @property
    def ages(self) -> Ints:
        """The single ages. At the last of them q is 1."""
        return frozen(np.array(self._span))

    def q(
        self, *, age: ArrayLike, year: ArrayLike, group: ArrayLike | None = None, sex: ArrayLike | None = None
    ) -> Floats:
        """The probability that lives of this age at the start of this year die within it. Arrays broadcast.

        Parameters
        ----------
        age, year
            Whole numbers. Above the last age q is 1.
        group
            Labels. It may be left out if there is only one group, or one for each sex.
        sex
            With both sexes, this and a plain group may stand for a label such as "female: 5".

        Returns
        -------
        ndarray
            A basis of several paths puts them on a new first axis.

        Raises
        ------
        SettingError
            If the basis lacks an age, year, sex or group, or the arrays do not broadcast.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles("both").total(), long_term_rate=0.015)
        >>> basis.q(sex=["F", "M"], age=65, year=2030).shape
        (2,)
        """
        places = self._places_of(sex, group)
        ages, years = whole_array("age", age), whole_array("year", year)
        try:
            shape = np.broadcast_shapes(places.shape, ages.shape, years.shape)
        except ValueError:
            raise SettingError(
                f"group, age and year have the shapes {places.shape}, {ages.shape} and {years.shape}, which do not "
                "broadcast. Give each as one value, or as one for every life."
            ) from None
        size = int(np.prod(shape))
        limits.require(
            "The number of values", size * self.path_count, limits.ARRAY_VALUES, "Ask for fewer at a time."
        )
        found = self._look_up(places, ages, years) if size else np.empty((self.path_count, *shape))
        return found if self._by_path else cast(Floats, found[0])

    def _places_of(self, sex: ArrayLike | None, group: ArrayLike | None) -> Ints:
        if sex is None:
            return (
                np.array(one_group(None, self.groups))
                if group is None
                else group_positions(group, self.groups)
            )
        try:
            given = np.broadcast_arrays(np.asarray(sex, object), np.asarray(group, object))
        except ValueError:
            raise SettingError(
                "sex and group do not broadcast. Give each as one value, or one for every life."
            ) from None
        (by_sex, sexes), (by_group, groups) = (
            pd.factorize(each.ravel(), use_na_sentinel=False) for each in given
        )
        codes, pairs = pd.factorize(by_sex * len(groups) + by_group)
        names = [None] if group is None else [text_of(each) for each in groups]
        places = [
            strata.position(self.groups, self._sex, sexes[pair // len(groups)], names[pair % len(groups)])
            for pair in pairs
        ]
        return np.array(places, np.int64)[codes].reshape(given[0].shape)

    def _look_up(self, places: Ints, ages: Ints, years: Ints) -> Floats:
        first, last, known = self._span[0], self._span[-1], self._known_years
        if ages.min() < first:
            raise SettingError(f"No ages {spans(ages[ages < first])} here: the basis starts at age {first}.")
        if (ended := ages >= last).any():
            # The year no longer matters, and a cash-flow model may run on well past the last death.
            years = np.where(ended, self.base_year, years)
        if years.min() < known[0] or years.max() > known[-1]:
            self._years(np.unique(years)[[0, -1]].tolist())
        start = int(years.min())
        wanted = np.zeros((len(self.groups), int(years.max()) + 1 - start, len(self._span)), bool)
        cells = (places * wanted.shape[1] + years - start) * wanted.shape[2] + np.minimum(ages, last) - first
        wanted.reshape(-1)[cells] = True
        with single_threaded_blas():
            values = [
                table[rows]
                for group, own in enumerate(wanted)
                for offsets in [np.flatnonzero(own.any(axis=1))]
                for table, rows in zip(self._tables(group, offsets + start), own[offsets], strict=True)
            ]
        return np.concatenate(values).T[:, np.cumsum(wanted)[cells] - 1]

    def _tables(self, group: int, years: Ints) -> Iterator[Floats]:
        """q with axes (age, path), for each of these ascending years."""
        if len(years):
            self._rates.rates(group, self._span, range(int(years[-1]), int(years[-1]) + 1))
        for _, run in recursions.runs(years, max(1, 2_000 // self.path_count)):
            dying = death_probability(self._rates.rates(group, self._span, run))
            dying[-1] = 1.0
            yield from dying.swapaxes(0, 1)

    def base_table(self) -> pd.DataFrame:
        """The probabilities of death in the base year.

        Returns
        -------
        DataFrame
            A row for each age, and a column for each group.

        Raises
        ------
        SettingError
            If the basis has several paths that differ in the base year.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles("both").total(), long_term_rate=0.015)
        >>> basis.base_table().columns.tolist()
        ['female', 'male']
        """
        shape = (len(self.groups), self.path_count, len(self._span))
        tables = [
            next(self._tables(group, np.array([self.base_year]))).T for group in range(len(self.groups))
        ]
        values = np.reshape(tables, shape)
        if not np.allclose(values, values[:, :1], rtol=1e-12, atol=0):
            raise SettingError(f"In {self.base_year} each path has its own table. See base_q in to_frame().")
        frame = pd.DataFrame(
            values[:, 0].T, index=pd.Index(self.ages, name="age"), columns=pd.Index(self.groups, name="group")
        )
        frame.attrs.update(self.settings)
        return frame

    def to_frame(
        self,
        *,
        ages: Iterable[int] | None = None,
        years: Iterable[int] | None = None,
        groups: Iterable[Label] | None = None,
    ) -> pd.DataFrame:
        """One row per group, year and age, and per path if there are several.

        Parameters
        ----------
        ages, years, groups
            By default all ages and groups, and the projected years.

        Returns
        -------
        DataFrame
            `q` is `base_q` times `factor`, and `improvement` is 1 - q / (q at that age a year before).

        Raises
        ------
        SettingError
            If the basis lacks an age, year or group.

        Examples
        --------
        >>> import projmort as pm
        >>> basis = pm.bases.cmi_style(pm.datasets.synthetic_deciles("both").total(), long_term_rate=0.015)
        >>> basis.to_frame(ages=[65], years=[2030]).columns.tolist()
        ['group', 'year', 'age', 'q', 'base_q', 'factor', 'improvement']
        """
        kept, wanted = self.ages if ages is None else self._ages(ages), self._years(years)
        places = strata.select(self.groups, self._sex, None, groups)[0]
        size = len(places) * len(wanted) * len(kept) * self.path_count
        limits.require(
            "The number of rows", size, limits.CELLS, "Ask for fewer groups, years, ages or paths."
        )
        before = np.maximum(wanted - 1, self._known_years[0])
        needed = np.unique(np.r_[wanted, before, self.base_year])

        def of_group(group: int) -> Floats:
            return np.array([table[kept - self._span[0]] for table in self._tables(group, needed)])

        values = np.moveaxis(np.array(thread_map(of_group, places)), -1, 0)
        now, earlier, base = (
            values[:, :, needed.searchsorted(each)] for each in (wanted, before, [self.base_year])
        )
        improvement = 1 - _ratio(now, earlier)
        improvement[:, :, wanted == before] = np.nan
        axes: dict[str, Any] = {
            "group": [self.groups[place] for place in places],
            "year": wanted,
            "age": kept,
        }
        axes = {"path": self._path_numbers, **axes} if self._by_path else axes
        columns = {"q": now, "base_q": base, "factor": _ratio(now, base), "improvement": improvement}
        frame = pd.DataFrame(
            {name: np.broadcast_to(column, now.shape).ravel() for name, column in columns.items()},
            index=pd.MultiIndex.from_product([list(each) for each in axes.values()], names=list(axes)),
        ).reset_index()
        frame.attrs.update(self.settings)
        return frame

    def select(self, *, sex: str | None = None, groups: Iterable[Label] | None = None) -> MortalityBasis:
        """The basis of one sex, or of some groups.

        Parameters
        ----------
        sex
            "female" or "male". The result has the plain labels of the groups.
        groups
            Labels. With both sexes, a plain group stands for that group of each sex.

        Returns
        -------
        MortalityBasis
            With the same rates for those groups.

        Raises
        ------
        SettingError
            If the basis has no such sex or group.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles().total()).close()
        >>> pm.bases.from_table({"staff": table, "works": table}).select(groups=["works"]).groups
        ('works',)
        """
        places, labels, sex = strata.select(self.groups, self._sex, sex, groups)
        return replace(self, groups=labels, _rates=AdjustedRates.choosing(self._rates, places), _sex=sex)

    def adjusted(
        self,
        *,
        multiplier: float | Mapping[Label, float] = 1.0,
        age_rating: int | Mapping[Label, int] = 0,
    ) -> MortalityBasis:
        """The basis with its force of mortality multiplied, or its lives treated as older.

        The new force at age x in year t is `multiplier` times the old one at age x + `age_rating` in year t.
        Either may be a mapping from sex or group, which leaves those that it does not name as they are.

        Parameters
        ----------
        multiplier
            Such as 0.95 for 95% of the table. The chance of surviving a year is raised to this power.
        age_rating
            Whole years; a negative number treats lives as younger. The ages of the basis move the other way,
            so a table for 50 to 120 with a rating of 2 covers 48 to 118.

        Returns
        -------
        MortalityBasis
            A new one, whose `settings["adjusted"]` says what was done.

        Raises
        ------
        SettingError
            If a multiplier is not positive or looks like a percentage, or a key names no sex or group.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles().total()).close()
        >>> basis = pm.bases.from_table(table)
        >>> bool(basis.adjusted(age_rating=2).q(age=65, year=2020) == basis.q(age=67, year=2020))
        True
        """
        multipliers = [
            number("multiplier, which is 0.95 for 95%,", each, 0, _LARGEST_MULTIPLIER)
            for each in for_each_group("multiplier", multiplier, self.groups, self._sex, 1.0)
        ]
        ratings = [
            count("age_rating", each, -_LARGEST_RATING)
            for each in for_each_group("age_rating", age_rating, self.groups, self._sex, 0)
        ]
        if max(ratings) > _LARGEST_RATING:
            raise SettingError(f"age_rating is at most {_LARGEST_RATING} years, not {max(ratings)}.")
        steps = [self.settings.get("adjusted")]
        for name, values, neutral in (("multiplier", multipliers, 1), ("age rating", ratings, 0)):
            if len(set(values)) > 1:
                pairs = zip(self.groups, values, strict=True)
                steps.append(f"{name} " + " and ".join(f"{value:g} for {label}" for label, value in pairs))
            elif values[0] != neutral:
                steps.append(f"{name} {values[0]:g}")
        rates = AdjustedRates(self._rates, np.arange(len(ratings)), np.array(multipliers), np.array(ratings))
        adjusted = ", ".join(str(step) for step in steps if step) or None
        return replace(self, _rates=rates, settings={**self.settings, "adjusted": adjusted})

    def improvement_scale(self, *, group: Label | None = None) -> ImprovementScale:
        """One group's yearly improvements in q, to apply to another table with `projmort.bases.from_scale`.

        Parameters
        ----------
        group
            May be left out if there is only one.

        Returns
        -------
        ImprovementScale
            For all ages, from the basis's second year until the last life of its projected years has died.

        Raises
        ------
        SettingError
            If the basis has several paths, or the group is not named.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles().total()).close()
        >>> pm.bases.from_table(table).improvement_scale().rates.max().item()
        0.0
        """
        if self.path_count > 1:
            raise SettingError("A scale holds one path. Make a basis of one.")
        place, years = one_group(group, self.groups), np.array(self._known_years)
        dying = np.hstack(list(self._tables(place, years)))
        return ImprovementScale(
            rates=1 - _ratio(dying[:, 1:], dying[:, :-1]),
            ages=self.ages,
            years=years[1:],
            sex=strata.sexes_of(self.groups, self._sex)[place],
            label=", ".join([str(self.groups[place])] * (len(self.groups) > 1) + [self._title]),
            synthetic=bool(self.settings["synthetic"]),
            settings=self.settings,
        )

    @property
    def _title(self) -> str:
        """What the basis is, in a few words."""
        model = "" if "method" in self.settings else f"{self.settings['model']} model, "
        return model + rates_named(self.settings)

    @property
    def _by_path(self) -> bool:
        return isinstance(self.settings.get("path"), str)

    @property
    def _span(self) -> range:
        return self._rates.ages

    @property
    def _known_years(self) -> range:
        return range(self._first_year, int(self.years[-1]) + len(self._span))

    @property
    def _path_numbers(self) -> Ints:
        return np.zeros(1, np.int64) if self.path_numbers is None else self.path_numbers

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<MortalityBasis{' (synthetic data)' if settings['synthetic'] else ''}: {self._title}, "
            f"base year {self.base_year}, {len(self.groups)} group(s), "
            f"ages {spans(self._span)}, closure {settings['closure']}>"
        )


def _ratio(values: Floats, to: Floats) -> Floats:
    """A base table may have a q of zero, which no factor moves."""
    return np.asarray(np.divide(values, to, out=np.ones_like(values), where=to > 0))
