"""How smooth the best estimate is on England's deciles, how near the simulated median, and a CMI-style fit's time.

Run `python -m tests.benchmarks.bases` with PROJMORT_DATA naming the folder of real data.
"""

import os
import time
from pathlib import Path

import numpy as np

import projmort as pm

AGES = range(50, 91)


def roughness(basis):
    """The worst group's root mean square second difference of improvements at 60-105, in age and in year."""
    rates = basis.to_frame(ages=range(60, 106))["improvement"].to_numpy().reshape(len(basis.groups), -1, 46)
    return [f"{np.sqrt(np.mean(np.diff(rates, 2, axis) ** 2, axis=(1, 2))).max():.5f}" for axis in (2, 1)]


def main(folder):
    for sex in ("male", "female"):
        data = pm.read(folder / "england-imd/deciles.csv", sex=sex, open_top=True).select(ages=range(40, 90))
        projection = pm.simulate(pm.fit(data), seed=1)
        basis, where = pm.bases.best_estimate(projection), {"ages": AGES, "years": [2020], "interest": 0.03}
        print(f"{sex}: median {roughness(projection.basis())}, best estimate {roughness(basis)}")
        gaps = basis.annuity(**where).mean() / projection.annuity(**where).quantiles([0.5])[0.5] - 1
        print(
            "  largest gap to the median annuity, %:",
            (100 * gaps.abs()).groupby("age").max().round(2).to_dict(),
        )
    data = pm.read(folder / "hmd/UK.Deaths_1x1.txt", exposure=folder / "hmd/UK.Exposures_1x1.txt", sex="male")
    data, start = data.select(years=range(1978, 2019)), time.process_time()
    for smoothing in np.linspace(6, 8, 10):
        pm.bases.cmi_style(data, long_term_rate=0.015, smoothing=smoothing).base_table()
    print(f"A CMI-style basis: {(time.process_time() - start) / 10:.3f} s of CPU")


if __name__ == "__main__":
    main(Path(os.environ["PROJMORT_DATA"]))
