"""The backtests behind the default model, as the tables of docs/validation.md."""

import os
import warnings
from pathlib import Path

import pandas as pd

import projmort as pm

FOLDER = Path(os.environ["PROJMORT_DATA"])
SEXES, AGES = ("male", "female"), range(40, 90)
WALK = pm.Process(differences=1)


def mixed(name, cohort="none"):
    if cohort == "none":
        return pm.model(name, cohort=cohort, random=["period"], dispersion="C(age)")
    random = ["period", "cohort"]
    return pm.model(name, cohort=cohort, random=random, dispersion="C(age)", cohort_process=WALK)


CANDIDATES = {
    "default": None,
    "plat, group cohorts": mixed("plat", "group"),
    "m1, group cohorts": mixed("m1", "group"),
    "apc, group cohorts": mixed("apc", "group"),
    "m1, no cohorts": mixed("m1"),
    "m14, no cohorts": mixed("m14"),
    "m14, common cohorts": mixed("m14", "common"),
    "apci": "apci",
    "integrated-improvement": "integrated-improvement",
    "lee-carter, process risk": "lee-carter",
}
PEER = {"lee-carter, process risk": {"uncertainty": "process", "reference": None}}


def country(name, sex):
    deaths, exposure = (FOLDER / "hmd" / f"{name}.{kind}_1x1.txt" for kind in ("Deaths", "Exposures"))
    return pm.read(deaths, exposure=exposure, sex=sex).select(ages=AGES, years=range(1950, 2020))


def show(title, table, by):
    """The gap is that between the last group and the first."""
    last = table.group == table.group.iloc[-1]
    scores = table.groupby(by, sort=False)[
        ["crps", "covered", "error", "deviance", "log_rate_covered"]
    ].mean()
    gaps = table[last].groupby(by, sort=False)[["gap_absolute_error", "gap_covered"]].mean()
    failed = (~table.converged).groupby([table[key] for key in by], sort=False).mean().rename("failed")
    print(f"\n{title}\n{pd.concat([scores, gaps, failed], axis=1).round(3).to_string()}", flush=True)


def england():
    data = {sex: pm.read(FOLDER / "england-imd/deciles.csv", sex=sex).select(ages=AGES) for sex in SEXES}
    for title, references in (
        ("no reference", {}),
        ("UK reference", {sex: country("UK", sex) for sex in SEXES}),
    ):
        design = {"origins": range(2010, 2015), "horizon": 5, "by_model": PEER}
        table = pd.concat(
            pm.backtest(data[sex], CANDIDATES, reference=references.get(sex), **design).assign(sex=sex)
            for sex in SEXES
        )
        show(f"England deciles, {title}", table, ["model"])
        for key in ("horizon", "sex"):
            show(f"The default by {key}, {title}", table[table.model == "default"], [key])


def countries():
    data = {
        name: pm.MortalityData.combine({sex: country(name, sex) for sex in SEXES})
        for name in ("UK", "SWE", "DNK")
    }

    def run(models, origins, horizon, *, own_history=False, **options):
        tables = [
            pm.backtest(
                each,
                models,
                origins=origins,
                horizon=horizon,
                window=15,
                reference=each if own_history else None,
                **options,
            ).assign(country=name)
            for name, each in data.items()
        ]
        return pd.concat(tables)

    origins, pair = range(1974, 2015, 4), {name: CANDIDATES[name] for name in ("default", *PEER)}
    table = run(CANDIDATES, origins, 5, by_model=PEER)
    show("The sexes as groups, 1 to 5 years ahead", table, ["model"])
    table = table[table.model.isin(pair)].assign(late=lambda rows: rows.origin > 2004)
    for key in ("country", "late"):
        show(f"By {key}", table, ["model", key])
    show("With each country's own history as reference", run([None], origins, 5, own_history=True), ["model"])
    for horizon, origins in ((15, range(1964, 2005, 5)), (35, range(1964, 1985, 5))):
        models = {**pair, "default, persistent trends": None}
        table = run(
            models,
            origins,
            horizon,
            by_model={**PEER, "default, persistent trends": {"half_life": float("inf")}},
        )
        show(f"{horizon} years ahead", table[table.horizon == horizon], ["model"])


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.ProjmortWarning)
    england()
    countries()
