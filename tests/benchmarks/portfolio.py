"""Time and peak memory of portfolios, bases and lookups, on 10,000 paths of the synthetic deciles.

Run `python -m tests.benchmarks.portfolio`. Each row has a process of its own, and includes drawing the paths.
"""

import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import projmort as pm


def members(projection, size, groups, ages):
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "group": random.choice(projection.groups[:groups], size),
            "age": random.choice(ages, size),
            "amount": random.lognormal(8, 1, size),
        }
    )


def portfolio(size, groups=10, ages=range(40, 101), deferred=False):
    def prepare(projection):
        book = members(projection, size, groups, ages)
        if deferred:
            book["deferred"] = np.maximum(65 - book["age"], 0)
            book["escalation"] = np.random.default_rng(1).uniform(0, 0.05, size)
        return lambda: projection.portfolio(book, interest=0.03).quantiles([0.995])

    return prepare


def lookup(projection):
    book, basis = members(projection, 1_000_000, 10, range(40, 101)), projection.basis(path=0)
    years = np.random.default_rng(1).integers(2020, 2070, len(book))
    return lambda: basis.q(group=book["group"], age=book["age"], year=years)


WORK = {
    "1,000 members, 610 possible (group, age) pairs": portfolio(1_000),
    "100,000 members, 610 pairs": portfolio(100_000),
    "1,000,000 members, 610 pairs": portfolio(1_000_000),
    "100,000 members, 122 pairs": portfolio(100_000, 2),
    "100,000 members, 10 pairs": portfolio(100_000, 10, [65]),
    "100,000 members, 610 pairs, terms of their own": portfolio(100_000, deferred=True),
    "Median basis, all groups and ages, 50 years": lambda projection: projection.basis().to_frame,
    "CMI-style basis, the same": lambda projection: projection.basis(long_term_rate=0.015).to_frame,
    "q of 1,000,000 lives on one path": lookup,
}


def measure(name):
    fit = pm.fit(pm.datasets.synthetic_deciles().select(ages=range(40, 90)))
    start = time.perf_counter()
    projection = pm.simulate(fit, paths=10_000, seed=1)
    simulated = time.perf_counter() - start
    work = WORK[name](projection)
    start, processor = time.perf_counter(), time.process_time()
    work()
    seconds, processor = simulated + time.perf_counter() - start, time.process_time() - processor
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    print(f"{name:<50}{seconds:7.1f} s{processor:7.1f} s of processor{peak:7.0f} MB", flush=True)


if __name__ == "__main__":
    if sys.argv[1:]:
        measure(sys.argv[1])
    else:
        for name in WORK:
            subprocess.run([sys.executable, __file__, name], check=True)
