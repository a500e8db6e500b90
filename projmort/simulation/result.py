"""`Projection`: simulated futures, from which outcomes are asked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from projmort._arrays import Ints, Label, frozen, some, spans
from projmort._stored import ReadOnly, Stored
from projmort.data import strata
from projmort.errors import SettingError
from projmort.fitting.result import Fit
from projmort.lifetable.table import LifeTable
from projmort.simulation.basis_rates import AnchoredRates, ChosenPaths
from projmort.simulation.mixture import DrawnRates, MixedRates
from projmort.simulation.rates import SimulatedRates
from projmort.simulation.settings import Settings
from projmort.valuation import basis_rates, sampling
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.measures import Measures, check_closure
from projmort.valuation.payments import yearly_rate
from projmort.valuation.rates import DirectRates, Rates
from projmort.valuation.selection import SelectedRates


@dataclass(frozen=True, eq=False, repr=False)
class Projection(Measures, Stored):
    """Made by `projmort.simulate`. Path k is the same future in every outcome.

    In each method `years` defaults to the projected years, and may also name years of the data, which take the
    fitted rates. `ages` may run from the youngest fitted age to 120.

    Attributes
    ----------
    fit : Fit
        What was projected. For an average of models, the fit with the shortest history, or else the greatest weight.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9])
    >>> projection = pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1)
    >>> projection.life_expectancy(ages=[70], years=[2024]).quantiles().shape
    (2, 3)
    """

    fit: Fit
    _settings: Settings
    # After `select`: the sex, and the labels kept, as the fit's data have them.
    _chosen_sex: str | None = None
    _chosen_labels: tuple[Label, ...] | None = None
    # For an average of models: their own projections, by label, and their weights.
    _averaged: Mapping[str, Projection] | None = None
    _weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        members, weights = list((self._averaged or {"": self}).values()), self._weights
        if len(weights) != len(members) or not (min(weights) > 0 and np.isclose(sum(weights), 1)):
            raise ValueError("its weights are not those of its models")
        grids = {
            (each.fit.data.groups, *each.ages, *each.years[[0, -1]], each._settings.paths)
            for each in [self, *members]
        }
        if len(grids) > 1:
            raise ValueError("its models differ in their groups, ages, years or paths")

    @cached_property
    def _members(self) -> list[tuple[float, SimulatedRates]]:
        """Each model's weight and rates. `fit` and `_settings` speak for only one of them."""
        if self._averaged is None:
            return [(1.0, SimulatedRates(self.fit, self._settings))]
        pairs = zip(self._weights, self._averaged.values(), strict=True)
        return [(weight, member._members[0][1]) for weight, member in pairs]

    @cached_property
    def _simulated(self) -> SimulatedRates | MixedRates:
        sources = tuple(source for _, source in self._members)
        return sources[0] if len(sources) == 1 else MixedRates(sources, self._weights)

    @property
    def _anchored(self) -> DrawnRates:
        sources = tuple(AnchoredRates(source) for _, source in self._members)
        return sources[0] if len(sources) == 1 else MixedRates(sources, self._weights)

    @cached_property
    def _rates(self) -> Rates:
        return (
            self._simulated if self._chosen_labels is None else SelectedRates(self._simulated, self._places)
        )

    @cached_property
    def _strata(self) -> tuple[list[int], tuple[Label, ...], str | None]:
        return strata.select(self.fit.data.groups, self.fit.data.sex, self._chosen_sex, self._chosen_labels)

    @property
    def _places(self) -> Ints:
        """Where `groups` stand in the fit's data, and so in `_simulated`."""
        return np.array(self._strata[0])

    @property
    def groups(self) -> tuple[Label, ...]:
        """The labels of the groups."""
        return self._strata[1]

    @property
    def ages(self) -> Ints:
        """The fitted ages."""
        return self.fit.data.ages

    @property
    def years(self) -> Ints:
        """The projected years."""
        return frozen(int(self.fit.data.years[-1]) + np.arange(1, self._settings.horizon + 1))

    @property
    def credibility(self) -> float | None:
        """With one model and a reference population: the weight that the groups' own years have in today's drift."""
        return self._simulated.setup.credibility if isinstance(self._simulated, SimulatedRates) else None

    @property
    def members(self) -> Mapping[str, Projection]:
        """The own projection of each model in an average, by its label; or of the one model."""
        if self._averaged is None:
            return ReadOnly({self.fit.model.name: self})
        sex, labels = self._chosen_sex, self._chosen_labels
        return ReadOnly({label: each._choosing(sex, labels) for label, each in self._averaged.items()})

    @property
    def weights(self) -> Mapping[str, float]:
        """Each member's share of the paths."""
        return ReadOnly(zip(self.members, self._weights, strict=True))

    @property
    def path_models(self) -> pd.Series:
        """The label of the member that each path follows."""
        source, paths = self._simulated, np.arange(self.path_count)
        models = source.models_of(paths) if isinstance(source, MixedRates) else 0 * paths
        return pd.Series(np.array(list(self.members))[models], name="model").rename_axis("path")

    @property
    def settings(self) -> Mapping[str, object]:
        """Everything that made the paths, with defaults resolved and the seed that was drawn if none was given."""
        if self._averaged is not None:
            return _of_average(
                {label: each.settings for label, each in self._averaged.items()}, self._weights
            )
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
        occasional: dict[str, object] = {}
        if self.fit.data.sex == strata.BOTH:
            occasional |= {
                name: getattr(chosen, name) or chosen.half_life
                for name in ("sex_half_life", "pair_half_life")
            }
        if chosen.shocks is not None:
            occasional |= {
                "shock_years": spans(chosen.shocks.years),
                "shock_half_life": chosen.shocks.half_life,
            }
        return ReadOnly(
            {
                "model": self.fit.model.name,
                **{name: getattr(chosen, name) for name in plain},
                "jump_off_year": self._simulated.origin,
                "reference": chosen.reference is not None or chosen.later is not None,
                "nowcast": chosen.later is not None,
                **occasional,
                **chosen.closure.settings,
                "priors": str(chosen.priors),
                "converged": self.fit.converged,
                "synthetic": self.fit.data.synthetic,
            }
        )

    @property
    def _present_year(self) -> int:
        """The first projected year that neither a nowcast nor a shock shows to be past."""
        later, shocks = self._settings.later, self._settings.shocks
        past = [each.years[-1] for each in (later, shocks) if each is not None]
        return int(np.clip(max(past, default=0) + 1, self.years[0], self.years[-1]))

    def select(self, *, sex: str | None = None, groups: Iterable[Label] | None = None) -> Projection:
        """The same paths for one sex, or for some groups. `fit` stays that of everybody.

        Parameters
        ----------
        sex : {"female", "male"}, optional
            The result has the plain labels of the groups.
        groups : iterable of labels, optional
            With both sexes, a plain group stands for that group of each.

        Returns
        -------
        Projection
            It shares its paths with this one.

        Raises
        ------
        SettingError
            If the projection has no such sex or group.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles("both").select(ages=range(70, 90), groups=["2", "9"])
        >>> pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1).select(sex="male").groups
        (2, 9)
        """
        places, _, sex = strata.select(self.groups, self._sex, sex, groups)
        labels = tuple(self.fit.data.groups[place] for place in self._places[places])
        return self._choosing(sex, labels)

    def _redrawn(self, **changes: Any) -> Projection:
        """The same models and selection with other settings, such as the seed."""
        members = self._averaged and {
            label: each._redrawn(**changes) for label, each in self._averaged.items()
        }
        return replace(self, _settings=replace(self._settings, **changes), _averaged=members)

    def _choosing(self, sex: str | None, labels: tuple[Label, ...] | None) -> Projection:
        selected = replace(self, _chosen_sex=sex, _chosen_labels=labels)
        vars(selected)["_members"] = self._members
        return selected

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

        Parameters
        ----------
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

        Returns
        -------
        MortalityBasis
            It can be valued, adjusted and exported.

        Raises
        ------
        SettingError
            If both a level and a path are given, a rate looks like a percentage, or a base table does not suit.

        Examples
        --------
        >>> import projmort as pm
        >>> data = pm.datasets.synthetic_deciles().select(ages=range(70, 90), groups=[2, 9])
        >>> pm.simulate(pm.fit(data, "m1"), horizon=5, paths=100, seed=1).basis(level=0.05).base_year
        2019
        """
        anchored = self._anchored
        origin, last = anchored.origin, anchored.last_year
        quantile, numbers = sampling.level_or_paths(level, path, self._path_numbers)
        self._check_closure(anchored.ages[-1])
        median = basis_rates.QuantileRates(anchored, 0.5, last)
        rates: DirectRates = (
            median if quantile == 0.5 else basis_rates.QuantileRates(anchored, quantile, last)
        )
        choices: dict[str, object] = {"level": quantile, "path": None}
        if numbers is not None:
            named = some(spans(numbers).split(", ")) if isinstance(path, Iterable) else int(numbers[0])
            rates, choices = ChosenPaths(anchored, numbers), {"level": None, "path": named}
        if long_term_rate is not None:
            rate = yearly_rate("long_term_rate", long_term_rate)
            convergence = basis_rates.USUAL_CONVERGENCE if convergence is None else convergence
            periods = basis_rates.convergence_periods(convergence, np.array(rates.ages))
            rates = basis_rates.ConvergingRates(rates, median, origin, rate, periods)
            convergence = dict(convergence) if isinstance(convergence, Mapping) else convergence
            choices |= {"long_term_rate": rate, "convergence": convergence}
        elif convergence is not None:
            raise SettingError("convergence is the time taken to reach a long_term_rate. Give that too.")
        if self._chosen_labels is not None:
            places = self._places
            rates = basis_rates.AdjustedRates(rates, places, np.ones(len(places)), np.zeros_like(places))
        tables = () if base is None else basis_rates.base_tables(base, self.groups, self._sex)
        if tables and base_year is None:
            base_year = basis_rates.year_of(tables)
        base_year = origin if base_year is None else self._year(base_year)
        if tables:
            rates = basis_rates.RebasedRates(rates, tables, base_year)
            choices["base"] = basis_rates.labels_of(tables)
            choices["synthetic"] = self.settings["synthetic"] or any(table.synthetic for table in tables)
        return MortalityBasis(
            groups=self.groups,
            years=self.years,
            base_year=base_year,
            settings={**self.settings, "base_year": base_year, **choices},
            path_numbers=numbers,
            _rates=rates,
            _first_year=self._known_years[0],
            _sex=self._sex,
        )

    @property
    def _known_years(self) -> range:
        return range(int(self.fit.data.years[0]), int(self.years[-1]) + 1)

    @property
    def _sex(self) -> str | None:
        return self._strata[2]

    def _check_closure(self, oldest: int) -> None:
        check_closure(len(self.ages), self._simulated.top_age, oldest)

    def __repr__(self) -> str:
        chosen, settings = self._settings, self.settings
        return (
            f"<Projection{' (synthetic data)' if settings['synthetic'] else ''}: "
            f"{settings.get('model_weights', settings['model'])}, "
            f"{len(self.groups)} group(s), years {spans(self.years)}, {chosen.paths:,} paths, seed {chosen.seed}, "
            f"{chosen.uncertainty} uncertainty, closure {settings['closure']}>"
        )


def _of_average(own: Mapping[str, Mapping[str, object]], weights: tuple[float, ...]) -> Mapping[str, object]:
    """The settings of the members as one. Where they differ, a setting lists their values in order."""
    settings: dict[str, object] = {}
    for name in dict.fromkeys(name for each in own.values() for name in each):
        values = [each.get(name) for each in own.values()]
        settings[name] = values[0] if values.count(values[0]) == len(values) else " / ".join(map(str, values))
    shares = (f"{label} {weight:.1%}" for label, weight in zip(own, weights, strict=True))
    about = {
        "model": f"average of {', '.join(own)}",
        "model_weights": ", ".join(shares),
        "converged": all(each["converged"] for each in own.values()),
        "synthetic": any(each["synthetic"] for each in own.values()),
    }
    return ReadOnly(settings | about)
