"""The report's slow parts, made on several cores.

Drawing holds Python's lock, so threads do not help, and a fresh process would spend longer on its imports than on
drawing. A forked one starts at once with the results in hand. Only Linux forks safely, so elsewhere the parts are
made one after another.
"""

from __future__ import annotations

import os
import pickle
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from typing import BinaryIO, TypeVar

from projmort._threads import thread_count

_Result = TypeVar("_Result")
_Done = dict[int, tuple[_Result, list[Warning]]]

# A task's number is one byte in a pipe, from which each process takes the next.
_MOST_TASKS = 256


def results_of(tasks: Sequence[Callable[[], _Result]]) -> list[_Result]:
    """Each task's result, in order, and its warnings too. A task that a worker failed at is done again here."""
    workers = min(thread_count(), len(tasks)) - 1
    done: _Done[_Result] = {}
    if workers > 0 and sys.platform == "linux" and threading.active_count() == 1:
        done = _shared(tasks[:_MOST_TASKS], workers)
    results = []
    for number, task in enumerate(tasks):
        result, raised = done.get(number) or (task(), [])
        results.append(result)
        for warning in raised:
            warnings.warn(warning, stacklevel=2)
    return results


def _shared(tasks: Sequence[Callable[[], _Result]], workers: int) -> _Done[_Result]:
    with ExitStack() as stack:
        waiting, feed = os.pipe()
        stack.callback(os.close, waiting)
        os.write(feed, bytes(range(len(tasks))))
        os.close(feed)

        def work() -> _Done[_Result]:
            done: _Done[_Result] = {}
            while number := os.read(waiting, 1):
                with warnings.catch_warnings(record=True) as caught:
                    result = tasks[number[0]]()
                done[number[0]] = (
                    result,
                    [each.message for each in caught if isinstance(each.message, Warning)],
                )
            return done

        answers = []
        with suppress(OSError):
            for _ in range(workers):
                answers.append(_forked(work, stack))
        done = work()
        for answer in answers:
            with suppress(EOFError, pickle.UnpicklingError):
                done |= pickle.load(answer)
        return done


def _forked(work: Callable[[], object], stack: ExitStack) -> BinaryIO:
    """The pipe on which a new process answers. The process ends with `stack`, at the latest."""
    reading, writing = os.pipe()
    answer = stack.enter_context(os.fdopen(reading, "rb"))
    with os.fdopen(writing, "wb") as sink, warnings.catch_warnings():
        # Python warns of the threads of BLAS, which are idle here and are made again after a fork.
        warnings.filterwarnings("ignore", ".*multi-threaded.*fork", DeprecationWarning)
        if not (process := os.fork()):
            try:
                answer.close()
                pickle.dump(work(), sink)
                sink.flush()
            finally:
                os._exit(0)
    stack.callback(_end, process)
    return answer


def _end(process: int) -> None:
    with suppress(ProcessLookupError, ChildProcessError):
        os.kill(process, signal.SIGKILL)
        os.waitpid(process, 0)
