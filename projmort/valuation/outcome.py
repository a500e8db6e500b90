"""A simulated quantity by group, year and age, worked out piece by piece when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, Ints, Label, count, group_position, quantile_levels, spans
from projmort._stored import WithSettings
from projmort.data import strata
from projmort.data.counts import cell_index
from projmort.errors import SettingError
from projmort.valuation import sampling
from projmort.valuation.slope_index import Shares, population_shares, ranked_by_sex, slope_weights
from projmort.valuation.summaries import Moments, Quantiles, Summariser
from projmort.valuation.values import BySpan, Evaluate, Values, summarise


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome(WithSettings):
    """A quantity on every path. Path k is the same future in every outcome of a projection.

    Attributes
    ----------
    name : str
        What it is.
    groups, years, ages
        Its labels.
    path_count : int
        The number of paths.
    settings : mapping
        What made it, the closure included, and whether the data were synthetic.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
    >>> lives.years.tolist(), lives.path_count
    ([2020, 2029], 500)
    """

    name: str
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    path_count: int
    settings: Mapping[str, object]
    _evaluate: Evaluate
    _sex: str | None = None
    # Whether to keep the values for the next question; by default if they are few.
    _keep: bool | None = None

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_values"}

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles over the paths.

        Parameters
        ----------
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            By group, year and age, with a column for each level.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> lives.quantiles([0.05, 0.95]).shape
        (4, 2)
        """
        return quantiles_together([self], levels)[0]

    def quantile_errors(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """The Monte Carlo standard error of each of `quantiles(levels)`: how far it moves with the seed.

        Parameters
        ----------
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            As `quantiles`. It is NaN, with a warning, where the paths are too few to tell.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> bool(lives.quantile_errors([0.5]).max().item() < 0.1)
        True
        """
        wanted = quantile_levels(levels)
        brackets = sampling.error_brackets(wanted, self.path_count)
        ends = self._summary(partial(Quantiles, levels=np.nan_to_num(brackets).ravel().tolist()))
        return self._frame(sampling.errors_between(ends, brackets), wanted)

    def probability(self, *, above: float | None = None, below: float | None = None) -> pd.Series[float]:
        """The share of paths strictly above a value, strictly below one, or between the two.

        Parameters
        ----------
        above, below : float, optional
            Give either or both.

        Returns
        -------
        Series
            By group, year and age.

        Raises
        ------
        SettingError
            If neither is given, or no value can lie between them.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> lives.gap(9, 2).probability(above=0).tolist()
        [1.0, 1.0]
        """
        low, high = sampling.interval(above, below)
        return self._series(
            partial(Moments, measure=partial(sampling.within, low=low, high=high)), "probability"
        )

    def mean(self) -> pd.Series[float]:
        """The mean over the paths.

        Returns
        -------
        Series
            By group, year and age.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> list(lives.mean().index.names)
        ['group', 'year', 'age']
        """
        return self._series(Moments, "mean")

    def std(self) -> pd.Series[float]:
        """The standard deviation over the paths.

        Returns
        -------
        Series
            By group, year and age.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> lives.std().groupby("year").mean().is_monotonic_increasing
        True
        """
        return self._series(partial(Moments, spread=True), "std")

    def paths(self) -> Floats:
        """Every value.

        Returns
        -------
        ndarray
            With axes (path, group, year, age).

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> lives.paths().shape
        (500, 2, 2, 1)
        """
        limits.require(
            "The number of values", self._size, limits.ARRAY_VALUES, "Ask for fewer ages or years at a time."
        )
        return np.moveaxis(self._values.all(), -1, 0)

    def select(self, *, sex: str | None = None, groups: Iterable[Label] | None = None) -> Outcome:
        """The same paths for one sex, or for some groups.

        Parameters
        ----------
        sex : {"female", "male"}, optional
            The result has the plain labels of the groups.
        groups : iterable of labels, optional
            With both sexes, a plain group stands for that group of each.

        Returns
        -------
        Outcome
            Of those groups.

        Raises
        ------
        SettingError
            If the outcome has no such sex or group.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles("both").select(ages=range(70, 90), groups=["2", "9"])
        >>> lives = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1).life_expectancy(ages=[70])
        >>> lives.select(groups=["9"]).groups
        ('female: 9', 'male: 9')
        """
        places, labels, sex = strata.select(self.groups, self._sex, sex, groups)
        return replace(self, groups=labels, _sex=sex, _evaluate=self._derived(self._selected, places))

    def gap(self, a: Label, b: Label) -> Outcome:
        """Group a minus group b, path by path.

        Parameters
        ----------
        a, b : label
            With both sexes they may also be the two sexes, for that gap within each group; or two plain groups, for
            that gap within each sex.

        Returns
        -------
        Outcome
            With a group for each gap.

        Raises
        ------
        SettingError
            If the outcome has no such groups.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles("both").select(ages=range(70, 90), groups=["2", "9"])
        >>> lives = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1).life_expectancy(ages=[70])
        >>> lives.gap("female", "male").groups
        ('2: female - male', '9: female - male')
        >>> lives.gap("9", "2").groups
        ('female: 9 - 2', 'male: 9 - 2')
        """
        compared, pairs, sex = self._pairs(a, b)
        weights = [{one: 1.0, other: -1.0} if one != other else {one: 0.0} for one, other in pairs.values()]
        return replace(
            self,
            name=f"gap in {self.name}",
            groups=tuple(pairs),
            settings={**self.settings, "compared": compared},
            _sex=sex,
            _evaluate=self._derived(self._weighted_sum, weights),
        )

    def _pairs(
        self, a: Label, b: Label
    ) -> tuple[tuple[Label, Label], dict[str, tuple[int, int]], str | None]:
        """What is compared, each gap's label with its two positions, and the sex that the gaps have."""
        sexes, plain = strata.sexes_of(self.groups, self._sex), strata.groups_of(self.groups, self._sex)
        if self._sex == strata.BOTH and not {a, b} & set(self.groups):
            for compared, within, sex in ((sexes, plain, None), (plain, sexes, strata.BOTH)):
                places = {
                    (str(one), each): place
                    for place, (one, each) in enumerate(zip(compared, within, strict=True))
                }
                pairs = {
                    f"{each}: {a} - {b}": (places[str(a), each], places[str(b), each])
                    for each in within
                    if (str(a), each) in places and (str(b), each) in places
                }
                if pairs:
                    return (a, b), pairs, sex
        first, second = group_position(a, self.groups), group_position(b, self.groups)
        a, b = self.groups[first], self.groups[second]
        return (a, b), {f"{a} - {b}": (first, second)}, None if self._sex == strata.BOTH else self._sex

    def slope_index(self, *, order: Iterable[Label], shares: Shares | None = None) -> Outcome:
        """The slope index of inequality, path by path: the fitted value at the end of `order` less that at its start.

        With both sexes there is an index for each.

        Parameters
        ----------
        order : iterable of labels
            The groups from most to least deprived. Labels cannot tell this: decile 1 is the most deprived in some
            sources and the least in others. Groups that are not listed are left out.
        shares : mapping, Series or MortalityData, optional
            Each group's population, on any scale; or data, for the exposures of their last year. They give each
            group its width on the axis of deprivation, and its weight. By default they are equal.

        Returns
        -------
        Outcome
            With a group for each index.

        Raises
        ------
        SettingError
            If `order` names fewer than two groups or one twice, or a group has no positive share.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles("both").select(ages=range(70, 90), groups=["2", "5", "9"])
        >>> lives = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1).life_expectancy(ages=[70])
        >>> lives.slope_index(order=["2", "5", "9"]).groups
        ('female: 2 to 9', 'male: 2 to 9')
        """
        plain = strata.groups_of(self.groups, self._sex)
        names, weights = [], []
        sizes: dict[Label, float] = {}
        for places in ranked_by_sex(order, self.groups, self._sex).values():
            labels = [self.groups[place] for place in places]
            own = population_shares(shares, labels, self._sex)
            names.append(f"{labels[0]} to {plain[places[-1]]}")
            weights.append(dict(zip(places, slope_weights(own), strict=True)))
            sizes.update(zip(labels, own.tolist(), strict=True))
        return replace(
            self,
            name=f"slope index of {self.name}",
            groups=tuple(names),
            settings={**self.settings, "compared": tuple(sizes), "shares": tuple(sizes.values())},
            _evaluate=self._derived(self._weighted_sum, weights),
        )

    def change(self, *, since: int | None = None) -> Outcome:
        """Each year's value less that of an earlier year, on the same path.

        Parameters
        ----------
        since : int, optional
            One of `years`; by default the first.

        Returns
        -------
        Outcome
            With the same labels.

        Raises
        ------
        SettingError
            If the outcome has no such year.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> (lives.change().mean() > 0).tolist()
        [False, True, False, True]
        """
        return self._since(since, "change", np.positive)

    def widening(self, *, since: int | None = None) -> pd.Series[float]:
        """The probability that a gap or slope index is further from zero than it was, on the same path.

        Parameters
        ----------
        since : int, optional
            One of `years`; by default the first.

        Returns
        -------
        Series
            By group, year and age. It is the same whichever way round the groups were named.

        Raises
        ------
        SettingError
            If the outcome has no such year.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> lives = pm.simulate(fit, horizon=10, paths=500, seed=1).life_expectancy(ages=[70], years=[2020, 2029])
        >>> bool(0 < lives.gap(9, 2).widening().iloc[-1] < 1)
        True
        """
        if "compared" not in self.settings or "since" in self.settings:
            raise SettingError(
                f"Only a gap or a slope index can widen, and this is {self.name}. "
                "Call widening on the result of gap(a, b) or slope_index(order=...)."
            )
        return self._since(since, "widening", np.abs).probability(above=0)

    def _since(self, year: int | None, what: str, measure: Callable[[Floats], Floats]) -> Outcome:
        year = int(self.years[0]) if year is None else count("since", year, 0)
        if year not in self.years:
            raise SettingError(
                f"since={year} is not among this outcome's years, {spans(self.years)}. Include it in years=."
            )
        return replace(
            self,
            name=f"{what} in {self.name} since {year}",
            settings={**self.settings, "since": year},
            _evaluate=self._derived(self._change, year, measure, {}),
        )

    def _derived(self, method: Callable[..., Floats], *arguments: object) -> Evaluate:
        if isinstance(self._evaluate, BySpan):
            return BySpan(partial(method, *arguments), self._evaluate.spans)
        return partial(method, *arguments, paths=slice(0, self.path_count))

    def _change(
        self,
        year: int,
        measure: Callable[[Floats], Floats],
        starts: dict[int, tuple[slice, Floats]],
        group: int,
        years: slice,
        paths: slice,
    ) -> Floats:
        known, start = starts.get(group, (None, None))
        if start is None or known != paths:
            place = self.years.tolist().index(year)
            start = measure(self._piece(group, slice(place, place + 1), paths))
            starts[group] = paths, start
        change = measure(self._piece(group, years, paths)) - start
        return np.where((self.years[years] == year)[:, None, None], 0.0, change)

    def _weighted_sum(
        self, weights: Sequence[Mapping[int, float]], row: int, years: slice, paths: slice
    ) -> Floats:
        return np.asarray(
            sum(weight * self._piece(group, years, paths) for group, weight in weights[row].items())
        )

    def _selected(self, places: Sequence[int], row: int, years: slice, paths: slice) -> Floats:
        return self._piece(places[row], years, paths)

    @property
    def _size(self) -> int:
        return len(self.groups) * len(self.years) * len(self.ages) * self.path_count

    @cached_property
    def _values(self) -> Values:
        shape = len(self.groups), len(self.years), len(self.ages), self.path_count
        return Values(self._evaluate, shape, self.settings.get("basis") == "cohort", self._keep)

    def _piece(self, group: int, years: slice, paths: slice | None = None) -> Floats:
        return self._values.piece(group, years, paths)

    def _summary(self, summariser: Summariser) -> Floats:
        return summarise([self._values], summariser)[0]

    def _series(self, summariser: Summariser, name: str) -> pd.Series[float]:
        return self._frame(self._summary(summariser), [name])[name]

    def _frame(self, summary: Floats, columns: list[float] | list[str]) -> pd.DataFrame:
        values = summary.reshape(-1, len(columns))
        frame = pd.DataFrame(values, index=cell_index(self.groups, self.years, self.ages), columns=columns)
        frame.attrs.update(self.settings, outcome=self.name)
        return frame

    def __repr__(self) -> str:
        details = ", ".join(
            f"{key} {self.settings[key]}" for key in ("basis", "closure") if key in self.settings
        )
        return (
            f"<Outcome{' (synthetic data)' if self.settings.get('synthetic') else ''}: {self.name}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, ages {spans(self.ages)}, "
            f"{self.path_count:,} paths{', ' if details else ''}{details}>"
        )


def quantiles_together(
    outcomes: Sequence[Outcome], levels: Iterable[float], also: Callable[[int], object] | None = None
) -> list[pd.DataFrame]:
    """The quantiles of several outcomes of one projection, for which each group's paths are drawn once.

    Put first those that reach furthest into the future. `also` is as in `values.summarise`.
    """
    wanted = quantile_levels(levels)
    found = summarise([each._values for each in outcomes], partial(Quantiles, levels=wanted), also)
    return [each._frame(summary, wanted) for each, summary in zip(outcomes, found, strict=True)]
