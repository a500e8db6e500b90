"""`OneYearRisk`: the scenarios' values, and the capital that follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, quantile_levels
from projmort._stored import WithSettings
from projmort._threads import single_threaded_blas
from projmort.capital import cuts, quantiles
from projmort.capital.rates import Method
from projmort.capital.scheme import Scheme, tabulated
from projmort.errors import ModelError, SettingError
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class OneYearRisk(WithSettings):
    """The value of pensions in each scenario, once the model has been estimated again. Made by `one_year`.

    Quantiles are by Harrell and Davis's estimator. A method that takes a level warns if fewer than ten scenarios lie
    beyond it.

    Attributes
    ----------
    best_estimate : float
        The value on today's central projection.
    years : ndarray
        The calendar years that are drawn.
    checks : DataFrame
        For the scenarios that check the fast update, their `fast` and `exact` values.
    settings : mapping
        Everything that made the values.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
    >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
    >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
    >>> risk.years.tolist()
    [2020]
    """

    best_estimate: float
    years: Ints
    checks: pd.DataFrame
    settings: Mapping[str, object]
    # With axes (part, scenario).
    _values: Floats
    _scheme: Scheme
    _projection: Projection
    _method: Method

    @property
    def failures(self) -> int:
        """The number of scenarios whose refit failed. They are left out of every figure."""
        return int(np.isnan(self._values[0]).sum())

    @cached_property
    def _totals(self) -> Floats:
        return np.compress(~np.isnan(self._values[0]), self.paths())

    def _level(self, level: float) -> float:
        return quantiles.checked_level(level, len(self._totals))

    def paths(self) -> Floats:
        """The value in each scenario, in today's money.

        Returns
        -------
        ndarray
            With NaN where a refit failed.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.paths().shape
        (2000,)
        """
        return np.asarray(self._values.sum(axis=0))

    def mean(self) -> float:
        """The mean over the scenarios.

        Returns
        -------
        float
            It should be very near `best_estimate`.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> round(risk.mean() / risk.best_estimate, 2)
        1.0
        """
        return float(self._totals.mean())

    def std(self) -> float:
        """The standard deviation over the scenarios.

        Returns
        -------
        float
            An amount, like `best_estimate`.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.std() > 0
        True
        """
        return float(self._totals.std())

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.Series[float]:
        """Quantiles of the value over the scenarios.

        Parameters
        ----------
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        Series
            By level.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.quantiles([0.5, 0.995]).is_monotonic_increasing
        True
        """
        wanted = quantile_levels(levels)
        values = [float(quantiles.quantile(self._totals, self._level(level))) for level in wanted]
        series = pd.Series(values, index=pd.Index(wanted, name="level"), name="value")
        series.attrs.update(self.settings)
        return series

    def capital(self, level: float = 0.995) -> float:
        """The quantile of the value over today's best estimate, less one.

        Parameters
        ----------
        level : float
            Of the quantile.

        Returns
        -------
        float
            A share of `best_estimate`.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.capital(0.95) < risk.capital()
        True
        """
        return float(quantiles.quantile(self._totals, self._level(level))) / self.best_estimate - 1

    def capital_error(self, level: float = 0.995) -> float:
        """The Monte Carlo standard error of `capital`, by the jackknife.

        Parameters
        ----------
        level : float
            Of the quantile.

        Returns
        -------
        float
            A share of `best_estimate`.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.capital_error() < risk.capital() / 5
        True
        """
        return float(quantiles.standard_error(self._totals, self._level(level))) / self.best_estimate

    def totals(
        self, by: str | Sequence[str] | None = None, *, level: float = 0.995, min_members: int = 1
    ) -> pd.DataFrame:
        """The capital by age, sex, group or other columns of the members. Spouses count with their members.

        Parameters
        ----------
        by : str or list of str, optional
            Any of "age" (in bands of ten years), "group", "sex" with rates of both sexes, and the columns named in
            the `by` of `one_year`. By default sex and group.
        level : float
            Of the quantile.
        min_members : int
            Rows with fewer are pooled as "other".

        Returns
        -------
        DataFrame
            The number of `members` and their `best_estimate`. Then, as shares of that: the `capital` that they would
            need alone, its Monte Carlo `error`, and their `contribution`, which is their loss in the scenarios that
            set the whole scheme's capital. As amounts, the contributions add up to that capital.

        Raises
        ------
        SettingError
            If the pensions were not valued by such a column.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> risk.totals("age").index.tolist()
        ['60-69', '70-79']
        """
        level = self._level(level)
        table, values = self._scheme.totals(by, min_members, self._values[:, ~np.isnan(self._values[0])])
        in_order = values[:, np.argsort(self._totals, kind="stable")]
        table["capital"] = quantiles.quantile(values, level) / table["best_estimate"] - 1
        table["error"] = quantiles.standard_error(values, level) / table["best_estimate"]
        table["contribution"] = (
            in_order @ quantiles.weights(level, len(self._totals)) / table["best_estimate"] - 1
        )
        table.attrs.update(self.settings, level=level)
        return table

    def diversification(self, by: str | Sequence[str] | None = None, *, level: float = 0.995) -> float:
        """How much less capital the whole scheme needs than its parts would apart.

        Parameters
        ----------
        by, level
            As in `totals`.

        Returns
        -------
        float
            One less the scheme's capital over the sum of the parts', as amounts.

        Raises
        ------
        SettingError
            If the pensions were not valued by such a column.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> abs(risk.diversification("age")) < 0.1
        True
        """
        table = self.totals(by, level=level)
        together, apart = (
            (table[name] * table["best_estimate"]).sum() for name in ("contribution", "capital")
        )
        return float(1 - together / apart) if apart else 0.0

    @single_threaded_blas()
    def basis(self, level: float | None = 0.995) -> MortalityBasis:
        """The rates of the scenario whose value is nearest to a quantile.

        Parameters
        ----------
        level : float or None
            Of the quantile. None gives today's central projection, on which the value is `best_estimate`.

        Returns
        -------
        MortalityBasis
            The scenario's own rates up to the horizon, and then the new central projection.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> value = risk.basis(0.995).portfolio(members, interest=0.03).mean()
        >>> round(value / risk.quantiles([0.995]).item(), 2)
        1.0
        """
        if level is None:
            return self._scheme.basis
        number = int(np.nanargmin(np.abs(self.paths() - self.quantiles([level]).iloc[0])))
        rates, _ = self._method.rates(np.array([number]))
        years = range(rates.scenarios.added_years.start, rates.estimator.years.stop)
        blocks = (next(rates.blocks(group, years[-1]))[1] for group in range(len(rates.terms)))
        log_rates = np.array([block.log_rates(rates.ages, years)[..., 0] for block in blocks])
        rates.scenarios.forget()
        name = f"scenario {number} with seed {self.settings['seed']}, at the {100 * level:g}% quantile,"
        return tabulated(self._projection, log_rates, name)

    @single_threaded_blas()
    def equivalent_cut(self, level: float = 0.995) -> float:
        """The permanent cut in q, alike at every age, that costs as much as the capital.

        Parameters
        ----------
        level : float
            Of the quantile.

        Returns
        -------
        float
            A share of q, to set beside the standard formula's 0.2. NaN if no cut costs that.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> 0 < risk.equivalent_cut() < 0.2
        True
        """
        return cuts.equivalent_cut(self._cut_values, self.capital(level))

    @cached_property
    def _cut_values(self) -> Floats:
        return np.asarray(cuts.cut_values(self._scheme, cuts.SHARES).sum(axis=0))

    @single_threaded_blas()
    def future_capital(self, level: float = 0.995) -> pd.Series[float]:
        """The capital in each year, taken to run off as the cost of the `equivalent_cut` does.

        Parameters
        ----------
        level : float
            Of the quantile.

        Returns
        -------
        Series
            Amounts by calendar year, undiscounted: on the valuation date, and then on each 1 January.

        Raises
        ------
        SettingError
            If the horizon is more than a year.
        ModelError
            If no cut in q costs as much as the capital.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> round(float(risk.future_capital()[2020]) / risk.best_estimate / risk.capital(), 3)
        1.0
        """
        if len(self.years) > 1:
            raise SettingError(
                "Capital is held a year at a time, so this needs ", Argument("horizon", 1), "."
            )
        if np.isnan(share := self.equivalent_cut(level)):
            raise ModelError(
                "No cut in q costs as much as this capital, so there is no pattern to run it off by."
            )
        return cuts.run_off(self._scheme, share)

    def risk_margin(
        self, *, rate: float = 0.06, taper: float = 1.0, floor: float = 0.0, level: float = 0.995
    ) -> float:
        """The present value of the cost of holding `future_capital`.

        Parameters
        ----------
        rate : float
            The yearly cost of capital.
        taper, floor : float
            The capital t years ahead counts for max(taper ** t, floor) of itself.
        level : float
            Of the quantile.

        Returns
        -------
        float
            An amount, like `best_estimate`.

        Raises
        ------
        SettingError
            For an argument that is out of range, or a horizon of more than a year.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().total().select(ages=range(65, 90)), "cbd")
        >>> members = pd.DataFrame({"age": [65, 75], "amount": 1000, "term": 10})
        >>> risk = pm.capital.one_year(pm.simulate(fit, paths=9, seed=1), members, interest=0.03, scenarios=2000)
        >>> 0 < risk.risk_margin(rate=0.04, taper=0.9, floor=0.25) < risk.risk_margin()
        True
        """
        return cuts.cost_of_capital(self._scheme, self.future_capital(level), rate, taper, floor)

    def __repr__(self) -> str:
        return (
            f"<OneYearRisk{' (synthetic data)' if self.settings.get('synthetic') else ''}: "
            f"{self.settings['model']}, {len(self._scheme.members):,} member(s), {len(self.years)} year(s), "
            f"{self._values.shape[1]:,} scenarios by the {self.settings['update']} update, {self.failures:,} failed, "
            f"best estimate {self.best_estimate:,.2f}, standard deviation {self.std():,.2f}>"
        )
