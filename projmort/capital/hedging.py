"""Index hedges, and the basis risk that they leave.

With L the scheme's payments and H a hedge's, both as present values on each path, the effectiveness of h units is

    1 - risk(L - h H) / risk(L).

For the variance the best h is cov(L, H) / var(H), and the effectiveness is then the squared correlation. The index's
death rate at each age is a weighted mean of the groups', with weights that do not change over time.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Literal, Unpack

import numpy as np
import pandas as pd

from projmort._advice import Argument
from projmort._arrays import Floats, Ints, Label, choice, count, frozen, number, positions, spans
from projmort._stored import WithSettings
from projmort._threads import single_threaded_blas
from projmort.capital import quantiles
from projmort.capital.scheme import MemberTable, Terms, check_terms
from projmort.data import strata
from projmort.errors import SettingError
from projmort.lifetable.survival import death_probability
from projmort.simulation.result import Projection
from projmort.valuation.basis_rates import for_each_group
from projmort.valuation.book.expected import value_book
from projmort.valuation.book.pensions import NO_SPOUSE, Book
from projmort.valuation.payments import Interest, discount_factors
from projmort.valuation.portfolio import PortfolioValue
from projmort.valuation.rates import Block, FromSource, Rates, rows_of

Index = Label | Iterable[Label] | Mapping[Label, float] | None

NATIONAL = "national"
_USUAL_MATURITY, _USUAL_AGES = 10, 10


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Hedge(WithSettings):
    """A scheme's payments and an index hedge's, on the same paths. Made by `hedge`.

    Attributes
    ----------
    ratio : float
        The amount of the hedge that leaves the least variance. For a swap it is a multiple of the scheme's pensions,
        and for a q-forward the notional.
    liability : PortfolioValue
        The scheme's value without the hedge.
    settings : mapping
        Everything that made the values.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
    >>> projection = pm.simulate(fit, paths=200, seed=1)
    >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
    >>> swap = pm.capital.hedge(projection, members, interest=0.03)
    >>> 0.5 < swap.ratio < 1.5
    True
    """

    ratio: float
    liability: PortfolioValue
    settings: Mapping[str, object]
    # What one unit of the hedge pays on each path, less its mean.
    _payments: Floats

    def paths(self, ratio: float | None = None) -> Floats:
        """The value of the pensions less the hedge's net payments, on each path.

        Parameters
        ----------
        ratio : float, optional
            By default the best.

        Returns
        -------
        ndarray
            The fixed leg is the mean of the floating one, so the hedge leaves the mean as it is.

        Raises
        ------
        SettingError
            If the ratio is no number.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
        >>> projection = pm.simulate(fit, paths=200, seed=1)
        >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
        >>> swap = pm.capital.hedge(projection, members, interest=0.03)
        >>> bool(swap.paths().std() < swap.paths(ratio=0).std())
        True
        """
        return (
            self.liability.paths()
            - (self.ratio if ratio is None else number("ratio", ratio)) * self._payments
        )

    def value_at_risk(self, level: float = 0.995, *, ratio: float | None = None) -> float:
        """The quantile of the hedged value over its mean, less one.

        Parameters
        ----------
        level : float
            Of the quantile, which is over the whole run-off.
        ratio : float, optional
            By default the best. With 0 there is no hedge.

        Returns
        -------
        float
            A share of the mean value.

        Raises
        ------
        SettingError
            For an argument that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
        >>> projection = pm.simulate(fit, paths=200, seed=1)
        >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
        >>> swap = pm.capital.hedge(projection, members, interest=0.03)
        >>> swap.value_at_risk(0.9) < swap.value_at_risk(0.9, ratio=0)
        True
        """
        values = self.paths(ratio)
        level = quantiles.checked_level(level, len(values), "paths")
        return float(quantiles.quantile(values, level) / values.mean() - 1)

    def effectiveness(
        self,
        measure: Literal["variance", "value_at_risk"] = "variance",
        *,
        level: float = 0.995,
        ratio: float | None = None,
    ) -> float:
        """The share of the risk that the hedge removes.

        Parameters
        ----------
        measure : {"variance", "value_at_risk"}
            Of risk.
        level : float
            Of the value at risk.
        ratio : float, optional
            By default the best.

        Returns
        -------
        float
            At most one, and negative if the hedge adds to the risk.

        Raises
        ------
        SettingError
            For an argument that is out of range.

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
        >>> projection = pm.simulate(fit, paths=200, seed=1)
        >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
        >>> swap = pm.capital.hedge(projection, members, interest=0.03)
        >>> 0 < swap.effectiveness("value_at_risk", level=0.9) < swap.effectiveness() < 1
        True
        """
        choice("measure", measure, ["variance", "value_at_risk"])
        if measure == "value_at_risk":
            return 1 - self.value_at_risk(level, ratio=ratio) / self.value_at_risk(level, ratio=0.0)
        return float(1 - self.paths(ratio).var() / self.liability.paths().var())

    def variance_split(self) -> pd.DataFrame:
        """The variance by its source, before and after the best hedge.

        Returns
        -------
        DataFrame
            The rows of `PortfolioValue.variance_split`, with the columns `unhedged` and `hedged`. What is left of
            "trend" is the basis risk. No index removes "level" or "luck".

        Examples
        --------
        >>> import pandas as pd
        >>> import projmort as pm
        >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
        >>> projection = pm.simulate(fit, paths=200, seed=1)
        >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
        >>> swap = pm.capital.hedge(projection, members, interest=0.03)
        >>> swap.variance_split().index.tolist()
        ['trend', 'luck']
        """
        table = self.liability.variance_split()[["variance"]].set_axis(["unhedged"], axis=1)
        left = self.liability._stages["trend"].sum(axis=0) - self.ratio * self._payments
        table = table.assign(hedged=table["unhedged"].where(table.index != "trend", left.var()))
        table.attrs.update(self.settings, outcome="hedge")
        return table

    def __repr__(self) -> str:
        return (
            f"<Hedge{' (synthetic data)' if self.settings.get('synthetic') else ''}: {self.settings['instrument']} on "
            f"the index {self.settings['index']}, ratio {self.ratio:,.3f}, removes {self.effectiveness():.1%} of the "
            f"variance over {len(self._payments):,} paths>"
        )


@single_threaded_blas()
def hedge(
    projection: Projection,
    members: MemberTable,
    *,
    interest: Interest,
    index: Index = NATIONAL,
    instrument: Literal["swap", "q-forward"] = "swap",
    maturity: int | None = None,
    ages: Iterable[int] | None = None,
    lifetimes: Literal["simulated", "expected"] = "simulated",
    level_error: float = 0.0,
    seed: int | None = None,
    **terms: Unpack[Terms],
) -> Hedge:
    """How much of a scheme's risk over its whole run-off a hedge on a population's index removes.

    Parameters
    ----------
    projection : Projection
        Of the groups that make up the population. The scheme and the index follow the same paths.
    members, interest
        As in `Projection.portfolio`.
    index : "national", label, list of labels or mapping
        The population, which has an index for each sex: all the fitted groups or some of them, weighted at each age
        by their last exposures; or a mapping from group to weight.
    instrument : {"swap", "q-forward"}
        A swap pays what the scheme's pensions would cost if the members died as the index does, multipliers kept.
        A q-forward pays once, by how far the index's q has fallen below the forward rate.
    maturity : int, optional
        A q-forward is on the q of this many calendar years on, counting that of the valuation as the first, and pays
        at that year's end. By default 10.
    ages : iterable of int, optional
        A q-forward is on the mean q at these ages, with the sexes weighted by their values. By default the ten around
        the age that the members, weighted by value, will then have.
    lifetimes : {"simulated", "expected"}
        Whether the scheme's own luck counts. Without it the effectiveness is that for a very large scheme.
    level_error, seed
        As in `Projection.portfolio`.
    **terms
        As in `one_year`.

    Returns
    -------
    Hedge
        With the best ratio and the effectiveness.

    Raises
    ------
    SettingError
        If the index names no groups of the projection, or an argument is out of range.
    DataError
        If the members cannot be valued.

    Examples
    --------
    >>> import pandas as pd
    >>> import projmort as pm
    >>> fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(65, 90), groups=[2, 9]), "cbd")
    >>> projection = pm.simulate(fit, paths=200, seed=1)
    >>> members = pd.DataFrame({"group": 9, "age": [70] * 900, "amount": 1000})
    >>> swap = pm.capital.hedge(projection, members, interest=0.03)
    >>> forward = pm.capital.hedge(projection, members, interest=0.03, instrument="q-forward")
    >>> forward.effectiveness() < swap.effectiveness()
    True
    """
    if not isinstance(projection, Projection) or projection.path_count < 3:
        raise SettingError("hedge takes the result of projmort.simulate, with many paths.")
    choice("instrument", instrument, ["swap", "q-forward"])
    if instrument == "swap" and not (maturity is None and ages is None):
        raise SettingError(
            "maturity and ages are a q-forward's. Give ", Argument("instrument", "q-forward"), " too."
        )
    maturity = _USUAL_MATURITY if maturity is None else count("maturity", maturity)
    check_terms(terms)
    shares, name = _shares(projection, index)
    data = projection.fit.data
    populations = list(strata.by_sex(data.groups, data.sex).values())
    # The index that each of the projection's groups belongs to.
    own = np.array(
        [next(n for n, each in enumerate(populations) if place in each) for place in projection._places]
    )
    rates = _IndexRates(projection._simulated, populations, shares)
    liability = projection.portfolio(
        members, interest=interest, lifetimes=lifetimes, level_error=level_error, seed=seed, **terms
    )
    book, details = _on_index(liability._valued.book, own), dict[str, object]()
    if not all(shares[populations[each]].any() for family in book.families() for each in family.cohorts):
        raise SettingError(f"The index {name} has no group of one sex, and the scheme has lives of both.")
    if instrument == "swap":
        payments = value_book(book, rates, interest, means=False).values.sum(axis=0)
    else:
        payments, details = _q_forward(projection, liability, own, rates, interest, maturity, ages)
    payments = payments - payments.mean()
    if not payments.std() > 1e-12 * np.abs(payments).max() or not liability.std() > 1e-12 * liability.mean():
        raise SettingError("The payments are the same on every path, so there is nothing to hedge.")
    return Hedge(
        ratio=float((liability.paths() - liability.mean()) @ payments / (payments @ payments)),
        liability=liability,
        settings={**liability.settings, "instrument": instrument, "index": name, **details},
        _payments=frozen(payments),
    )


def _shares(projection: Projection, index: Index) -> tuple[Floats, str]:
    """Each fitted group's weight at each age of the rates, and the index in words."""
    data, ages = projection.fit.data, np.array(projection._simulated.ages)
    if isinstance(index, Mapping):
        weights = [
            number("Each weight of index", each, -1e-300)
            for each in for_each_group("index", index, data.groups, data.sex, 0.0)
        ]
        return np.outer(weights, np.ones(len(ages))), ", ".join(
            f"{key}={value:g}" for key, value in index.items()
        )
    exposure = np.where(data.observed, data.exposure, 0.0)
    # Each group's last year with data. A trace keeps the weights defined at ages where nobody was exposed.
    last = [each[each.any(axis=1)][-1] + 1e-9 for each in exposure]
    shares = np.array(last)[:, np.searchsorted(data.ages, ages, "right") - 1]
    if index is None or (isinstance(index, str) and index == NATIONAL and NATIONAL not in data.groups):
        return shares, NATIONAL
    if not isinstance(index, str | int | np.integer | list | tuple | range | set | np.ndarray):
        raise SettingError(
            f"index must be {NATIONAL!r}, or groups of the projection, not {type(index).__name__}. The index has to "
            "move on the same paths as the scheme, so it is made of the groups that were fitted."
        )
    labels = [index] if isinstance(index, str | int | np.integer) else list(index)
    places = strata.select(data.groups, data.sex, None, labels)[0]
    return shares * np.isin(range(len(shares)), places)[:, None], ", ".join(map(str, labels))


def _on_index(book: Book, own: Ints) -> Book:
    """The same pensions, with each life in its index and not in its group."""
    group, spouse = (book.kinds[name].to_numpy() for name in ("group", "spouse_group"))
    kinds = book.kinds.assign(
        group=own[group], spouse_group=np.where(spouse == NO_SPOUSE, NO_SPOUSE, own[spouse]), part=own[group]
    )
    return replace(book, kinds=kinds.sort_values(list(kinds.columns[:4]), kind="stable", ignore_index=True))


def _q_forward(
    projection: Projection,
    liability: PortfolioValue,
    own: Ints,
    rates: Rates,
    interest: Interest,
    maturity: int,
    ages: Iterable[int] | None,
) -> tuple[Floats, dict[str, object]]:
    """Minus the present value of the index's q on each path, and the contract's terms."""
    book, kind, values = liability._valued.book, liability._valued.kind, liability.member_values().to_numpy()
    year = book.lexis.year + maturity - 1
    if year not in projection.years:
        raise SettingError(
            f"The q-forward is on {year}, and the projected years are {spans(projection.years)}."
        )
    if ages is None:
        middle = np.average(book.kinds["age"].to_numpy()[kind], weights=values + 1e-300) + maturity - 1
        ages = np.clip(
            round(middle) - _USUAL_AGES // 2 + np.arange(_USUAL_AGES), rates.ages[0], rates.ages[-2]
        ).tolist()
    rows = positions("ages", ages, np.array(rates.ages))
    weights = np.bincount(own[book.kinds["group"].to_numpy()[kind]], values) / (values.sum() or 1.0)
    dying = np.zeros(rates.path_count)
    for population in np.flatnonzero(weights).tolist():
        for paths, block in rates.blocks(population, year):
            table = death_probability(block.rates(rates.ages, range(year, year + 1))[rows, 0])
            dying[paths] += weights[population] * table.mean(axis=0)
    discount = discount_factors(interest, np.array(maturity - book.lexis.start))
    return -discount * dying, {"maturity": maturity, "index_ages": spans(rows + rates.ages[0])}


@dataclass(frozen=True, eq=False)
class _IndexRates(FromSource):
    """The rates protocol with a group for each of `populations`, which list groups of `source`."""

    source: Rates
    populations: list[list[int]]
    shares: Floats

    def blocks(self, group: int, until: int) -> Iterator[tuple[slice, Block]]:
        places = [place for place in self.populations[group] if self.shares[place].any()]
        shares = self.shares[places] / self.shares[places].sum(axis=0)
        for pairs in zip(*(self.source.blocks(place, until) for place in places), strict=True):
            yield pairs[0][0], _IndexBlock([block for _, block in pairs], shares, self.ages)


@dataclass(frozen=True, eq=False)
class _IndexBlock(Block):
    blocks: list[Block]
    shares: Floats
    ages: range

    @property
    def paths(self) -> int:
        return self.blocks[0].paths

    def rates(self, ages: range, years: range) -> Floats:
        total = np.zeros((len(ages), len(years), self.paths))
        for block, shares in zip(self.blocks, self.shares[:, rows_of(ages, self.ages)], strict=True):
            own = block.rates(ages, years)
            own *= shares[:, None, None]
            total += own
        return total
