"""From data to a projection: the flags and the steps that `run` and `basis` share."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import projmort as pm
from projmort.cli import values
from projmort.cli.options import ModelFlags, flag
from projmort.errors import ModelError, SettingError
from projmort.fitting.bootstrap import KINDS

_REFITS = 200


@dataclass(frozen=True, kw_only=True)
class FitFlags:
    """Which models to fit, and how much to simulate."""

    heading: ClassVar[str] = "Fit and simulation"
    model: Annotated[
        str | None, flag("NAMES", "Such as m14 or lee-carter; several are averaged.", "--model", "--models")
    ] = None
    model_weights: Annotated[str | None, flag("WEIGHTS", "Such as 0.6,0.4; by default equal.")] = None
    max_iterations: Annotated[int, flag("N", "The most that a fit may take.")] = 300
    allow_unconverged: Annotated[
        bool, flag(None, "Go on with a fit that did not converge.", "--allow-unconverged")
    ] = False
    horizon: Annotated[int, flag("YEARS", "The years to project.")] = 50
    paths: Annotated[int, flag("N", "The futures to simulate.")] = 10_000
    refits: Annotated[int, flag("N", "For semiparametric or residual uncertainty.")] = _REFITS
    workers: Annotated[int | None, flag("N", "Processes for refits; -1 is one for each core.")] = None

    def projection(
        self, data: pm.MortalityData, structure: ModelFlags, options: dict[str, Any]
    ) -> pm.Projection:
        """Of one model, or the average of several. `options` are those of `projmort.simulate`."""
        usual = "default-0.1" if options["defaults"] == "0.1" else "default"
        models = structure.models(values.items([self.model]) if self.model else [usual])
        shares, weights, kind = self._shares(list(models)), structure.weights(data), options["uncertainty"]
        if kind in KINDS and len(models) > 1 and self.refits != _REFITS:
            raise SettingError(f"Each model of an average has {_REFITS} refits. Leave --refits out.")
        if kind in KINDS and options["shock_years"]:
            # The refits must be of the fit that is projected, which gives these years no weight.
            weights = (weights or {}) | {year: 0.0 for year in options["shock_years"] if year in data.years}
        fits = {
            name: self._fit(data, model, weights or None, structure.clip) for name, model in models.items()
        }
        options = {**options, "horizon": self.horizon, "paths": self.paths}
        if len(fits) > 1:
            return pm.simulate(fits, weights=shares, **options)
        (fit,) = fits.values()
        if kind in KINDS:
            options["uncertainty"] = pm.bootstrap(
                fit, kind=kind, refits=self.refits, seed=options["seed"], workers=self.workers
            )
        return pm.simulate(fit, **options)

    def _fit(
        self,
        data: pm.MortalityData,
        model: pm.Model | str | None,
        weights: dict[int, float] | None,
        clip: int,
    ) -> pm.Fit:
        fit = pm.fit(data, model, weights=weights, clip=clip, max_iterations=self.max_iterations)
        if not (fit.converged or self.allow_unconverged):
            raise ModelError(fit.notes[-1], " Nothing was written; --allow-unconverged goes on regardless.")
        return fit

    def _shares(self, names: list[str]) -> list[float] | None:
        if self.model_weights is None:
            return None
        weights = [values.number("--model-weights", each) for each in values.items([self.model_weights])]
        if len(names) < 2 or len(weights) != len(names):
            raise SettingError(
                "--model-weights takes a weight for each of several models, as in --model default,plat "
                "--model-weights 0.6,0.4."
            )
        return weights
