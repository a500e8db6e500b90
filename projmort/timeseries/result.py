"""`TimeSeries`: an effect's fitted time-series model, as users see it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import stdtr

from projmort._arrays import Floats, Label
from projmort.timeseries.estimation import Estimates
from projmort.timeseries.process import Process
from projmort.timeseries.series import Series


@dataclass(frozen=True, eq=False, repr=False)
class TimeSeries:
    """The estimated process of a period or cohort effect.

    w[t] - drift = rho (w[t-1] - drift) + innovation, where w is the effect or its yearly change.

    `intercept` is drift (1 - rho). The group deviations of an effect share their `rho`, and have a pandas
    Series by group for the rest. A parameter that the process lacks is zero, with a standard error of zero.

    Attributes
    ----------
    name : str
        Of the effect.
    process : Process
        Its form.
    method : str
        How it was estimated.

    Examples
    --------
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
    >>> fit.dynamics["period"].process.differences
    1
    """

    name: str
    process: Process
    method: str
    _groups: tuple[Label, ...] | None
    _estimates: Estimates

    def _by_group(self, values: Floats) -> float | pd.Series[float]:
        if self._groups is None:
            return float(values[0])
        return pd.Series(values, index=pd.Index(self._groups, name="group"), copy=True)

    def _p_value(self, value: Floats, variance: Floats) -> Floats:
        ratio = np.divide(
            np.abs(value), np.sqrt(variance), out=np.full(len(value), np.nan), where=variance > 0
        )
        return np.asarray(2 * stdtr(self._estimates.freedom, -ratio))

    @property
    def rho(self) -> float:
        """The first autoregressive coefficient."""
        return float(self._estimates.coefficients[0]) if self.process.order else 0.0

    @property
    def rho_se(self) -> float:
        """The standard error of `rho`."""
        return float(np.sqrt(self._estimates.coefficient_covariance[0, 0])) if self.process.order else 0.0

    @property
    def rho_p_value(self) -> float:
        """The p-value of `rho` against zero."""
        return float(self._p_value(np.array([self.rho]), np.array([self.rho_se**2]))[0])

    @property
    def drift(self) -> float | pd.Series[float]:
        """The mean of w."""
        return self._by_group(self._estimates.drift)

    @property
    def drift_se(self) -> float | pd.Series[float]:
        """The standard error of `drift`."""
        return self._by_group(np.sqrt(self._estimates.drift_variance))

    @property
    def _intercept(self) -> Floats:
        return self._estimates.drift * float(1 - self._estimates.coefficients.sum())

    @property
    def intercept(self) -> float | pd.Series[float]:
        """The constant of the autoregression."""
        return self._by_group(self._intercept)

    @property
    def intercept_se(self) -> float | pd.Series[float]:
        """The standard error of `intercept`."""
        return self._by_group(np.sqrt(self._estimates.intercept_variance))

    @property
    def variance(self) -> float | pd.Series[float]:
        """The variance of the innovations."""
        return self._by_group(self._estimates.variance)

    def to_frame(self) -> pd.DataFrame:
        """Every estimate, higher lags included.

        Returns
        -------
        DataFrame
            With standard errors and p-values.

        Examples
        --------
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> len(fit.dynamics["period"].to_frame()) > 0
        True
        """
        found = self._estimates
        names = ["rho" if lag == 1 else f"rho_{lag}" for lag in range(1, self.process.order + 1)]
        values, variances = [found.coefficients], [np.diag(found.coefficient_covariance)]
        if self.process.drift:
            suffixes = [""] if self._groups is None else [f"[{group}]" for group in self._groups]
            names += [f"drift{suffix}" for suffix in suffixes]
            values, variances = [*values, found.drift], [*variances, found.drift_variance]
            if self.process.order and self._groups is None:
                names.append("intercept")
                values, variances = [*values, self._intercept], [*variances, found.intercept_variance]
        value, variance = np.concatenate(values), np.concatenate(variances)
        columns = {"estimate": value, "se": np.sqrt(variance), "p_value": self._p_value(value, variance)}
        return pd.DataFrame(columns, index=pd.Index(names, name="parameter"))

    def __repr__(self) -> str:
        parts = [f"{self.process} ({self.method})"]
        if self.process.order:
            parts.append(f"rho {self.rho:.3f} (se {self.rho_se:.3f})")
        if self.process.drift and self._groups is None:
            parts.append(f"drift {self.drift:.4g} (se {self.drift_se:.2g})")
        return f"<TimeSeries {self.name}: {', '.join(parts)}>"


def time_series(series: Series, found: Estimates, groups: Sequence[Label]) -> TimeSeries:
    method = "least squares" if series.prior is None else "joint"
    return TimeSeries(series.name, series.process, method, tuple(groups) if series.deviation else None, found)
