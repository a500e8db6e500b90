"""Effects and terms: the parts from which every model is declared."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np

from projmort._arrays import Floats, Ints, choice, spans
from projmort._stored import Stored
from projmort.errors import ModelError
from projmort.timeseries.process import AR1, ARI, INDEPENDENT, RANDOM_WALK, SMOOTH, Process

Axis = Literal["age", "year", "cohort"]
AgeCovariate = Literal["linear", "quadratic", "young", "taper"]
YearCovariate = Literal["linear", "elapsed"]

_SUBSCRIPTS = {"age": "x", "year": "t", "cohort": "c", None: ""}
_COVARIATE_SYMBOLS = {
    "linear": "x'",
    "quadratic": "(x'^2 - mean x'^2)",
    "young": "max(-x', 0)",
    "taper": "w(x)",
}
_YEAR_SYMBOLS = {"linear": "t'", "elapsed": "(t - t1)"}


@dataclass(frozen=True)
class Effect(Stored):
    """A vector of coefficients along one `axis`, or a single coefficient if the axis is None.

    Parameters
    ----------
    name : str
        Its key in `Fit.effects`.
    axis : {"age", "year", "cohort"}, optional
        What it varies along.
    by_group : bool
        Each group has its own. If random, that is a common vector plus a deviation for each group.
    by_sex : bool
        In data of both sexes, each sex has its own. If random, that is a common vector plus a deviation for the sex;
        with `by_group`, plus one for the group and one for the pair.
    random : bool
        `process` is the vector's prior. A fixed effect of year or cohort is only extrapolated by it.
    process : Process, optional
        By default the usual one for the axis.
    group_process, sex_process : Process, optional
        The deviations' own processes; by default `process`. On a fixed effect they make the deviations random about
        a fixed common vector.
    pair_process : Process, optional
        That of one sex's deviation within one group. By default the groups'.
    zero_trend : bool
        Holds the vector's linear trend at zero: a restriction on the model, not only a normalisation.
    cumulative : bool
        The vector is a running sum, and is reported as its yearly steps.

    Raises
    ------
    ModelError
        If the options do not suit the axis.

    Examples
    --------
    >>> import projmort as pm
    >>> print(pm.Effect("cohort", "cohort", by_group=True, by_sex=False, random=True))
    cohort[c,i]
    """

    name: str
    axis: Axis | None = None
    _: KW_ONLY
    by_group: bool = False
    by_sex: bool = True
    random: bool = False
    process: Process | None = None
    group_process: Process | None = None
    sex_process: Process | None = None
    pair_process: Process | None = None
    zero_trend: bool = False
    cumulative: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.name, str) or not self.name:
            raise ModelError(f"An effect's name must be text, not {self.name!r}.")
        choice("axis", self.axis, _SUBSCRIPTS)
        for process in (self.process, self.group_process, self.sex_process, self.pair_process):
            if not isinstance(process, Process | None):
                raise ModelError(f"The process of {self.name!r} must be a projmort.Process, not {process!r}.")
            if process is not None and self.in_time and process.differences > 1:
                raise ModelError(
                    f"{self.name!r} is extrapolated, so its process takes one difference at most."
                )
        if self.axis is None and (self.zero_trend or self.cumulative):
            raise ModelError(f"{self.name!r} has no axis, so it has no trend and no running sum.")

    @property
    def in_time(self) -> bool:
        """Whether a projection needs new values of it."""
        return self.axis in ("year", "cohort")

    @property
    def dynamics(self) -> Process:
        """`process`, or the usual one for the axis."""
        if self.process is not None:
            return self.process
        if self.axis == "year":
            return ARI if self.random else RANDOM_WALK
        if self.axis == "cohort":
            return AR1 if self.random else ARI
        return SMOOTH if self.axis == "age" else INDEPENDENT

    @property
    def group_dynamics(self) -> Process:
        return self.group_process or self.dynamics

    def _part(self, *, by_group: bool, contrast: bool) -> tuple[str, Process]:
        """The name and process of the common part, or of the deviations for group, for sex or for the pair."""
        if not contrast:
            return (f"{self.name}_group", self.group_dynamics) if by_group else (self.name, self.dynamics)
        if not by_group:
            return f"{self.name}_sex", self.sex_process or self.dynamics
        return f"{self.name}_pair", self.pair_process or self.group_dynamics

    @property
    def pooled(self) -> bool:
        """Whether the groups' vectors are random deviations from a common one."""
        return self.by_group and (self.random or self.group_process is not None)

    def __str__(self) -> str:
        indices = ",".join(filter(None, [_SUBSCRIPTS[self.axis], "i" if self.by_group else ""]))
        symbol = f"{self.name}[{indices}]" if indices else self.name
        return f"sum({symbol})" if self.cumulative else symbol


@dataclass(frozen=True)
class Term(Stored):
    """`scale` times known covariates times an effect; or an estimated `loading` of age times an effect.

    Parameters
    ----------
    effect
        The `Effect` that is estimated.
    loading
        An `Effect` of age that multiplies it.
    by_age
        "linear" is age less its mean, x'; "quadratic" is x'^2 less its mean; "young" is max(-x', 0).
        "taper" is w(x) = 1 / (1 + exp((x - 88.8) / 6)): how the differences between years and populations die away
        at old ages. It is 1 if the ages stop short of 80. A mapping from age to value gives any other.
    by_year
        "linear" is year less its mean; "elapsed" is the years since the first.
        A mapping from year to value gives any other, which is zero in the years that it leaves out.
    scale
        A constant factor.
    since_start
        The effect's value in the first year, at the same age, is taken off.

    Examples
    --------
    >>> import projmort as pm
    >>> slope = pm.Term(pm.Effect("slope", "year"), by_age="linear")
    >>> pm.Model([pm.Term(pm.Effect("age", "age")), slope]).formula
    "log m = age[x] + x' slope[t]"
    """

    effect: Effect
    _: KW_ONLY
    loading: Effect | None = None
    by_age: AgeCovariate | Mapping[int, float] | Iterable[tuple[int, float]] | None = None
    by_year: YearCovariate | Mapping[int, float] | Iterable[tuple[int, float]] | None = None
    scale: float = 1.0
    since_start: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.effect, Effect) or not isinstance(self.loading, Effect | None):
            raise ModelError("A term's effect and loading are each a projmort.Effect.")
        if isinstance(self.by_age, str | None):
            choice("by_age", self.by_age, [None, *_COVARIATE_SYMBOLS])
        else:
            object.__setattr__(self, "by_age", _table("age", self.by_age))
        if isinstance(self.by_year, str | None):
            choice("by_year", self.by_year, [None, *_YEAR_SYMBOLS])
        else:
            object.__setattr__(self, "by_year", _table("year", self.by_year))
        name = self.effect.name
        if not isinstance(self.scale, int | float) or not np.isfinite(self.scale) or self.scale == 0:
            raise ModelError(f"The scale of {name!r} must be a number other than zero.")
        if self.by_year and self.effect.in_time:
            raise ModelError(f"{name!r} already changes with time, so it cannot take by_year.")
        if self.since_start and not self.effect.in_time:
            raise ModelError(f"{name!r} does not change with time, so it cannot take since_start.")
        if self.loading is None:
            return
        if self.loading.in_time or not self.effect.in_time:
            raise ModelError(
                f"A product needs a loading of age and an effect of year or cohort: see {name!r}."
            )
        loading = self.loading
        if (
            loading.random
            or loading.pooled
            or loading.sex_process
            or loading.zero_trend
            or loading.cumulative
        ):
            raise ModelError(f"The loading {self.loading.name!r} must be a plain fixed effect.")
        if self.by_age is not None or self.since_start or self.scale != 1:
            raise ModelError(f"{name!r} has a loading, so it takes no by_age, scale or since_start.")

    @property
    def effects(self) -> tuple[Effect, ...]:
        return (self.effect,) if self.loading is None else (self.effect, self.loading)

    def age_profile(self, ages: Ints, middles: Floats) -> Floats:
        """The known multiplier at each age; `middles` differ from `ages` only for bands."""
        centred = middles - middles.mean()
        if self.by_age is None:
            values = np.ones(len(ages))
        elif isinstance(self.by_age, str):
            values = {
                "linear": centred,
                "quadratic": centred**2 - np.mean(centred**2),
                "young": np.maximum(-centred, 0.0),
                "taper": 1 / (1 + np.exp((middles - 88.8) / 6)) if middles[-1] >= 80 else np.ones(len(ages)),
            }[self.by_age]
        else:
            table = dict(self.by_age)
            if absent := [age for age in ages.tolist() if age not in table]:
                raise ModelError(f"by_age of {self.effect.name!r} has no value for ages {spans(absent)}.")
            values = np.array([table[age] for age in ages.tolist()])
        return self.scale * values

    def year_profile(self, years: Ints, fitted_years: Ints) -> Floats:
        if self.by_year is None:
            return np.ones(len(years))
        if not isinstance(self.by_year, str):
            table = dict(self.by_year)
            return np.array([table.get(year, 0.0) for year in years.tolist()])
        return years.astype(np.float64) - float(
            fitted_years.mean() if self.by_year == "linear" else fitted_years[0]
        )

    def __str__(self) -> str:
        by_age = _COVARIATE_SYMBOLS[self.by_age] if isinstance(self.by_age, str) else self.by_age and "f(x)"
        factors = [
            f"{abs(self.scale):g}" if abs(self.scale) != 1 else None,
            self.loading,
            by_age,
            self.effect,
            _YEAR_SYMBOLS[self.by_year] if isinstance(self.by_year, str) else self.by_year and "g(t)",
        ]
        return ("- " if self.scale < 0 else "+ ") + " ".join(str(factor) for factor in factors if factor)


def _table(
    axis: str, values: Mapping[int, float] | Iterable[tuple[int, float]]
) -> tuple[tuple[int, float], ...]:
    try:
        table = tuple(sorted((int(key), float(value)) for key, value in dict(values).items()))
    except (TypeError, ValueError) as error:
        raise ModelError(
            f"by_{axis} must be a covariate's name or a mapping from {axis} to number."
        ) from error
    if not table or not np.isfinite([value for _, value in table]).all():
        raise ModelError(f"by_{axis} must give a finite number for each {axis}.")
    return table
