"""The same projection under another model, for setting the models' capitals side by side."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from projmort.fitting.fitter import fit
from projmort.simulation.result import Projection
from projmort.simulation.simulator import simulate


def with_model(projection: Projection, name: str) -> Projection:
    """The named model on the same cells, with the same reference, shock years, closure, look-back, seed and paths.

    The half-lives and the changing drift are the model's own defaults.
    """
    own, settings = projection.fit, projection._settings
    data, shocks = own.data, settings.shocks
    options: dict[str, Any] = {"reference": settings.later or settings.reference}
    if shocks is not None:
        # The fit's exposures hold what lasts of the excess, which the other model must find for itself.
        lasting = shocks.excess * ~np.isin(data.years, shocks.years)[:, None]
        data = replace(data, exposure=data.exposure * np.exp(-lasting))
        options |= {"shock_years": shocks.years.tolist(), "shock_half_life": shocks.half_life}
    other = fit(data, None if name == "default" else name, weights=own.weights)
    other = replace(other, _open_interval=own._open_interval, _named_years=own._named_years)
    kept = ("horizon", "paths", "seed", "jump_off", "closure", "lookback")
    options |= {each: getattr(settings, each) for each in kept}
    options["uncertainty"] = settings.uncertainty if settings.replicates is None else "full"
    made = simulate(other, nowcast=settings.later is not None, **options)
    return replace(made, _chosen_sex=projection._chosen_sex, _chosen_labels=projection._chosen_labels)
