"""Score nowcasts of England's deciles from the UK's later years (docs/nowcast.md)."""

import os
import warnings
from pathlib import Path

import pandas as pd

import projmort as pm
from tests.published import country, deciles


def main():
    warnings.simplefilter("ignore")
    folder, tables = Path(os.environ["PROJMORT_DATA"]), []
    for sex in ("male", "female", "both"):
        data, nation = deciles(folder, sex).select(ages=range(40, 90)), country(folder, "UK-2025", sex)
        for options in ({}, {"nowcast": True, "lag": 3}):
            table = pm.backtest(
                data, None, origins=[2011, 2013, 2016], horizon=3, reference=nation, **options
            )
            tables.append(table.assign(nowcast=bool(options), fitted="jointly" if sex == "both" else "apart"))
    means = pd.concat(tables).groupby(["fitted", "nowcast"])[["crps", "covered"]].mean().unstack()
    print(means.assign(ratio=means["crps", True] / means["crps", False]).round(3))


if __name__ == "__main__":
    main()
