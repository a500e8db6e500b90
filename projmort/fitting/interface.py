"""All that other packages may use of a fit's arrays: `Fit._cells` and `Fit._effects`."""

from typing import Protocol

from projmort._arrays import Bools, Floats
from projmort.fitting.posterior import Posterior
from projmort.fitting.series import EffectSeries
from projmort.fitting.solver.design import Design, Vector
from projmort.fitting.solver.likelihood import Likelihood
from projmort.models.terms import Effect
from projmort.timeseries.variances import MarginalLikelihood, Prior


class FittedCells(Protocol):
    """Arrays with axes (group, year, age). The predictor leaves out the offset."""

    likelihood: Likelihood

    @property
    def predictor(self) -> Floats: ...
    @property
    def determined(self) -> Bools: ...
    @property
    def log_rates(self) -> Floats: ...
    @property
    def residuals(self) -> Floats: ...
    @property
    def leverage(self) -> Floats: ...


class FittedEffects(Protocol):
    """The coefficients under their constraints, laid out by `design`, with their errors and time series."""

    design: Design

    @property
    def coefficients(self) -> Floats: ...
    @property
    def constraints(self) -> int: ...
    @property
    def posterior(self) -> Posterior: ...
    @property
    def series(self) -> list[EffectSeries]: ...
    def estimated(self, effect: Effect) -> Bools: ...
    def random(self, vector: Vector) -> tuple[Prior, Floats, Floats]: ...
    def marginal(self, vector: Vector) -> MarginalLikelihood: ...
    def variance_along(self, series: EffectSeries, weights: Floats) -> Floats: ...
