"""Improvement scales: yearly falls in q by age, or by age and year.

With f[x, t] the scale,  q[x, t] = q[x, t - 1] (1 - f[x, t]),  so the rate of a year leads into that year.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, frozen, spans
from projmort._stored import Stored, WithSettings
from projmort.errors import DataError


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ImprovementScale(WithSettings, Stored):
    """Yearly improvements in q, from `projmort.read_improvement_scale` or `MortalityBasis.improvement_scale`.

    Parameters
    ----------
    rates
        With axes (age, year), or by age alone. 0.015 means that q falls by 1.5% in the year.
    ages
        Consecutive single ages.
    years
        Consecutive years, of which the last stands for all later ones; or None for a scale by age alone.
    sex, label, synthetic, settings
        What the scale is, and where it came from.

    Raises
    ------
    DataError
        If the ages or years have gaps, or the rates do not fill them.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.bases.ImprovementScale(rates=[0.015] * 61, ages=range(60, 121), label="Flat")
    <ImprovementScale: Flat, ages 60-120, all years>
    """

    rates: Floats
    ages: Ints
    years: Ints | None = None
    sex: str | None = None
    label: str = ""
    synthetic: bool = False
    settings: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        super().__post_init__()
        shape = []
        for name in ("ages", "years")[: 1 + (self.years is not None)]:
            axis = np.array(getattr(self, name))
            if axis.ndim != 1 or not axis.size or axis.dtype.kind not in "iu":
                raise DataError(f"The {name} of a scale must be a list of whole numbers.")
            if (np.diff(axis) != 1).any():
                raise DataError(
                    f"A scale needs consecutive {name} in rising order, and this has {spans(axis)}."
                )
            object.__setattr__(self, name, frozen(axis.astype(np.int64)))
            shape.append(len(axis))
        rates = np.array(self.rates, np.float64)
        if rates.shape != tuple(shape) or not np.isfinite(rates).all():
            raise DataError(
                f"A scale needs a rate for each age, or age and year: here {tuple(shape)} numbers."
            )
        if rates.max() >= 1:
            raise DataError(
                f"The scale has an improvement of {rates.max():g}, which would take q to zero or below. If the "
                "rates are percentages, divide them by 100."
            )
        object.__setattr__(self, "rates", frozen(rates))

    def _at(self, ages: Ints, years: Ints) -> Floats:
        """With axes (age, year). Beyond its edges the scale repeats them."""
        rows: Floats = self.rates[np.clip(ages - self.ages[0], 0, len(self.ages) - 1)]
        if self.years is None:
            return np.repeat(rows[:, None], len(years), axis=1)
        return rows[:, np.clip(years - self.years[0], 0, len(self.years) - 1)]

    def _factors(self, ages: range, years: range, base_year: int) -> Floats:
        """q over q in the base year, with axes (age, year)."""
        first = min(years[0], base_year)
        falls = self._at(np.array(ages), np.arange(first, max(years[-1], base_year) + 1))
        level = np.cumsum(np.log1p(-falls), axis=1)
        factors: Floats = np.exp(level[:, np.array(years) - first] - level[:, [base_year - first]])
        return factors

    def to_frame(self) -> pd.DataFrame:
        """The rates as a table.

        Returns
        -------
        DataFrame
            A row for each age, and a column for each year or the one column `improvement`.

        Examples
        --------
        >>> import projmort as pm
        >>> pm.bases.ImprovementScale(rates=[0.02, 0.01], ages=[60, 61]).to_frame().loc[61, "improvement"].item()
        0.01
        """
        columns = pd.Index(["improvement"]) if self.years is None else pd.Index(self.years, name="year")
        return pd.DataFrame(
            self.rates.reshape(len(self.ages), -1).copy(), pd.Index(self.ages, name="age"), columns
        )

    def __repr__(self) -> str:
        years = "all years" if self.years is None else f"years {spans(self.years)}"
        parts = filter(None, [self.label, self.sex, f"ages {spans(self.ages)}", years])
        return f"<ImprovementScale{' (synthetic)' if self.synthetic else ''}: {', '.join(parts)}>"
