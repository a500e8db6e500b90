"""`projmort.save` and `projmort.load`. docs/storage.md describes the format."""

from __future__ import annotations

import math

import numpy as np

from projmort._arrays import Floats
from projmort._threads import single_threaded_blas
from projmort._version import __version__
from projmort.errors import ConvergenceWarning, ProjectionWarning, SettingError, collected_warnings, warn
from projmort.fitting.bootstrap import Bootstrap
from projmort.fitting.result import Fit
from projmort.output._files import PathLike, as_path
from projmort.output.storage import archive
from projmort.output.storage.codec import Decoder, Encoder
from projmort.projection.result import Projection

__all__ = ["load", "save"]

Stored = Fit | Projection | Bootstrap

_SAMPLED_PATHS = 4
# Well above the rounding that differs between processors. The paths' normals are in single precision.
_DEVIANCE_TOLERANCE, _LOG_RATE_TOLERANCE = 1e-6, 1e-4


def save(obj: Stored, path: PathLike) -> None:
    """Write a fit, a projection or a bootstrap, with its data, to one file. The usual ending is `.projmort`.

    A projection is stored as its fit, settings and seed, so the file is small whatever the number of paths.
    If the write fails, an earlier file of that name stays as it was.
    """
    if not isinstance(obj, Stored):
        raise SettingError(
            f"save takes a Fit, a Projection or a Bootstrap, and then the path; not {type(obj).__name__}. "
            "For an outcome, save its projection; for tables, see projmort.export."
        )
    target, fit = as_path(path), _fit_of(obj)
    encoder = Encoder(fit)
    contents = {
        "synthetic": fit.data.synthetic,
        "result": encoder.encode(obj),
        "deviance": encoder.encode(fit.deviance),
        "sample": encoder.encode(_sample(obj), "sample") if isinstance(obj, Projection) else None,
    }
    archive.write(target, contents, encoder.arrays)


def load(path: PathLike) -> Stored:
    """Read what `projmort.save` wrote. Nothing in the file is run as code.

    A projection draws its paths again from its seed, and warns if they are not those that were saved.
    """
    source = as_path(path)
    with archive.opened(source) as reader, np.errstate(all="ignore"):
        decode = Decoder(reader.array).decode
        obj = decode(reader.manifest["result"])
        if not isinstance(obj, Stored):
            raise ValueError("it holds no fit, projection or bootstrap")
        fit, deviance = _fit_of(obj), decode(reader.manifest["deviance"])
        if not math.isclose(fit.deviance, deviance, rel_tol=_DEVIANCE_TOLERANCE, abs_tol=_DEVIANCE_TOLERANCE):
            raise ValueError(f"its fit has a deviance of {fit.deviance:,.2f}, but had {deviance:,.2f}")
        same = True
        if isinstance(obj, Projection):
            drawn, saved = _sample(obj), decode(reader.manifest["sample"])
            same = drawn.shape == saved.shape and np.allclose(
                drawn, saved, 0, _LOG_RATE_TOLERANCE, equal_nan=True
            )
    if not same:
        warn(
            f"This installation (projmort {__version__}, NumPy {np.__version__}) does not draw the paths that "
            f"were saved in {source} by projmort {reader.release}, so figures will differ from those made "
            "then. To repeat them exactly, use the releases that wrote the file.",
            ProjectionWarning,
        )
    if not fit.converged:
        warn(f"The fit in {source} did not converge. {fit.notes[-1]}", ConvergenceWarning)
    return obj


def _fit_of(obj: Stored) -> Fit:
    return obj if isinstance(obj, Fit) else obj.fit


@single_threaded_blas()
def _sample(projection: Projection) -> Floats:
    """A few log rates, with axes (group, year, age, path), that any change in the paths would disturb."""
    # What the simulator has to say about these settings was said when they were chosen.
    with collected_warnings():
        surface = projection._surface
        oldest = surface.last_age if len(projection.ages) > 1 else surface.top_age
        ages = range(surface.first_age, oldest + 1)
        rows = np.linspace(0, len(ages) - 1, 6).astype(np.int64)
        years = [range(year, year + 1) for year in projection.years[[0, -1]].tolist()]
        ends = (0, len(projection.groups) - 1)
        blocks = [next(surface.blocks(group, surface.last_year))[1] for group in ends]
        return np.array(
            [[each.log_rates(ages, y)[rows, 0, :_SAMPLED_PATHS] for y in years] for each in blocks]
        )
