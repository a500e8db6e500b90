"""The official measures: speed on small areas, coverage of the intervals, and the distance between life tables.

Run `python -m tests.benchmarks.inequality`. The last part needs PROJMORT_DATA.
"""

import os
import time
import warnings
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import projmort as pm
from projmort import inequality
from projmort.data.labels import age_label
from projmort.lifetable.survival import expectations

BANDS = np.array([0, 1, *range(5, 91, 5)])


def areas(count, person_years, seed=None):
    """Areas that share the synthetic men's rates and ages. Without a seed they have their expected deaths."""
    nation = pm.datasets.synthetic_deciles().total()
    deaths, lives = (
        np.add.reduceat(each[0, -5:].sum(axis=0), BANDS) for each in (nation.deaths, nation.exposure)
    )
    scale = np.full((count, 1, 1), person_years / lives.sum())
    return replace(
        nation,
        deaths=deaths * scale if seed is None else np.random.default_rng(seed).poisson(deaths * scale),
        exposure=lives * scale,
        groups=tuple(range(count)),
        years=np.array([2019]),
        ages=BANDS,
        widths=np.append(np.diff(BANDS), np.inf),
    )


def speed():
    data = areas(7_000, 40_000, seed=0)
    frame = data.to_frame()
    frame["age"] = np.tile(list(map(age_label, data.ages, data.widths)), len(data.groups))
    work = {
        "life expectancy at 0 and 65": lambda: inequality.life_expectancy(data, ages=[0, 65]),
        "life expectancy at all 20 ages": lambda: inequality.life_expectancy(data, ages=BANDS),
        "the first, from a frame of 140,000 rows": lambda: inequality.life_expectancy(
            pm.MortalityData.from_frame(frame), ages=[0, 65]
        ),
        "standardised rate": lambda: inequality.standardised_rate(data),
        "life disparity": lambda: inequality.life_disparity(data),
    }
    print("7,000 areas by 20 bands")
    for name, run in work.items():
        start = time.process_time()
        run()
        print(f"  {name:<42}{time.process_time() - start:6.2f} s of processor")


def coverage(count=20_000):
    measures = {
        "life expectancy at 0": inequality.life_expectancy,
        "life expectancy at 65": partial(inequality.life_expectancy, ages=[65]),
        "standardised rate": inequality.standardised_rate,
        "standardised rate under 75": partial(inequality.standardised_rate, ages=range(75)),
        "years of life lost": inequality.years_of_life_lost,
        "life disparity": inequality.life_disparity,
        "modal age at death": inequality.modal_age,
    }
    found = {}
    for size in (10_000, 20_000, 50_000, 200_000, 1_000_000):
        data, exact = areas(count, size, seed=size), areas(1, 1e9)
        tables = {
            name: (measure(data), measure(exact)["estimate"].iloc[0]) for name, measure in measures.items()
        }
        # Each ten areas are the deciles of one place, between which there is no true gradient.
        deciles = tables["life expectancy at 0"][0].reset_index(drop=True)
        deciles = deciles.assign(group=np.arange(count) % 10, period=np.arange(count) // 10)
        tables["slope index"] = inequality.slope_index(deciles, order=range(10)), 0.0
        tables["relative index"] = inequality.relative_index(deciles, order=range(10)), 1.0
        found[f"{size:,}"] = {
            name: 100 * ((given["lower"] <= true) & (true <= given["upper"])).mean()
            for name, (table, true) in tables.items()
            if len(given := table.dropna()) > len(table) / 2
        }
    print(f"\nCoverage of 95% intervals, by person-years, in {count:,} simulated areas")
    print(pd.DataFrame(found).round(1).to_string(na_rep="withheld"))


def official_and_constant_force(folder):
    with warnings.catch_warnings(action="ignore", category=pm.DataWarning):
        both = pm.read(folder / "england-imd/deciles.csv", sex="both")
    found, recent = {}, [2017, 2018, 2019]
    for sex in ("female", "male"):
        data = both.select(sex=sex)
        projection = pm.simulate(pm.fit(data.select(ages=range(40, 90))), horizon=1, paths=10, seed=1)
        crude = np.moveaxis(data.select(years=recent).rates, -1, 0)
        yearly = {"years": recent, "rolling": 1}
        pairs = {
            "e0, crude single ages": (inequality.life_expectancy(data, **yearly), expectations(crude)[0]),
            "e65, crude single ages": (
                inequality.life_expectancy(data, ages=[65], **yearly),
                expectations(crude)[65],
            ),
        }
        for name, table, outcome in [
            (
                "e65, fitted",
                inequality.life_expectancy(data, ages=[65], **yearly),
                projection.life_expectancy(ages=[65], years=recent),
            ),
            (
                "rate at 40-74, fitted",
                inequality.standardised_rate(data, ages=range(40, 75), **yearly),
                inequality.projected.standardised_rate(projection, ages=range(40, 75), years=recent),
            ),
            (
                "disparity at 40, fitted",
                inequality.life_disparity(data, ages=[40], **yearly),
                inequality.projected.life_disparity(projection, years=recent),
            ),
            (
                "the same, no open age",
                inequality.life_disparity(data, ages=[40], **yearly),
                inequality.projected.life_disparity(projection, years=recent, open_age=None),
            ),
            (
                "modal age, fitted",
                inequality.modal_age(data, **yearly),
                inequality.projected.modal_age(projection, years=recent),
            ),
        ]:
            pairs[name] = table, outcome.mean().to_numpy()
        for name, (table, values) in pairs.items():
            apart = (values.ravel() - table["estimate"]).groupby("group").mean()
            found.setdefault(name, {})[sex] = (
                f"{apart.mean():+.2f} ({apart.min():+.2f} to {apart.max():+.2f})"
            )
    print("\nConstant force less official, England 2017-19: the mean of the deciles, and their range")
    print(pd.DataFrame(found).T.to_string())


if __name__ == "__main__":
    speed()
    coverage()
    if os.environ.get("PROJMORT_DATA"):
        official_and_constant_force(Path(os.environ["PROJMORT_DATA"]))
