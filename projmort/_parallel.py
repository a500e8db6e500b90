"""Independent refits, spread by joblib over processes or over whatever backend the user has chosen."""

import sys
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import TypeVar

from projmort.errors import ProjmortWarning, SettingError, collected_warnings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Work shorter than this shows no bar.
_PATIENCE_SECONDS = 1.0


def _recorded(function: Callable[[_Item], _Result], item: _Item) -> tuple[_Result, list[ProjmortWarning]]:
    with collected_warnings() as caught:
        return function(item), caught


def parallel_map(
    function: Callable[[_Item], _Result], items: Sequence[_Item], workers: int | None, what: str
) -> list[tuple[_Result, list[ProjmortWarning]]]:
    """Each item's result, in order, with the package's warnings that it raised.

    `workers=None` follows `joblib.parallel_config`, and is one worker outside it; -1 is one for each core.
    """
    import joblib
    from tqdm.auto import tqdm

    if workers is not None and (
        isinstance(workers, bool) or not isinstance(workers, Integral) or workers == 0
    ):
        raise SettingError(
            f"workers must be a number of processes, or -1 for one on each core, not {workers!r}."
        )
    # The multiprocessing backend gives nothing back until all is done, so it shows no progress.
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    results = joblib.Parallel(workers, return_as="generator" if streams else "list")(
        joblib.delayed(_recorded)(function, item) for item in items
    )
    return list(tqdm(results, what, len(items), leave=False, disable=_no_bar(), delay=_PATIENCE_SECONDS))


def _no_bar() -> bool:
    return not (sys.stderr is not None and sys.stderr.isatty()) and "ipykernel" not in sys.modules
