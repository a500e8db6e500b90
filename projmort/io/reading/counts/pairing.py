"""Putting two measures on one grid, and making deaths and central exposures of them."""

from collections import Counter
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, some, spans
from projmort.data import grid, labels
from projmort.data.grid import Axes, Notes
from projmort.errors import DataError
from projmort.io.reading.counts import periods
from projmort.io.reading.counts.periods import Periods
from projmort.io.reading.rows import AMOUNT, describe


@dataclass(frozen=True)
class Measured:
    measure: str
    source: str
    axes: Axes
    values: Floats
    periods: Periods = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{describe(self.measure)} ({self.source})"


def on_grid(measure: str, source: str, frame: pd.DataFrame, notes: Notes) -> Measured:
    years, spanned = periods.centred(frame["year"], source, notes)
    cells = frame[["age"]].assign(year=years)
    if "group" in frame:
        cells = cells.assign(group=_groups(frame["group"], source, notes))
    try:
        axes, places = grid.locate(cells)
        grid.refuse_duplicates(axes, places, "Keep one row for each.")
        values = grid.spread(axes, places, frame[AMOUNT].to_numpy())
        grid.refuse_impossible(axes, describe(measure), values)
    except DataError as error:
        raise type(error)(f"{source}: ", error) from None
    return Measured(measure, source, axes, values, spanned)


def _groups(column: "pd.Series[str]", source: str, notes: Notes) -> "pd.Series[str]":
    """Labels as written, in their commonest spelling."""
    usual: dict[str, str] = {}
    counts = Counter({str(text): size for text, size in column.value_counts(sort=False).items() if size})
    spelling = {text: usual.setdefault(labels.folded(text), text) for text, _ in counts.most_common()}
    if merged := [f"{text!r} as {one!r}" for text, one in spelling.items() if text != one]:
        notes.announce(f"In {source}, some groups are spelt in more than one way: {some(merged)}.")
    return column.cat.remove_unused_categories().map(spelling, na_action="ignore")


def _common_groups(first: Measured, second: Measured) -> list[list[int]]:
    ours, theirs = ([labels.folded(str(group)) for group in side.axes.groups] for side in (first, second))
    if len(ours) == len(theirs) == 1 and grid.ONE_GROUP in (*ours, *theirs):
        return [[0], [0]]
    if set(ours) != set(theirs):
        shown = [some([repr(group) for group in side.axes.groups], 12) for side in (first, second)]
        # Not even a subset is safe: quintiles 1-5 look like half of the deciles.
        raise DataError(
            f"The groups of the {first} are {shown[0]}, but those of the {second} are {shown[1]}. Label "
            "them alike, or choose those that both have with ",
            Argument("where", {"group": [...]}),
            ".",
        )
    place = {group: position for position, group in enumerate(theirs)}
    return [list(range(len(ours))), [place[group] for group in ours]]


def _common_ages(first: Measured, second: Measured) -> list[tuple[int, float, list[list[int]]]]:
    """The intervals that both sides can fill exactly, with the places on each side that sum to them."""
    sides = [
        {
            int(lower): (place, lower + width)
            for place, (lower, width) in enumerate(zip(a.ages, a.widths, strict=True))
        }
        for a in (first.axes, second.axes)
    ]
    tops = [max(side) for side in sides]
    ends = [side[top][1] for side, top in zip(sides, tops, strict=True)]
    for side, top, end, other_top, other_end in zip(sides, tops, ends, tops[::-1], ends[::-1], strict=True):
        # An unmarked top age is open if the other file's is.
        if top == other_top and end == top + 1 and other_end == np.inf:
            side[top] = (side[top][0], np.inf)
    common = []
    for lower in sorted(sides[0].keys() & sides[1].keys()):
        places: list[list[int]] = [[side[lower][0]] for side in sides]
        reach = [side[lower][1] for side in sides]
        while reach[0] != reach[1]:
            behind = int(reach[1] < reach[0])
            if reach[behind] not in sides[behind]:
                break
            place, reach[behind] = sides[behind][int(reach[behind])]
            places[behind].append(place)
        else:
            common.append((lower, float(reach[0] - lower), places))
    return common


def _common_periods(first: Measured, second: Measured, notes: Notes) -> tuple[Measured, Measured]:
    """Both measures over the periods of the one that has the longer."""
    sides = (first, second)
    spanned = [
        side.periods or {year: (year, year + 1.0) for year in side.axes.years.tolist()} for side in sides
    ]
    if not (first.periods or second.periods):
        return first, second
    lengths = [max(end - start for start, end in each.values()) for each in spanned]
    fine = int(lengths[1] <= lengths[0])
    side, other = sides[fine], sides[1 - fine]
    parts = {
        year: found
        for year, whole in spanned[1 - fine].items()
        if (found := periods.parts(whole, spanned[fine]))
    }
    summed = any(len(found) > 1 for found in parts.values())
    if not parts or (summed and side.measure not in ("deaths", "exposure", "initial_exposure")):
        raise DataError(
            f"The {first} and the {second} are not for the same periods. Give both for the same ones."
        )
    if summed:
        notes.announce(f"Years of the {side} were summed to the periods of the {other}.")
    years = sorted(parts)
    values = [side.values[:, np.searchsorted(side.axes.years, parts[year])].sum(axis=1) for year in years]
    side = replace(side, axes=replace(side.axes, years=np.array(years)), values=np.stack(values, axis=1))
    return (other, side) if fine else (side, other)


def align(first: Measured, second: Measured, notes: Notes) -> tuple[Measured, Measured]:
    """Both measures on the groups, years and ages that they share."""
    sides = first, second = _common_periods(first, second, notes)
    groups, ages = _common_groups(first, second), _common_ages(first, second)
    years = np.intersect1d(first.axes.years, second.axes.years)
    if not years.size:
        raise DataError(
            f"The {first} and the {second} cover {spans(first.axes.years)} and {spans(second.axes.years)}. "
            "Give files with years in common."
        )
    if not ages:
        raise DataError(
            f"The ages of the {first}, {labels.age_range(first.axes.ages, first.axes.widths)}, do not "
            f"fit those of the {second}, "
            f"{labels.age_range(second.axes.ages, second.axes.widths)}. Give both in the same ages or bands."
        )
    lower, widths = (np.array([interval[part] for interval in ages]) for part in (0, 1))
    axes = Axes(first.axes.groups, years, lower, widths)
    aligned = []
    for place, side in enumerate(sides):
        parts = [places[place] for _, _, places in ages]
        if lost := sorted(set(side.axes.years[np.isfinite(side.values).any(axis=(0, 2))]) - set(years)):
            notes.announce(f"The years {spans(lost)} have {describe(side.measure)} only, and were left out.")
        if lost := sorted(set(range(len(side.axes.ages))) - {part for run in parts for part in run}):
            shown = some([labels.age_label(side.axes.ages[p], side.axes.widths[p]) for p in lost])
            notes.announce(
                f"The ages {shown} of the {side} have no match in the other file, and were left out."
            )
        if max(map(len, parts)) > 1:
            if side.measure in ("rates", "probabilities"):
                raise DataError(
                    f"The {side} are in finer ages, and cannot be summed. Give both in the same ages."
                )
            notes.announce(
                f"Ages of the {side} were summed to the wider intervals of the {sides[1 - place]}."
            )
        values = side.values[groups[place]][:, np.searchsorted(side.axes.years, years)]
        summed = np.stack([values[..., run].sum(axis=-1) for run in parts], axis=-1)
        aligned.append(replace(side, axes=axes, values=summed))
    return aligned[0], aligned[1]


def _refuse_bounds_against_ages(first: Measured, second: Measured) -> None:
    """Ages 60, 65, 70 against 60, 61, 62 would pair the deaths of a band with the exposure of one age."""
    for side, other in ((first, second), (second, first)):
        if (
            grid.are_bounds(side.axes)
            and not np.isin(other.axes.ages[other.axes.ages <= side.axes.ages[-1]], side.axes.ages).all()
        ):
            raise DataError(
                f"The ages of the {side} go up in steps, unlike those of the {other}. "
                "If they are bands, write "
                "them as 60-64 and so on."
            )


def _as_bands(side: Measured, other: Measured) -> Measured:
    """Lower bounds on one side take the widths that the other side spells out."""
    if grid.are_bounds(side.axes) and np.array_equal(side.axes.ages, other.axes.ages):
        return replace(side, axes=replace(side.axes, widths=np.maximum(side.axes.widths, other.axes.widths)))
    return side


def deaths_and_exposure(first: Measured, second: Measured, notes: Notes) -> tuple[Axes, Floats, Floats]:
    """From any two of deaths, exposures (central or initial) and rates (m or q)."""
    first, second = _as_bands(first, second), _as_bands(second, first)
    _refuse_bounds_against_ages(first, second)
    first, second = align(first, second, notes)
    axes, given = first.axes, {side.measure: side.values for side in (first, second)}
    if "probabilities" in given:
        dying = given["probabilities"]
        if (dying > 1).any():
            raise DataError(f"Probabilities above 1 in {axes.name(dying > 1)}. Divide them by their base.")
        if grid.are_bounds(axes) or labels.has_bands(axes.widths):
            raise DataError(
                "Probabilities over age bands do not fix yearly rates. Give central rates or deaths."
            )
        given["rates"] = dying / (1 - dying / 2)
        notes.add("Probabilities q were made central rates by m = q / (1 - q/2).")
    if "initial_exposure" in given:
        if "rates" in given:
            given["deaths"] = given["initial_exposure"] * given["rates"] / (1 + given["rates"] / 2)
        given["exposure"] = grid.central_exposure(axes, given["deaths"], given["initial_exposure"], notes)
    if "rates" in given:
        _refuse_scaled_rates(given["rates"])
    if "deaths" not in given:
        given["deaths"] = given["exposure"] * given["rates"]
        notes.add("Deaths are exposure times rate, so they carry the rounding of the rates.")
    elif "exposure" not in given:
        deaths, rates = given["deaths"], given["rates"]
        known = (deaths > 0) & (rates > 1 / grid.LARGEST_VALUE)
        given["exposure"] = np.divide(deaths, rates, out=np.full(deaths.shape, np.nan), where=known)
        notes.add("Exposures are deaths over rate, so they carry the rounding of the rates.")
        if lost := int(((deaths == 0) & (rates == 0)).sum()):
            notes.announce(
                f"{lost:,} cells have no deaths, so their exposure cannot be had from "
                "the rate. Leaving them out "
                "overstates mortality at their ages: give the exposures if you have them."
            )
    return axes, given["deaths"], given["exposure"]


def _refuse_scaled_rates(rates: Floats) -> None:
    positive = rates[rates > 0]
    if positive.size and (positive > 2).mean() > 0.25:
        raise DataError(
            f"The rates run up to {positive.max():,.0f}, so they are not deaths per "
            "person-year. If they are per "
            "1,000 or 100,000, say so in the column's name, as 'rate per 100,000', or divide them."
        )
