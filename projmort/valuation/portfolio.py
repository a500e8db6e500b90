"""The value of a portfolio of annuities on every path."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import (
    Bools,
    Floats,
    Ints,
    Label,
    count,
    frozen,
    group_position,
    quantile_levels,
    some,
    whole_numbers,
)
from projmort._stored import WithSettings
from projmort.errors import SettingError
from projmort.valuation import sampling
from projmort.valuation.book.expected import value_book
from projmort.valuation.book.level import UncertainLevel
from projmort.valuation.book.lifetimes import simulate_book
from projmort.valuation.members import Members
from projmort.valuation.payments import Interest
from projmort.valuation.rates import Rates

_Table = TypeVar("_Table", "pd.Series[float]", pd.DataFrame)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioValue(WithSettings):
    """The present value of all members' payments on each path. Made by `portfolio` and `joint_annuity`.

    Each path's value is an expectation given its rates, unless lifetimes were simulated.

    Attributes
    ----------
    groups : tuple
        The labels of the rates that have members.
    year : int
        The calendar year of the valuation.
    settings : mapping
        Everything that made the values.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> basis = pm.bases.from_table(pm.LifeTable.from_rates([0.05] * 61, ages=range(60, 121)), base_year=2020)
    >>> members = pd.DataFrame({"age": [65, 70.5], "amount": [1000, 3000], "status": ["own", "widow"]})
    >>> value = basis.portfolio(members, interest=0.03, year=2020, by="status", lifetimes="simulated")
    >>> value.member_values().round().tolist()
    [12924.0, 38493.0]
    >>> value.totals().index.tolist()
    ['own', 'widow']
    >>> round(value.duration(), 1)
    11.2
    >>> value.variance_split().index.tolist()
    ['luck']
    """

    groups: tuple[Label, ...]
    year: int
    settings: Mapping[str, object]
    # A row for each subtotal: see `Members`.
    _parts: pd.DataFrame
    # With axes (part, path); and the same after each source of risk in turn has been added.
    _values: Floats
    _stages: Mapping[str, Floats]
    # See `Totals`. The payments on each path are kept only for the whole portfolio.
    _by_year: Floats
    _flows: Floats | None
    _path_numbers: Ints
    # Each member's part, amount and mean value, and with simulated lifetimes its variance.
    _members: pd.DataFrame
    # All that was valued, for valuing it again on other rates.
    _valued: Members

    @property
    def path_count(self) -> int:
        """The number of paths."""
        return len(self._path_numbers)

    def paths(self) -> Floats:
        """The value on each path.

        Returns
        -------
        ndarray
            In the order of the paths.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.paths().shape
        (500,)
        """
        return np.asarray(self._values.sum(axis=0))

    def mean(self) -> float:
        """The mean over the paths.

        Returns
        -------
        float
            In the money of the amounts.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> round(value.mean(), -3)
        16000.0
        """
        return float(self.paths().mean())

    def std(self) -> float:
        """The standard deviation over the paths.

        Returns
        -------
        float
            In the money of the amounts.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.std() < 0.01 * value.mean()
        True
        """
        return float(self.paths().std())

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.Series[float]:
        """Quantiles over the paths.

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
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.quantiles([0.5, 0.995]).index.tolist()
        [0.5, 0.995]
        """
        wanted = quantile_levels(levels)
        return self._series(sampling.sample_quantiles(self.paths(), wanted), "value", "level", wanted)

    def quantile_errors(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.Series[float]:
        """The Monte Carlo standard error of each of `quantiles(levels)`.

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
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.quantile_errors([0.5]).item() < value.std() / 10
        True
        """
        wanted = quantile_levels(levels)
        errors = sampling.quantile_errors(self.paths(), sampling.error_brackets(wanted, self.path_count))
        return self._series(errors, "error", "level", wanted)

    def probability(self, *, above: float | None = None, below: float | None = None) -> float:
        """The share of paths strictly above a value, strictly below one, or between the two.

        Parameters
        ----------
        above, below : float, optional
            Give either or both.

        Returns
        -------
        float
            Between 0 and 1.

        Raises
        ------
        SettingError
            If neither is given, or no value can lie between them.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.probability(above=value.quantiles([0.9]).item())
        0.1
        """
        return float(sampling.share_within(self.paths(), *sampling.interval(above, below))[0])

    def path_at(self, level: float) -> int:
        """The path whose value is nearest to a quantile.

        Parameters
        ----------
        level : float
            Of the quantile.

        Returns
        -------
        int
            Its number, for `basis(path=...)`.

        Raises
        ------
        SettingError
            For a level that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.path_at(1.0) == int(value.paths().argmax())
        True
        """
        rank = round(sampling.one_level(level) * (self.path_count - 1))
        return int(self._path_numbers[np.argsort(self.paths(), kind="stable")[rank]])

    def group(self, label: Label) -> PortfolioValue:
        """The part that belongs to one group's members, with their spouses.

        Parameters
        ----------
        label : str or int
            One of `groups`.

        Returns
        -------
        PortfolioValue
            On the same paths.

        Raises
        ------
        SettingError
            If no member is in that group.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> round((value.group(2).mean() + value.group(9).mean()) / value.mean(), 9)
        1.0
        """
        group = self.groups[group_position(label, self.groups)]
        own = np.asarray(self._parts.index == group)
        members = self._members[own[self._members["part"]]]
        return replace(
            self,
            groups=(group,),
            _parts=self._parts[own],
            _values=self._values[own],
            _stages={name: values[own] for name, values in self._stages.items()},
            _by_year=self._by_year[:, own],
            _flows=self._flows if own.all() else None,
            _members=members.assign(part=(np.cumsum(own) - 1)[members["part"]]),
        )

    def totals(
        self,
        by: str | Sequence[str] | None = None,
        *,
        levels: Iterable[float] = (0.05, 0.5, 0.95),
        min_members: int = 1,
    ) -> pd.DataFrame:
        """The value and its distribution for each value of some columns of the members.

        Parameters
        ----------
        by : str or list of str, optional
            Any of the columns named in the `by` of `portfolio`, "group" and, with rates of both sexes, "sex". By
            default all those named there, or else sex and group.
        levels : list of float
            The quantiles over the paths. Unlike the means, they do not add up.
        min_members : int
            So that no row gives a member away, those with fewer are pooled as "other", with the next smallest if
            need be.

        Returns
        -------
        DataFrame
            The number of `members`, the `amount` of their first year's pensions, and the `mean`, `std` and quantiles
            of the value.

        Raises
        ------
        SettingError
            If the portfolio was not valued by such a column.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.totals("group")["members"].tolist()
        [1, 2]
        """
        wanted, asked = quantile_levels(levels), self.settings.get("by") if by is None else by
        rows, index = subtotals(self._parts, np.asarray(self._members["part"]), asked, min_members)
        values, of_members = np.zeros((len(index), self.path_count)), rows[self._members["part"]]
        np.add.at(values, rows, self._values)
        columns: dict[Any, Any] = {
            "members": np.bincount(of_members),
            "amount": np.bincount(of_members, self._members["amount"]),
            "mean": values.mean(axis=1),
            "std": values.std(axis=1),
            **dict(zip(wanted, sampling.sample_quantiles(values, wanted).T, strict=True)),
        }
        return self._labelled(pd.DataFrame(columns, index=index))

    def member_values(self) -> pd.Series[float]:
        """Each member's expected value, averaged over the paths.

        Returns
        -------
        Series
            With the index of the members' frame.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> round(float(value.member_values().sum()) / value.mean(), 6)
        1.0
        """
        return self._labelled(self._members["value"].copy())

    def cash_flows(self) -> pd.Series[float]:
        """The expected payments in each calendar year, undiscounted and averaged over the paths.

        Returns
        -------
        Series
            By year. The first runs from the valuation date, and the end of one year is the start of the next.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> round(float(value.cash_flows()[2020]))
        3500
        """
        flows = np.trim_zeros(self._by_year[0].sum(axis=0), "b")
        return self._series(flows, "cash_flow", "year", range(self.year, self.year + len(flows)))

    def cash_flow_quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles over the paths of each year's expected payments. The luck of who dies when is never in them.

        Parameters
        ----------
        levels : list of float
            Between 0 and 1.

        Returns
        -------
        DataFrame
            With the years of `cash_flows`, and a column for each level.

        Raises
        ------
        SettingError
            For one group of a larger portfolio.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> value.cash_flow_quantiles([0.05, 0.95]).loc[2020].round().tolist()
        [3500.0, 3500.0]
        """
        if self._flows is None:
            raise SettingError(
                "Payments on each path are kept only in total. Value this group's members alone."
            )
        wanted, years = quantile_levels(levels), self.cash_flows().index
        quantiles = np.maximum(sampling.sample_quantiles(self._flows[: len(years)], wanted), 0.0)
        return self._labelled(pd.DataFrame(quantiles, index=years, columns=wanted))

    def duration(self) -> float:
        """Macaulay's duration: the mean time until the expected payments, weighted by their present values.

        Returns
        -------
        float
            In years, or NaN if nothing is paid. Over 1 + interest it is the modified duration.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03)
        >>> round(value.duration(), 1)
        1.9
        """
        _, value, timed = self._by_year.sum(axis=(1, 2))
        return float(timed / value) if value else np.nan

    def variance_split(self) -> pd.DataFrame:
        """The variance of the value by its source, for the sources that were simulated.

        Returns
        -------
        DataFrame
            The `variance`, `std` and `share` of "trend" (the paths of the rates), "level" (`level_error`) and "luck"
            (simulated lifetimes). Each is the variance of the change that adding that source makes on each path.
            They add up to the variance of `paths`, but for Monte Carlo error.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03, lifetimes="simulated")
        >>> value.variance_split().index.tolist()
        ['trend', 'luck']
        """
        stages = [values.sum(axis=0) for values in self._stages.values()]
        variances = np.diff(stages, axis=0).var(axis=1) if stages[1:] else np.zeros(0)
        columns = {
            "variance": variances,
            "std": np.sqrt(variances),
            "share": variances / (variances.sum() or np.nan),
        }
        return self._labelled(pd.DataFrame(columns, index=pd.Index(list(self._stages)[1:], name="source")))

    def concentration(self, largest: Iterable[int] = (1, 10, 100, 1000)) -> pd.DataFrame:
        """How much of the value and of the luck lies in the largest pensions.

        Parameters
        ----------
        largest : list of int
            Numbers of pensions, by amount. Those that would leave no member are dropped.

        Returns
        -------
        DataFrame
            For none and for each number: their `value_share`, their `luck_share` of the sum of the members' own
            variances, and `luck_of_rest`, the root of that sum for the others over the others' value. That is
            the luck which is left if the largest are insured.

        Raises
        ------
        SettingError
            If lifetimes were not simulated.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9]), "m1")
        >>> members = pd.DataFrame({"group": [2, 9, 9], "age": [70, 75, 80], "amount": [1000, 2000, 500], "term": 5})
        >>> value = pm.simulate(fit, paths=500, seed=1).portfolio(members, interest=0.03, lifetimes="simulated")
        >>> value.concentration([1])["value_share"].round(1).tolist()
        [0.0, 0.6]
        """
        if "variance" not in self._members:
            raise SettingError(
                "This needs each member's luck. Value them with ", Argument("lifetimes", "simulated"), "."
            )
        counts = np.union1d(0, whole_numbers("largest", largest))
        counts = counts[(counts >= 0) & (counts < len(self._members))]
        rest = self._members.sort_values("amount", kind="stable")[["value", "variance"]].cumsum()
        rest = rest.iloc[len(rest) - 1 - counts].set_axis(pd.Index(counts, name="largest"))
        table = (1 - rest / rest.iloc[0]).set_axis(["value_share", "luck_share"], axis=1)
        return self._labelled(table.assign(luck_of_rest=rest["variance"] ** 0.5 / rest["value"]))

    def _series(self, values: Floats, name: str, by: str, index: Iterable[float]) -> pd.Series[float]:
        return self._labelled(pd.Series(values, index=pd.Index(list(index), name=by), name=name))

    def _labelled(self, table: _Table) -> _Table:
        table.attrs.update(self.settings, outcome="portfolio value")
        return table

    def __repr__(self) -> str:
        when = f"on {self.settings['date']}" if "date" in self.settings else f"at the start of {self.year}"
        return (
            f"<PortfolioValue{' (synthetic data)' if self.settings.get('synthetic') else ''}: "
            f"{len(self._members):,} member(s) in {len(self.groups)} group(s), {when}, "
            f"mean {self.mean():,.2f}, {self.path_count:,} path(s), closure {self.settings.get('closure')}>"
        )


def subtotals(parts: pd.DataFrame, of_members: Ints, by: Any, min_members: int) -> tuple[Ints, pd.Index[Any]]:
    """Each part's row in a table by some of the parts' columns, by default all; and the table's index."""
    names = [by] if isinstance(by, str) else list(parts.columns if by is None else by)
    if not names or any(name not in parts for name in names):
        there = some(list(parts.columns))
        raise SettingError(f"The totals are by {there}. Value the members with ", Argument("by", by), ".")
    # Groups keep the order of the rates, and other columns are sorted.
    order = pd.CategoricalDtype(parts["group"].unique())
    alike = parts.astype({"group": order}).groupby(names, dropna=False, observed=True)
    rows, index = np.asarray(alike.ngroup()), alike.size().index
    kept = _large_enough(np.bincount(rows[of_members]), count("min_members", min_members))
    if not kept.all():
        rows = np.where(kept, np.cumsum(kept) - 1, kept.sum())[rows]
        other = ("other",) * len(names) if names[1:] else "other"
        index = pd.Index([*index[kept], other]).set_names(names)
    return rows, index


def _large_enough(sizes: Ints, least: int) -> Bools:
    """Which rows can be shown, if the rest together must also have so many members."""
    kept = sizes >= least
    if kept.any() and 0 < sizes[~kept].sum() < least:
        kept[np.flatnonzero(kept)[sizes[kept].argmin()]] = False
    return kept


@dataclass(frozen=True)
class Risks:
    """What is simulated beside the rates, on so many `paths`."""

    paths: int
    luck: bool = False
    level_error: float = 0.0
    seed: int = 0


def value_portfolio(
    source: Rates,
    members: Members,
    interest: Interest,
    risks: Risks,
    path_numbers: Ints,
    settings: Mapping[str, object],
) -> PortfolioValue:
    book, amounts = members.book, np.asarray(members.amounts, np.float64)
    totals = value_book(book, source, interest)
    stages = {"none": np.zeros((book.part_count, 1)), "trend": totals.values}
    if source.path_count == 1:
        stages = {"none": totals.values}
    rates = UncertainLevel(source, risks.paths, risks.level_error, risks.seed)
    if risks.level_error:
        totals = value_book(book, rates, interest)
        stages["level"] = totals.values
    rows = {
        "part": book.kinds["part"].to_numpy()[members.kind],
        "amount": amounts,
        "value": amounts * totals.units[members.kind],
    }
    if risks.luck:
        stages["luck"], rows["variance"] = simulate_book(
            book, members.kind, amounts, rates, interest, risks.seed
        )
    stages = {
        name: np.broadcast_to(values, (book.part_count, risks.paths)) for name, values in stages.items()
    }
    return PortfolioValue(
        groups=tuple(dict.fromkeys(members.parts.index.tolist())),
        year=book.lexis.year,
        settings=settings,
        _parts=members.parts,
        _values=list(stages.values())[-1],
        _stages=stages,
        _by_year=frozen(totals.by_year),
        _flows=frozen(totals.flows),
        _path_numbers=np.broadcast_to(path_numbers, risks.paths),
        _members=pd.DataFrame(rows, index=members.amounts.index),
        _valued=members,
    )
