"""Scenarios in which groups' death rates move towards those of a reference group, on every path.

In year t a share s(t) of the gap has closed. It rises in a straight line from 0 to its final value, and stays there:

    m* = m + s (m_ref - m)        or, for the gap in log rates,        m* = m (m_ref / m)^s
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, choice, count, number, some, spans
from projmort._stored import ReadOnly, Stored
from projmort.data import strata
from projmort.errors import SettingError
from projmort.inequality.attributable import references
from projmort.inequality.paths import source_of
from projmort.valuation.measures import Measures
from projmort.valuation.outcome import Outcome
from projmort.valuation.rates import Block, FromSource, Rates

Scale = Literal["difference", "ratio"]


@dataclass(frozen=True, eq=False)
class GapClosing(Stored):
    """How much of the gap has closed in each year, and on which scale."""

    start: int
    by: int
    closed: float
    scale: Scale

    def shares(self, years: range) -> Floats:
        return np.interp(years, [self.start, self.by], [0.0, self.closed])[:, None]


@dataclass(frozen=True)
class _NarrowedBlock(Block):
    own: Block
    reference: Block
    closing: GapClosing

    @property
    def paths(self) -> int:
        return max(self.own.paths, self.reference.paths)

    def rates(self, ages: range, years: range) -> Floats:
        own, reference = self.own.rates(ages, years), self.reference.rates(ages, years)
        share = self.closing.shares(years)
        if self.closing.scale == "ratio":
            return own ** (1 - share) * reference**share
        return (1 - share) * own + share * reference


@dataclass(frozen=True, eq=False)
class NarrowedRates(FromSource, Stored):
    """Implements the rates protocol. Group g is the source's `places[g]`, moving towards its `targets[g]`."""

    source: Rates
    places: Ints
    targets: Ints
    closing: GapClosing

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        place, target = int(self.places[group]), int(self.targets[group])
        own = self.source.blocks(place, until)
        if place == target:
            return own
        pairs = zip(own, self.source.blocks(target, until), strict=True)
        return ((paths, _NarrowedBlock(block, other, self.closing)) for (paths, block), (_, other) in pairs)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GapScenario(Measures, Stored):
    """Rates in which a gap between groups closes. Make one with `projmort.inequality.scenario`.

    Its outcomes take the same arguments as a `Projection`'s. Path k is path k of its source, so the two can be
    compared path by path.

    Attributes
    ----------
    groups : tuple of labels
        The labels of the groups.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=200, seed=1)
    >>> pm.inequality.scenario(projection, reference="9", by=2029, closed=0.5).settings["scenario"]
    '50% of the gap in rates from each group to 9 closes over 2020-2029'
    """

    groups: tuple[Label, ...]
    _source: Measures
    _places: Ints
    _targets: Ints
    _closing: GapClosing
    _description: str
    _sex: str | None

    @property
    def ages(self) -> Ints:
        """The ages of the source."""
        return self._source.ages

    @property
    def years(self) -> Ints:
        """The projected years of the source."""
        return self._source.years

    @property
    def settings(self) -> Mapping[str, object]:
        """Those of the source, and the `scenario` in words."""
        settings = self._source.settings
        described = "; ".join(str(part) for part in (settings.get("scenario"), self._description) if part)
        return ReadOnly({**settings, "scenario": described})

    def years_gained(self, **options: Any) -> Outcome:
        """Life expectancy under the scenario less that without it, path by path.

        Parameters
        ----------
        **options
            Those of `life_expectancy`, such as `ages`, `years` and `basis`.

        Returns
        -------
        Outcome
            In years. It is 0 for a group that does not move.

        Raises
        ------
        SettingError
            As `life_expectancy` does.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2", "9"])
        >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=21, paths=50, seed=1)
        >>> halved = pm.inequality.scenario(projection, reference="9", by=2040, closed=0.5)
        >>> (halved.years_gained(ages=[70], years=[2040]).mean() > 0).tolist()
        [True, False]
        """
        return self._effect("life_expectancy", "gain in life expectancy", False, options)

    def annuity_cost(self, *, relative: bool = False, **options: Any) -> Outcome:
        """The value of an annuity under the scenario less that without it, path by path.

        Parameters
        ----------
        relative : bool
            Give it as a share of the value without the scenario.
        **options
            Those of `annuity`, such as `ages`, `years` and `interest`.

        Returns
        -------
        Outcome
            It is 0 for a group that does not move.

        Raises
        ------
        SettingError
            As `annuity` does.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2", "9"])
        >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=21, paths=50, seed=1)
        >>> halved = pm.inequality.scenario(projection, reference="9", by=2040, closed=0.5)
        >>> (halved.annuity_cost(ages=[70], years=[2020], interest=0.03).mean() > 0).tolist()
        [True, False]
        """
        return self._effect("annuity", f"{'relative ' * relative}rise in annuity", relative, options)

    def select(self, *, sex: str | None = None, groups: Iterable[Label] | None = None) -> GapScenario:
        """The same paths for one sex, or for some groups. The reference group need not be among them.

        Parameters
        ----------
        sex : {"male", "female"}, optional
            The result has the plain labels of the groups.
        groups : iterable of labels, optional
            With both sexes, a plain group stands for that group of each.

        Returns
        -------
        GapScenario
            With the same rates for those groups.

        Raises
        ------
        SettingError
            If the scenario has no such sex or group.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2", "9"])
        >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=21, paths=50, seed=1)
        >>> pm.inequality.scenario(projection, reference="9", by=2040).select(groups=["2"]).groups
        ('2',)
        """
        kept, labels, sex = strata.select(self.groups, self._sex, sex, groups)
        return replace(
            self, groups=labels, _places=self._places[kept], _targets=self._targets[kept], _sex=sex
        )

    def _effect(self, method: str, name: str, relative: bool, options: Mapping[str, Any]) -> Outcome:
        # An iterator of ages or years must serve twice.
        options = {key: list(each) if isinstance(each, Iterator) else each for key, each in options.items()}
        after: Outcome = getattr(self, method)(**options)
        before = getattr(replace(self, _targets=self._places), method)(**options)
        return replace(after, name=name, _evaluate=partial(_difference, after, before, relative))

    @property
    def _rates(self) -> NarrowedRates:
        return NarrowedRates(self._source._rates, self._places, self._targets, self._closing)

    @property
    def _known_years(self) -> range:
        return self._source._known_years

    @property
    def _path_numbers(self) -> Ints:
        return self._source._path_numbers

    def _check_closure(self, oldest: int) -> None:
        self._source._check_closure(oldest)

    def __repr__(self) -> str:
        return (
            f"<GapScenario{' (synthetic data)' if self.settings['synthetic'] else ''}: {self.settings['scenario']}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, {self.path_count:,} path(s)>"
        )


def _difference(after: Outcome, before: Outcome, relative: bool, group: int, years: slice) -> Floats:
    new, old = after._evaluate(group, years), before._evaluate(group, years)
    return np.divide(new - old, old, out=np.zeros_like(old), where=old != 0) if relative else new - old


def scenario(
    source: Measures,
    *,
    reference: Label,
    by: int,
    closed: float = 1.0,
    groups: Iterable[Label] | None = None,
    start: int | None = None,
    scale: Scale = "difference",
) -> GapScenario:
    """Rates in which some of the gap to a reference group closes by a given year, at every age and on every path.

    The gap is the one that the path would have had in that year. The reference group's rates stay as they are.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    reference : label
        The group that the others move towards. With both sexes a plain group is the reference within each sex, and
        a whole label such as "female: 10" is the reference for all.
    by : int
        The year in which the closing is complete. It goes evenly until then, and lasts afterwards.
    closed : float
        The share of the gap that closes: 1 to reach the reference's rates, and 0.5 to halve the gap. With the
        "ratio" scale it may go down to -1, to widen the gap.
    groups : iterable of labels, optional
        The groups that move; by default all. One whose rates are below the reference's moves up.
    start : int, optional
        The last year without any change; by default the one before the first projected year.
    scale : {"difference", "ratio"}
        Whether the gap is the difference between the rates, or between their logarithms.

    Returns
    -------
    GapScenario
        It has a projection's outcomes, and `years_gained` and `annuity_cost`.

    Raises
    ------
    SettingError
        If a group is unknown, `by` is not after `start`, or `closed` is above 1.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=["2", "5", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=20, paths=50, seed=1)
    >>> caught_up = pm.inequality.scenario(projection, groups=["2"], reference="5", by=2035)
    >>> caught_up.life_expectancy(ages=[70], years=[2035]).gap("5", "2").mean().tolist()
    [0.0]
    """
    labels, sex = source_of(source).groups, source._sex
    start = int(source.years[0]) - 1 if start is None else count("start", start, 0)
    if count("by", by, 0) <= start:
        raise SettingError(f"by must be a calendar year after {start}, when the change starts, not {by}.")
    choice("scale", scale, ["difference", "ratio"])
    if not -1 <= number("closed", closed) <= 1:
        raise SettingError(
            f"closed is the share of the gap that closes, such as 0.5 for a half, not {closed}."
        )
    if closed < 0 and scale == "difference":
        raise SettingError(
            "A wider difference could take rates below zero. Widen the gap with ",
            Argument("scale", "ratio"),
            ".",
        )
    moved, names, _ = strata.select(labels, sex, None, groups)
    places = np.arange(len(labels))
    targets = np.where(np.isin(places, moved), references(labels, sex, reference), places)
    if (targets == places).all():
        raise SettingError(f"No group would move: name one other than the reference, {reference!r}.")
    return GapScenario(
        groups=labels,
        _source=source,
        _places=places,
        _targets=targets,
        _closing=GapClosing(start, int(by), float(closed), scale),
        _description=f"{100 * abs(closed):g}% of the gap in {'log ' * (scale == 'ratio')}rates from "
        f"{'each group' if groups is None else some(names, 3)} to {reference} "
        f"{'closes' if closed >= 0 else 'is added'} over {start + 1}-{by}",
        _sex=sex,
    )
