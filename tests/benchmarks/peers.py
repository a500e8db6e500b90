"""projmort beside gnm, glmmTMB, mgcv and pystmomo, on the same cells. Neither side's clock counts reading them."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import projmort as pm

from .harness import ROOT, NotRunError, deciles, environment, run, speedup, timed, uk_males

MODELS = [f"m{number}" for number in range(1, 16)]
GNM_ITERATIONS = 500
PYSTMOMO = "0.1.1"
_SCRIPTS = Path(__file__).parent / "peer_scripts"
_LOGLIK_TOLERANCE = 0.02


def _answer(program, script, data, *arguments, env=None):
    with tempfile.TemporaryDirectory() as folder:
        cells, answer = Path(folder, "cells.csv"), Path(folder, "answer.csv")
        data.to_frame().to_csv(cells, index=False)
        run([*program, _SCRIPTS / script, cells, answer, *arguments], env)
        return pd.read_csv(answer).iloc[0]


def _from_r(package, data, *arguments):
    if not shutil.which("Rscript"):
        raise NotRunError(f"This needs R and {package}; on Debian, apt-get install r-cran-{package.lower()}.")
    return _answer(["Rscript", "--vanilla"], f"{package}.R", data, *arguments)


def gnm(options):
    """m1 to m15 on the deciles, beside gnm with `eliminate`. In full, on OpenBLAS, gnm takes a quarter of an hour."""
    data, capped = deciles().select(years=range(2001, 2016)), options.iterations != GNM_ITERATIONS
    total, agreed = 0.0, True

    def figures(name):
        fit = pm.fit(data, name)
        return {"loglik": fit.loglik, "dof": fit.dof, "converged": fit.converged}

    for name in options.models:
        theirs = _from_r("gnm", data, name, options.iterations)
        seconds, ours = timed(lambda name=name: figures(name), 5)
        higher = ours["loglik"] - theirs["loglik"]
        same = abs(higher) < _LOGLIK_TOLERANCE
        # From its random start gnm may stop short or at a local optimum, but it must never do better.
        agrees = bool(ours["converged"] and (ours["dof"] == theirs["dof"] if same else higher > 0))
        note = f"loglik {ours['loglik']:.2f}, gnm {theirs['loglik']:.2f}"
        note += f"; rank {ours['dof']:.0f}, gnm {theirs['dof']:.0f}"
        if not theirs["converged"]:
            note += f"; gnm not converged in {options.iterations} iterations"
        least = None if capped and not theirs["converged"] else 100 if name in ("m13", "m14") else 1
        yield speedup(name, seconds, "gnm", theirs["seconds"], least=least, agrees=agrees, note=note)
        total, agreed = total + theirs["seconds"], agreed and agrees
    full = options.models == MODELS and not capped
    yield speedup(
        "m1 to m15 by compare"
        if full
        else f"{len(options.models)} models by compare (a part of the benchmark)",
        timed(lambda: pm.compare(data, options.models), 3)[0],
        "gnm",
        total,
        least=300 if full else None,
        agrees=agreed,
    )


def _mixed(what, model, peer, package, *arguments, least):
    data = uk_males(range(103), range(1960, 2017))
    theirs = _from_r(package, data, *arguments)

    def work():
        fit = pm.fit(data, model)
        return fit.converged, pd.Series({**fit.variances, "age_65": fit.effects["age"][65]})

    seconds, (converged, ours) = timed(work)
    apart = float(np.abs(ours / theirs[ours.index] - 1).max(skipna=False))
    note = f"variances and age effect at 65 within {100 * apart:.2g}%"
    return speedup(
        what, seconds, peer, theirs["seconds"], least=least, agrees=converged and apart < 1e-3, note=note
    )


def glmmtmb(_):
    """The improvement model with dispersion by age on UK males, beside glmmTMB from a good start."""
    yield _mixed("improvement, dispersion by age", "improvement", "glmmTMB", "glmmTMB", least=20)


def mgcv(_):
    """apci with random periods and cohorts on UK males, beside bam."""
    what, model = "apci, two random effects", pm.model("apci", dispersion="poisson")
    yield _mixed(what, model, "bam", "mgcv", "plain", least=50)
    yield _mixed(what, model, "bam, discrete", "mgcv", "discrete", least=None)


def _pystmomo_python(folder):
    python = folder / "bin" / "python"
    if not python.exists():
        run([sys.executable, "-m", "venv", folder])
    run([python, "-m", "pip", "install", "--quiet", f"pystmomo=={PYSTMOMO}"])
    return python


def pystmomo(options):
    """Lee-Carter on 101 ages by 51 years, fitted and simulated, beside pystmomo in an environment of its own."""
    data, counts, peer = uk_males(range(101), range(1961, 2012)), (1_000, 10_000), f"pystmomo {PYSTMOMO}"
    python = _pystmomo_python((ROOT / options.pystmomo).resolve())
    # The peer has whichever threading suits it better. Its answers are the same under both.
    runs = [
        _answer([python], "lee_carter.py", data, *counts, env=environment(one_thread=one))
        for one in (True, False)
    ]
    theirs = pd.DataFrame(runs).min()

    def fitted():
        fit = pm.fit(data, "lee-carter")
        return fit, fit.effects, fit.deviance

    seconds, (fit, _, deviance) = timed(fitted, 30)
    agrees = fit.converged and -1e-4 < deviance / theirs["deviance"] - 1 < 1e-8
    note = f"deviance {deviance:.2f}, pystmomo {theirs['deviance']:.2f}"
    what = "Lee-Carter fit, with its effects as tables"
    yield speedup(what, seconds, peer, theirs["fit_seconds"], least=4, agrees=agrees, note=note)
    alone = timed(lambda: pm.fit(data, "lee-carter"), 30)[0]
    yield speedup("Lee-Carter fit alone", alone, peer, theirs["fit_seconds"])

    def simulated(paths):
        values = pm.simulate(fit, horizon=50, paths=paths, seed=1, uncertainty="process").log_rate().paths()
        return np.exp(values, out=values)

    for paths in counts:
        seconds, rates = timed(lambda paths=paths: simulated(paths), 3)
        last, mean, spread = np.log(rates[:, 0, -1, 65]), theirs[f"mean_{paths}"], theirs[f"sd_{paths}"]
        # Four standard errors of the difference between two independent samples.
        error = 4 * spread * (2 / paths) ** 0.5
        yield speedup(
            f"Lee-Carter rates, 50 years, {paths:,} paths",
            seconds,
            peer,
            theirs[f"seconds_{paths}"],
            agrees=bool(abs(last.mean() - mean) < error and abs(last.std() - spread) < error),
            note=f"log rate at 65 in 2061 {last.mean():.3f} (sd {last.std():.3f}), pystmomo {mean:.3f} ({spread:.3f})",
        )

    def expectancies():
        projection = pm.simulate(fit, horizon=50, paths=counts[-1], seed=1, uncertainty="process")
        return projection.life_expectancy(ages=[65], to_age=101).quantiles()

    seconds, quantiles = timed(expectancies, 5)
    ours, other = quantiles.to_numpy()[-1], theirs[["e65_lower", "e65_median", "e65_upper"]].to_numpy()
    yield speedup(
        f"Lee-Carter quantiles of e65, {counts[-1]:,} paths",
        seconds,
        f"{peer} and NumPy",
        theirs["e65_seconds"],
        least=10,
        agrees=bool(np.abs(ours - other).max() < 0.03 * np.ptp(other)),
        note=f"in 2061 {ours.round(2)}, pystmomo {other.round(2)}",
    )
