"""Counts for periods of several years, or for years that do not start in January."""

from collections.abc import Mapping
from itertools import pairwise
from math import ceil

import pandas as pd

from projmort._advice import Argument
from projmort._arrays import some
from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.tables import times

# The time at which each period starts and ends, by the year that stands for it: 2001-2003 is {2002: (2001, 2004)}.
Periods = Mapping[int, tuple[float, float]]


def centred(years: "pd.Series[str]", source: str, notes: Notes) -> tuple["pd.Series[str]", Periods]:
    """Each period's middle year, and the periods. There are none if the labels are plain years."""
    texts = list(years.unique())
    named = {text: period for text in texts if (period := times.period_of(text))}
    if not named:
        return years, {}
    named |= {text: (year, year) for text in texts if (year := labels.year_of(text))}
    ordered = sorted(set(named.values()))
    lengths = {last - first for first, last in ordered}
    # In 2019/20, 2020/21 and in 1950-1955, 1955-1960 the last year of one period is the first of the next.
    shared = len(ordered) > 1 and all(one[1] == other[0] for one, other in pairwise(ordered))
    split = (lengths == {1} and all("/" in text for text in named)) or (
        shared and lengths in ({1}, {5}, {10})
    )
    spans = {
        text: (first + 0.5, last + 0.5) if split else (first, last + 1.0)
        for text, (first, last) in named.items()
    }
    _refuse_overlap(spans, source)
    middle = {text: ceil(sum(span) / 2) - 1 for text, span in spans.items()}
    early = any(sum(span) % 2 == 0 for span in spans.values())
    first = min(spans, key=spans.__getitem__)
    notes.announce(
        f"{source} is by period. Each stands under its middle year, as {first} under {middle[first]}"
        + (", or the earlier of two, which dates its rates half a year early" if early else "")
        + ". Deaths and exposures were both taken as totals over the period, not as yearly means."
    )
    plain = years.astype(object).map(lambda text: str(middle.get(text, text)))
    return plain, {middle[text]: span for text, span in spans.items()}


def _refuse_overlap(spans: Mapping[str, tuple[float, float]], source: str) -> None:
    """Rolling periods count each death several times, which would make every interval too narrow."""
    apart: list[str] = []
    for text in sorted(spans, key=spans.__getitem__, reverse=True):
        if not apart or spans[text][1] <= spans[apart[0]][0] or spans[text] == spans[apart[0]]:
            apart.insert(0, text)
    if len(apart) < len(spans):
        raise DataError(
            f"The periods in {source} overlap ({some(sorted(spans), 4)}), so deaths would count more than once. "
            "Give single calendar years, or keep periods that do not overlap, as ",
            Argument("where", {"year": apart}),
            ".",
        )


def parts(whole: tuple[float, float], periods: Periods) -> list[int]:
    """The years whose periods make up the whole exactly, or none."""
    inside = [year for year, (start, end) in periods.items() if whole[0] <= start and end <= whole[1]]
    return (
        inside if sum(periods[year][1] - periods[year][0] for year in inside) == whole[1] - whole[0] else []
    )
