"""`Projection`: simulated futures, from which outcomes are asked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np

from projmort._arrays import Ints, Label, frozen, spans
from projmort._threads import single_threaded_blas
from projmort.fitting.result import Fit
from projmort.lifetable.table import LifeTable
from projmort.projection.basis import MortalityBasis, basis_of
from projmort.projection.measures import Measures, check_closure
from projmort.projection.plan import Plan
from projmort.projection.settings import Settings
from projmort.projection.surface import Surface


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Measures):
    """Made by `projmort.simulate`. Path k is the same future in every outcome.

    In each method `years` defaults to the projected years, and may also name years of the data, which take the
    fitted rates. `ages` may run from the youngest fitted age to 120.
    """

    fit: Fit
    _settings: Settings

    def __getstate__(self) -> dict[str, Any]:
        return {"fit": self.fit, "_settings": self._settings}

    @cached_property
    @single_threaded_blas()
    def _surface(self) -> Surface:
        return Surface(Plan(self.fit, self._settings))

    @property
    def groups(self) -> tuple[Label, ...]:
        return self.fit.data.groups

    @property
    def ages(self) -> Ints:
        """The fitted ages."""
        return self.fit.data.ages

    @property
    def years(self) -> Ints:
        """The projected years."""
        return frozen(int(self.fit.data.years[-1]) + np.arange(1, self._settings.horizon + 1))

    @property
    def path_count(self) -> int:
        return self._settings.paths

    @property
    def credibility(self) -> float | None:
        """With a reference population: the weight that the groups' own years have in today's drift."""
        return self._surface.plan.credibility

    @property
    def settings(self) -> Mapping[str, object]:
        """Everything that made the paths, with defaults resolved and the seed that was drawn if none was given."""
        chosen = self._settings
        plain = (
            "horizon",
            "paths",
            "seed",
            "uncertainty",
            "jump_off",
            "half_life",
            "lookback",
            "changing_drift",
        )
        return MappingProxyType(
            {
                "model": self.fit.model.name,
                **{name: getattr(chosen, name) for name in plain},
                "jump_off_year": self._surface.origin,
                "reference": chosen.reference is not None,
                "closure": chosen.closure.name,
                "converged": self.fit.converged,
                "synthetic": self.fit.data.synthetic,
            }
        )

    def basis(
        self,
        *,
        base_year: int | None = None,
        level: float | None = None,
        path: int | Iterable[int] | None = None,
        long_term_rate: float | None = None,
        convergence: int | Mapping[int, int] | None = None,
        base: LifeTable | Mapping[Label, LifeTable] | None = None,
    ) -> MortalityBasis:
        """A base table with improvement factors by group, age and year; by default from the median rates.

        base_year
            The year of the base table; by default the last fitted one.
        level, path
            The quantile of the rate in each cell, where a high level means heavy mortality; or the number of one
            simulated path, or of several.
        long_term_rate, convergence
            CMI-style: the median improvements give way to this yearly rate, which tapers to zero between ages 85
            and 110, over `convergence` years: 20, or a mapping from age to years. Levels and paths keep their ratio
            to the median. No agreement with the CMI's own figures is claimed.
        base
            Your own table for `base_year`, or one for each group, in place of the model's.
        """
        return basis_of(self, base_year, level, path, long_term_rate, convergence, base)

    @property
    def _known_years(self) -> range:
        return range(int(self.fit.data.years[0]), int(self.years[-1]) + 1)

    @property
    def _path_numbers(self) -> Ints:
        return np.arange(self.path_count)

    @property
    def _sex(self) -> str | None:
        return self.fit.data.sex

    def _check_closure(self, oldest: int) -> None:
        check_closure(len(self.ages), self._surface.top_age, oldest)

    def __repr__(self) -> str:
        chosen = self._settings
        return (
            f"<Projection{' (synthetic data)' if self.fit.data.synthetic else ''}: {self.fit.model.name}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, {chosen.paths:,} paths, seed {chosen.seed}, "
            f"{chosen.uncertainty} uncertainty, closure {chosen.closure.name}>"
        )
