"""A simulated quantity by group, year and age, worked out piece by piece when it is asked for."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from types import MappingProxyType

import numpy as np
import pandas as pd

from projmort import limits
from projmort._arrays import Floats, Ints, Label, frozen, group_position, quantile_levels, spans
from projmort._threads import thread_map
from projmort.data.mortality_data import cell_index

# Values worked out at a time, and the size up to which an outcome keeps them for the next question.
_PIECE_VALUES = 3_000_000
_KEPT_VALUES = 8_000_000


def _sample_quantiles(values: Floats, levels: Floats) -> Floats:
    """NumPy's default quantiles along the last axis. One vectorised sort beats its repeated selection."""
    ordered = np.sort(values, axis=-1)
    rank = levels * (values.shape[-1] - 1)
    below = np.floor(rank).astype(np.int64)
    low, high = ordered[..., below], ordered[..., np.ceil(rank).astype(np.int64)]
    quantiles: Floats = low + (rank - below) * (high - low)
    return quantiles


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Outcome:
    """A quantity on every path. Path k is the same future in every outcome of a projection.

    `settings` says what made it, the closure included, and whether the data were synthetic.
    """

    name: str
    groups: tuple[Label, ...]
    years: Ints
    ages: Ints
    path_count: int
    settings: Mapping[str, object]
    # Takes a group's position and a slice of `years`; gives an array with axes (year, age, path).
    _evaluate: Callable[[int, slice], Floats]
    _kept: dict[int, Floats] = field(default_factory=dict, init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "settings", MappingProxyType(dict(self.settings)))

    def quantiles(self, levels: Iterable[float] = (0.05, 0.5, 0.95)) -> pd.DataFrame:
        """Quantiles over paths, indexed by (group, year, age), with one column per level."""
        wanted = quantile_levels(levels)
        return self._summarise(lambda values: _sample_quantiles(values, np.array(wanted)), wanted)

    def mean(self) -> pd.Series[float]:
        return self._summarise(lambda values: values.mean(axis=-1, keepdims=True), ["mean"])["mean"]

    def std(self) -> pd.Series[float]:
        return self._summarise(lambda values: values.std(axis=-1, keepdims=True), ["std"])["std"]

    def paths(self) -> Floats:
        """Every value, with axes (path, group, year, age)."""
        limits.require(
            "The number of values", self._size, limits.ARRAY_VALUES, "Ask for fewer ages or years at a time."
        )
        return np.moveaxis(self._gather(lambda values: values, self.path_count), -1, 0)

    def gap(self, a: Label, b: Label) -> Outcome:
        """Group a minus group b, path by path."""
        first, second = group_position(a, self.groups), group_position(b, self.groups)
        return replace(
            self,
            name=f"gap in {self.name}",
            groups=(f"{self.groups[first]} - {self.groups[second]}",),
            _evaluate=lambda _, years: self._piece(first, years) - self._piece(second, years),
        )

    @property
    def _size(self) -> int:
        return len(self.groups) * len(self.years) * len(self.ages) * self.path_count

    def _piece(self, group: int, years: slice) -> Floats:
        if self._size > _KEPT_VALUES:
            return self._evaluate(group, years)
        if group not in self._kept:
            self._kept[group] = frozen(self._evaluate(group, slice(None)))
        return self._kept[group][years]

    def _gather(self, reduce: Callable[[Floats], Floats], width: int) -> Floats:
        """Apply `reduce`, which turns the path axis into one of length `width`, to every piece."""
        gathered = np.empty((len(self.groups), len(self.years), len(self.ages), width))
        step = max(1, _PIECE_VALUES // (len(self.ages) * self.path_count))

        def fill(group: int) -> None:
            for start in range(0, len(self.years), step):
                years = slice(start, start + step)
                gathered[group, years] = reduce(self._piece(group, years))

        thread_map(fill, range(len(self.groups)))
        return gathered

    def _summarise(
        self, reduce: Callable[[Floats], Floats], columns: list[float] | list[str]
    ) -> pd.DataFrame:
        values = self._gather(reduce, len(columns)).reshape(-1, len(columns))
        frame = pd.DataFrame(values, index=cell_index(self.groups, self.years, self.ages), columns=columns)
        frame.attrs.update(self.settings, outcome=self.name)
        return frame

    def __repr__(self) -> str:
        details = ", ".join(
            f"{key} {self.settings[key]}" for key in ("basis", "closure") if key in self.settings
        )
        return (
            f"<Outcome{' (synthetic data)' if self.settings.get('synthetic') else ''}: {self.name}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, ages {spans(self.ages)}, "
            f"{self.path_count:,} paths{', ' if details else ''}{details}>"
        )
