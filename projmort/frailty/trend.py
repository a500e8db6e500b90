"""The time factor of the period factor, and other people's projected rates from which to recover it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, Label, some, spans
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataError, SettingError
from projmort.valuation.measures import Measures
from projmort.valuation.outcome import Outcome


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Trend:
    """The trend of the period factor. Make one with `Selection.trend` or `Selection.implied_trend`.

    Attributes
    ----------
    index : Series
        By year, relative to the year `settings["since"]`.
    rate : float
        The least-squares slope of the index's logarithm.
    settings : mapping
        The settings that made it.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> selection = pm.frailty.fit(data)
    >>> selection.trend(since=2017).index.round(3).to_dict()
    {2017: 1.0, 2018: 0.981, 2019: 0.983}
    """

    index: pd.Series[float]
    rate: float
    settings: Mapping[str, object]

    def __repr__(self) -> str:
        return (
            f"<Trend{' (synthetic data)' if self.settings['synthetic'] else ''}: rate {self.rate:.6f}, "
            f"index 1 in {self.settings['since']}, {self.index.iloc[-1]:.4f} in {self.index.index[-1]}>"
        )


def slope(logs: Floats) -> float:
    years = np.arange(len(logs)) - (len(logs) - 1) / 2
    return float(years @ logs / (years @ years))


def _as_frame(other: object) -> tuple[pd.DataFrame, bool]:
    """Columns year, age, rate and perhaps group; and whether the rates are synthetic."""
    if isinstance(other, MortalityData):
        if other.banded:
            raise DataError("The projected rates must be for single years of age.")
        frame = other.to_frame().assign(rate=other.rates.ravel())
        return frame[frame["age"] != other.open_age], other.synthetic
    if isinstance(other, pd.DataFrame):
        frame = other if {"year", "age"} <= set(other.columns) else other.reset_index()
        if not {"year", "age", "rate"} <= set(frame.columns):
            raise DataError("A table of projected rates needs the columns year, age, rate and perhaps group.")
        try:
            numbers = frame.astype({"year": "float64", "age": "float64", "rate": "float64"})
        except (TypeError, ValueError):
            raise DataError("The columns year, age and rate must hold numbers only.") from None
        return numbers, bool(other.attrs.get("synthetic"))
    if isinstance(other, Measures):
        other = other.log_rate()
    if not isinstance(other, Outcome) or other.name != "log rate":
        raise SettingError(
            "Give a projection, its log_rate(), MortalityData, or a DataFrame of year, age and rate."
        )
    frame = other.quantiles([0.5])
    return frame.assign(rate=np.exp(frame[0.5])).reset_index(), bool(other.settings.get("synthetic"))


def projected_rates(
    other: object, groups: Sequence[Label], first_year: int, ages: Ints
) -> tuple[Floats, bool]:
    """Rates with axes (group, year, age), from `first_year` and the first of `ages`, as far as they go."""
    frame, synthetic = _as_frame(other)
    frame = frame[(frame["year"] >= first_year) & frame["age"].isin(ages)]
    if frame.empty or frame["year"].min() != first_year or frame["year"].nunique() < 2:
        raise DataError(
            f"The projected rates must run for at least two years from {first_year}, after the base year. "
            "Fit with another base_year."
        )
    if frame["age"].min() != ages[0]:
        raise DataError(
            f"The projected rates start at age {frame['age'].min():g}, so they do not say who survives from "
            f"age {ages[0]}. Fit the selection model to the same ages."
        )
    labels = frame["group"].astype(str) if "group" in frame else pd.Series("", index=frame.index)
    names = [str(group) for group in groups]
    # One population on each side needs no matching label, unless both are named.
    if len(groups) == 1 == labels.nunique() and {"", "all"} & {names[0], labels.iloc[0]}:
        names = [labels.iloc[0]]
    if absent := sorted(set(names) - set(labels)):
        raise DataError(f"The projected rates have no group {some(absent)}. Name one they have with group=.")
    years = first_year + np.arange(frame["year"].nunique())
    shown = ages[ages <= frame["age"].max()]
    series = pd.Series(frame["rate"].to_numpy(), index=[labels, frame["year"], frame["age"]])
    if series.index.has_duplicates:
        raise DataError("The projected rates hold some group, year and age more than once.")
    cells = pd.MultiIndex.from_product([names, years.tolist(), shown.tolist()])
    rates = series.reindex(cells).to_numpy(np.float64).reshape(len(names), len(years), len(shown))
    bad = ~(np.isfinite(rates) & (rates > 0))
    if bad.any():
        raise DataError(
            f"The projected rates must be positive in every cell, but are not in years "
            f"{spans(years[bad.any(axis=(0, 2))])} at ages {spans(shown[bad.any(axis=(0, 1))])}."
        )
    return rates.astype(np.float64), synthetic
