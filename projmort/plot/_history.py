"""What a fan chart shows of an outcome: quantiles at one age, and the fitted and crude values before them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from inspect import signature
from typing import Any

import numpy as np

from projmort._arrays import Floats, Ints
from projmort._threads import thread_map
from projmort.data import strata
from projmort.errors import SettingError, collected_warnings
from projmort.lifetable.survival import LAST_AGE, expectations
from projmort.simulation.result import Projection
from projmort.valuation.outcome import Outcome
from projmort.valuation.sampling import sample_quantiles

_METHODS = {
    "log rate": "log_rate",
    "life expectancy": "life_expectancy",
    "survival probability": "survival",
    "annuity": "annuity",
}
_GAP, _SLOPE = "gap in ", "slope index of "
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
        for start in reversed(range(0, len(outcome.years), step)):
            years = slice(start, start + step)
            found[row, years] = sample_quantiles(outcome._piece(groups[row], years)[:, column], levels)

    thread_map(fill, range(len(groups)))
    return found


def _measure(outcome: Outcome) -> str:
    """What a gap or a slope index is of."""
    return outcome.name.removeprefix(_GAP).removeprefix(_SLOPE)


def _compared_like(model: Outcome, by_group: Outcome) -> Outcome:
    settings: Mapping[str, Any] = model.settings
    if model.name.startswith(_GAP):
        return by_group.gap(*settings["compared"])
    if model.name.startswith(_SLOPE):
        shares = dict(zip(settings["compared"], settings["shares"], strict=True))
        return by_group.slope_index(order=settings["compared"], shares=shares)
    return by_group


def _narrowed(history: Projection, outcome: Outcome) -> Projection:
    """The projection cut down as the outcome has been by `select`."""
    with suppress(SettingError):
        sex = outcome._sex if outcome._sex in strata.SEXES else None
        return history.select(sex=sex, groups=None if "compared" in outcome.settings else outcome.groups)
    return history


def _asked_again(
    outcome: Outcome, history: Projection, age: int, years: Ints, keep: bool | None = None
) -> Outcome:
    method = getattr(history, _METHODS[_measure(outcome)])
    options = {key: outcome.settings[key] for key in signature(method).parameters if key in outcome.settings}
    return _compared_like(outcome, replace(method(ages=[age], years=years.tolist(), **options), _keep=keep))


def _require_same(outcome: Outcome, history: Projection, age: int) -> None:
    """By the paths themselves, for the other sex's projection can have the very same settings."""
    try:
        again = _asked_again(outcome, history, age, outcome.years[:1], keep=False)
    except SettingError:
        again = None
    # The first block is as telling as all of them, and far quicker to draw.
    column, (paths, _) = (
        outcome.ages.tolist().index(age),
        next(history._rates.blocks(0, int(history.years[0]))),
    )
    if (
        again is None
        or (again.groups, again.path_count) != (outcome.groups, outcome.path_count)
        or not np.allclose(
            again._piece(0, slice(1), paths)[0, 0],
            outcome._piece(0, slice(1))[0, column, paths],
            equal_nan=True,
        )
    ):
        raise SettingError(
            "history must be the projection that made the outcome, but its paths are different."
        )


def _crude(outcome: Outcome, history: Projection, age: int) -> Floats | None:
    """From crude rates at the fitted ages, and the fit's closure above them, so that like is beside like."""
    data, name = history.fit.data, _measure(outcome)
    if data.banded or age > data.ages[-1]:
        return None
    rates = data.rates[history._places, :, age - int(data.ages[0]) :]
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
    remaining = _quantiles(rest, range(len(history.groups)), beyond, [0.5])[..., 0]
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
    if _measure(outcome) not in _METHODS:
        raise SettingError(f"No history can be drawn for the {outcome.name}. Leave history out.")
    history = _narrowed(history, outcome)
    years, quantiles = outcome.years, _quantiles(outcome, groups, age, levels)
    data_years = history.fit.data.years
    # The outcome has already given any warning about its closure.
    with collected_warnings():
        _require_same(outcome, history, age)
        if (earlier := data_years[data_years < years[0]]).size:
            before = _quantiles(_asked_again(outcome, history, age, earlier), groups, age, levels)
            years, quantiles = np.r_[earlier, years], np.concatenate([before, quantiles], axis=1)
        crude = _crude(outcome, history, age)
    if crude is None:
        return Course(years, quantiles)
    # As an outcome with one path, so that its gaps and slope indices are worked out in the same way.
    observed = replace(
        outcome,
        groups=history.groups,
        years=data_years,
        ages=np.array([age]),
        path_count=1,
        _sex=history._sex,
        _evaluate=lambda group, part: crude[group, part, None, None],
    )
    points = _compared_like(outcome, observed).paths()[0, list(groups), :, 0]
    return Course(years, quantiles, data_years, points)
