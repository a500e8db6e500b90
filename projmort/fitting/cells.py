"""The cells that a model is fitted to: a full grid of closed ages, with their weights and offsets."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort import limits
from projmort._advice import Message, Wording
from projmort._arrays import Floats, Ints, count, some, spans
from projmort.data.counts import cell_index
from projmort.data.grid import stray_note
from projmort.data.labels import sex_or_code, text_of
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataWarning, ModelError, SettingError, warn
from projmort.models.model import Model

ByCell = ArrayLike | Mapping[int, float] | pd.Series | pd.DataFrame

_KEYS = ("sex", "group", "year", "age", "cohort")


def by_cell(name: str, values: ByCell | None, data: MortalityData, default: float) -> Floats:
    """Spread weights or offsets over the (group, year, age) grid. Cells not mentioned take the default."""
    shape = data.deaths.shape
    if isinstance(values, Mapping):
        values = pd.Series(dict(values), dtype=object).rename_axis("year")
    if isinstance(values, pd.DataFrame):
        keys = [key for key in _KEYS if key in values.columns]
        frame = values.set_index(keys) if keys else values
        if frame.shape[1] != 1:
            raise SettingError(f"{name} must have one column of values beside any of {', '.join(_KEYS)}.")
        values = frame.iloc[:, 0]
    try:
        spread = np.array(default if values is None else values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise SettingError(f"{name} must be numbers.") from error
    if not np.isfinite(spread).all():
        raise SettingError(f"{name} must be finite numbers, with none missing.")
    if isinstance(values, pd.Series):
        return np.append(spread, default)[_rows_of_cells(name, values.index, data)].reshape(shape)
    if spread.shape not in ((), shape[1:], shape):
        raise SettingError(
            f"An array of {name} needs the shape (group, year, age), here {shape}, or (year, age), not "
            f"{spread.shape}. A mapping from year to value also works, or a Series indexed by any of "
            f"{', '.join(_KEYS)}."
        )
    return np.broadcast_to(spread, shape).copy()


def by_year(values: ByCell | None) -> dict[int, float] | None:
    """Weights that are given by year alone, as a mapping. They have passed `by_cell`."""
    if isinstance(values, pd.DataFrame):
        keys = [key for key in _KEYS if key in values.columns]
        values = (values.set_index(keys) if keys else values).iloc[:, 0]
    if isinstance(values, Mapping) or (isinstance(values, pd.Series) and values.index.names == ["year"]):
        return {
            int(year): float(value)
            for year, value in dict(values).items()
            if isinstance(year, Integral | float)
        }
    return None


def _rows_of_cells(name: str, index: pd.Index, data: MortalityData) -> Ints:
    keys = [str(key) for key in index.names]
    if not set(keys) <= set(_KEYS) or index.has_duplicates:
        raise SettingError(f"{name} must be indexed by some of {', '.join(_KEYS)}, with each entry once.")
    cells = cell_index(data.groups, data.years, data.ages).to_frame(index=False)
    cells["cohort"] = cells["year"] - cells["age"]
    given = index.to_frame(index=False)
    if "sex" in keys:
        cells["sex"] = cells["group"].map(data.strata["sex"]).astype(str)
        given["sex"] = [sex_or_code(text_of(sex)) or str(sex) for sex in given["sex"]]
    if "group" in keys:
        given["group"] = given["group"].astype(str)
        # A plain group stands for that group of both sexes.
        plain = not given["group"].isin(map(str, data.groups)).any()
        cells["group"] = (cells["group"].map(data.strata["group"]) if plain else cells["group"]).astype(str)
    if given.duplicated().any():
        raise SettingError(f"{name} names some cells twice, in different spellings.")
    rows = pd.MultiIndex.from_frame(given[keys]).get_indexer(pd.MultiIndex.from_frame(cells[keys]))
    if unused := list(index.delete(rows[rows >= 0])):
        which = "some entries that are not" if (rows >= 0).any() else "none of the cells"
        warn(f"{name} names {which} in the data: it has {some(unused)}. Check them for slips.", DataWarning)
    return np.asarray(rows, np.int64)


def prepare(
    data: MortalityData, model: Model, weights: ByCell | None, offset: ByCell | None, clip: int
) -> tuple[MortalityData, Floats, Floats, list[str]]:
    """The data to fit, their weights and offsets, and notes on what was left out."""
    cell_weights, offsets = by_cell("weights", weights, data, 1.0), by_cell("offset", offset, data, 0.0)
    if (cell_weights < 0).any():
        raise SettingError("weights cannot be negative.")
    notes = []
    if stray := stray_note(data.years, data.observed & (cell_weights > 0)):
        notes.append(stray)
        warn(stray, DataWarning)
    if data.open_age is not None:
        if len(data.ages) == 1:
            raise ModelError(f"The only age is the open interval {data.open_age}+, which cannot be fitted.")
        notes.append(
            f"Age {data.open_age}+ is an open interval, so it is left out of the fit. "
            "Its deaths inform a projection's closure."
        )
        warn(
            Message(
                notes[-1],
                " ",
                Wording("Select the ages below it", "Give --ages below it"),
                " to do without them.",
            ),
            DataWarning,
        )
        data = data.select(ages=data.ages[:-1].tolist())
        cell_weights, offsets = cell_weights[..., :-1], offsets[..., :-1]
    if (apart := data.ages[:-1] + data.widths[:-1] != data.ages[1:]).any():
        raise ModelError(
            f"The ages have a gap after {spans(data.ages[:-1][apart])}. Select consecutive ages."
        )
    if data.banded and (count("clip", clip, 0) or any(effect.axis == "cohort" for effect in model.effects)):
        raise ModelError(
            "Age bands do not follow birth cohorts, so they take no cohort effect and no clip. Use ",
            Wording(f"projmort.model({model.name!r}, cohort='none')", "--cohort none"),
            ", or split the bands with ",
            Wording("data.ungroup()", "--ungroup"),
            ".",
        )
    years = np.arange(data.years[0], data.years[-1] + 1)
    if len(years) > len(data.years):
        notes.append(f"Years {spans(np.setdiff1d(years, data.years))} are missing, and are fitted as empty.")
        limits.require(
            "The number of cells", data.deaths[:, 0].size * len(years), limits.CELLS, "Select fewer years."
        )
        # A missing year takes the offset of the one before.
        before, present = np.searchsorted(data.years, years, "right") - 1, np.isin(years, data.years)[:, None]
        deaths, exposure = (
            np.where(present, each[:, before], np.nan) for each in (data.deaths, data.exposure)
        )
        cell_weights, offsets = cell_weights[:, before], offsets[:, before]
        data = replace(data, deaths=deaths, exposure=exposure, years=years)
    if count("clip", clip, 0):
        cohorts = data.years[:, None] - data.ages
        cell_weights = cell_weights * ((cohorts >= cohorts.min() + clip) & (cohorts <= cohorts.max() - clip))
    if data.empty_cells:
        notes.append(f"{data.empty_cells:,} cells have no exposure or a missing value, and get no weight.")
    return data, cell_weights, offsets, notes
