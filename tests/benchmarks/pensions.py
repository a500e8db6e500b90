"""The cost of valuing a real scheme beside that of plain yearly annuities, and the error of grouping.

Run `python -m tests.benchmarks.pensions [RELEASE]`, where RELEASE is a checkout of another version to take the plain
valuation from. Each row has a process of its own, on 10,000 paths of the synthetic deciles, and includes drawing them.
The error is the largest on the paths with the lowest, median, 99.5% and highest values, each valued exactly by itself.
"""

import json
import os
import resource
import subprocess
import sys
import time

import numpy as np
import pandas as pd

import projmort as pm

DATE = "2020-04-06"


def plain(projection, size):
    random = np.random.default_rng(0)
    columns = {"group": random.choice(projection.groups, size), "age": random.integers(40, 101, size)}
    return pd.DataFrame({**columns, "amount": random.lognormal(8, 1, size)})


def scheme(projection, size):
    random = np.random.default_rng(0)
    age = random.uniform(40.01, 101, size)

    def born(ages):
        return pd.Timestamp(DATE) - pd.to_timedelta(np.ceil(ages * 365.25), "D")

    columns = {
        "sex": random.choice(["female", "male"], size),
        "group": random.choice(projection.fit.data.strata["group"].unique(), size),
        "date_of_birth": born(age),
        "amount": random.lognormal(8, 1, size),
        "frequency": 12,
        "retirement_age": 65,
        "escalation": random.choice([0, 0.03], size),
        "guarantee": np.clip(70 - age, 0, 5),
        "spouse_fraction": 0.5,
        "spouse_date_of_birth": born(np.maximum(age + random.normal(0, 4, size), 40.01)),
    }
    return pd.DataFrame(columns)


def with_multipliers(projection, size):
    members = scheme(projection, size)
    return members.assign(multiplier=0.9 * (members["amount"] / 3000) ** -0.15)


RELEASE = "100,000 plain members, the release"
WORK = {
    RELEASE: (plain, 100_000, {}),
    "100,000 plain members": (plain, 100_000, {}),
    "1,000 members of a scheme": (scheme, 1_000, {"date": DATE}),
    "100,000 members of a scheme": (scheme, 100_000, {"date": DATE}),
    "the same, with multipliers": (with_multipliers, 100_000, {"date": DATE}),
    "1,000 members, simulated lifetimes": (scheme, 1_000, {"date": DATE, "lifetimes": "simulated"}),
}


def measure(name):
    make, size, options = WORK[name]
    data = pm.datasets.synthetic_deciles("male" if make is plain else "both").select(ages=range(40, 90))
    projection = pm.simulate(pm.fit(data), paths=10_000, seed=1)
    members, start = make(projection, size), time.process_time()
    value = projection.portfolio(members, interest=0.03, **options)
    seconds, errors = time.process_time() - start, [np.nan]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)
    if "lifetimes" not in options and name != RELEASE:
        errors = [
            value.paths()[path]
            / projection.basis(path=path).portfolio(members, interest=0.03, **options).mean()
            - 1
            for path in map(value.path_at, (0, 0.5, 0.995, 1))
        ]
    print(json.dumps([seconds, peak, np.abs(errors).max()]))


def main(release=None):
    print(f"{'':<40}{'Processor, s':>14}{'Ratio':>8}{'Peak, MB':>10}{'Error':>10}")
    first = None
    for name in list(WORK)[release is None :]:
        environment = {**os.environ, "PYTHONPATH": release} if name == RELEASE else None
        printed = subprocess.check_output([sys.executable, __file__, name], env=environment)
        seconds, peak, error = json.loads(printed)
        first = first or seconds
        print(f"{name:<40}{seconds:14.1f}{seconds / first:8.1f}{peak:10.0f}{error:10.1e}", flush=True)


if __name__ == "__main__":
    (measure if set(sys.argv[1:]) & set(WORK) else main)(*sys.argv[1:])
