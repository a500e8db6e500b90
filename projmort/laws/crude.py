"""Positive crude rates in every cell, for the models that transform rates and do not fit counts."""

import numpy as np

from projmort._arrays import Floats, spans
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, DataWarning, warn
from projmort.laws.results import year_of
from projmort.lifetable.table import LifeTable

_OLD = 85


def as_data(table: LifeTable) -> MortalityData:
    """A table as one year's experience, with the constant forces that give its survivors."""
    kept = np.logical_and.accumulate(table.qx < 1)
    if not kept.any():
        raise DataError("The table has no closed age that anyone outlives.")
    exposure = np.maximum(table.Lx[kept], 0.5)
    group = table.settings.get("group", "all")
    return MortalityData(
        deaths=(-np.log1p(-table.qx[kept]) / table.widths[kept] * exposure)[None, None],
        exposure=exposure[None, None],
        groups=(group if isinstance(group, int) else str(group),),
        years=np.array([year_of(table.settings)]),
        ages=table.ages[kept],
        widths=table.widths[kept],
        sex=table.sex,
        synthetic=table.synthetic,
    )


def closed_single_ages(data: MortalityData, model: str) -> MortalityData:
    """The data without their open interval, if what is left runs through single ages."""
    if data.banded:
        raise DataError(f"{model} needs single years of age, and these data have bands.")
    closed = data.ages[np.isfinite(data.widths)]
    if len(closed) < 3 or np.any(np.diff(closed) != 1):
        raise DataError(f"{model} needs at least three ages with no gap, but has ages {spans(data.ages)}.")
    return data.select(ages=closed)


def require_every_year(data: MortalityData, model: str) -> None:
    if np.any(np.diff(data.years) != 1):
        raise DataError(f"{model} needs years with no gap, but has {spans(data.years)}.")


def filled_rates(data: MortalityData) -> Floats:
    """Crude rates, with half a death where there is none, and neighbours' rates in empty cells."""
    rates = data.rates
    none = rates == 0
    rates[none] = np.minimum(0.5 / data.exposure[none], 1.0)
    empty = np.isnan(rates)
    for column in np.flatnonzero(empty.any(axis=(0, 1))):
        for group, series in zip(data.groups, rates[:, :, column], strict=True):
            gaps = np.isnan(series)
            if data.ages[column] >= _OLD and column > 0:
                series[gaps] = rates[data.groups.index(group), gaps, column - 1]
            elif gaps.all():
                raise DataError(f"Group {group!r} has no data at age {data.ages[column]}. Select other ages.")
            else:
                series[gaps] = np.exp(np.interp(data.years[gaps], data.years[~gaps], np.log(series[~gaps])))
    if empty.any():
        warn(
            f"{empty.sum():,} empty cells, at ages {spans(data.ages[empty.any(axis=(0, 1))])}, took "
            f"their rates from neighbouring years or, from age {_OLD}, from the age below. Select ages and "
            "years to avoid that.",
            DataWarning,
        )
    return rates
