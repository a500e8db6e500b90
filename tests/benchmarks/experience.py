"""A million records exposed over eight years, beside actxps; and how often the intervals cover the truth.

Run `python -m tests.benchmarks.experience [FOLDER]` on Linux. FOLDER is a virtual environment with actxps and pyarrow,
by default .venv-actxps. Each row has a process of its own, whose peak memory includes the records.
"""

import json
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import projmort as pm
from projmort.data import synthetic
from projmort.valuation.basis_rates import TabulatedRates

from .harness import peak_megabytes, run

SIZE, WINDOW = 1_000_000, {"start": "2012-01-01", "end": "2019-12-31"}
SOURCES = {"frame": "records.parquet", "Parquet": "records.parquet", "CSV": "records.csv"}


def measure(source, folder):
    path = Path(folder, SOURCES[source])
    records = pd.read_parquet(path) if source == "frame" else path
    start, processor = time.perf_counter(), time.process_time()
    data = pm.experience.study(records, **WINDOW).to_data()
    seconds, processor = time.perf_counter() - start, time.process_time() - processor
    print(json.dumps([seconds, processor, peak_megabytes(), data.deaths.sum(), data.exposure.sum()]))


def speed(environment):
    records = pm.datasets.synthetic_records(SIZE)
    # actxps would first expose the years before the study too.
    records["entry_date"] = records["entry_date"].clip(lower=pd.Timestamp(WINDOW["start"]))
    with tempfile.TemporaryDirectory() as folder:
        records.to_parquet(Path(folder, "records.parquet"))
        records.to_csv(Path(folder, "records.csv"), index=False)
        commands = {
            f"projmort, {each}": [sys.executable, "-m", __spec__.name, each, folder] for each in SOURCES
        }
        if (python := Path(environment, "bin/python").absolute()).exists():
            script = Path(__file__).with_name("peer_scripts") / "actxps_exposure.py"
            commands["actxps, frame"] = [python, script, Path(folder, "records.parquet")]
        else:
            print(f"actxps is left out: there is no {python}.")
        for name, command in commands.items():
            figures = json.loads(run(command).splitlines()[-1])
            line = "{:6.1f} s{:6.1f} s of processor{:7,.0f} MB{:10,.0f} deaths{:16,.3f} years"
            print(f"{name:<20}{line.format(*figures)}", flush=True)


def true_basis():
    table = pm.LifeTable.from_data(pm.datasets.synthetic_deciles("total").total()).close()
    sexes = ("female", "male")
    rates = np.concatenate([synthetic.true_rates(sex) for sex in sexes]).swapaxes(1, 2)
    labels = tuple(f"{sex}: {group}" for sex in sexes for group in synthetic.GROUPS)
    return replace(
        pm.bases.from_table(table), groups=labels, _sex="both", _rates=TabulatedRates(np.log(rates), 0, 2001)
    )


def coverage(size, schemes=300):
    basis, lives = true_basis(), pd.DataFrame({"sex": ["F", "M", "M"], "amount": [3000, 6000, 30_000]})

    def truth(of):
        return np.where(of["sex"].str[0].str.upper() == "F", 0.95, 0.85) * (of["amount"] / 6000) ** -0.15

    found = []
    for seed in range(schemes):
        study = pm.experience.study(pm.datasets.synthetic_records(size, seed), **WINDOW)
        fitted = study.fit(basis, "C(sex) + log(amount)").intervals(lives)
        row = {
            "deaths": study.deaths,
            "multipliers": truth(lives).between(fitted["lower"], fitted["upper"]).mean(),
        }
        cells = study.actual_to_expected(basis, by=["sex", "amount"]).reset_index()
        for weights in (None, "amount"):
            ratio = np.average(truth(cells), weights=cells["expected"] * (cells[weights] if weights else 1))
            lower, upper = study.actual_to_expected(basis, weights=weights)[["lower", "upper"]].iloc[0]
            row[f"A/E by {weights or 'lives'}"] = lower <= ratio <= upper
        found.append(row)
    means = pd.DataFrame(found).mean()
    shares = ", ".join(f"{name} {share:.1%}" for name, share in means.drop("deaths").items())
    print(
        f"{schemes} schemes of {size:,} lives and {means['deaths']:,.0f} deaths, 95% intervals cover: {shares}"
    )


if __name__ == "__main__":
    if len(sys.argv) == 3:
        measure(*sys.argv[1:])
    else:
        speed(sys.argv[1] if sys.argv[1:] else ".venv-actxps")
        for size in (300, 5000):
            coverage(size)
