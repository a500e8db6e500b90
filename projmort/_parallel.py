"""Refits and pieces of outcomes, spread by joblib over processes or over whatever backend the user has chosen."""

import pickle
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from numbers import Integral
from typing import Any, TypeVar

from projmort._threads import groups_at_once, single_threaded_blas, thread_count
from projmort.errors import ProjmortWarning, SettingError, collected_warnings

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Work shorter than this shows no bar.
_PATIENCE_SECONDS = 1.0


def _recorded(function: Callable[[_Item], _Result], item: _Item) -> tuple[_Result, list[ProjmortWarning]]:
    with collected_warnings() as caught:
        return function(item), caught


def parallel_map(
    function: Callable[[_Item], _Result],
    items: Sequence[_Item],
    workers: int | None,
    what: str,
    *,
    threads: bool = False,
) -> list[tuple[_Result, list[ProjmortWarning]]]:
    """Each item's result, in order, with the package's warnings that it raised.

    `workers=None` follows `joblib.parallel_config`, and is one worker outside it; -1 is one for each core. Work that is
    mostly linear algebra can take `threads` in place of that one worker.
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
    backend = None
    if threads and workers is None and not cluster_is_chosen() and joblib.effective_n_jobs(None) == 1:
        workers, backend, streams = min(thread_count(), groups_at_once()), "threading", True
    results = joblib.Parallel(workers, backend, return_as="generator" if streams else "list")(
        joblib.delayed(_recorded)(function, item) for item in items
    )
    return list(tqdm(results, what, len(items), leave=False, disable=_no_bar(), delay=_PATIENCE_SECONDS))


def cluster_is_chosen() -> bool:
    """Whether `joblib.parallel_config` names another package's backend, such as Dask's, and this is no task of it."""
    if (joblib := sys.modules.get("joblib")) is None or not hasattr(joblib, "parallel_config"):
        return False
    backend = joblib.parallel.get_active_backend()[0]
    return type(backend).__module__ != "joblib._parallel_backends" and not backend.nesting_level


def cluster_map(function: Callable[[_Item], _Result], items: Sequence[_Item]) -> Iterator[_Result]:
    """In order, and only a few for each worker at a time, so that large results do not pile up."""
    import joblib

    pickled, step = pickle.dumps(function), 4 * joblib.effective_n_jobs(-1)
    with joblib.Parallel(-1, batch_size=1) as parallel:
        for first in range(0, len(items), step):
            yield from parallel(joblib.delayed(_call)(pickled, item) for item in items[first : first + step])


def _call(pickled: bytes, item: object) -> Any:
    # What there is to say of a projection was said when it was made.
    with collected_warnings(), single_threaded_blas():
        return _unpickled(pickled)(item)


@lru_cache(maxsize=1)
def _unpickled(pickled: bytes) -> Any:
    """A worker keeps the last function, and with it the paths that it has drawn."""
    return pickle.loads(pickled)


def _no_bar() -> bool:
    return not (sys.stderr is not None and sys.stderr.isatty()) and "ipykernel" not in sys.modules
