"""What a projection comes to, in plain words."""

from __future__ import annotations

import numpy as np

from projmort.data import strata
from projmort.report.run.results import LEVELS, Results
from projmort.report.words import people

_MEANINGS = {
    "period": "Period life expectancy takes one year's death rates as if they lasted for life.",
    "cohort": "Cohort life expectancy allows for the changes in death rates over the rest of life.",
}


def summary(results: Results) -> list[str]:
    """A paragraph for each sex, one on the difference between them, and one on what the figures are."""
    projection, gaps = results.projection, _gaps(results)
    by_sex = strata.by_sex(projection.groups, projection._sex)
    paragraphs = [_course(results, sex, list(places)) for sex, places in by_sex.items()]
    if len(gaps) == len(paragraphs):
        paragraphs, gaps = [" ".join(pair) for pair in zip(paragraphs, gaps, strict=True)], []
    return [
        *paragraphs,
        *gaps,
        *_sexes(results),
        *_brought_up_to_date(results),
        f"{_MEANINGS[results.request.bases[0]]} Figures are the medians of the simulated futures, which carry past "
        "trends forward and know nothing of causes of death or policy.",
    ]


def _course(results: Results, sex: str | None, places: list[int]) -> str:
    """Of the groups that start the lowest and the highest."""
    projection = results.projection
    first, last = results.ends
    start, end = (results.headline.xs(year, level="year").to_numpy() for year in (first, last))
    ends = list(dict.fromkeys(choose(places, key=lambda place: start[place, 1]) for choose in (min, max)))
    names = strata.groups_of(projection.groups, projection._sex)
    starts = [
        f"{start[place, 1]:.1f} years" + f" in group \u201c{names[place]}\u201d" * (len(ends) > 1)
        for place in ends
    ]
    subject = f"For {people(sex)}, {results.title.lower()}" if sex in strata.SEXES else results.title
    text = f"{subject} in {first} {'runs from' if len(ends) > 1 else 'is'} {' to '.join(starts)}."
    medians = " and ".join(f"{end[place, 1]:.1f}" for place in ends)
    ranges = ", and ".join(f"between {end[place, 0]:.1f} and {end[place, 2]:.1f}" for place in ends)
    if last > first:
        text += f" By {last} {'these become' if len(ends) > 1 else 'it becomes'} {medians}."
    return f"{text} Nine futures in ten end {ranges}."


def _gaps(results: Results) -> list[str]:
    """A sentence for each gap, of which there is one for each sex unless it is between two named rows."""
    first, last = results.ends
    if results.gap is None or first == last:
        return []
    gap = results.expectancy.gap(*results.gap)
    medians = gap.quantiles(LEVELS)[0.5].to_numpy().reshape(len(gap.groups), -1)
    chances = gap.widening(since=first).xs(last, level="year")
    return [
        f"The gap of \u201c{results.gap[0]}\u201d over \u201c{results.gap[1]}\u201d goes from {own[0]:z.1f} years to "
        f"{own[-1]:z.1f}, and widens in {chance:.0%} of futures."
        for own, chance in zip(medians, chances, strict=True)
    ]


def _sexes(results: Results) -> list[str]:
    if results.sex_gap is None:
        return []
    medians = results.expectancy.gap(*results.sex_gap).quantiles(LEVELS)[0.5]
    leads = []
    for year in dict.fromkeys(results.ends):
        own = medians.xs(year, level="year").to_numpy()
        span = " to ".join(dict.fromkeys(f"{value:z.1f}" for value in (np.min(own), np.max(own))))
        leads.append(f"{span} years in {year}")
    return [f"Women's lead over men in the same group is {', and '.join(leads)}."]


def _brought_up_to_date(results: Results) -> list[str]:
    settings, later = results.projection.settings, results.projection._settings.later
    sentences = []
    if later is not None:
        sentences.append(
            f"The data end in {results.fit.data.years[-1]}, and the reference population brings the projection up to "
            f"{later.years[-1]}."
        )
    if "shock_years" in settings:
        sentences.append(f"The excess deaths of {settings['shock_years']} are kept out of the trend.")
    return [" ".join(sentences)] * bool(sentences)
