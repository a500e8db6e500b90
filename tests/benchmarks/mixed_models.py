"""How far the mixed models' median e65 in 2059 lies from the default's, on England's deciles (docs/validation.md).

python -m tests.benchmarks.mixed_models [first ages]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import projmort as pm

from .populations import panel

MODELS = {
    "renshaw-haberman": pm.model("renshaw-haberman", random=["period", "cohort"]),
    "plat": pm.model("plat", random=["period", "cohort"]),
    "lee-carter": pm.model("lee-carter", random=["period"]),
}
TOLERANCE = 2.5


def medians(data, model):
    projection = pm.simulate(pm.fit(data, model), horizon=40, paths=2000, seed=1)
    return projection.life_expectancy(ages=[65], years=[2059]).quantiles([0.5]).to_numpy().ravel()


def main():
    rows = []
    for sex in ("male", "female"):
        with warnings.catch_warnings(action="ignore"):
            deciles = panel("deciles", sex)
        for first in map(int, sys.argv[1:] or range(40, 61)):
            data = deciles.select(ages=range(first, 90))
            usual = medians(data, None)
            for name, model in MODELS.items():
                rows += [(name, sex, first, each) for each in medians(data, model) - usual]
    table = pd.DataFrame(rows, columns=["model", "sex", "first age", "difference"])
    print(table.groupby(["model", "sex"], sort=False).difference.agg(["min", "max"]).round(2))
    return np.abs(table.difference).max() > TOLERANCE


if __name__ == "__main__":
    sys.exit(int(main()))
