"""Men and women projected together, on three real panels: the tables of docs/both-sexes.md.

python -m tests.benchmarks.sexes [coherence] [backtests] [time]
"""

import os
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import projmort as pm
from projmort.evaluation.scores import crps
from projmort.lifetable.survival import expectations

FOLDER = Path(os.environ["PROJMORT_DATA"])
AGES, SEXES = range(40, 90), ("female", "male")
# The origins and the horizon of each panel's backtests.
DESIGNS = {
    "England": (range(2010, 2015), 5),
    "England, UK reference": (range(2010, 2015), 5),
    "New Zealand": (range(2007, 2012), 5),
    "Australia": (range(1989, 2010, 5), 10),
}


def panel(name):
    """The data, and their reference."""
    if name.startswith("England"):
        uk = [FOLDER / "hmd" / f"UK.{kind}_1x1.txt" for kind in ("Deaths", "Exposures")]
        nation = pm.read(uk[0], exposure=uk[1], sex="both").select(years=range(1950, 2020))
        deciles = pm.read(FOLDER / "england-imd/deciles.csv", sex="both").select(ages=AGES)
        return deciles, nation if "reference" in name else None
    cells = pd.read_csv(
        FOLDER / "groups" / {"New Zealand": "nz-regions.csv", "Australia": "aus-states.csv"}[name]
    )
    cells = cells[cells.age.isin(AGES) & (cells.year < 2020) & (cells.width > 0)]
    ages = cells.age.astype(str) + "-" + (cells.age + cells.width - 1).astype(str)
    return pm.MortalityData.from_frame(cells.assign(age=ages), sex="both"), None


def levels(log_rates, data):
    """Each sex's mean log rate, weighted by its deaths: from (..., group, year, age) to (..., sex, year)."""
    deaths = np.nansum(data.deaths, axis=1, keepdims=True)
    sums = (log_rates * deaths).sum(axis=-1)
    sums = sums.reshape(*sums.shape[:-2], 2, -1, sums.shape[-1]).sum(axis=-2)
    return sums / deaths.reshape(2, -1).sum(axis=1)[:, None]


def coherence(name, model=None, **options):
    data, reference = panel(name)
    projection = pm.simulate(pm.fit(data, model), paths=2_000, seed=1, reference=reference, **options)
    lives = projection.life_expectancy(ages=[int(data.ages[0]), 65], years=projection.years[4::5]).paths()
    women, men = np.split(lives, 2, axis=1)
    gap, outlive = np.median(women, axis=0) - np.median(men, axis=0), (men > women)[:, :, -1, 1].mean(axis=0)
    future = np.diff(levels(projection.log_rate(years=projection.years[:5]).paths(), data))
    total = data.total()
    past = np.diff(levels(np.log(total.rates), total))
    return {
        "correlation in the data": np.corrcoef(past)[0, 1],
        "on the paths": np.corrcoef(future.swapaxes(0, 1).reshape(2, -1))[0, 1],
        "groups whose medians cross": (gap <= 0).any(axis=(1, 2)).sum(),
        "least median gap": gap.min(),
        "men outlive women, mean": outlive.mean(),
        "worst group": outlive.max(),
    }


def noisy_lives(projection, later, generator):
    """Years lived from 65 to the top age, with the Poisson noise of what was observed. Axes (group, year, path)."""
    old = later.ages >= 65
    log_rates = np.moveaxis(projection.log_rate(years=later.years, ages=later.ages[old]).paths(), 0, -1)
    exposure = later.exposure[..., old, None]
    return years_lived(generator.poisson(exposure * np.exp(log_rates)) / exposure, later.widths[old])


def years_lived(rates, widths):
    single = np.repeat(np.moveaxis(rates, 2, 0), widths.astype(int), axis=0)
    return expectations(single, open_ended=False)[0]


def covered(paths, observed):
    lower, upper = np.quantile(paths, [0.05, 0.95], axis=-1)
    return np.mean((lower <= observed) & (observed <= upper))


def backtest(name, joint, model=None, **options):
    (data, reference), (origins, horizon), rows = panel(name), DESIGNS[name], []
    for origin in origins:
        generator, parts = np.random.default_rng(origin), []
        later = data.select(years=range(origin + 1, origin + horizon + 1))
        for seed, sex in enumerate([None] if joint else SEXES):
            fit = pm.fit(
                data.select(years=range(max(data.years[0], origin - 24), origin + 1), sex=sex), model
            )
            projection = pm.simulate(
                fit, horizon=horizon, paths=2_000, seed=seed, reference=reference, **options
            )
            parts.append(noisy_lives(projection, later.select(sex=sex), generator))
        old = later.ages >= 65
        paths, observed = np.concatenate(parts), years_lived(later.rates[..., old], later.widths[old])
        gaps = [np.subtract(*np.split(each, 2)) for each in (paths, observed)]
        rows.append(
            [crps(paths, observed).mean(), covered(paths, observed), crps(*gaps).mean(), covered(*gaps)]
        )
    return dict(
        zip(["CRPS", "covered", "sex gap: CRPS", "sex gap: covered"], np.mean(rows, axis=0), strict=True)
    )


def seconds(data):
    """Processor time of the fit, of simulate, and of e65 in every year on 10,000 paths."""
    marks = [time.process_time()]
    fit = pm.fit(data)
    marks.append(time.process_time())
    projection = pm.simulate(fit, seed=1)
    marks.append(time.process_time())
    projection.life_expectancy(ages=[65]).quantiles()
    return np.diff([*marks, time.process_time()])


def timing():
    data = panel("England")[0]
    runs = [[seconds(data.select(sex="male")), seconds(data)] for _ in range(3)]
    table = pd.DataFrame(np.min(runs, axis=0), ["one sex", "both"], ["fit", "simulate", "e65"])
    table["all"] = table.sum(axis=1)
    table.loc["ratio"] = table.loc["both"] / table.loc["one sex"]
    return table


def backtests():
    kinds = {"joint": True, "separate": False}
    return pd.DataFrame({(name, kind): backtest(name, kinds[kind]) for name in DESIGNS for kind in kinds}).T


TABLES = {
    "coherence": lambda: pd.DataFrame({name: coherence(name) for name in DESIGNS}).T,
    "backtests": backtests,
    "time": timing,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for title in sys.argv[1:] or TABLES:
        print(f"\n{title}\n{TABLES[title]().round(4).to_string()}", flush=True)
