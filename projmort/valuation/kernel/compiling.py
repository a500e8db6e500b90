"""How the loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# A multiplication may fuse with an addition, but nothing is reordered, and NaN keeps its meaning. The loops allocate
# nothing, so they need not count references to arrays, which would cost as much as the arithmetic.
_OPTIONS: dict[str, Any] = {"fastmath": {"contract"}, "error_model": "numpy", "_nrt": False}


def compiled(function: _Function) -> _Function:
    """For a function that Python calls. It is compiled on first use, and releases the interpreter's lock."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:
        # Neither the package's folder nor the user's cache can be written to, so each process compiles for itself.
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """For a part of such a function. Keep both in one file, for Numba's cache watches only that file."""
    options: dict[str, Any] = _OPTIONS | {
        "forceinline": True,
        "no_cpython_wrapper": True,
        "no_cfunc_wrapper": True,
    }
    return cast(_Function, numba.njit(**options)(function))
