"""Hold a wide set of public calls against an earlier release, which must give the same results to 1e-6.

    python -m tests.benchmarks.released FOLDER

FOLDER is a checkout of that release. Each side runs in a process of its own. Saved files go from old to new.
"""

import inspect
import os
import pickle
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

# The draws are in single precision, so the last bit of a fit can show in the seventh digit of a path.
TOLERANCE = 1e-6
MEMBERS = pd.DataFrame(
    {"group": [2, 9, 9], "age": [66, 70, 88], "amount": [1.0, 2.0, 3.0], "term": [5, None, 9]}
)


def outcomes(source):
    ages = {"ages": [70, 80]}
    return [
        source.log_rate(ages=[70, 100]).paths(),
        source.life_expectancy(**ages).paths(),
        source.life_expectancy(**ages, basis="cohort", to_age=100).paths(),
        source.survival(**ages, duration=10).paths(),
        source.annuity(**ages, interest=0.03).paths(),
        source.annuity(**ages, interest=[0.01, 0.03], deferred=2, term=9, timing="arrears").paths(),
        source.life_table(group=2, basis="cohort").to_frame(),
        (value := source.portfolio(MEMBERS, interest=0.02, escalation=0.01)).paths(),
        value.cash_flows(),
        value.member_values(),
    ]


def calls(pm, folder):
    from projmort.models.catalogue import CATALOGUE

    deciles = pm.datasets.synthetic_deciles()
    data = deciles.select(ages=range(65, 90), groups=[2, 5, 9], years=range(2005, 2020))
    nation = deciles.total()
    earlier = {"defaults": "0.1"} if "defaults" in inspect.signature(pm.simulate).parameters else {}

    def simulate(fit, **options):
        return pm.simulate(fit, **{"horizon": 6, "paths": 40, "seed": 1, **earlier, **options})

    def projected(model):
        fit = pm.fit(data, model)
        return [fit.loglik, fit.dof, *fit.effects.values(), fit.to_frame(), *outcomes(simulate(fit))]

    def saved(name, projection):
        if not (path := folder / f"{name}.projmort").exists():
            pm.save(projection, path)
        return outcomes(pm.load(path))

    def exported(source):
        pm.export.csv(source, folder / "table.csv")
        return [pd.read_csv(folder / "table.csv")]

    def command():
        flags = ["--demo", "--model=plat", "--ages=60-89", "--paths=50", "--horizon=5", "--no-report"]
        flags += [*(f"--{name}={value}" for name, value in earlier.items()), "--out", folder / "out"]
        subprocess.run([sys.executable, "-m", "projmort", "run", *flags], check=True, capture_output=True)
        return [pd.read_csv(path) for path in sorted((folder / "out").glob("*.csv"))]

    default = "default-0.1" if "default-0.1" in CATALOGUE else "default"
    for name in (folder / "models").read_text().split():
        yield name, lambda name=name: projected(default if name == "default" else name)
    for name in ("m1", "lee-carter", "plat"):
        yield f"mixed {name}", lambda name=name: projected(pm.model(name, random=["period"], dispersion="1"))
    mixed = {"random": ["period", "cohort"], "cohort_process": pm.Process(order=1)}
    yield "mixed renshaw-haberman", lambda: projected(pm.model("renshaw-haberman", **mixed))
    yield "logit", lambda: projected(pm.model("cbd", link="logit"))
    fit, fixed = pm.fit(data, default), pm.fit(data, "lee-carter")
    options = [{"uncertainty": kind} for kind in ("process", "dynamics")]
    options += [{"reference": nation}, {"jump_off": "observed"}, {"closure": "hyperbolic"}, {"lookback": 9}]
    options += [{"half_life": 3}, {"changing_drift": False}, {"paths": 2100}]
    for number, each in enumerate(options):
        yield f"option {number}", lambda each=each: outcomes(simulate(fit, **each))
        yield f"saved {number}", lambda each=each, number=number: saved(number, simulate(fit, **each))
    for kind in ("semiparametric", "residual"):
        refits = pm.bootstrap(fixed, kind=kind, refits=5, seed=1)
        yield (
            kind,
            lambda refits=refits: [refits.parameters(), *outcomes(simulate(fixed, uncertainty=refits))],
        )
    reversed_terms = pm.Model(pm.model("m1", random=["period"]).terms[::-1])
    yield "saved, terms reversed", lambda: saved("reversed", simulate(pm.fit(data, reversed_terms)))
    projection, table = simulate(fit, jump_off="observed"), simulate(fixed).life_table(year=2019, group=5)
    bases = [
        {},
        {"level": 0.9},
        {"path": 3},
        {"path": [1, 7]},
        {"long_term_rate": 0.015, "level": 0.2},
        {"base": table},
    ]
    for number, each in enumerate(bases):
        yield (
            f"basis {number}",
            lambda each=each: [(b := projection.basis(**each)).to_frame(), *outcomes(b), *exported(b)],
        )
    book = MEMBERS.sample(20_000, replace=True, random_state=1).assign(age=65 + np.arange(20_000) % 40)
    yield "large book", lambda: [projection.portfolio(book, interest=0.02).paths()]
    e70 = projection.life_expectancy(ages=[70])
    yield (
        "gaps",
        lambda: [e70.gap(9, 2).widening(), e70.slope_index(order=[2, 5, 9]).change().paths(), *exported(e70)],
    )
    yield "brass", lambda: outcomes(pm.laws.brass(data).project(horizon=5, paths=20, seed=1))
    yield "frailty", lambda: outcomes(pm.frailty.fit(data).project(horizon=5))
    yield "improvement", lambda: [pm.improvement.projected(projection).paths()]
    yield "compare", lambda: [pm.compare(data, ["m1", "m6", "apc"])]
    yield "diagnostics", lambda: [pm.diagnostics.residuals(fit, kind) for kind in ("cell", "period")]
    yield "command line", command


def record(folder, target):
    import projmort as pm
    from projmort.models.catalogue import CATALOGUE

    warnings.simplefilter("ignore")
    # The release's search for a variance could circle its peak (docs/upgrading.md), and does on these data.
    if variances := sys.modules.get("projmort.timeseries.variances"):
        variances._UNDAMPED = np.inf
    if not (folder / "models").exists():
        (folder / "models").write_text(" ".join(CATALOGUE))
    found = {}
    for name, call in calls(pm, folder):
        try:
            found[name] = call()
        except pm.ProjmortError as error:
            found[name] = type(error).__name__
    target.write_bytes(pickle.dumps(found))


def difference(old, new):
    if isinstance(old, str) or isinstance(new, str):
        return 0.0 if old == new else np.inf
    largest = 0.0
    for one, other in zip(old, new, strict=True):
        if isinstance(one, pd.DataFrame):
            one, other = one.select_dtypes("number"), other[one.select_dtypes("number").columns]
        one, other = np.asarray(one, float), np.asarray(other, float)
        if one.shape != other.shape or (np.isnan(one) != np.isnan(other)).any():
            return np.inf
        with np.errstate(invalid="ignore"):
            largest = max(largest, np.nanmax(np.abs(one - other) / np.maximum(np.abs(one), 1), initial=0))
    return largest


def main(release):
    with tempfile.TemporaryDirectory() as folder:
        sides = []
        for checkout in (Path(release).resolve(), Path(__file__).parents[2]):
            target = Path(folder, "results")
            environment = {**os.environ, "PYTHONPATH": str(checkout)}
            subprocess.run(
                [sys.executable, "-P", __file__, folder, target], check=True, env=environment, cwd=folder
            )
            sides.append(pickle.loads(target.read_bytes()))
    differences = pd.Series({name: difference(old, sides[1][name]) for name, old in sides[0].items()})
    refused = [name for name, old in sides[0].items() if isinstance(old, str)]
    print(
        f"{len(differences)} sets of calls, of which the release refused {refused}. The largest differences:"
    )
    print(differences.nlargest(max(8, (differences > TOLERANCE).sum())).to_string())
    return int(differences.max() > TOLERANCE)


if __name__ == "__main__":
    sys.exit(record(*map(Path, sys.argv[1:])) if len(sys.argv) == 3 else main(*sys.argv[1:]))
