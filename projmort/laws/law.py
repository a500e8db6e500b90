"""A law with its parameters, and what follows from them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from projmort._arrays import Bools, Floats, Ints, count, number
from projmort._stored import ReadOnly
from projmort.errors import SettingError
from projmort.laws._shared import life_ages
from projmort.laws.catalogue import resolve
from projmort.laws.closure import LawClosure
from projmort.laws.forms import LEAST_HAZARD, Form
from projmort.laws.mixture import Mixture, composition
from projmort.laws.sample import Sample
from projmort.lifetable.closure import Closure
from projmort.lifetable.rules import complete
from projmort.lifetable.survival import LAST_AGE
from projmort.lifetable.table import LifeTable


@dataclass(frozen=True, eq=False, repr=False)
class Law:
    """A law of mortality with given parameters.

    The laws, by name::

        gompertz          mu = B c^x
        makeham           mu = A + B c^x
        kannisto          mu = B c^x / (1 + B c^x)
        gamma-gompertz    mu = B c^x / (1 + variance B (c^x - 1)/ln c)
        heligman-pollard  q/p = A^((x + B)^C) + D exp(-E (ln x - ln F)^2) + G H^x
        gompertz-mixture  subpopulation j has share_j of births and m = m0_j exp(beta_j x)

    Parameters
    ----------
    name : str
        One of the laws above.
    params : mapping
        The value of each parameter in its formula.

    Raises
    ------
    SettingError
        If the name is unknown, or a parameter is missing or has a value at which the formula means nothing.

    Examples
    --------
    >>> import projmort as pm
    >>> pm.laws.Law("makeham", {"A": 5e-4, "B": 1e-5, "c": 1.11})
    <Law: makeham, A 0.0005, B 1e-05, c 1.11>
    """

    name: str
    params: Mapping[str, float]

    def __post_init__(self) -> None:
        form, values = resolve(self.name, self.params)
        object.__setattr__(self, "params", ReadOnly(zip(form.bounds, values.tolist(), strict=True)))

    def rates(self, ages: Iterable[int]) -> pd.Series[float]:
        """The central death rate over each year of age.

        Parameters
        ----------
        ages : iterable of int
            Whole ages up to 120.

        Returns
        -------
        Series
            Rates by age.

        Raises
        ------
        SettingError
            If an age is out of range, or a negative Makeham constant leaves it no positive rate.

        Examples
        --------
        >>> import projmort as pm
        >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
        >>> law.rates([65, 85]).round(4).to_dict()
        {65: 0.0103, 85: 0.0692}
        """
        wanted = life_ages(ages)
        rates = self._located[0].central(self._hazards(wanted))
        return pd.Series(rates, index=pd.Index(wanted, name="age"), name="rate")

    def table(self, *, first_age: int | None = None) -> LifeTable:
        """The law's life table, to age 120.

        Parameters
        ----------
        first_age : int, optional
            By default 0, or the youngest age to which the law was fitted.

        Returns
        -------
        LifeTable
            In single ages, with an open interval at 120.

        Raises
        ------
        SettingError
            If `first_age` is not between 0 and 120.

        Warns
        -----
        ProjectionWarning
            If it is below the ages to which the law was fitted.

        Examples
        --------
        >>> import projmort as pm
        >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
        >>> round(law.table().life_expectancy(65), 2)
        20.89
        """
        return self._table(self._start(first_age))

    def _table(self, first_age: int) -> LifeTable:
        ages = np.arange(first_age, LAST_AGE + 1)
        form = self._located[0]
        columns = {"mx": form.central(self._hazards(ages))}
        if isinstance(form, Mixture):
            columns["ax"] = np.full(len(ages), 0.5)
        rule = "hmd" if isinstance(form, Mixture) else "constant-force"
        return self._labelled(LifeTable.from_columns(columns, ages=ages, rule=rule))  # type: ignore[arg-type]

    def graduate(self, table: LifeTable, *, ages: Iterable[int] | None = None) -> LifeTable:
        """A table with the law's rates in place of its own.

        Parameters
        ----------
        table : LifeTable
            In single ages or bands.
        ages : iterable of int, optional
            The closed intervals to replace: by default those that the law was fitted to, or else all.

        Returns
        -------
        LifeTable
            Its other rates are kept, and its `settings` name the law as its graduation.

        Raises
        ------
        SettingError
            If an age does not start a closed interval, or the law covers none of the table.

        Examples
        --------
        >>> import projmort as pm
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5)
        >>> smooth = pm.laws.fit(table, "gompertz", ages=range(60, 90)).graduate(table)
        >>> table.mx[70:73].round(4), smooth.mx[70:73].round(4)
        (array([0.0187, 0.0184, 0.022 ]), array([0.0178, 0.0197, 0.0219]))
        """
        if not isinstance(table, LifeTable):
            raise SettingError(f"table must be a LifeTable, not {type(table).__name__}.")
        closed = np.isfinite(table.widths)
        if ages is None:
            rows = closed & self._covers(table.ages)
        else:
            wanted = life_ages(ages)
            rows = np.isin(table.ages, wanted)
            if rows.sum() < len(wanted) or np.any(rows & ~closed):
                raise SettingError("ages must each start a closed interval of the table.")
        if not rows.any():
            raise SettingError("The table has no closed age that the law covers. Name some with ages=.")
        part = Sample.of_table(table).take(rows)
        hazards = self._hazards(part.single_ages)
        rates = table.mx.copy()
        rates[rows] = part.central(self._located[0], hazards)
        given = complete({"mx": rates}, table.ages, table.widths, table.rule, table.sex)
        kept = {name: np.where(rows, given[name], getattr(table, name)) for name in ("mx", "qx", "ax")}
        columns = complete(kept, table.ages, table.widths, table.rule, table.sex)
        if table.open_age is None and table.qx[-1] < 1 and np.isfinite(table.ex[-1]):
            # A published table can stop with people alive, yet say how long they have left.
            after = table._years_past_the_end * columns["lx"][-1] * (1 - columns["qx"][-1])
            columns["Tx"] = np.cumsum(columns["Lx"][::-1])[::-1] + after
            columns["ex"] = columns["Tx"] / columns["lx"]
        return replace(
            table,
            synthetic=table.synthetic or self._synthetic,
            settings={**table.settings, "graduation": self.name},
            **columns,  # type: ignore[arg-type]
        )

    def closure(self, *, top_ages: int = 10) -> Closure:
        """The law as `closure=` of a projection or a table.

        Each path follows the law's curve, moved along the age axis until it meets the path at its oldest ages.

        Parameters
        ----------
        top_ages : int
            The number of those ages.

        Returns
        -------
        Closure
            For `projmort.simulate` or `LifeTable.close`.

        Raises
        ------
        SettingError
            If `top_ages` is not a whole number of at least 2.

        Examples
        --------
        >>> import projmort as pm
        >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
        >>> table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles(), group=5)
        >>> table.close(law.closure()).settings["closure"]
        'gompertz law'
        """
        return LawClosure(law=self.name, params=tuple(self.params.items()), top_ages=top_ages)

    def composition(self, ages: Iterable[int] = range(111)) -> pd.DataFrame:
        """A mixture's subpopulations by age.

        Parameters
        ----------
        ages : iterable of int
            By default 0 to 110.

        Returns
        -------
        DataFrame
            By (subpopulation, age): its `rate`, and its `share` of the living.

        Raises
        ------
        SettingError
            If the law is not a gompertz-mixture.

        Examples
        --------
        >>> import projmort as pm
        >>> params = {"m0_1": 0.05, "share_1": 0.02, "beta_1": 0.02, "m0_2": 2e-5, "share_2": 0.98, "beta_2": 0.1}
        >>> mixture = pm.laws.Law("gompertz-mixture", params)
        >>> mixture.composition([0, 40]).round(4)
                             rate  share
        subpopulation age
        1             0    0.0500  0.020
                      40   0.1113  0.001
        2             0    0.0000  0.980
                      40   0.0011  0.999
        """
        form, point = self._located
        if not isinstance(form, Mixture):
            raise SettingError(f"Only a gompertz-mixture has subpopulations, and this law is {self.name}.")
        wanted = life_ages(ages)
        rates, _, shares = (one[0][:, wanted] for one in composition(point[None], int(wanted[-1])))
        index = pd.MultiIndex.from_product(
            [range(1, len(rates) + 1), wanted.tolist()], names=["subpopulation", "age"]
        )
        return pd.DataFrame({"rate": rates.ravel(), "share": shares.ravel()}, index=index)

    def doubling_time(self) -> float:
        """The years in which the law's ageing term doubles; in a mixture, that of the largest subpopulation.

        Returns
        -------
        float
            Infinite if the term does not rise.

        Raises
        ------
        SettingError
            If the law has no ageing term, like two of the `stages` of a Heligman-Pollard fit.

        Examples
        --------
        >>> import projmort as pm
        >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
        >>> round(law.doubling_time(), 2)
        7.27
        """
        values = np.array(list(self.params.values()))
        if isinstance(self._located[0], Mixture):
            slope = values[2::3][np.argmax(values[1::3])]
        elif self.params.keys() & {"c", "H"}:
            slope = np.log(self.params["c" if "c" in self.params else "H"])
        else:
            raise SettingError(f"{self.name} has no ageing term.")
        return float(np.log(2) / slope) if slope > 0 else np.inf

    def last_survivor_age(self, population: float) -> float:
        """The age at which one life is expected to be left of a population.

        Parameters
        ----------
        population : float
            The lives at birth, or at the youngest age to which the law was fitted.

        Returns
        -------
        float
            An exact age, which may be past 120.

        Raises
        ------
        SettingError
            If `population` is not above 1.

        Examples
        --------
        >>> import projmort as pm
        >>> law = pm.laws.Law("gompertz", {"B": 2e-5, "c": 1.1})
        >>> round(law.last_survivor_age(1_000_000), 1)
        116.4
        """
        target, first = np.log(number("population", population, 1.0)), self._start(None)
        if self.name == "gompertz":
            level, slope = self.params["B"], np.log(self.params["c"])
            return float(np.log(np.exp(slope * first) + slope * target / level) / slope)
        # Far past 120, so that a plateau is followed and not frozen.
        ages = np.arange(first, 400)
        hazards = self._hazards(ages)
        totals = np.r_[0.0, np.cumsum(hazards)]
        beyond = max(target - totals[-1], 0.0) / hazards[-1]
        return float(np.interp(target, totals, np.r_[ages, 400]) + beyond)

    @property
    def _located(self) -> tuple[Form, Floats]:
        form, values = resolve(self.name, self.params)
        return form, form.encode(values)

    def _hazards(self, ages: Ints | Floats) -> Floats:
        form, point = self._located
        hazards: Floats = form.hazards(point[None], ages.astype(np.float64))[0]
        if self.name == "makeham" and self.params["A"] < 0 and hazards.min() <= LEAST_HAZARD:
            raise SettingError(
                f"With A below zero the law has no positive rate up to age "
                f"{ages[hazards <= LEAST_HAZARD].max():g}. Ask for older ages."
            )
        return hazards

    def _start(self, age: int | None) -> int:
        return 0 if age is None else int(life_ages([count("age", age, 0)])[0])

    def _covers(self, ages: Ints) -> Bools:
        return np.ones(len(ages), dtype=bool)

    @property
    def _synthetic(self) -> bool:
        return False

    def _labelled(self, table: LifeTable) -> LifeTable:
        return replace(table, label=self.name, settings={"law": self.name})

    def __repr__(self) -> str:
        return f"<Law: {self.name}, {self._listing}>"

    @property
    def _listing(self) -> str:
        if len(self.params) > 8:
            return f"{len(self.params) // 3} subpopulations"
        return ", ".join(f"{name} {value:.6g}" for name, value in self.params.items())
