"""Project every population at hand with every named model: none may crash, or be absurd without a warning.

    python -m tests.benchmarks.sweep [--only PATTERN] [--fits FOLDER] [--out FILE]

Absurdity is judged here by fixed bounds on what the public methods give, in every group, and owes nothing to the
check inside `simulate`. Only a warning from `simulate` itself counts. docs/validation.md has the figures.
"""

import argparse
import pickle
import re
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import projmort as pm
from projmort.models.catalogue import CATALOGUE

from .populations import CHOOSING, EUROPE, PANELS, SEXES, country, panel, sexes_of, within

HORIZON, PATHS = 50, 200
# The first and last age, the last year, and the number of years. The data may cut each short.
WINDOWS = {"long": (40, 89, 2019, 45), "old": (60, 99, 2010, 20), "short": (20, 89, 2019, 10)}
MIXED = {
    "mixed renshaw-haberman": pm.model("renshaw-haberman", random=["period", "cohort"]),
    "mixed plat": pm.model("plat", random=["period", "cohort"]),
    "mixed lee-carter": pm.model("lee-carter", random=["period"]),
}
# Where the model has two names, the later one stays.
NAMED = list({entry: name for name, entry in CATALOGUE.items()}.values())
# With one population these are all the same as m1 or renshaw-haberman-2003.
OF_GROUPS = {"li-lee", "common-age-effect", *(f"m{number}" for number in range(2, 16))}


def populations():
    for sex in SEXES:
        for name in ("deciles", *PANELS):
            if sex in sexes_of(name):
                yield f"{name} {sex}", panel(name, sex)
        for name in (*CHOOSING, "CAN", *EUROPE):
            yield f"{name} {sex}", country(name, sex)


def cases():
    for population, data in populations():
        for window, (youngest, oldest, last, length) in WINDOWS.items():
            years = data.years[data.years <= last][-length:].tolist()
            part = data.select(ages=within(data, youngest, oldest), years=years)
            for model in [*NAMED, *MIXED]:
                if len(data.groups) > 1 or model not in OF_GROUPS:
                    yield population, window, model, part


def measured(projection):
    """The extremes, over groups, ages and every tenth year, of what an actuary would look at."""
    origin, groups = projection.settings["jump_off_year"], len(projection.groups)
    years = [int(projection.years[0]), *projection.years[9::10].tolist()]
    end = int(projection.ages[-1] + projection.fit.data.widths[-1])
    # Above data that stop short of 80, every outcome has the closure's own warning.
    to_age, ages = (None, [*projection.ages.tolist(), 100]) if end >= 80 else (end, projection.ages.tolist())
    lives = projection.life_expectancy(ages=[65], years=years, to_age=to_age).quantiles([0.05, 0.5, 0.95])
    lower, median, upper = lives.to_numpy().T.reshape(3, groups, -1)
    rates = (
        projection.log_rate(ages=ages, years=years)
        .quantiles([0.5])
        .to_numpy()
        .reshape(groups, len(years), -1)
    )
    # Against the last five years' crude rates, so that a leap at the start counts too.
    data = projection.fit.data.select(years=range(origin - 4, origin + 1))
    deaths = np.where(data.observed, data.deaths, 0).sum(axis=(1, 2))
    weights = np.where(data.observed, data.exposure, 0).sum(axis=1)
    leap = np.log((np.exp(rates[:, 0, : len(data.ages)]) * weights).sum(axis=1) / deaths)
    return {
        "finite": bool(np.isfinite(rates).all() and np.isfinite(lives.to_numpy()).all()),
        "leap": np.abs(leap).max(),
        "gain": (median - median[:, :1]).max(),
        "loss": (median[:, :1] - median).max(),
        "highest": median.max(),
        "width": (upper - lower).max(),
        "rise": np.exp((rates - rates[:, :1]).max()),
        "fall": np.exp((rates[:, :1] - rates).max()),
        "at 100": np.exp(rates[..., -1].min()) if to_age is None else np.nan,
        "inverted": (rates[..., ages.index(60)] - rates[..., ages.index(85 if to_age is None else 70)]).max(),
    }


def verdict(found):
    """Absurd, ordinary, or between the two, where either a warning or none will do."""
    absurd = {
        "not finite": not found["finite"],
        "the first year is out by two thirds": found["leap"] > 0.5,
        "e65 gains 13 years": found["gain"] > 13,
        "e65 loses 4 years": found["loss"] > 4,
        "e65 passes 35": found["highest"] > 35,
        "its interval is 30 years wide": found["width"] > 30,
        "a rate rises tenfold": found["rise"] > 10,
        "a rate falls 200-fold": found["fall"] > 200,
        "the rate at 100 is under 0.07": found["at 100"] < 0.07,
        "the old die less than those of 60": found["inverted"] > 0,
    }
    if reasons := [reason for reason, holds in absurd.items() if holds]:
        return "absurd", ", ".join(reasons)
    bounds = {"leap": 0.25, "gain": 9, "loss": 1, "width": 18, "rise": 2, "fall": 20, "inverted": -0.3}
    ordinary = all(found[name] < bound for name, bound in bounds.items()) and not found["at 100"] < 0.15
    return "ordinary" if ordinary else "doubtful", ""


def fitted(data, model, path):
    if path is not None and path.exists():
        return pickle.loads(path.read_bytes())
    fit = pm.fit(data, None if model == "default" else MIXED.get(model, model))
    if path is not None:
        path.write_bytes(pickle.dumps(fit))
    return fit


def run(data, model, path):
    try:
        fit = fitted(data, model, path)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            projection = pm.simulate(fit, horizon=HORIZON, paths=PATHS, seed=1)
        found = measured(projection)
    except pm.ProjmortError as error:
        return {"verdict": "refused", "warned": True, "message": str(error)}
    except Exception as error:
        return {"verdict": "crashed", "warned": False, "reasons": repr(error)}
    messages = [str(each.message) for each in caught if issubclass(each.category, pm.ProjectionWarning)]
    kind, reasons = verdict(found)
    about = {"converged": fit.converged, "message": " | ".join(messages)}
    return {"verdict": kind, "warned": bool(messages), "reasons": reasons, **found, **about}


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--only", default="", help="a regular expression for 'population sex window model'")
    parser.add_argument("--fits", type=Path, help="a folder that keeps the fits from one run to the next")
    parser.add_argument("--out", type=Path, help="a CSV file for every case")
    options, rows = parser.parse_args(), []
    warnings.simplefilter("ignore")
    for population, window, model, data in cases():
        if re.search(options.only, name := f"{population} {window} {model}"):
            found = run(data, model, options.fits and options.fits / f"{name}.pickle")
            rows.append({"population": population, "window": window, "model": model, **found})
            if options.out and len(rows) % 20 == 0:
                pd.DataFrame(rows).to_csv(options.out, index=False)
    table = pd.DataFrame(rows)
    if options.out:
        table.to_csv(options.out, index=False)
    told = table.verdict + np.where(table.warned & (table.verdict != "refused"), ", warned", "")
    print(pd.crosstab(table.model, told, margins=True).to_string())
    failures = table[table.verdict.isin(["absurd", "crashed"]) & ~table.warned]
    for row in failures.itertuples():
        print(f"{row.population}, {row.window}, {row.model}: {row.verdict} in silence: {row.reasons}")
    return not failures.empty


if __name__ == "__main__":
    sys.exit(int(main()))
