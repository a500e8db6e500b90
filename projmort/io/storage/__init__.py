"""`projmort.save` and `projmort.load`. docs/storage.md describes the format."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from projmort._advice import Message
from projmort._arrays import Floats
from projmort._stored import Stored
from projmort._threads import single_threaded_blas
from projmort._version import __version__
from projmort.errors import ConvergenceWarning, ProjectionWarning, SettingError, collected_warnings, warn
from projmort.fitting.bootstrap import Bootstrap
from projmort.fitting.result import Fit
from projmort.io.storage import archive
from projmort.io.storage.codec import Decoder, Encoder
from projmort.io.storage.migrations import migrate
from projmort.io.writing import PathLike, as_path
from projmort.valuation.measures import Measures

__all__ = ["load", "save"]

_SAMPLED_PATHS = 4
# Well above the rounding that differs between processors. The paths' normals are in single precision.
_DEVIANCE_TOLERANCE, _LOG_RATE_TOLERANCE = 1e-6, 1e-4


def save(obj: Stored, path: PathLike) -> None:
    """Write a result, with its data, to one file. The usual ending is `.projmort`.

    Parameters
    ----------
    obj : result
        A fit, projection, bootstrap, basis, scenario, life table, improvement scale, experience study or model, or
        a Li-Lee, Brass or frailty model. A projection is stored as its fit, settings and seed, so the file is small
        whatever the number of paths.
    path : str or path
        If the write fails, an earlier file of that name stays as it was.

    Raises
    ------
    SettingError
        If `obj` is something else, such as an outcome or a table.
    StorageError
        If the file cannot be written.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> fit = pm.fit(data, "lee-carter")
    >>> pm.save(fit, "fit.projmort")
    """
    if not isinstance(obj, Fit | Bootstrap) and not (isinstance(obj, Stored) and hasattr(obj, "settings")):
        raise SettingError(
            f"save takes a result such as a Fit, a Projection or a basis, and then the path; not {type(obj).__name__}. "
            "For an outcome, save its projection; for tables, see projmort.export."
        )
    target, encoder = as_path(path), Encoder()
    result = encoder.encode(obj)
    contents = {
        "synthetic": encoder.synthetic,
        "result": result,
        "deviances": encoder.encode([fit.deviance for fit in encoder.fits]),
        "sample": encoder.encode(_sample(obj), "sample") if isinstance(obj, Measures) else None,
    }
    archive.write(target, contents, encoder.arrays)


def load(path: PathLike) -> Any:
    """Read what `projmort.save` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : str or path
        The file, from this release or an earlier one.

    Returns
    -------
    result
        Of the kind that was saved. A projection draws its paths again from its seed.

    Raises
    ------
    StorageError
        If the file is missing, damaged, foreign or from a newer release.

    Warns
    -----
    ProjectionWarning
        If a projection's paths are not those that were saved.
    ConvergenceWarning
        If a fit in the file did not converge.

    Examples
    --------
    >>> import projmort as pm
    >>> data = pm.datasets.synthetic_deciles().select(ages=range(60, 90), groups=[2, 5, 9])
    >>> projection = pm.simulate(pm.fit(data, "lee-carter"), horizon=10, paths=200, seed=1)
    >>> pm.save(projection, "projection.projmort")
    >>> pm.load("projection.projmort").settings == projection.settings
    True
    """
    source = as_path(path)
    with archive.opened(source) as reader, np.errstate(all="ignore"):
        migrate(reader.manifest)
        decoder = Decoder(reader.array)
        decode = decoder.decode
        obj = decode(reader.manifest["result"])
        if not isinstance(obj, Stored):
            raise ValueError("it holds no fit, projection or other result")
        for fit, deviance in zip(decoder.fits, decode(reader.manifest["deviances"]), strict=True):
            if not math.isclose(
                fit.deviance, deviance, rel_tol=_DEVIANCE_TOLERANCE, abs_tol=_DEVIANCE_TOLERANCE
            ):
                raise ValueError(f"its fit has a deviance of {fit.deviance:,.2f}, but had {deviance:,.2f}")
        same = True
        if isinstance(obj, Measures):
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
    for fit in decoder.fits:
        if not fit.converged:
            warn(Message(f"The fit in {source} did not converge. ", fit.notes[-1]), ConvergenceWarning)
    return obj


@single_threaded_blas()
def _sample(projection: Measures) -> Floats:
    """A few log rates, with axes (group, year, age, path), that any change in the paths would disturb."""
    # What the simulator has to say about these settings was said when they were chosen.
    with collected_warnings():
        rates = projection._rates
        oldest = (
            rates.ages[-1]
            if len(projection.ages) > 1
            else getattr(getattr(projection, "_simulated", rates), "top_age", rates.ages[0])
        )
        ages = range(rates.ages[0], oldest + 1)
        rows = np.linspace(0, len(ages) - 1, 6).astype(np.int64)
        years = [range(year, year + 1) for year in projection.years[[0, -1]].tolist()]
        ends = (0, len(projection.groups) - 1)
        blocks = [next(rates.blocks(group, years[-1].start))[1] for group in ends]
        return np.array(
            [[each.log_rates(ages, y)[rows, 0, :_SAMPLED_PATHS] for y in years] for each in blocks]
        )
