"""`MortalityBasis`: a base table with improvement factors, for setting assumptions and for reserving models."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from projmort import limits
from projmort._arrays import Floats, Ints, Label, frozen, group_position, one_group, some, spans
from projmort._threads import single_threaded_blas, thread_map
from projmort.errors import ProjectionWarning, SettingError, warn
from projmort.lifetable.payments import yearly_rate
from projmort.lifetable.survival import death_probability
from projmort.lifetable.table import LifeTable
from projmort.projection import basis_rates, sampling, valuation
from projmort.projection.given_rates import as_surface
from projmort.projection.measures import Measures, rates_named
from projmort.projection.members import group_positions, whole_array
from projmort.projection.surface import Surface

if TYPE_CHECKING:
    from projmort.projection.result import Projection


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MortalityBasis(Measures):
    """Made by `Projection.basis`. q(group, age, year) is the base table's q times an improvement factor.

    Tables show the projected `years` unless others are asked for. Any year from the data's first can be, until
    the last life of the last projected year has died. At the last of the `ages` q is 1.
    `path_numbers` are the projection's paths that it holds, or None if it is made of quantiles.
    """

    base_year: int
    path_numbers: Ints | None
    _projection: Projection
    _source: basis_rates.Source
    _span: range
    _choices: Mapping[str, object]
    # The arguments of `basis_of`, from which another process makes the basis again.
    _arguments: tuple[Any, ...]

    def __reduce__(self) -> tuple[Any, ...]:
        return basis_of, (self._projection, *self._arguments)

    @property
    def groups(self) -> tuple[Label, ...]:
        return self._projection.groups

    @property
    def ages(self) -> Ints:
        return frozen(np.array(self._span))

    @property
    def years(self) -> Ints:
        return self._projection.years

    @property
    def path_count(self) -> int:
        return len(self._path_numbers)

    @property
    def settings(self) -> Mapping[str, object]:
        """The projection's, and the choices that made the basis."""
        return MappingProxyType({**self._projection.settings, **self._choices})

    def q(self, *, age: ArrayLike, year: ArrayLike, group: ArrayLike | None = None) -> Floats:
        """The probability that lives of this age at the start of this year die within it. Arrays broadcast.

        Above the last age it is 1. A basis of several paths puts them on a new first axis.
        """
        places = (
            np.array(one_group(None, self.groups)) if group is None else group_positions(group, self.groups)
        )
        ages, years = whole_array("age", age), whole_array("year", year)
        try:
            shape = np.broadcast_shapes(places.shape, ages.shape, years.shape)
        except ValueError:
            raise SettingError(
                f"group, age and year have the shapes {places.shape}, {ages.shape} and {years.shape}, which do not "
                "broadcast. Give each as one value, or as one for every life."
            ) from None
        size = int(np.prod(shape))
        limits.require(
            "The number of values", size * self.path_count, limits.ARRAY_VALUES, "Ask for fewer at a time."
        )
        found = self._look_up(places, ages, years) if size else np.empty((self.path_count, *shape))
        return found if self._by_path else cast(Floats, found[0])

    def _look_up(self, places: Ints, ages: Ints, years: Ints) -> Floats:
        first, last, known = self._span[0], self._span[-1], self._known_years
        if ages.min() < first:
            raise SettingError(f"No ages {spans(ages[ages < first])} here: the basis starts at age {first}.")
        if (ended := ages >= last).any():
            # The year no longer matters, and a cash-flow model may run on well past the last death.
            years = np.where(ended, self.base_year, years)
        if years.min() < known[0] or years.max() > known[-1]:
            self._years(np.unique(years)[[0, -1]].tolist())
        start = int(years.min())
        wanted = np.zeros((len(self.groups), int(years.max()) + 1 - start, len(self._span)), bool)
        cells = (places * wanted.shape[1] + years - start) * wanted.shape[2] + np.minimum(ages, last) - first
        wanted.reshape(-1)[cells] = True
        with single_threaded_blas():
            values = [
                table[rows]
                for group, own in enumerate(wanted)
                for offsets in [np.flatnonzero(own.any(axis=1))]
                for table, rows in zip(self._tables(group, offsets + start), own[offsets], strict=True)
            ]
        return np.concatenate(values).T[:, np.cumsum(wanted)[cells] - 1]

    def _tables(self, group: int, years: Ints) -> Iterator[Floats]:
        """q with axes (age, path), for each of these ascending years."""
        if len(years):
            self._source(group, range(int(years[-1]), int(years[-1]) + 1))
        for _, run in valuation.runs(years, max(1, 2_000 // self.path_count)):
            dying = death_probability(self._source(group, run))
            dying[-1] = 1.0
            yield from dying.swapaxes(0, 1)

    def base_table(self) -> pd.DataFrame:
        """q in the base year, with a row for each age and a column for each group."""
        shape = (len(self.groups), self.path_count, len(self._span))
        tables = [
            next(self._tables(group, np.array([self.base_year]))).T for group in range(len(self.groups))
        ]
        values = np.reshape(tables, shape)
        if not np.allclose(values, values[:, :1], rtol=1e-12, atol=0):
            raise SettingError(f"In {self.base_year} each path has its own table. See base_q in to_frame().")
        frame = pd.DataFrame(
            values[:, 0].T, index=pd.Index(self.ages, name="age"), columns=pd.Index(self.groups, name="group")
        )
        frame.attrs.update(self.settings)
        return frame

    def to_frame(
        self,
        *,
        ages: Iterable[int] | None = None,
        years: Iterable[int] | None = None,
        groups: Iterable[Label] | None = None,
    ) -> pd.DataFrame:
        """One row per group, year and age, and per path if there are several.

        `q` is `base_q` times `factor`, and `improvement` is 1 - q / (q at that age a year before).
        """
        kept, wanted = self.ages if ages is None else self._ages(ages), self._years(years)
        places = chosen_groups(groups, self.groups)
        size = len(places) * len(wanted) * len(kept) * self.path_count
        limits.require(
            "The number of rows", size, limits.CELLS, "Ask for fewer groups, years, ages or paths."
        )
        before = np.maximum(wanted - 1, self._known_years[0])
        needed = np.unique(np.r_[wanted, before, self.base_year])

        def of_group(group: int) -> Floats:
            return np.array([table[kept - self._span[0]] for table in self._tables(group, needed)])

        values = np.moveaxis(np.array(thread_map(of_group, places)), -1, 0)
        now, earlier, base = (
            values[:, :, needed.searchsorted(each)] for each in (wanted, before, [self.base_year])
        )
        improvement = 1 - _ratio(now, earlier)
        improvement[:, :, wanted == before] = np.nan
        axes: dict[str, Any] = {
            "group": [self.groups[place] for place in places],
            "year": wanted,
            "age": kept,
        }
        axes = {"path": self._path_numbers, **axes} if self._by_path else axes
        columns = {"q": now, "base_q": base, "factor": _ratio(now, base), "improvement": improvement}
        frame = pd.DataFrame(
            {name: np.broadcast_to(column, now.shape).ravel() for name, column in columns.items()},
            index=pd.MultiIndex.from_product([list(each) for each in axes.values()], names=list(axes)),
        ).reset_index()
        frame.attrs.update(self.settings)
        return frame

    @property
    def _by_path(self) -> bool:
        return isinstance(self._choices["path"], str)

    @property
    def _surface(self) -> Surface:
        return as_surface(self._rates, self._span, self.path_count)

    def _rates(self, group: int, ages: range, years: range) -> Floats:
        return self._source(group, years)[ages.start - self._span[0] : ages.stop - self._span[0]]

    @property
    def _known_years(self) -> range:
        known = self._projection._known_years
        return range(known.start, known.stop + len(self._span) - 1)

    @property
    def _path_numbers(self) -> Ints:
        return np.zeros(1, np.int64) if self.path_numbers is None else self.path_numbers

    @property
    def _sex(self) -> str | None:
        return self._projection._sex

    def _check_closure(self, oldest: int) -> None:
        """That was done once, when the basis was made."""

    def __repr__(self) -> str:
        settings = self.settings
        return (
            f"<MortalityBasis{' (synthetic data)' if settings['synthetic'] else ''}: {settings['model']}, "
            f"{rates_named(settings)}, base year {self.base_year}, {len(self.groups)} group(s), "
            f"ages {spans(self._span)}, closure {settings['closure']}>"
        )


def _ratio(values: Floats, to: Floats) -> Floats:
    """A base table may have a q of zero, which no factor moves."""
    return np.asarray(np.divide(values, to, out=np.ones_like(values), where=to > 0))


def chosen_groups(wanted: Iterable[Label] | None, groups: tuple[Label, ...]) -> list[int]:
    if wanted is None:
        return list(range(len(groups)))
    if isinstance(wanted, str) or not isinstance(wanted, Iterable) or not (wanted := list(wanted)):
        raise SettingError(f"groups must be a list of labels, such as [{groups[0]!r}], not {wanted!r}.")
    return sorted({group_position(label, groups) for label in wanted})


def basis_of(
    projection: Projection,
    base_year: int | None,
    level: float | None,
    path: int | Iterable[int] | None,
    long_term_rate: float | None,
    convergence: int | Mapping[int, int] | None,
    base: LifeTable | Mapping[Label, LifeTable] | None,
) -> MortalityBasis:
    surface, several = projection._surface, isinstance(path, Iterable)
    if surface.plan.start is not None:
        surface = basis_rates.Anchored(surface, surface.plan.start[0])
    quantile, numbers = sampling.level_or_paths(level, path, projection._path_numbers)
    span = range(surface.first_age, surface.last_age + 1)
    projection._check_closure(span[-1])
    median = basis_rates.Quantile(surface, 0.5)
    source: basis_rates.Source
    if numbers is None:
        source = median if quantile == 0.5 else basis_rates.Quantile(surface, quantile)
        choices: dict[str, object] = {"level": quantile, "path": None}
    else:
        source, path = basis_rates.Paths(surface, numbers), numbers if several else path
        choices = {"level": None, "path": some(spans(numbers).split(", ")) if several else int(numbers[0])}
    if long_term_rate is not None:
        rate = yearly_rate("long_term_rate", long_term_rate)
        convergence = basis_rates.USUAL_CONVERGENCE if convergence is None else convergence
        source = basis_rates.Converging(
            source, median, rate, basis_rates.convergence_periods(convergence, np.array(span))
        )
        convergence = dict(convergence) if isinstance(convergence, Mapping) else convergence
        choices |= {"long_term_rate": rate, "convergence": convergence}
    elif convergence is not None:
        raise SettingError("convergence is the time taken to reach a long_term_rate. Give that too.")
    tables = [] if base is None else basis_rates.base_tables(base, projection.groups)
    sex = projection.fit.data.sex
    if other := next((table.sex for table in tables if sex and table.sex not in (None, sex)), None):
        warn(f"The base table is {other} but the projection is {sex}.", ProjectionWarning)
    if tables and base_year is None:
        base_year = _year_of(tables)
    base_year = surface.origin if base_year is None else projection._year(base_year)
    if tables:
        youngest, oldest = (
            max(int(table.ages[0]) for table in tables),
            max(int(table.ages[-1]) for table in tables),
        )
        span = range(max(span[0], youngest), min(span[-1], oldest) + 1)
        source = basis_rates.Rebased(source, surface.first_age, np.array(span), tables, base_year)
        choices["base"] = some(list(dict.fromkeys(table.label or "unnamed" for table in tables)), 3)
        choices["synthetic"] = projection.fit.data.synthetic or any(table.synthetic for table in tables)
        base = dict(zip(projection.groups, tables, strict=True))
    return MortalityBasis(
        base_year=base_year,
        path_numbers=numbers,
        _projection=projection,
        _source=source,
        _span=span,
        _choices={"base_year": base_year, **choices},
        _arguments=(base_year, level, path, long_term_rate, convergence, base),
    )


def _year_of(tables: list[LifeTable]) -> int:
    year = tables[0].settings.get("year")
    if not isinstance(year, int) or any(table.settings.get("year") != year for table in tables):
        raise SettingError(
            "The base tables do not state one year. Give the year of their rates as base_year=."
        )
    return year
