"""A program that calls projmort finds its own state as it left it."""

import threading

import joblib
import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

import projmort as pm
from projmort._threads import single_threaded_blas, thread_map
from tests import known


def blas_threads(_=None):
    return {each["num_threads"] for each in threadpool_info() if each["user_api"] == "blas"}


def test_the_blas_limit_ends_with_the_last_of_overlapping_calls():
    entered, leave, inside = threading.Event(), threading.Event(), []

    def other():
        with single_threaded_blas():
            entered.set()
            leave.wait(30)
            inside.append(blas_threads())

    def set_by_a_passing_thread(limit):
        (setter := threading.Thread(target=threadpool_limits, args=(limit, "blas"))).start()
        setter.join()

    original = max(blas_threads())
    set_by_a_passing_thread(2)
    try:
        with single_threaded_blas():
            (thread := threading.Thread(target=other)).start()
            entered.wait(30)
        leave.set()
        thread.join()
        assert (inside, blas_threads()) == ([{1}], {2})
    finally:
        set_by_a_passing_thread(original)


def test_every_worker_is_limited_and_the_hosts_limit_returns():
    with threadpool_limits(2, "blas"):
        assert thread_map(blas_threads, range(4)) == [{1}] * 4
        assert blas_threads() == {2}


def test_refits_run_under_the_multiprocessing_backend():
    fit = pm.fit(known.rough(groups=1), "lee-carter")
    with joblib.parallel_config("multiprocessing"):
        shared = pm.bootstrap(fit, refits=12, seed=1, workers=2)
    np.testing.assert_array_equal(shared.parameters(), pm.bootstrap(fit, refits=12, seed=1).parameters())
