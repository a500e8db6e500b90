"""How often `diagnostics.flags` cries wolf on sound data, and how often it finds a planted fault.

Run: python -m tests.benchmarks.flags [data sets]
"""

import sys
from dataclasses import replace

import numpy as np

import projmort as pm


def deciles(seed):
    return pm.datasets.synthetic_deciles(seed=seed).select(ages=range(40, 90))


def with_cohorts(seed):
    """A true cohort effect: a random walk with steps of 1%."""
    data, generator = deciles(seed), np.random.default_rng(seed)
    born = data.years[:, None] - data.ages
    walk = np.cumsum(generator.normal(0, 0.01, np.ptp(born) + 1))
    return replace(data, exposure=data.exposure * np.exp(-walk[born - born.min()]))


def planted(seed, where, factor):
    data = deciles(seed)
    group, year, age = np.meshgrid(range(10), data.years, data.ages, indexing="ij")
    return replace(data, exposure=data.exposure / np.where(where(group, year, age), factor, 1.0))


SOUND = {
    "deciles, ages 40-89": deciles,
    "deciles, all ages": lambda seed: pm.datasets.synthetic_deciles(seed=seed),
    "one population": lambda seed: deciles(seed).total(),
    "deciles with a cohort effect": with_cohorts,
}
FAULTS = {
    "cohort, 5% in all groups": (1935, lambda group, year, age: year - age == 1935, 0.95),
    "year, 10% in all groups": (2010, lambda group, year, age: year == 2010, 0.9),
    "last year, 20% in all groups": (2019, lambda group, year, age: year == 2019, 0.8),
    "year, 10% in one group": (2010, lambda group, year, age: (year == 2010) & (group == 3), 0.9),
}

if __name__ == "__main__":
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 100)
    for name, make in SOUND.items():
        alarms = sum(len(pm.diagnostics.flags(make(seed))) > 0 for seed in seeds)
        print(f"Sound {name}: any flag in {alarms} of {len(seeds)}", flush=True)
    for name, (at, *fault) in FAULTS.items():
        found = sum(at in pm.diagnostics.flags(planted(seed, *fault))["at"].tolist() for seed in seeds)
        print(f"Fault in a {name}: found in {found} of {len(seeds)}", flush=True)
