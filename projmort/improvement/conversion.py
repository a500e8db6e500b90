"""From death rates to improvement rates, and back."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from projmort._advice import Wording
from projmort._arrays import Floats, Ints, choice, spans, whole_numbers
from projmort.data.counts import cell_index
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, DataWarning, SettingError, collected_warnings, warn
from projmort.fitting.result import Fit
from projmort.improvement.grid import Grid, grid_of
from projmort.improvement.result import Basis, Improvements
from projmort.lifetable.improvement import Statistic, to_log_change, to_statistic
from projmort.models.response import log_change
from projmort.simulation.result import Projection
from projmort.valuation.outcome import Outcome


def _age_step(statistic: object, basis: object) -> int:
    """How much younger the cell is that a cell is compared with."""
    choice("statistic", statistic, ["I", "II"])
    choice("basis", basis, ["period", "cohort"])
    return int(basis == "cohort")


def _on(data: MortalityData, values: Floats) -> Grid:
    return Grid(values, data.groups, data.years, data.ages)


def _log(rates: Floats) -> Floats:
    return np.log(np.where(rates > 0, rates, np.nan))


def _require_single_ages(data: MortalityData) -> None:
    if data.banded:
        raise SettingError(
            "Age bands do not follow birth cohorts. Use basis='period', or ",
            Wording("data.ungroup()", "--ungroup"),
            " first.",
        )


def from_rates(
    source: MortalityData | Fit | pd.Series[float] | pd.DataFrame,
    *,
    statistic: Statistic = "I",
    basis: Basis = "period",
) -> Improvements:
    """Yearly improvement statistics. A cell has none if it, or the cell that it is compared with, has no deaths.

    Parameters
    ----------
    source : MortalityData or Fit or Series or DataFrame
        Data, for their crude rates; a fit, for its fitted ones; or central death rates indexed by year, age and
        optionally group.
    statistic : {"I", "II"}
        "I" is 2 (m[t-1] - m[t]) / (m[t-1] + m[t]), positive where mortality falls. "II" is ln m[t] - ln m[t-1].
    basis : {"period", "cohort"}
        "period" compares with the same age a year before, and "cohort" with the same lives, a year younger.

    Returns
    -------
    Improvements
        For each year that follows another.

    Raises
    ------
    DataError
        If no two years are consecutive, or a rate is negative.
    SettingError
        If `source` is a projection, or the cohort form is asked of age bands or of a model of changes.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> rates = pd.DataFrame({"year": [2018, 2019], "age": 70, "rate": [0.0202, 0.0198]})
    >>> pm.improvement.from_rates(rates).to_frame()
      group  year  age  cohort  improvement
    0   all  2019   70    1949         0.02
    """
    step = _age_step(statistic, basis)
    if isinstance(source, Projection):
        raise SettingError("A projection has improvements on every path: use projmort.improvement.projected.")
    data = source.data if isinstance(source, Fit) else source if isinstance(source, MortalityData) else None
    if data is None:
        kind, rates = "given", grid_of("source", source)
        rates.require_rates("source")
    elif isinstance(source, Fit):
        kind, rates = "fitted", _on(data, np.exp(source._cells.log_rates))
    else:
        kind, rates = "crude", _on(data, data.rates)
    years, ages = rates.years[np.isin(rates.years - 1, rates.years)], rates.ages
    if step and data is not None:
        _require_single_ages(data)
        ages = ages[np.isfinite(data.widths)]
    ages = ages[np.isin(ages - step, ages)]
    if not len(years) or not len(ages):
        lacking, have = ("ages", rates.ages) if len(years) else ("years", rates.years)
        raise DataError(
            f"A yearly improvement needs two consecutive {lacking}, and there are only {spans(have)}."
        )
    if isinstance(source, Fit) and source.model.predicts_change:
        change = _fitted_change(source, step).at(years, ages)
    else:
        change = _log(rates.at(years, ages)) - _log(rates.at(years - 1, ages - step))
    return Improvements(
        values=to_statistic(change, statistic),
        groups=rates.groups,
        years=years,
        ages=ages,
        statistic=statistic,
        basis=basis,
        source=kind,
        left_out=int(np.isnan(change).sum()),
        synthetic=data.synthetic if data is not None else bool(getattr(source, "attrs", {}).get("synthetic")),
        _precision=None if data is None else _precision(data, years, ages, step),
        _sex=None if data is None else data.sex,
    )


def _fitted_change(fit: Fit, step: int) -> Grid:
    """A model of changes starts each fitted rate from a crude one, so ratios of them would be mostly noise."""
    if step:
        raise SettingError(
            f"{fit.model.name} models the change at a fixed age, so it has no cohort form. Use basis='period', "
            "or fit 'integrated-improvement'."
        )
    cells = fit._cells
    change = log_change(fit.model.response, cells.predictor + fit.offset)
    return _on(fit.data, np.where(cells.determined, change, np.nan))


def _precision(data: MortalityData, years: Ints, ages: Ints, step: int) -> Floats:
    deaths = _on(data, np.where(data.observed & (data.deaths > 0), data.deaths, np.nan))
    return np.nan_to_num(1 / (1 / deaths.at(years, ages) + 1 / deaths.at(years - 1, ages - step)))


def to_rates(
    improvements: Improvements | pd.Series[float] | pd.DataFrame,
    start: MortalityData | pd.Series[float] | pd.DataFrame,
    *,
    statistic: Statistic | None = None,
    basis: Basis | None = None,
) -> pd.Series[float]:
    """Compound improvements exactly into central death rates.

    Parameters
    ----------
    improvements : Improvements or Series or DataFrame
        The result of `from_rates`, or a scale indexed by year, age and optionally group.
    start : MortalityData or Series or DataFrame
        The rates of the year before the first improvement, by age and optionally year and group; or data, for their
        crude rates. The cohort form also takes from it each later cohort's rate just below the first age.
    statistic : {"I", "II"}, optional
        How to read a scale that does not say: by default "I".
    basis : {"period", "cohort"}, optional
        Likewise: by default "period".

    Returns
    -------
    Series
        Rates by (group, year, age).

    Raises
    ------
    DataError
        If the improvements skip a year or lie outside the statistic's range, or `start` lacks the year before them.
    SettingError
        If `statistic` or `basis` contradicts the improvements.

    Warns
    -----
    DataWarning
        If some rates are missing, for want of a starting rate or an improvement.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> scale = pd.DataFrame({"year": [2020, 2021], "age": 70, "improvement": 0.02})
    >>> pm.improvement.to_rates(scale, pd.DataFrame({"age": [70], "rate": [0.0202]})).round(5).tolist()
    [0.0198, 0.01941]
    """
    scale, marks = _scale(improvements)
    statistic = cast("Statistic", _settled("statistic", statistic, marks, "I"))
    step = _age_step(statistic, _settled("basis", basis, marks, "period"))
    if (wild := np.abs(scale.values) >= (2 if statistic == "I" else np.inf)).any():
        raise DataError(
            f"Improvements must be finite, and statistic I between -2 and 2, unlike in {scale.cells(wild)}. "
            "Give fractions, not percentages."
        )
    if len(gaps := np.setdiff1d(np.arange(scale.years[0], scale.years[-1]), scale.years)):
        raise DataError(f"improvements has no values for {spans(gaps)}, so they cannot be compounded.")
    before = int(scale.years[0]) - 1
    base = (
        _on(start, start.rates) if isinstance(start, MortalityData) else grid_of("start", start, year=before)
    )
    base.require_rates("start")
    groups = base.groups if scale.ungrouped else scale.groups
    scale, base = scale.of_groups("improvements", groups), base.of_groups("start", groups)
    entering = _log(base.at(scale.years - 1, scale.ages - step))
    if np.isnan(entering[:, 0]).all():
        raise DataError(f"start has no rates for {before} at ages {spans(scale.ages - step)}.")
    log_rates = to_log_change(scale.values, statistic).copy()
    log_rates[:, 0] += entering[:, 0]
    parents = pd.Index(scale.ages).get_indexer(pd.Index(scale.ages - step))
    for now in range(1, len(scale.years)):
        log_rates[:, now] += np.where(parents >= 0, log_rates[:, now - 1, parents], entering[:, now])
    if (lost := np.isnan(log_rates)).any():
        warn(
            f"Rates are missing where there is no starting rate above zero, and from a missing improvement on: "
            f"{scale.cells(lost)}. Fitted rates and improvements have no such holes.",
            DataWarning,
        )
    rates = pd.Series(
        np.exp(log_rates).ravel(), index=cell_index(groups, scale.years, scale.ages), name="rate"
    )
    made_up = start.synthetic if isinstance(start, MortalityData) else start.attrs.get("synthetic")
    rates.attrs["synthetic"] = bool(made_up or marks.get("synthetic"))
    return rates


def _scale(improvements: Improvements | pd.Series[float] | pd.DataFrame) -> tuple[Grid, dict[str, object]]:
    """The values, and whatever they say of themselves."""
    if isinstance(improvements, Improvements):
        marks = {name: getattr(improvements, name) for name in ("statistic", "basis", "synthetic")}
        return Grid(improvements.values, improvements.groups, improvements.years, improvements.ages), marks
    return grid_of("improvements", improvements), {str(key): mark for key, mark in improvements.attrs.items()}


def _settled(name: str, given: object, marks: dict[str, object], default: str) -> object:
    if given is not None and marks.get(name, given) != given:
        raise SettingError(
            f"These improvements have {name} {marks[name]!r}, not {given!r}. Leave {name} out."
        )
    return marks.get(name, default) if given is None else given


def projected(
    projection: Projection,
    *,
    ages: Iterable[int] | None = None,
    years: Iterable[int] | None = None,
    statistic: Statistic = "I",
    basis: Basis = "period",
) -> Outcome:
    """The yearly improvement statistic on every path of a projection.

    Parameters
    ----------
    projection : Projection
        From `projmort.simulate`.
    ages : iterable of int, optional
        By default the fitted ages.
    years : iterable of int, optional
        By default all from the second simulated one, for the change into the first includes the step to the
        jump-off.
    statistic : {"I", "II"}
        As in `from_rates`.
    basis : {"period", "cohort"}
        As in `from_rates`.

    Returns
    -------
    Outcome
        By group, year and age.

    Raises
    ------
    SettingError
        If a year is before the second simulated one, or the cohort form is asked of bands or of the youngest age.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=200, seed=1)
    >>> outcome = pm.improvement.projected(projection, ages=[70], years=[2025])
    >>> outcome.name, outcome.quantiles([0.05, 0.95]).shape
    ('improvement rate', (3, 2))
    """
    step = _age_step(statistic, basis)
    if not isinstance(projection, Projection):
        raise SettingError(
            f"projected takes the result of projmort.simulate, not {type(projection).__name__}."
        )
    if step:
        _require_single_ages(projection.fit.data)
    first = projection._simulated.origin + 2
    if first > projection.years[-1]:
        raise SettingError("An improvement needs two simulated years. Simulate a longer horizon.")
    wanted = whole_numbers("years", range(first, projection.years[-1] + 1) if years is None else years)
    if wanted[0] < first:
        raise SettingError(
            f"Simulated improvements begin in {first}. For the years of the data use from_rates(fit)."
        )
    now = projection.log_rate(ages=projection.ages[step:] if ages is None else ages, years=wanted)
    if now.ages[0] - step < projection.ages[0]:
        raise SettingError(
            f"The cohort form begins at age {projection.ages[0] + 1}, one above the youngest fitted."
        )
    with collected_warnings():
        before = projection.log_rate(ages=now.ages - step, years=wanted - 1)
    return replace(
        now,
        name="improvement rate" if statistic == "I" else "change in log rate",
        settings={**now.settings, "statistic": statistic, "basis": basis},
        _evaluate=partial(_improvement, now, before, statistic),
    )


def _improvement(now: Outcome, before: Outcome, statistic: Statistic, group: int, years: slice) -> Floats:
    return to_statistic(now._evaluate(group, years) - before._evaluate(group, years), statistic)
