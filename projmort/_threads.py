"""Control of threads: BLAS is held to one, and independent array work is spread over the cores."""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before the controller looks for it
from threadpoolctl import ThreadpoolController

from projmort.errors import SettingError

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

_SWITCH = "PROJMORT_THREADS"
# A group in hand holds its paths, so further cores share the blocks of these groups and take no more.
_MOST_GROUPS = 4

_lock = threading.Lock()
# The threads now inside the limit, what the first of them found, and the libraries whose limit is one thread's own.
_inside: set[int] = set()
_found_by_first: dict[Any, int] = {}
_per_thread: set[Any] = set()


@cache
def _controller() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _set(limits: Mapping[Any, int]) -> None:
    for library, limit in limits.items():
        library.set_num_threads(limit)
    # From threadpoolctl 3.8 the thread that sets a limit has the sole right to, until it leaves such a block.
    with _controller().limit():
        pass


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """The matrices here are small, so BLAS threads only wait on each other and change the rounding.

    A process-wide limit is put back by the last thread to leave, and a thread's own limit by that thread.
    """
    thread = threading.get_ident()
    if thread in _inside:
        yield
        return
    with _lock:
        found = {library: library.num_threads for library in _controller().lib_controllers}
        if _inside:
            _per_thread.update(library for library, limit in found.items() if limit != 1)
        else:
            _found_by_first.update(found)
        _inside.add(thread)
    try:
        with _lock:
            _set(dict.fromkeys(found, 1))
        yield
    finally:
        with _lock:
            _inside.remove(thread)
            _set(({} if _inside else _found_by_first) | {library: found[library] for library in _per_thread})


def thread_count() -> int:
    """One for each core that the process may use, unless the environment says otherwise."""
    if chosen := os.environ.get(_SWITCH):
        if not chosen.isdecimal() or not int(chosen):
            raise SettingError(f"The environment variable {_SWITCH} must be 1 or more, not {chosen!r}.")
        return int(chosen)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def groups_at_once() -> int:
    return min(max(thread_count(), 2), _MOST_GROUPS)


def release_memory() -> None:
    """glibc keeps what a thread has freed for that thread alone, where later work cannot use it."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).malloc_trim(0)


class _Helpers:
    """Counts the threads at work beside their callers, so that nested maps together use each core once."""

    def __init__(self) -> None:
        self._lock, self._busy = threading.Lock(), 0

    def take(self, wanted: int) -> int:
        cores = thread_count()
        with self._lock:
            taken = max(0, min(wanted, cores - 1 - self._busy))
            self._busy += taken
        return taken

    def change(self, number: int) -> None:
        with self._lock:
            self._busy += number


_helpers = _Helpers()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=partial(_Helpers.__init__, _helpers))


def thread_map(
    function: Callable[[_Item], _Result], items: Iterable[_Item], *, light: bool = False
) -> list[_Result]:
    """In order. Items are taken one at a time as threads come free, and a nested call uses the cores that are idle.

    Only `light` items, which hold little memory, go to more than a few threads at once.
    """
    most = thread_count() if light else _MOST_GROUPS
    helpers = _helpers.take((min(most, len(items)) if isinstance(items, Sized) else most) - 1)
    if not helpers:
        with single_threaded_blas():
            return [function(item) for item in items]
    waiting, lock, stop = enumerate(items), threading.Lock(), threading.Event()
    results: dict[int, _Result] = {}

    def work() -> None:
        try:
            with single_threaded_blas():
                while not stop.is_set():
                    with lock:
                        taken = next(waiting, None)
                    if taken is None:
                        break
                    results[taken[0]] = function(taken[1])
        finally:
            # After an error or an interrupt the others finish only what they have begun.
            stop.set()
            # The caller too gives up its core, while it waits for the others.
            _helpers.change(-1)

    try:
        with single_threaded_blas(), ThreadPoolExecutor(helpers) as pool:
            others = [pool.submit(work) for _ in range(helpers)]
            work()
            for other in others:
                other.result()
    finally:
        _helpers.change(1)
    return [results[place] for place in range(len(results))]
