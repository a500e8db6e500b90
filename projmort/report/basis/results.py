"""What `projmort basis` works out: the bases, their comparison and their sensitivities."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import pandas as pd

from projmort import bases
from projmort._advice import Argument, Message
from projmort._arrays import Label, choice
from projmort.data.mortality_data import MortalityData
from projmort.errors import DataWarning, ProjmortError, SettingError, collected_warnings, warn
from projmort.lifetable.scale import ImprovementScale
from projmort.report.output import Invocation
from projmort.simulation.result import Projection
from projmort.valuation.basis import MortalityBasis
from projmort.valuation.basis_rates import Tables, for_each_group, year_of

METHODS = {"best-estimate": "Best estimate", "cmi-style": "CMI-style", "scale": "Published scale"}
_UNCONVERGED, _PREVIOUS = "Best estimate, own trend", "Previous"
# For the CMI-style basis that is only there to be compared with, if no long-term rate is chosen.
_USUAL_RATE = 0.015
_RATE_STEPS, _SMOOTHING_STEPS = (-0.01, -0.005, 0.005, 0.01), (-1.0, -0.5, 0.5, 1.0)


@dataclass(frozen=True, kw_only=True)
class Request:
    """`cmi` holds further options of `cmi_style`, and `adjustments` those of `MortalityBasis.adjusted`."""

    method: str
    long_term_rate: float | None
    smoothing: float
    cmi: Mapping[str, Any]
    base: Tables | None
    base_year: int | None
    scale: ImprovementScale | Mapping[Label, ImprovementScale] | None
    adjustments: Mapping[str, Any]
    previous: MortalityBasis | None
    ages: Sequence[int]
    year: int | None
    interest: float

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        if self.method == "cmi-style" and self.long_term_rate is None:
            raise SettingError("A CMI-style basis needs your choice of ", Argument("long_term_rate"), ".")
        if self.method == "scale" and self.scale is None:
            raise SettingError("Give the published scale with ", Argument("scale"), ".")
        if self.scale is not None and self.base is None:
            raise SettingError("A scale needs a table to improve. Give it with ", Argument("base"), ".")
        if self.previous is not None and not isinstance(self.previous, MortalityBasis):
            raise SettingError(f"The previous basis is a saved {type(self.previous).__name__}, and no basis.")


class Job:
    def __init__(
        self, data: MortalityData, projection: Projection, request: Request, invocation: Invocation
    ) -> None:
        self.data, self.projection, self.request, self.invocation = data, projection, request, invocation
        self.name, self.year = METHODS[request.method], request.year or projection._present_year
        self._where: dict[str, Any] = {"ages": request.ages, "year": self.year, "interest": request.interest}
        self._rate = _USUAL_RATE if request.long_term_rate is None else request.long_term_rate
        makers = {"best-estimate": self._best_estimate, "cmi-style": self._cmi_style, "scale": self._scaled}
        self.chosen = makers.pop(request.method)(request.long_term_rate)
        self.bases = {self.name: self.chosen}
        others = {METHODS[method]: partial(make, request.long_term_rate) for method, make in makers.items()}
        if request.scale is None:
            del others[METHODS["scale"]]
        if request.long_term_rate is not None:
            others[_UNCONVERGED] = partial(self._best_estimate, None)
        for name, make in others.items():
            if (made := _unless_refused(f"The basis {name!r}", make)) is not None:
                self.bases[name] = made
        if request.previous is not None:
            self.bases[_PREVIOUS] = request.previous

    def _best_estimate(self, rate: float | None) -> MortalityBasis:
        request = self.request
        made = bases.best_estimate(
            self.projection, long_term_rate=rate, base=request.base, base_year=request.base_year
        )
        return made.adjusted(**request.adjustments)

    def _cmi_style(self, rate: float | None, step: float = 0.0) -> MortalityBasis:
        request = self.request
        return bases.cmi_style(
            self.data,
            long_term_rate=self._rate if rate is None else rate,
            smoothing=request.smoothing + step,
            base=request.base,
            base_year=request.base_year,
            horizon=len(self.projection.years),
            **request.cmi,
        ).adjusted(**request.adjustments)

    def _scaled(self, _: float | None) -> MortalityBasis:
        request, groups = self.request, self.projection.groups
        assert request.base is not None and request.scale is not None
        tables = dict(zip(groups, for_each_group("base", request.base, groups, self.data.sex), strict=True))
        year = year_of(list(tables.values())) if request.base_year is None else request.base_year
        horizon = int(self.projection.years[-1]) - year
        return bases.from_scale(tables, request.scale, base_year=year, horizon=horizon).adjusted(
            **request.adjustments
        )

    @cached_property
    def comparison(self) -> pd.DataFrame:
        return bases.compare(self.bases, self.projection, **self._where)

    @cached_property
    def sensitivities(self) -> pd.DataFrame:
        """By basis, parameter and value: the values, and the annuity's change from that at the central value."""
        rate, smoothing = self._rate, self.request.smoothing
        grids: dict[tuple[str, str], tuple[float, Sequence[float], Callable[[float], MortalityBasis]]] = {
            ("Best estimate", "long-term rate"): (
                rate,
                _RATE_STEPS,
                lambda by: self._best_estimate(rate + by),
            ),
            ("CMI-style", "long-term rate"): (rate, _RATE_STEPS, lambda by: self._cmi_style(rate + by)),
            ("CMI-style", "smoothing"): (smoothing, _SMOOTHING_STEPS, partial(self._cmi_style, rate)),
        }
        frames = {}
        # The bases themselves have given these warnings.
        with collected_warnings():
            for (name, parameter), (centre, steps, make) in grids.items():
                made = {step: _unless_refused(name, partial(make, step)) for step in sorted([0.0, *steps])}
                tables = {
                    step: bases.compare({name: each}, **self._where) for step, each in made.items() if each
                }
                for step, table in tables.items() if 0.0 in tables else ():
                    change = table["annuity"] / tables[0.0]["annuity"] - 1
                    frames[parameter, name, round(centre + step, 10)] = table.assign(
                        annuity_change=change
                    ).loc[name]
        return pd.concat(frames, names=["parameter", "basis", "value"]) if frames else pd.DataFrame()

    @cached_property
    def implied(self) -> pd.DataFrame | None:
        """The CMI-style parameters whose improvements give the same annuity as the projection's median."""
        if (basis := self.bases.get("CMI-style")) is None:
            return None
        age, interest = self.request.ages[0], self.request.interest
        find = partial(
            bases.implied, basis, self.projection, age=age, year=self.year, interest=interest, rebase=True
        )
        return pd.concat([find("long_term_rate"), find("initial_addition")], axis=1)

    @cached_property
    def change(self) -> pd.DataFrame | None:
        previous = self.request.previous
        return None if previous is None else bases.analysis_of_change(previous, self.chosen, **self._where)

    @property
    def settings(self) -> dict[str, object]:
        own = {
            **self.chosen.settings,
            "sex": self.data.sex,
            "valuation_year": self.year,
            "interest": self.request.interest,
        }
        theirs = {
            f"projection_{name}": value
            for name, value in self.projection.settings.items()
            if own.get(name) != value
        }
        return {name: value for name, value in (own | theirs).items() if value is not None}


def _unless_refused(what: str, make: Callable[[], MortalityBasis]) -> MortalityBasis | None:
    try:
        return make()
    except ProjmortError as error:
        warn(Message(f"{what} is left out. ", error), DataWarning)
        return None
