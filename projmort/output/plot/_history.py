"""What a fan chart shows of an outcome: quantiles at one age, and the fitted and crude values before them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from inspect import signature
from itertools import product

import numpy as np

from projmort._arrays import Floats, Ints, Label
from projmort._threads import thread_map
from projmort.errors import SettingError, collected_warnings
from projmort.lifetable.survival import LAST_AGE, expectations
from projmort.projection.outcome import Outcome
from projmort.projection.result import Projection

_METHODS = {
    "log rate": "log_rate",
    "life expectancy": "life_expectancy",
    "survival probability": "survival",
    "annuity": "annuity",
}
_GAP = "gap in "
_PIECE_VALUES = 3_000_000


@dataclass(frozen=True)
class Course:
    """`quantiles` have axes (group, year, level), and `crude` (group, year of the data)."""

    years: Ints
    quantiles: Floats
    data_years: Ints | None = None
    crude: Floats | None = None


def _quantiles(outcome: Outcome, groups: Sequence[int], age: int, levels: Sequence[float]) -> Floats:
    """At one age and for some groups, which spares sorting the paths of all the others."""
    found = np.empty((len(groups), len(outcome.years), len(levels)))
    step = max(1, _PIECE_VALUES // (len(outcome.ages) * outcome.path_count))
    column = outcome.ages.tolist().index(age)

    def fill(row: int) -> None:
        for start in range(0, len(outcome.years), step):
            years = slice(start, start + step)
            ordered = np.sort(outcome._piece(groups[row], years)[:, column], axis=-1)
            found[row, years] = np.quantile(ordered, levels, axis=-1).T

    thread_map(fill, range(len(groups)))
    return found


def _sources(outcome: Outcome, label: Label, groups: Sequence[Label]) -> tuple[int, ...]:
    """The one group of the projection that a label stands for, or the two of a gap."""
    width = 2 if outcome.name.startswith(_GAP) else 1
    for places in product(range(len(groups)), repeat=width):
        if " - ".join(str(groups[place]) for place in places) == str(label):
            return places
    raise SettingError(f"history has no group {label!r}. It must be the projection that made the outcome.")


def _crude(outcome: Outcome, history: Projection, age: int) -> Floats | None:
    """From crude rates at the fitted ages, and the fit's closure above them, so that like is beside like."""
    data, name = history.fit.data, outcome.name.removeprefix(_GAP)
    if data.banded or age > data.ages[-1]:
        return None
    rates = data.rates[..., age - int(data.ages[0]) :]
    if name == "log rate":
        return np.log(np.where(rates[..., 0] > 0, rates[..., 0], np.nan))
    if name != "life expectancy" or outcome.settings.get("basis") != "period":
        return None
    to_age, beyond = outcome.settings.get("to_age"), int(data.ages[-1]) + 1
    end = int(to_age) if isinstance(to_age, int | np.integer) else None
    if (end is not None and end <= beyond) or beyond > LAST_AGE:
        within = rates if end is None else rates[..., : end - age]
        return np.asarray(expectations(np.moveaxis(within, -1, 0).copy(), open_ended=end is None)[0])
    rest = history.life_expectancy(ages=[beyond], years=data.years.tolist(), to_age=end)
    remaining = _quantiles(rest, range(len(data.groups)), beyond, [0.5])[..., 0]
    lived = expectations(np.moveaxis(rates, -1, 0).copy(), open_ended=False)[0]
    crude: Floats = lived + np.exp(-rates.sum(axis=-1)) * remaining
    return crude


def course(
    outcome: Outcome, groups: Sequence[int], age: int, levels: Sequence[float], history: Projection | None
) -> Course:
    if history is None:
        return Course(outcome.years, _quantiles(outcome, groups, age, levels))
    if not isinstance(history, Projection):
        raise SettingError(f"history is the Projection that made the outcome, not {type(history).__name__}.")
    if any(outcome.settings.get(key) != value for key, value in history.settings.items()):
        raise SettingError(
            "history has other settings than the outcome. It must be the projection that made it."
        )
    name = outcome.name.removeprefix(_GAP)
    if name not in _METHODS:
        raise SettingError(f"No history can be drawn for {outcome.name}. Leave history out.")
    sources = [_sources(outcome, outcome.groups[group], history.groups) for group in groups]
    years, quantiles = outcome.years, _quantiles(outcome, groups, age, levels)
    data_years = history.fit.data.years
    # The outcome has already given any warning about its closure.
    with collected_warnings():
        if (earlier := data_years[data_years < years[0]]).size:
            method = getattr(history, _METHODS[name])
            options = {
                key: outcome.settings[key] for key in signature(method).parameters if key in outcome.settings
            }
            past = method(ages=[age], years=earlier.tolist(), **options)
            if len(sources[0]) == 2:
                before = _quantiles(past.gap(*(past.groups[each] for each in sources[0])), [0], age, levels)
            else:
                before = _quantiles(past, [places[0] for places in sources], age, levels)
            years, quantiles = np.r_[earlier, years], np.concatenate([before, quantiles], axis=1)
        crude = _crude(outcome, history, age)
    if crude is not None:
        crude = np.array([crude[places[0]] - (crude[places[1]] if places[1:] else 0) for places in sources])
    return Course(years, quantiles, data_years, crude)
