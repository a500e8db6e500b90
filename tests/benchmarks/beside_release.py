"""projmort beside its first release, each with its own defaults and in a fresh process, on the men of the deciles."""

import os
import sys
import tempfile
import time
from functools import cache
from pathlib import Path

from .harness import ROOT, amount, data_folder, figure, fresh, run, speedup

RELEASE = "4b4a748"
_JOB = ["--sex", "male", "--ages", "40-89", "--horizon", "50", "--paths", "10000", "--seed", "1"]
_SETUP = """
import sys, time, warnings, numpy as np, pandas as pd, projmort as pm
warnings.simplefilter("ignore")
data = pm.read(sys.argv[1], sex="male").select(ages=range(40, 90))
fit, random = pm.fit(data), np.random.default_rng(0)
members = {"group": random.choice(data.groups, 100_000), "age": random.integers(50, 101, 100_000), "amount": 1.0}
members = pd.DataFrame(members)
simulated = lambda: pm.simulate(fit, horizon=50, paths=10_000, seed=1)
for _ in range(3):
    start = time.perf_counter()
    WORK
    print(time.perf_counter() - start)
"""
_WORK = {
    "Simulation and quantiles of e65": ("simulated().life_expectancy(ages=[65]).quantiles()", 3),
    "Simulation and quantiles of the log rates": ("simulated().log_rate().quantiles()", None),
    "Simulation and 100,000 pensions": ("simulated().portfolio(members, interest=0.03).quantiles()", None),
    "A backtest from five origins": ("pm.backtest(data, [None], origins=range(2010, 2015), horizon=5)", None),
}


@cache
def _folder():
    """With the release's package, and the bytecode that an installed package would have."""
    folder = tempfile.TemporaryDirectory()
    run(["git", "archive", "-o", Path(folder.name, "release.tar"), RELEASE, "projmort"])
    run(["tar", "-xf", Path(folder.name, "release.tar"), "-C", folder.name])
    return folder


def _variables(package):
    return {"PYTHONPATH": str(package), "PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": _folder().name}


def _source():
    return str(data_folder() / "england-imd/deciles.csv")


def measure(arguments, variables):
    """Seconds and peak megabytes of a command. The peak is that of its largest process."""
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-P", "-m", "projmort", *arguments, "--out", folder]
        start = time.perf_counter()
        _, status, usage = os.wait4(os.posix_spawn(sys.executable, command, os.environ | variables), 0)
        seconds = time.perf_counter() - start
    if status:
        sys.exit("The job failed.")
    return seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _job(package, **more):
    # From a small process, because a child's peak memory counts that of its parent.
    return fresh(measure, ["run", _source(), *_JOB], _variables(package) | more)


def main_job(_):
    """projmort run with its report, beside the first release; and its very first run, which compiles."""
    rounds = [(_job(ROOT), _job(_folder().name)) for _ in range(4)]
    (seconds, peak), (theirs, their_peak) = (min(side) for side in zip(*rounds, strict=True))
    yield speedup("The main job", seconds, RELEASE, theirs, least=2)
    yield amount("Its peak memory", peak, "MB", most=800, note=f"{RELEASE} {figure(their_peak)} MB")
    with tempfile.TemporaryDirectory() as empty:
        yield amount("What its first run adds", _job(ROOT, NUMBA_CACHE_DIR=empty)[0] - seconds, "s", most=10)


def outcomes(_):
    """Quantiles, a portfolio and a backtest, beside the first release."""
    for what, (work, least) in _WORK.items():
        command = [sys.executable, "-P", "-c", _SETUP.replace("WORK", work), _source()]
        # In turns, for the machine's pace drifts.
        printed = [run(command, os.environ | _variables(each)) for each in (ROOT, _folder().name) * 2]
        ours, theirs = ([*map(float, "".join(printed[side::2]).split())] for side in (0, 1))
        note = f"as a process's first call {figure(ours[0])} s, {RELEASE} {figure(theirs[0])} s"
        yield speedup(what, min(ours), RELEASE, min(theirs), least=least, note=note)
