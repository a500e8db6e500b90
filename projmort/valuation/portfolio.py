"""The value of a portfolio of annuities on every path."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
import pandas as pd

from projmort._arrays import Floats, Ints, Label, frozen, group_position, quantile_levels
from projmort._stored import WithSettings
from projmort._threads import thread_map
from projmort.valuation import recursions, sampling
from projmort.valuation.members import Members
from projmort.valuation.payments import Interest, discount_factors, instalments
from projmort.valuation.rates import Rates

_KINDS_AT_A_TIME = 10_000

_Table = TypeVar("_Table", "pd.Series[float]", pd.DataFrame)


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class PortfolioValue(WithSettings):
    """Made by `portfolio`: the expected present value of all members' payments, given each path's rates.

    Its spread is that of the rates. The luck of who dies when is not in it. `groups` are those with members.
    """

    groups: tuple[Label, ...]
    year: int
    settings: Mapping[str, object]
    # With axes (group, path) and (group, years since valuation).
    _values: Floats
    _cash_flows: Floats
    _path_numbers: Ints
    # Each member's mean value, and the position of their group.
    _members: pd.Series[float]
    _member_groups: Ints

    @property
    def path_count(self) -> int:
        return len(self._path_numbers)

    def paths(self) -> Floats:
        """The value on each path."""
        return np.asarray(self._values.sum(axis=0))

    def mean(self) -> float:
        return float(self.paths().mean())

    def std(self) -> float:
        return float(self.paths().std())

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.Series[float]:
        """Quantiles over paths, by level."""
        wanted = quantile_levels(levels)
        return self._series(sampling.sample_quantiles(self.paths(), wanted), "value", "level", wanted)

    def quantile_errors(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.Series[float]:
        """The Monte Carlo standard error of each of `quantiles(levels)`."""
        wanted = quantile_levels(levels)
        errors = sampling.quantile_errors(self.paths(), sampling.error_brackets(wanted, self.path_count))
        return self._series(errors, "error", "level", wanted)

    def probability(self, *, above: float | None = None, below: float | None = None) -> float:
        """The share of paths strictly above a value, strictly below one, or between the two."""
        return float(sampling.share_within(self.paths(), *sampling.interval(above, below))[0])

    def path_at(self, level: float) -> int:
        """The number of the path whose value is nearest to the quantile at `level`, for `basis(path=...)`."""
        rank = round(sampling.one_level(level) * (self.path_count - 1))
        return int(self._path_numbers[np.argsort(self.paths(), kind="stable")[rank]])

    def group(self, label: Label) -> PortfolioValue:
        """The part that belongs to one group's members."""
        place = group_position(label, self.groups)
        own = self._member_groups == place
        return replace(
            self,
            groups=(self.groups[place],),
            _values=self._values[[place]],
            _cash_flows=self._cash_flows[[place]],
            _members=self._members[own],
            _member_groups=np.zeros(own.sum(), np.int64),
        )

    def member_values(self) -> pd.Series[float]:
        """Each member's mean value over the paths, with the index of the members' frame."""
        return self._labelled(self._members.rename("value").copy())

    def cash_flows(self) -> pd.Series[float]:
        """The mean payments due at the start of each year, undiscounted. The end of one is the start of the next."""
        flows = np.trim_zeros(self._cash_flows.sum(axis=0), "b")
        return self._series(flows, "cash_flow", "year", range(self.year, self.year + len(flows)))

    def _series(self, values: Floats, name: str, by: str, index: Iterable[float]) -> pd.Series[float]:
        return self._labelled(pd.Series(values, index=pd.Index(list(index), name=by), name=name))

    def _labelled(self, table: _Table) -> _Table:
        table.attrs.update(self.settings, outcome="portfolio value")
        return table

    def __repr__(self) -> str:
        return (
            f"<PortfolioValue{' (synthetic data)' if self.settings.get('synthetic') else ''}: "
            f"{len(self._members):,} member(s) in {len(self.groups)} group(s), at the start of {self.year}, "
            f"mean {self.mean():,.2f}, {self.path_count:,} path(s), closure {self.settings['closure']}>"
        )


def _schedules(kinds: pd.DataFrame, times: Ints, late: int) -> Iterable[tuple[slice, Floats]]:
    """What a unit of each kind pays at each time, if the member is alive; a few kinds at a time."""
    for first in range(0, len(kinds), _KINDS_AT_A_TIME):
        rows = slice(first, first + _KINDS_AT_A_TIME)
        terms = kinds[["deferred", "escalation", "term"]].iloc[rows].to_numpy(np.float64)
        yield rows, instalments(times - late, *terms.T[..., None])


def value_portfolio(
    source: Rates,
    members: Members,
    year: int,
    interest: Interest,
    timing: str,
    path_numbers: Ints,
    settings: Mapping[str, object],
) -> PortfolioValue:
    """Payments are first summed by group, age and time, so that the paths never meet a single member."""
    late, times = int(timing == "arrears"), np.arange(source.ages[-1] + 1 - members.kinds["age"].min())
    discount = discount_factors(interest, times)
    present, member_groups = np.unique(members.kinds["group"].to_numpy(), return_inverse=True)

    def value_group(group: int) -> tuple[Floats, Floats, Floats]:
        kinds = members.kinds[members.kinds["group"] == group]
        ages, row = np.unique(kinds["age"].to_numpy(), return_inverse=True)
        due, mean_alive = np.zeros((2, len(ages), len(times)))
        for part, paid in _schedules(kinds, times, late):
            np.add.at(due, row[part], kinds["amount"].to_numpy()[part, None] * paid)
        longest = min(int(np.flatnonzero(due.any(axis=0)).max(initial=0)), source.ages[-1] - int(ages[0]))
        values = np.zeros(source.path_count)
        for paths, block in source.blocks(group, year + longest):
            for _, time, alive in recursions.survivors(
                block, np.array([year]), ages, longest, source.ages[-1]
            ):
                values[paths] += discount[time] * due[: len(alive), time] @ alive
                mean_alive[: len(alive), time] += alive.mean(axis=1) * (len(values[paths]) / len(values))
        units = [(paid * mean_alive[row[part]]) @ discount for part, paid in _schedules(kinds, times, late)]
        return values, (due * mean_alive).sum(axis=0), np.concatenate(units)

    values, flows, units = zip(*thread_map(value_group, present.tolist()), strict=True)
    return PortfolioValue(
        groups=tuple(members.groups[place] for place in present),
        year=year,
        settings=settings,
        _values=frozen(np.array(values)),
        _cash_flows=frozen(np.array(flows)),
        _path_numbers=path_numbers,
        _members=members.amounts * np.concatenate(units)[members.kind],
        _member_groups=member_groups[members.kind],
    )
