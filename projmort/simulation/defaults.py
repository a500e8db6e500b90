"""The closure and priors that `simulate` takes unless told otherwise, as each release has had them."""

import math
from dataclasses import dataclass

from projmort._arrays import choice
from projmort.lifetable.closure import Closure, Kannisto, Tapered
from projmort.models.model import Model
from projmort.timeseries.priors import FIRST_PRIORS, USUAL_PRIORS, Priors


@dataclass(frozen=True)
class Defaults:
    """`half_life` is that of a group's departure from the common trend, where periods are random."""

    closure: Closure
    priors: Priors
    half_life: float
    exact_work: float


_BY_RELEASE = {
    "0.1": Defaults(Kannisto(), FIRST_PRIORS, 10.0, math.inf),
    # That much work is enough for eighty years with a changing drift.
    "0.2": Defaults(Tapered(), USUAL_PRIORS, 10.0, 1.1e8),
}


def defaults_for(release: str | None, model: Model) -> Defaults:
    """Those of a release. Without one, the latest; but the default model of an earlier release brings its own."""
    choice("defaults", release, [None, *_BY_RELEASE])
    if release is None:
        release = "0.1" if model.name.startswith("default-0.1") else "0.2"
    return _BY_RELEASE[release]
