"""Lee-Carter by pystmomo, in its own environment. Arguments: the cells, the file for the answer, the paths."""

import sys
import time

import numpy as np
import pandas as pd
import pystmomo


def timed(work, repeats):
    times, result = [], None
    for _ in range(repeats):
        del result
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    return min(times), result


cells = pd.read_csv(sys.argv[1]).pivot(index="age", columns="year")
deaths, exposure = cells["deaths"].to_numpy(), cells["exposure"].to_numpy()
ages, years = cells.index.to_numpy(), cells["deaths"].columns.to_numpy()
# Without weights pystmomo leaves the corner cohorts out.
seconds, fit = timed(lambda: pystmomo.lc().fit(deaths, exposure, ages, years, wxt=np.ones_like(deaths)), 30)
answer = {"fit_seconds": seconds, "deviance": fit.deviance}
for paths in map(int, sys.argv[3:]):
    seconds, rates = timed(lambda paths=paths: pystmomo.simulate(fit, nsim=paths, h=50, seed=1).rates, 3)
    last = np.log(rates[65, -1])
    answer |= {f"seconds_{paths}": seconds, f"mean_{paths}": last.mean(), f"sd_{paths}": last.std()}


def expectancies():
    """Years lived from 65 to the end of the ages, with a constant force within each."""
    forces = pystmomo.simulate(fit, nsim=paths, h=50, seed=1).rates[65:]
    alive, lived = 1.0, 0.0
    for force in forces:
        surviving = alive * np.exp(-force)
        lived += (alive - surviving) / force
        alive = surviving
    return np.quantile(lived, [0.05, 0.5, 0.95], axis=-1)


answer["e65_seconds"], quantiles = timed(expectancies, 3)
answer |= dict(zip(["e65_lower", "e65_median", "e65_upper"], quantiles[:, -1], strict=True))
pd.DataFrame([answer]).to_csv(sys.argv[2], index=False)
