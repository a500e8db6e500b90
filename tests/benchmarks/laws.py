"""Times of laws, lifetimes and selection, and a backtest of Brass's intervals.

Run `python -m tests.benchmarks.laws`. The rows on real data need PROJMORT_DATA.
"""

import os
import timeit
import warnings
from pathlib import Path

import numpy as np

import projmort as pm
from projmort.errors import ProjmortWarning

MILLION = 1_000_000


def show(name, work, repeat=3):
    print(f"{name:<66}{min(timeit.repeat(work, number=1, repeat=repeat)):8.3f} s")


def national(folder, country, sex):
    deaths, exposure = (folder / f"hmd/{country}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    return pm.read(deaths, exposure=exposure, sex=sex)


def synthetic_times():
    data = pm.datasets.synthetic_deciles()
    law = pm.laws.Law("makeham", {"A": 5e-4, "B": 1e-5, "c": 1.11})
    table = pm.LifeTable.from_data(data, group=5)
    fit = pm.fit(data.select(ages=range(40, 90)))

    def cohort():
        return pm.laws.lifetimes(pm.simulate(fit, seed=1), MILLION, age=65, group=5, seed=1)

    show("A million lifetimes from Makeham's law", lambda: pm.laws.lifetimes(law, MILLION, seed=1))
    show("A million lifetimes from a table", lambda: pm.laws.lifetimes(table, MILLION, seed=1))
    show("A million lifetimes from a cohort, its 10,000 paths included", cohort)
    show("Makeham for 10 groups in 19 years", lambda: pm.laws.fit_by_year(data, "makeham"))


def real_times(folder):
    belgium = pm.read_life_table(folder / "life-tables/Belgium_male_2018.txt")
    sweden = pm.read_life_table(folder / "life-tables/SWE.bltper_1x1.txt", year=2007)
    show("Heligman-Pollard, Belgium", lambda: pm.laws.fit(belgium, "heligman-pollard", ages=range(99)))
    show("Four subpopulations, Sweden", lambda: pm.laws.fit(sweden, "gompertz-mixture", subpopulations=4))
    show("One to eight subpopulations, Sweden", lambda: pm.laws.fit(sweden, "gompertz-mixture"))
    sexes = [national(folder, "SWE", sex).select(ages=range(94)) for sex in ("female", "male")]
    selection = pm.frailty.fit(sexes, base_year=2011)
    show("Exact recursion, Sweden 1751-2011, both sexes", lambda: pm.frailty.fit(sexes, base_year=2011))
    show(
        "Micro-simulation of the same, 100,000 lives a cohort", lambda: pm.frailty.microsimulate(selection), 1
    )
    frame = pm.frailty.microsimulate(selection, seed=1).to_frame()
    scores = np.log(frame["period_factor"] / frame["exact"]) / frame["standard_error"]
    print(
        f"  errors in standard errors: mean {scores.mean():.2f}, sd {scores.std():.2f}, {len(scores):,} cells"
    )


def brass_coverage(name, sets, origins, horizon):
    """How often the 90% interval holds the observed years lived from 65 to 90."""
    hits = []
    for data in sets:
        for origin in origins:
            model = pm.laws.brass(data.select(years=range(data.years[0], origin + 1)))
            outcome = model.project(horizon=horizon, seed=1).life_expectancy(ages=[65], to_age=90)
            for (group, year, _), (low, high) in outcome.quantiles([0.05, 0.95]).iterrows():
                table = pm.LifeTable.from_data(data, group=group, year=year, closure=None)
                hits.append(low <= table.life_expectancy(65, to_age=90) <= high)
    print(f"Brass's 90% intervals, {name}: {np.mean(hits):.0%} of {len(hits)}")


def backtests(folder):
    sexes = ("male", "female")
    countries = [
        national(folder, country, sex).select(ages=range(90), years=range(1950, 2020))
        for country in ("UK", "SWE", "DNK", "IRL", "BEL")
        for sex in sexes
    ]
    brass_coverage("five countries", countries, range(1975, 2005, 5), 15)
    deciles = [
        pm.read(folder / "england-imd/deciles.csv", sex=sex).select(ages=range(40, 90)) for sex in sexes
    ]
    brass_coverage("England's deciles", deciles, range(2010, 2015), 5)


if __name__ == "__main__":
    warnings.simplefilter("ignore", ProjmortWarning)
    synthetic_times()
    if os.environ.get("PROJMORT_DATA"):
        real_times(Path(os.environ["PROJMORT_DATA"]))
        backtests(Path(os.environ["PROJMORT_DATA"]))
