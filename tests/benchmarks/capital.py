"""The one-year value at risk: its accuracy, time and memory. PROJMORT_DATA must name the folder of real data.

Run `python -m tests.benchmarks.capital [PART ...]`. The parts are:

    reference   Lee-Carter on UK men, beside a separate implementation's figures
    lee-carter  the fast update beside 500 exact refits, on the men of England's deciles
    default     the same for the default model
    scale       10,000 scenarios for 100,000 members on the deciles of both sexes, beside cold refits
    workers     the same values from one process, two, and a local Dask cluster
    lifetimes   the cost of a simulated lifetime
    hedges      what a national index removes, by the scheme's size and deciles

Each has a process of its own. The exit status is 1 if a figure is outside its limit.
"""

import subprocess
import sys
import time
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

import projmort as pm

from .harness import data_folder, peak_megabytes, uk_males

SCENARIOS, REFITS, INTEREST = 10_000, 500, 0.03


def deciles(sex):
    with warnings.catch_warnings(action="ignore", category=pm.DataWarning):
        return pm.read(data_folder() / "england-imd/deciles.csv", sex=sex).select(ages=range(40, 90))


def pensioners(groups, size):
    random = np.random.default_rng(0)
    columns = {"group": random.choice(groups, size), "age": random.integers(60, 90, size)}
    return pd.DataFrame({**columns, "amount": random.lognormal(8, 1, size)})


def shown(what, value, form, least=-np.inf, most=np.inf):
    """Print a figure, and say whether it is within its limits."""
    within = least <= value <= most
    print(
        f"  {what:<58}{format(value, form):>12}{'' if within else f'   OUTSIDE {least:g} to {most:g}'}",
        flush=True,
    )
    return within


def clocked(work):
    """The result, the time that passed, and the processor's time."""
    passed, used = time.perf_counter(), time.process_time()
    return work(), time.perf_counter() - passed, time.process_time() - used


def reference():
    fit = pm.fit(uk_males(range(50, 105), range(1961, 2011)), "lee-carter")
    projection = pm.simulate(fit, paths=SCENARIOS, seed=1, uncertainty="process")
    members = pd.DataFrame({"age": [70], "amount": 1.0, "term": 35})
    # The mean of payments in advance and in arrears is the trapezium rule for continuous payment.
    risks = [
        pm.capital.one_year(projection, members, interest=INTEREST, timing=timing, checks=0)
        for timing in ("advance", "arrears")
    ]
    best = np.mean([risk.best_estimate for risk in risks])
    capital = np.mean([risk.capital() * risk.best_estimate for risk in risks]) / best
    yield shown("Central value (11.538)", best, ".3f", 11.533, 11.543)
    yield shown("Standard deviation (0.100)", risks[0].std(), ".4f", 0.096, 0.104)
    yield shown("Capital (2.29%, with a standard error of 0.06%)", capital, ".2%", 0.0215, 0.0243)
    yield shown("Its Monte Carlo error", risks[0].capital_error(), ".2%")


def agreement(model):
    projection = pm.simulate(pm.fit(deciles("male"), model), paths=SCENARIOS, seed=1)
    members = pensioners(projection.groups, 1000)
    fast = pm.capital.one_year(projection, members, interest=INTEREST, checks=0)
    best, run_off = fast.best_estimate, projection.portfolio(members, interest=INTEREST).quantiles([0.995])
    yield shown("Mean value over the best estimate, less one", fast.mean() / best - 1, "+.3%", -0.002, 0.002)
    yield shown("Capital for one year", fast.capital(), ".2%", most=run_off.item() / best - 1)
    yield shown("Its Monte Carlo error", fast.capital_error(), ".2%")
    yield shown("Capital for the run-off", run_off.item() / best - 1, ".2%")
    yield shown("Cut in q that costs as much as the first", fast.equivalent_cut(), ".1%")
    exact, _, used = clocked(
        lambda: pm.capital.one_year(projection, members, interest=INTEREST, scenarios=REFITS, method="exact")
    )
    one, other = fast.paths()[:REFITS], exact.paths()
    yield shown(f"Failures in {REFITS} exact refits", exact.failures, "d", most=0)
    yield shown("Correlation of fast and exact values", np.corrcoef(one, other)[0, 1], ".5f", least=0.99)
    yield shown("Ratio of their standard deviations", one.std() / other.std(), ".4f", 0.95, 1.05)
    yield shown("Largest difference, over the best estimate", np.abs(one - other).max() / best, ".3%")
    yield shown("Processor seconds for an exact scenario", used / REFITS, ".3f")


def _cold_scenario(projection, seed):
    """What a user would do without `one_year`, up to the new projection: add a year, and start again."""
    data, random = projection.fit.data, np.random.default_rng(seed)
    year, exposure = int(data.years[-1]) + 1, data.exposure[:, -1:]
    rates = np.exp(projection.log_rate(ages=data.ages, years=[year]).paths()[seed])
    deaths = random.poisson(rates.reshape(exposure.shape) * exposure)
    longer = replace(
        data,
        deaths=np.concatenate([data.deaths, deaths], axis=1),
        exposure=np.concatenate([data.exposure, exposure], axis=1),
        years=np.append(data.years, year),
    )
    return clocked(lambda: pm.simulate(pm.fit(longer), paths=1, seed=1))[1]


def scale():
    data = deciles("both")
    projection = pm.simulate(pm.fit(data), paths=100, seed=1)
    members = pm.datasets.synthetic_members(140_000)[:100_000]
    labels = {label.split()[0]: label for label in data.strata["group"]}
    members["group"] = members["group"].map(lambda label: labels[label.split()[0]])
    risk, passed, used = clocked(
        lambda: pm.capital.one_year(projection, members, interest=INTEREST, young_ages="constant")
    )
    yield shown(f"Seconds for {SCENARIOS:,} scenarios, with four checks", passed, ".1f", most=60)
    yield shown("Processor seconds", used, ".1f")
    yield shown("Peak memory of the process, MB", peak_megabytes(), ".0f", most=1000)
    yield shown("Capital", risk.capital(), ".2%")
    yield shown(
        "Mean value over the best estimate, less one",
        risk.mean() / risk.best_estimate - 1,
        "+.3%",
        -0.002,
        0.002,
    )
    errors = (risk.checks["fast"] - risk.checks["exact"]).abs()
    yield shown(
        "Largest error in the checks, over the best estimate", errors.max() / risk.best_estimate, ".3%"
    )
    cold = min(_cold_scenario(projection, seed) for seed in range(3))
    yield shown("Seconds for a cold refit, without its valuation", cold, ".2f")
    yield shown("Times faster than cold refits", cold * SCENARIOS / passed, ".0f", least=100)


def workers():
    import joblib
    from dask.distributed import Client

    projection = pm.simulate(pm.fit(deciles("male")), paths=100, seed=1)
    members = pensioners(projection.groups, 1000)

    def values(**options):
        return np.concatenate(
            [
                pm.capital.one_year(
                    projection, members, interest=INTEREST, checks=0, **each, **options
                ).paths()
                for each in ({"scenarios": 2000}, {"scenarios": 12, "method": "exact"})
            ]
        )

    alone = values(workers=1)
    yield shown("Values that differ with two processes", (values(workers=2) != alone).sum(), "d", most=0)
    cluster = Client(n_workers=2, threads_per_worker=1, dashboard_address=None)
    with cluster, joblib.parallel_config("dask"):
        yield shown("Values that differ on a Dask cluster of two", (values() != alone).sum(), "d", most=0)


def lifetimes():
    projection = pm.simulate(pm.fit(pm.datasets.synthetic_deciles("both")), paths=2000, seed=1)
    members = pm.datasets.synthetic_members(20_000)
    lives = (len(members) + (members["spouse_fraction"] > 0).sum()) * projection.path_count
    times = {}
    # The first round draws the paths.
    for kind in ("expected", "expected", "simulated"):
        start = time.process_time()
        projection.portfolio(members, interest=INTEREST, lifetimes=kind, young_ages="constant")
        times[kind] = time.process_time() - start
    added = times["simulated"] - times["expected"]
    yield shown("Millions of lifetimes in a processor second", lives / added / 1e6, ".0f")


def hedges():
    projection = pm.simulate(pm.fit(deciles("male")), paths=4000, seed=1)
    mixes = {"all deciles": projection.groups, "most deprived": projection.groups[:1]}
    mixes["least deprived"] = projection.groups[-1:]
    for name, groups in mixes.items():
        for size in (1000, 10_000, None):
            members, kind = pensioners(groups, size or 10_000), "simulated" if size else "expected"
            swap = pm.capital.hedge(projection, members, interest=INTEREST, lifetimes=kind)
            lives = f"{size:,} lives" if size else "no luck"
            yield shown(f"Swap, {name}, {lives}: by variance", swap.effectiveness(), ".1%")
            yield shown("  by value at risk", swap.effectiveness("value_at_risk"), ".1%")


PARTS = {
    "reference": reference,
    "lee-carter": lambda: agreement("lee-carter"),
    "default": lambda: agreement(None),
    "scale": scale,
    "workers": workers,
    "lifetimes": lifetimes,
    "hedges": hedges,
}


def main(*names):
    if unknown := set(names) - set(PARTS):
        return f"There is no part {', '.join(unknown)}. The parts are {', '.join(PARTS)}."
    if len(names) == 1:
        print(names[0], flush=True)
        return list(PARTS[names[0]]()).count(False) > 0
    return max(
        subprocess.run([sys.executable, "-m", __spec__.name, name]).returncode for name in names or PARTS
    )


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
