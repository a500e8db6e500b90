"""The standard formula's longevity stress: q falls at once and for good, by the same share at every age."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Unpack

import numpy as np
import pandas as pd

from projmort._arrays import Floats, number
from projmort._stored import WithSettings
from projmort._threads import single_threaded_blas
from projmort.capital import cuts
from projmort.capital.scheme import MemberTable, Scheme, Terms, central_table, tabulated
from projmort.errors import SettingError
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.payments import Interest


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StandardFormula(WithSettings):
    """The cost of a permanent cut in q. Made by `standard_formula`.

    Attributes
    ----------
    best_estimate, stressed : float
        The value of the pensions before and after the cut.
    settings : mapping
        Everything that made them.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
    >>> round(stress.best_estimate), round(stress.stressed)
    (12924, 14617)
    """

    best_estimate: float
    stressed: float
    settings: Mapping[str, object]
    _scheme: Scheme
    _shock: float
    # What the cut adds to each part.
    _costs: Floats

    def capital(self) -> float:
        """The stressed value over the best estimate, less one.

        Returns
        -------
        float
            A share of the best estimate, which `float(result)` gives too.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
        >>> round(stress.capital(), 3)
        0.131
        """
        return self.stressed / self.best_estimate - 1

    def __float__(self) -> float:
        return self.capital()

    def totals(self, by: str | Sequence[str] | None = None, *, min_members: int = 1) -> pd.DataFrame:
        """The capital for each value of some columns of the members.

        Parameters
        ----------
        by, min_members
            As in `OneYearRisk.totals`.

        Returns
        -------
        DataFrame
            The number of `members`, their `best_estimate`, and their `capital` as a share of it.

        Raises
        ------
        SettingError
            If the pensions were not valued by such a column.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
        >>> stress.totals("age").index.tolist()
        ['60-69']
        """
        table, costs = self._scheme.totals(by, min_members, self._costs)
        table["capital"] = costs / table["best_estimate"]
        table.attrs.update(self.settings)
        return table

    @cached_property
    def _run_off(self) -> pd.Series[float]:
        return cuts.run_off(self._scheme, self._shock)

    def future_capital(self) -> pd.Series[float]:
        """The capital in each year, for the members who on the best estimate are still there.

        Returns
        -------
        Series
            Amounts by calendar year, undiscounted: on the valuation date, and then on each 1 January.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
        >>> round(stress.future_capital().iloc[0])
        1693
        """
        return self._run_off.copy()

    def risk_margin(self, *, rate: float = 0.06, taper: float = 1.0, floor: float = 0.0) -> float:
        """The present value of the cost of holding `future_capital`.

        Parameters
        ----------
        rate : float
            The yearly cost of capital.
        taper, floor : float
            The capital t years ahead counts for max(taper ** t, floor) of itself.

        Returns
        -------
        float
            An amount, like `best_estimate`.

        Raises
        ------
        SettingError
            For an argument that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
        >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
        >>> stress.risk_margin(rate=0.04, taper=0.9, floor=0.25) < stress.risk_margin()
        True
        """
        return cuts.cost_of_capital(self._scheme, self._run_off, rate, taper, floor)

    def __repr__(self) -> str:
        return (
            f"<StandardFormula{' (synthetic data)' if self.settings.get('synthetic') else ''}: a cut in q of "
            f"{100 * self._shock:g}% adds {self.capital():.2%} to a best estimate of {self.best_estimate:,.2f}>"
        )


@single_threaded_blas()
def standard_formula(
    basis: MortalityBasis | Projection,
    members: MemberTable,
    *,
    interest: Interest,
    shock: float = 0.2,
    **terms: Unpack[Terms],
) -> StandardFormula:
    """The capital for a permanent cut in q at every age.

    Parameters
    ----------
    basis : MortalityBasis or Projection
        The best estimate. A projection stands for its central path, as in `one_year`.
    members, interest
        As in `Projection.portfolio`.
    shock : float
        The share by which q falls. The members' multipliers apply afterwards.
    **terms
        As in `one_year`.

    Returns
    -------
    StandardFormula
        With the capital, its run-off and the risk margin.

    Raises
    ------
    SettingError
        If the basis has several paths, or an argument is out of range.
    DataError
        If the members cannot be valued.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> stress = pm.capital.standard_formula(basis, pd.DataFrame({"age": [65], "amount": 1000}), interest=0.03)
    >>> stress
    <StandardFormula: a cut in q of 20% adds 13.10% to a best estimate of 12,924.05>
    """
    shock = number("shock, which is 0.2 for 20%,", shock, 0, 1)
    if not isinstance(basis, MortalityBasis | Projection):
        raise SettingError(
            f"standard_formula takes a basis or a projection, not {type(basis).__name__}. "
            "projmort.bases.from_table makes a basis of a life table."
        )
    best = tabulated(basis, central_table(basis), "central path") if isinstance(basis, Projection) else basis
    if best.path_count > 1:
        raise SettingError(
            "A best estimate has one path. Make a basis of one, or give the projection itself."
        )
    scheme = Scheme.of(best, members, interest, terms)
    basis._check_closure(scheme.book.oldest_age)
    costs = cuts.cut_values(scheme, np.array([shock]))[:, 0] - scheme.best_estimates
    total = float(scheme.best_estimates.sum())
    return StandardFormula(
        best_estimate=total,
        stressed=total + float(costs.sum()),
        settings={**scheme.settings, "shock": shock},
        _scheme=scheme,
        _shock=shock,
        _costs=costs,
    )
