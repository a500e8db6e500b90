"""From a list of cells to a checked grid of group, year and age."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from projmort import limits
from projmort._advice import Argument, Message
from projmort._arrays import Bools, Floats, Ints, Label, some, spans
from projmort.data import labels
from projmort.data.open_age import exposure_excess, top_band_is_open
from projmort.errors import DataError, DataWarning, SettingError, warn

SUPPRESSED = "Suppressed values"
ONE_GROUP = "all"
LARGEST_VALUE = 1e15
# How far, as a share, a published total may be from the sum of its parts.
ROUNDING = 0.002

_Parsed = TypeVar("_Parsed")


class Notes:
    """How the data were understood. What the user should check is also warned of, once reading has worked."""

    def __init__(self) -> None:
        self._notes: dict[str, bool] = {}

    def add(self, note: str) -> None:
        self._notes.setdefault(note, False)

    def announce(self, note: str) -> None:
        self._notes[note] = True

    def publish(self) -> tuple[str, ...]:
        for note, announced in self._notes.items():
            if announced:
                warn(note, DataWarning)
        return tuple(self._notes)


@dataclass(frozen=True)
class Axes:
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    widths: Floats

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.groups), len(self.years), len(self.ages)

    def name(self, cells: Bools) -> str:
        """The first few marked cells, for a message."""
        found = np.flatnonzero(cells)
        named = [
            (f"group {self.groups[group]}, " if len(self.groups) > 1 else "")
            + f"year {self.years[year]}, age {labels.age_label(self.ages[age], self.widths[age])}"
            for group, year, age in zip(*np.unravel_index(found[:5], self.shape), strict=True)
        ]
        return some(named, total=len(found))


def _parse(
    column: "pd.Series[Any]", parser: Callable[[str], _Parsed | None], what: str, hint: str
) -> tuple[Ints, list[_Parsed]]:
    """Parse each distinct label once. Gives every row's place among the results, and the results."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except TypeError as error:
        raise DataError(f"The {what} column holds lists or other objects. ", hint) from error
    texts = ["" if missing else labels.text_of(v) for v, missing in zip(values, pd.isna(values), strict=True)]
    parsed = [parser(text) if text else None for text in texts]
    if bad := [repr(text[:40]) for text, value in zip(texts, parsed, strict=True) if value is None]:
        raise DataError(f"Cannot read the {what} {some(bad)}. ", hint)
    return codes.astype(np.int64), [value for value in parsed if value is not None]


def _arrange(codes: Ints, parsed: Sequence[_Parsed], ordered: Sequence[_Parsed]) -> Ints:
    place = {value: position for position, value in enumerate(ordered)}
    return np.array([place[value] for value in parsed], dtype=np.int64)[codes]


def age_axis(column: "pd.Series[Any]") -> tuple[Ints, Ints, Floats]:
    """Each row's place among the age intervals, with their lower bounds and widths."""
    codes, parsed = _parse(column, labels.age_of, "age", labels.AGE_HINT)
    ordered = sorted(set(parsed))
    ages, widths = (np.array(values) for values in zip(*ordered, strict=True))
    if (overlaps := np.flatnonzero(ages[:-1] + widths[:-1] > ages[1:])).size:
        first, second = (labels.age_label(*ordered[overlaps[0] + step]) for step in (0, 1))
        raise DataError(
            f"The ages {first} and {second} overlap, so lives would count twice. Keep one set of ages: "
            "remove the others, or list those to keep with ",
            Argument("where", {"age": [...]}),
            ".",
        )
    return _arrange(codes, parsed, ordered), ages, widths


def locate(cells: pd.DataFrame) -> tuple[Axes, Ints]:
    """The axes that the columns group, year and age span, and each row's place in the flattened grid."""
    by_age, ages, widths = age_axis(cells["age"])
    codes, parsed = _parse(cells["year"], labels.year_or_count, "year", labels.YEAR_HINT)
    years = sorted(set(parsed))
    by_year = _arrange(codes, parsed, years)
    groups: list[Label] = [ONE_GROUP]
    by_group = np.zeros(len(cells), np.int64)
    if "group" in cells:
        codes, texts = _parse(cells["group"], str, "group", "Give every row a group.")
        named: list[Label] = list(texts)
        kind = pd.api.types.infer_dtype(np.asarray(cells["group"]))
        if kind in ("integer", "floating") and all(text.removeprefix("-").isdigit() for text in texts):
            named = [int(text) for text in texts]
        groups = labels.natural_order(set(named))
        by_group = _arrange(codes, named, groups)
    axes = Axes(tuple(groups), np.array(years), ages, widths)
    fix = "Check that the group column holds groups, and not one label for each row."
    limits.require("The number of cells", len(groups) * len(years) * len(ages), limits.CELLS, fix)
    return axes, (by_group * len(years) + by_year) * len(ages) + by_age


def refuse_duplicates(axes: Axes, places: Ints, fix: str) -> None:
    repeated = np.bincount(places, minlength=int(np.prod(axes.shape))) > 1
    if repeated.any():
        raise DataError(f"Duplicate cells, given more than once: {axes.name(repeated)}. ", fix)


def spread(axes: Axes, places: Ints, values: Floats) -> Floats:
    """Values on the grid, NaN in the cells that no row gives."""
    grid = np.full(axes.shape, np.nan)
    grid.ravel()[places] = values
    return grid


def refuse_impossible(axes: Axes, name: str, values: Floats) -> None:
    if (values < 0).any():
        raise DataError(
            f"Negative {name} in {axes.name(values < 0)}. Correct them, or leave them blank if not known."
        )
    if (values > LARGEST_VALUE).any():
        raise DataError(
            f"Infinite or impossibly large {name} in {axes.name(values > LARGEST_VALUE)}. "
            "Correct them, or leave them blank if not known."
        )


def validate(axes: Axes, deaths: Floats, exposure: Floats, notes: Notes) -> None:
    refuse_impossible(axes, "deaths", deaths)
    refuse_impossible(axes, "exposure", exposure)
    # No real rate is near this ratio, and one beyond it would overflow later.
    if (unexposed := deaths > exposure * LARGEST_VALUE).any():
        raise DataError(
            f"Deaths without exposure in {axes.name(unexposed)}. Give those cells their exposure, "
            "or leave it blank so that they get no weight."
        )
    observed = np.isfinite(deaths) & (exposure > 0)
    if not observed.any():
        raise DataError("No cell has both deaths and exposure. Check that the right columns were given.")
    if stray := stray_note(axes.years, observed):
        notes.announce(stray)
    if not observed.all():
        notes.add(
            f"As read, {(~observed).sum():,} of {observed.size:,} cells have no exposure or a missing value, "
            "and get no weight."
        )
    if (uncounted := np.isnan(deaths) & (exposure > 0)).any():
        notes.announce(
            f"Cells with exposure but missing deaths get no weight: {axes.name(uncounted)}. "
            "If nobody died in them write 0, or mortality is overstated."
        )
    if (unknown := np.isnan(exposure) & (deaths > 0)).any():
        notes.announce(f"Cells with deaths but missing exposure get no weight: {axes.name(unknown)}.")
    if (deaths > exposure).sum() > observed.sum() / 2:
        notes.announce(
            "Deaths exceed exposure in most cells. Check that the two are not swapped, "
            "and that the exposure is not in thousands."
        )


def stray_years(years: Ints, observed: Bools) -> Bools:
    """Years at either end that look mistyped: they have hardly any cells, or lie far from all the others."""
    filled, stray = observed.sum(axis=(0, 2)), np.zeros(len(years), bool)
    while len(left := np.flatnonzero((filled > 0) & ~stray)) > 3:
        gaps, thin = np.diff(years[left]), filled[left] < np.median(filled[left]) / 10
        far = gaps > max(10 * np.median(gaps), gaps.sum() / 2)
        ends = [left[end] for end in (0, -1) if thin[end] or far[end]]
        if not ends:
            break
        stray[ends] = True
    return stray


def stray_note(years: Ints, observed: Bools) -> str | None:
    if not (stray := stray_years(years, observed)).any():
        return None
    usual = years[observed.any(axis=(0, 2)) & ~stray]
    return (
        f"Stray year {spans(years[stray])}: it has {observed[:, stray].sum():,} cell(s), and the rest of the data run "
        f"from {usual[0]} to {usual[-1]}. If it is mistyped, correct it; otherwise leave it out, for a fit would "
        "stretch to it and a projection starts after the last year."
    )


def central_exposure(axes: Axes, deaths: Floats, initial: Floats, notes: Notes) -> Floats:
    """Initial exposure less half the deaths."""
    if are_bounds(axes) or labels.has_bands(axes.widths):
        notes.announce("Initial exposures in bands were taken as sums over single years of age.")
    if (deaths > initial * (1 + 1e-12)).any():
        raise DataError(
            f"Deaths exceed the initial exposure in {axes.name(deaths > initial)}. "
            "Correct them, or give the column as a central exposure if that is what it is."
        )
    notes.add("Initial exposures were made central by taking off half the deaths.")
    return initial - deaths / 2


def total_group(deaths: Floats, exposure: Floats) -> int | None:
    """The position of a group that is the sum of all the others in every cell, if there is one."""
    complete = np.isfinite(deaths + exposure).all(axis=0)
    if len(deaths) < 3 or len(np.unique(deaths[:, complete].sum(axis=0))) < 4:
        return None
    largest = int(exposure[:, complete].sum(axis=1).argmax())
    for values in (deaths[:, complete], exposure[:, complete]):
        if not np.allclose(2 * values[largest], values.sum(axis=0), rtol=ROUNDING, atol=0):
            return None
    return largest


def are_bounds(axes: Axes) -> bool:
    """Whether plain ages such as 0, 1, 5, 10 ... or 60, 65, 70 ... stand for bands."""
    steps = np.diff(axes.ages)
    even = steps[2:] if axes.ages[:3].tolist() in ([0, 1, 5], [0, 1, 10]) else steps
    return bool(np.all(axes.widths[:-1] == 1)) and len(steps) > 1 and set(even) in ({5}, {10})


def settle_widths(
    axes: Axes, deaths: Floats, exposure: Floats, open_top: bool | None, notes: Notes
) -> Floats:
    """The widths of the age intervals, with what the labels leave unsaid worked out and announced."""
    if open_top is not None and not isinstance(open_top, bool | np.bool_):
        raise SettingError(f"open_top must be True, False or None, not {open_top!r}.")
    ages, widths, top = axes.ages, axes.widths.copy(), axes.ages[-1]
    marked = bool(np.isinf(widths[-1]))
    if marked and open_top is not None and not open_top:
        raise DataError(
            Argument("open_top", False), f", but the top age is written {top}+. Leave that age out instead."
        )
    if are_bounds(axes):
        steps = np.diff(ages)
        widths[:-1] = steps
        notes.announce(
            f"The ages go up in steps of {steps[-1]}, and were read as the lower bounds of bands. "
            "Write them as 60-64 and so on to confirm it."
        )
    elif np.all(widths[:-1] == 1) and (np.diff(ages) > 1).sum() > len(ages) / 2:
        notes.announce(
            f"The ages {spans(ages)} were read as single ages. If they are bands, "
            "write them as 60-64 and so on."
        )
    if marked or open_top:
        widths[-1] = np.inf
    elif widths[-1] == 1 and len(ages) > 1 and widths[-2] > 1:
        is_open = open_top is None and top_band_is_open(deaths, exposure, ages)
        widths[-1] = np.inf if is_open else widths[-2]
        if open_top is None:
            notes.announce(
                Message(
                    f"The top band has no upper bound, and was read as {labels.age_label(top, widths[-1])}. Pass ",
                    Argument("open_top", not is_open),
                    f" if it is {'closed' if is_open else 'open'}.",
                )
            )
    elif (
        open_top is None
        and widths[-1] == 1
        and (ratio := exposure_excess(deaths, exposure, axes.years, ages))
    ):
        widths[-1] = np.inf
        notes.announce(
            Message(
                f"Age {top} was read as the open interval {top}+, because its exposure is {ratio:.1f} times "
                f"that of age {top - 1}. It is never fitted as a single age. Pass ",
                Argument("open_top", False),
                " if it is one.",
            )
        )
    return widths
