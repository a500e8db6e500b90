"""The Human Mortality Database. Its tables are plain, and its title says what they hold."""

import re
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from projmort.data import labels
from projmort.data.grid import Notes
from projmort.errors import DataError
from projmort.io.reading.tables import times
from projmort.io.reading.tables.finding import Layout, Table

_NAME = "Human Mortality Database"
_LAYOUTS = {
    "deaths": Layout(_NAME, "deaths"),
    "exposure to risk": Layout(_NAME, "exposure", times.MID),
    "population size": Layout(_NAME, "exposure", times.START),
    "death rates": Layout(_NAME, "rates"),
    "life tables": Layout(_NAME),
}


def title(table: Table) -> re.Match[str] | None:
    """The parts of 'Sweden, Deaths (period 1x1), Last modified: 29 Oct 2020; ...'."""
    return re.match(
        rf"(?i)(?P<place>.{{1,80}}?),? (?P<what>{'|'.join(_LAYOUTS)})"
        r" \((?P<basis>period|cohort|lexis|1-year|5-year|abridged)[^)]*\)"
        r"(?:.*?last modified: (?P<release>[^;,]+))?",
        " ".join(table.title.split()),
    )


def recognised(table: Table) -> Table:
    match = title(table)
    return replace(table, layout=_LAYOUTS.get(match["what"].casefold(), table.layout)) if match else table


def compare_titles(tables: Sequence[Table], notes: Notes) -> None:
    """Catch files that do not belong together, or that are not what a period model needs."""
    titles = [match for table in tables if (match := title(table))]
    if any(match["basis"].casefold() == "cohort" for match in titles):
        raise DataError("These HMD data are by year of birth. Download the period files, such as Deaths_1x1.")
    if len(titles) == 2:
        places, releases = ([match[part] for match in titles] for part in ("place", "release"))
        if labels.key(places[0]) != labels.key(places[1]):
            raise DataError(
                f"One file is for {places[0]} and the other for {places[1]}. Give a matching pair."
            )
        if all(releases) and labels.key(releases[0]) != labels.key(releases[1]):
            notes.announce(f"The two files are from different HMD releases ({' and '.join(releases)}).")


def border_changes(frame: pd.DataFrame) -> list[str]:
    """The years that are given twice: as 1959- within the old borders, and as 1959+ within the new."""
    texts = set(frame["year"].unique())
    return sorted(text[:4] for text in texts if re.fullmatch(r"\d{4}-", text) and text[:4] + "+" in texts)
