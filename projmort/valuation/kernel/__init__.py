"""Loops compiled by Numba, and the choice between them and NumPy. Only this module may be imported up front."""

import os
import sys
from functools import cache

from projmort.errors import SettingError

_SWITCH = "PROJMORT_KERNEL"
# NumPy values this many cells in the time that it takes to load Numba and the compiled code.
_LEAST_CELLS = 20_000_000


@cache
def _missing() -> str | None:
    """Why nothing can be compiled, if so."""
    try:
        import numba
    except (ImportError, OSError) as error:
        return str(error)
    return "NUMBA_DISABLE_JIT is set" if vars(numba.config)["DISABLE_JIT"] else None


def pays_for(cells: int) -> bool:
    """Whether a job of this size takes the compiled route. What ran before has no say, so results repeat exactly."""
    route = os.environ.get(_SWITCH) or "auto"
    if route not in ("auto", "numba", "numpy"):
        raise SettingError(f"The environment variable {_SWITCH} must be auto, numba or numpy, not {route!r}.")
    if route == "numba" and _missing():
        raise SettingError(f"{_SWITCH} is numba, but Numba cannot be used: {_missing()}. Unset {_SWITCH}.")
    return route == "numba" or (route == "auto" and cells >= _LEAST_CELLS and not _missing())


def at_hand() -> bool:
    """Whether a large job has loaded Numba. It may decide only between routes that agree to the last bit."""
    return pays_for(_LEAST_CELLS if f"{__name__}.life_table" in sys.modules else 0)
