"""The measures of inequality on every path of a projection, a basis or a scenario, as outcomes.

Life expectancy is the source's own `life_expectancy`, and gaps and slope indices are methods of any outcome.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from projmort._arrays import Floats, Label, count, number
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError
from projmort.inequality import lifespan, single_ages
from projmort.inequality.attributable import references
from projmort.inequality.chiang import OFFICIAL_BANDS
from projmort.inequality.paths import outcome_of, source_of, span_edges
from projmort.inequality.periods import age_edges, first_of_bands, within
from projmort.inequality.standardised import span_label, years_before
from projmort.inequality.standards import Standard, StandardPopulation
from projmort.valuation.measures import Measures
from projmort.valuation.outcome import Outcome
from projmort.valuation.slope_index import Shares, line_weights, population_shares, ranked_by_sex

__all__ = [
    "attributable_deaths",
    "decompose",
    "life_disparity",
    "modal_age",
    "relative_index",
    "standardised_rate",
    "years_of_life_lost",
]


def standardised_rate(
    source: Measures,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    standard: StandardPopulation = "esp2013",
    per: float = 100_000,
) -> Outcome:
    """The directly age-standardised death rate on every path.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    ages : iterable of int, optional
        An unbroken span; by default all ages from the youngest. One that ends at the first age of the standard's
        open band, as ``range(65, 91)`` does, takes in all older ages, as it would in data that end at 90+.
    years : iterable of int, optional
        By default the projected years.
    standard, per
        As in `projmort.inequality.standardised_rate`.

    Returns
    -------
    Outcome
        Its one age is the first of the span.

    Raises
    ------
    SettingError
        If the ages have a gap, or go outside the source or the standard.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> rate = pm.inequality.projected.standardised_rate(projection, ages=range(60, 75))
    >>> rate.gap("2", "9").probability(above=0).tolist()
    [1.0, 1.0, 1.0, 1.0, 1.0]
    """
    population, edges = Standard.of(standard), span_edges(source, ages)
    if population.end == np.inf and edges[-2] == population.starts[-1]:
        edges = span_edges(source, range(int(edges[0]), source._rates.ages.stop))
    return _standardised(source, "standardised rate", edges, np.ones(len(edges) - 1), years, population, per)


def years_of_life_lost(
    source: Measures,
    *,
    to_age: int = 75,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    standard: StandardPopulation = "esp2013",
    per: float = 100_000,
) -> Outcome:
    """The directly standardised rate of years of life lost before an age, on every path.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    to_age, ages
        As in `projmort.inequality.years_of_life_lost`. The ages start at the source's youngest by default.
    years : iterable of int, optional
        By default the projected years.
    standard, per
        As in `projmort.inequality.standardised_rate`.

    Returns
    -------
    Outcome
        Its one age is the first of the span.

    Raises
    ------
    SettingError
        If the ages have a gap, or go outside the source or beyond `to_age`.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> pm.inequality.projected.years_of_life_lost(projection).settings["span"]
    '60-74'
    """
    youngest = source_of(source)._rates.ages[0]
    edges = span_edges(
        source, range(youngest, max(count("to_age", to_age), youngest + 1)) if ages is None else ages
    )
    lost = years_before(edges, to_age)
    return _standardised(
        source, "years of life lost", edges, lost, years, Standard.of(standard), per, to_age=to_age
    )


def attributable_deaths(
    source: Measures,
    *,
    reference: Label,
    population: MortalityData,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
) -> Outcome:
    """The deaths in a year, beyond those at a reference group's rates, of a population that is held fixed.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    reference : label
        As in `projmort.inequality.attributable_deaths`.
    population : MortalityData
        Its last year's exposures stand for each group's population in every year.
    ages : iterable of int, optional
        An unbroken span; by default all those of `population`.
    years : iterable of int, optional
        By default the projected years.

    Returns
    -------
    Outcome
        Expected deaths, without Poisson noise. Its one age is the first of the span.

    Raises
    ------
    SettingError
        If the population lacks a group, or has ages that the source does not.
    DataError
        If some of its last year's exposures are missing.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> excess = pm.inequality.projected.attributable_deaths(projection, reference="9", population=data)
    >>> excess.probability(above=0).xs(2024, level="year").tolist()
    [1.0, 0.0]
    """
    population = within(population, ages).select(groups=source_of(source).groups)
    if set(map(str, population.groups)) != set(map(str, source.groups)):
        raise SettingError("The population must have the same groups and sexes as the source.")
    rows = {
        str(label): lives for label, lives in zip(population.groups, population.exposure[:, -1], strict=True)
    }
    lives, bands = np.array([rows[str(label)] for label in source.groups]), age_edges(population)
    if np.isnan(lives).any():
        raise DataError(
            f"The population of {population.years[-1]} is missing at some ages. Select another year."
        )
    edges = span_edges(
        source, range(int(bands[0]), int(min(bands[-1], max(source._rates.ages.stop, bands[-2] + 1))))
    )
    measure = partial(single_ages.excess, edges, first_of_bands(edges[:-1], bands[:-1]), lives)
    pairs = list(enumerate(references(source.groups, source._sex, reference).tolist()))
    details = {"span": span_label(bands), "reference_group": reference, "unit": "deaths"}
    return outcome_of(source, "attributable deaths", years, edges, edges[:1], measure, pairs, **details)


def life_disparity(
    source: Measures,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    open_age: int | None = 90,
) -> Outcome:
    """Period life disparity on every path: the years of life expectancy lost at death, on average.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    ages : iterable of int, optional
        Give it for those who reach each of these ages; by default the youngest.
    years : iterable of int, optional
        By default the projected years.
    open_age : int or None
        All who die after this age lose the life expectancy at it, as in the observed measure, whose table ends at
        90+. None follows them age by age, which is more exact and gives less.

    Returns
    -------
    Outcome
        By group, year and age, in years.

    Raises
    ------
    SettingError
        If an age is not in the source.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> pm.inequality.projected.life_disparity(projection, ages=[65]).paths().shape
    (50, 2, 5, 1)
    """
    every = source_of(source)._rates.ages
    wanted = source._ages(every[:1] if ages is None else ages)
    edges = span_edges(source, range(int(wanted[0]), every.stop))
    last = every[-1] if open_age is None else min(count("open_age", open_age), every[-1])
    measure = partial(single_ages.disparity, wanted - wanted[0], max(last - int(wanted[0]), 0))
    return outcome_of(
        source, "life disparity", years, edges, wanted, measure, open_age=open_age, unit="years"
    )


def modal_age(source: Measures, *, years: Iterable[int] | None = None) -> Outcome:
    """The period modal age at death on every path, from a straight line through the log rates at ages 75 to 89.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates from age 75 or younger.
    years : iterable of int, optional
        By default the projected years.

    Returns
    -------
    Outcome
        Its one age is 75. It is NaN on a path whose rates do not rise with age.

    Raises
    ------
    SettingError
        If the source lacks some of those ages.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> pm.inequality.projected.modal_age(projection, years=[2024]).probability(above=75).tolist()
    [1.0, 1.0]
    """
    edges = span_edges(source, lifespan.MODE_AGES)
    return outcome_of(
        source, "modal age at death", years, edges, edges[:1], single_ages.mode, span="", unit="years"
    )


def decompose(
    source: Measures,
    first: Label,
    second: Label,
    *,
    age: int | None = None,
    years: Iterable[int] | None = None,
) -> Outcome:
    """Each age band's contribution to the gap in period life expectancy, on every path, by Arriaga's method.

    Parameters
    ----------
    source : Projection, MortalityBasis or scenario
        Any source of rates.
    first, second : label
        The gap is the first less the second. With both sexes, plain groups give a gap within each sex.
    age : int, optional
        The age of the life expectancy; by default the youngest.
    years : iterable of int, optional
        By default the projected years.

    Returns
    -------
    Outcome
        Its ages are the first of each official band. On each path they sum to the gap.

    Raises
    ------
    SettingError
        If a group or the age is not in the source.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> pm.inequality.projected.decompose(projection, "9", "2", age=65).ages.tolist()
    [65, 70, 75, 80, 85, 90]
    """
    every = source_of(source)._rates.ages
    edges = span_edges(source, every if age is None else range(int(source._ages([age])[0]), every.stop))
    starts = first_of_bands(edges[:-1], OFFICIAL_BANDS)
    measure = partial(single_ages.arriaga, starts)
    # The gaps, and their labels, are those that any outcome of the source would have.
    compared, pairs, sex = source.log_rate(ages=every[:1])._pairs(first, second)
    name, details = "contribution to the gap", {"compared": compared, "basis": "period", "unit": "years"}
    outcome = outcome_of(source, name, years, edges, edges[starts], measure, list(pairs.values()), **details)
    return replace(outcome, groups=tuple(pairs), _sex=sex)


def relative_index(outcome: Outcome, *, order: Iterable[Label], shares: Shares | None = None) -> Outcome:
    """The relative index of inequality on every path: the fitted line's value at the end of `order` over its start.

    Parameters
    ----------
    outcome : Outcome
        Any measure by group.
    order, shares
        As in `Outcome.slope_index`.

    Returns
    -------
    Outcome
        It is NaN on a path where the line reaches zero.

    Raises
    ------
    SettingError
        If `order` does not name two or more of the groups, once each.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=["2", "9"])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=50, seed=1)
    >>> e65 = projection.life_expectancy(ages=[65], years=[2024])
    >>> pm.inequality.projected.relative_index(e65, order=data.groups).probability(above=1).tolist()
    [1.0]
    """
    if not isinstance(outcome, Outcome):
        raise SettingError(f"This takes an Outcome, such as a life expectancy, not {type(outcome).__name__}.")
    order = list(order) if isinstance(order, Iterator) else order
    slope = outcome.slope_index(order=order, shares=shares)
    lines = [
        (places, population_shares(shares, [outcome.groups[place] for place in places], outcome._sex))
        for places in ranked_by_sex(order, outcome.groups, outcome._sex).values()
    ]
    return replace(
        slope,
        name=f"relative index of {outcome.name}",
        # A ratio widens away from 1, and so is not among the outcomes that `widening` takes.
        settings={**outcome.settings, "unit": "ratio", "order": slope.settings["compared"]},
        _evaluate=partial(_end_over_start, outcome, lines),
    )


def _standardised(
    source: Measures,
    name: str,
    edges: Floats,
    each: Floats,
    years: Iterable[int] | None,
    standard: Standard,
    per: float,
    **details: object,
) -> Outcome:
    starts = first_of_bands(edges[:-1], standard.starts)
    weights = number("per", per, above=0) * standard.weights(np.append(edges[starts], edges[-1]))
    details |= {"span": span_label(edges), "standard": standard.name, "unit": f"per {per:,.10g}"}
    measure = partial(single_ages.weighted_rate, edges, starts, each, weights)
    return outcome_of(source, name, years, edges, edges[:1], measure, None, **details)


def _end_over_start(
    outcome: Outcome, lines: list[tuple[list[int], Floats]], row: int, years: slice
) -> Floats:
    places, shares = lines[row]
    values = np.stack([outcome._piece(place, years) for place in places])
    start, end = (np.tensordot(line_weights(shares, rank), values, 1) for rank in (0, 1))
    return np.divide(end, start, out=np.full_like(end, np.nan), where=(start > 0) & (end > 0))
