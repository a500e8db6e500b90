"""Control of threads: BLAS is held to one, and independent array work is spread over the cores."""

import os
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sized
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

import scipy.linalg  # noqa: F401  SciPy's own BLAS must be loaded before the controller looks for it
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")

# Each thread holds its own working arrays, so more than this costs memory for little gain.
_MOST_THREADS = 4

_lock = threading.Lock()
_local = threading.local()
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
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_THREADS)


def thread_map(function: Callable[[_Item], _Result], items: Iterable[_Item]) -> list[_Result]:
    """In order. Items are taken one at a time as threads come free, and a call from within a thread starts no more."""
    alone = isinstance(items, Sized) and len(items) <= 1
    if alone or thread_count() == 1 or getattr(_local, "busy", False):
        with single_threaded_blas():
            return [function(item) for item in items]
    waiting, lock, stop = enumerate(items), threading.Lock(), threading.Event()
    results: dict[int, _Result] = {}

    @single_threaded_blas()
    def work() -> None:
        _local.busy = True
        try:
            while not stop.is_set():
                with lock:
                    taken = next(waiting, None)
                if taken is None:
                    break
                results[taken[0]] = function(taken[1])
        finally:
            # After an error or an interrupt the others finish only what they have begun.
            stop.set()
            _local.busy = False

    with single_threaded_blas(), ThreadPoolExecutor(thread_count() - 1) as pool:
        others = [pool.submit(work) for _ in range(thread_count() - 1)]
        work()
        for other in others:
            other.result()
    return [results[place] for place in range(len(results))]
