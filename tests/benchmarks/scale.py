"""projmort on its own: at large sizes, and under either threading."""

import os
import sys
import tempfile
from dataclasses import replace

import numpy as np

import projmort as pm

from .harness import amount, data_folder, deciles, environment, fresh, multiple, peak_megabytes, run, timed
from .peers import MODELS

# "Little more" than the imports that it rests on, and "never much slower" than on one thread.
_LITTLE_MORE = 1.25


def _life_expectancy(fit, paths=10_000):
    return pm.simulate(fit, horizon=50, paths=paths, seed=1).life_expectancy(ages=[65]).quantiles()


def default_fit(_):
    """The default model on the ten deciles."""
    data = deciles()
    seconds, fit = timed(lambda: pm.fit(data), 5)
    yield amount(
        "Default fit, ten deciles",
        seconds,
        "s",
        most=1,
        agrees=fit.converged,
        note=f"converged: {fit.converged}",
    )


def many_groups(count):
    """Synthetic groups: copies of the synthetic deciles, each with a level, a random walk and deaths of its own."""
    data, generator = pm.datasets.synthetic_deciles().select(ages=range(40, 90)), np.random.default_rng(1)
    copies = np.arange(count) % 10
    expected = pm.fit(data, "m6").to_frame()["rate"].to_numpy().reshape(data.deaths.shape) * data.exposure
    own = generator.normal(0, 0.05, (count, 1, 1)) + generator.normal(0, 0.004, (count, 19, 1)).cumsum(axis=1)
    deaths = generator.poisson(expected[copies] * np.exp(own))
    return replace(data, deaths=deaths, exposure=data.exposure[copies], groups=tuple(range(1, count + 1)))


def fit_and_simulate(count, paths):
    """Seconds, peak megabytes, and whether the fit converged to finite answers."""
    data = many_groups(count)

    def work():
        fit = pm.fit(data)
        return bool(np.isfinite(_life_expectancy(fit, paths)).all(axis=None)) and fit.converged

    seconds, sound = timed(work, 2 if count * paths <= 100_000 else 1)
    return seconds, peak_megabytes(), sound


def groups(_):
    """The default fit and life expectancy on 10,000 paths, for 10, 100 and 1,000 synthetic groups."""
    few, many = (fresh(fit_and_simulate, count, 10_000) for count in (10, 100))
    yield multiple("100 groups: time", many[0], "10 groups", few[0], most=15, agrees=many[2] and few[2])
    yield multiple("100 groups: peak memory", many[1], "10 groups", few[1], "MB", most=15)
    seconds, peak, sound = fresh(fit_and_simulate, 1000, 10_000)
    yield amount("1,000 groups: time", seconds, "s", agrees=sound)
    yield amount("1,000 groups: peak memory", peak, "MB", most=4000)


def cost_of_a_path(paths):
    """Microseconds, and peak megabytes. The fit and the loading of compiled code are not counted."""
    fit = pm.fit(many_groups(10))
    _life_expectancy(fit)
    return 1e6 * timed(lambda: _life_expectancy(fit, paths), 2 if paths < 100_000 else 1)[
        0
    ] / paths, peak_megabytes()


def paths(_):
    """The cost of a path of life expectancy for ten synthetic groups, up to a million paths."""
    usual, _ = fresh(cost_of_a_path, 10_000)
    for count in (100_000, 1_000_000):
        each, peak = fresh(cost_of_a_path, count)
        yield multiple(f"{count:,} paths: each", each, "of 10,000", usual, "us", most=_LITTLE_MORE)
        yield amount(f"{count:,} paths: peak memory", peak, "MB", most=1000)


def importing(_):
    """import projmort, beside importing pandas and the parts of SciPy that it needs."""
    code = "import time; start = time.perf_counter(); import {}; print(time.perf_counter() - start)"
    modules = ("projmort", "pandas, scipy.linalg, scipy.special")
    with tempfile.TemporaryDirectory() as folder:
        # An installed package has its bytecode, which a checkout may lack. The first round writes it for both.
        env = os.environ | {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": folder}
        times = [
            [float(run([sys.executable, "-c", code.format(each)], env)) for each in modules] for _ in range(8)
        ]
    ours, floor = np.min(times, axis=0)
    yield multiple("import projmort", ours, "pandas and SciPy", floor, most=_LITTLE_MORE)


def typical_work():
    data = deciles()
    seconds, fit = timed(lambda: pm.fit(data), 3)
    return {
        "default fit": seconds,
        "m1 to m15": timed(lambda: pm.compare(data.select(years=range(2001, 2016)), MODELS), 2)[0],
        "standard errors": timed(lambda: replace(fit).standard_errors, 3)[0],
        "life expectancy": timed(lambda: _life_expectancy(fit), 2)[0],
    }


def threads(_):
    """The same work under default BLAS threading and on one thread."""
    data_folder()
    default, single = (fresh(typical_work, env=environment(one_thread=one)) for one in (False, True))
    for name, seconds in default.items():
        yield multiple(f"Default threading: {name}", seconds, "one thread", single[name], most=_LITTLE_MORE)
