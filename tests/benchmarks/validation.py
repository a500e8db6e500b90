"""The backtests of docs/validation.md.

python -m tests.benchmarks.validation [choosing held-out panels england far oldest]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import projmort as pm

from .populations import CHOOSING, EUROPE, PANELS, SEXES, country, panel, sexes_of, within

BASELINE = "lee-carter"
MODELS = {"default": None, "0.1": "default-0.1", BASELINE: "lee-carter"}
# As other software gives it.
BY_MODEL = {BASELINE: {"uncertainty": "process", "reference": None, "closure": "kannisto"}}
SPANS = (range(65, 90), range(80, 90), range(90, 100))
LAST_YEAR = 2019


def backtest(data, **design):
    by_model = BY_MODEL | design.pop("by_model", {})
    models = design.pop("models", MODELS)
    data = data.select(years=data.years[data.years <= LAST_YEAR].tolist())
    by_model = {label: options for label, options in by_model.items() if label in models}
    return pm.backtest(data, models, by_model=by_model, fit_ages=within(data, 40, 89), **design)


def show(title, table, by=()):
    """`ratio` is the mean CRPS over the baseline's. The gaps are those from the first group."""
    columns = ["crps", "covered", "error", "gap_absolute_error", "gap_covered"]
    scores = table.groupby([*by, "model"], sort=False)[columns].mean().dropna(axis=1, how="all")
    baseline = scores.crps.xs(BASELINE, level="model") if by else scores.crps[BASELINE]
    scores.insert(1, "ratio", scores.crps / baseline)
    print(f"\n{title}\n{scores.sort_index().round(3).to_string()}", flush=True)
    return scores


def countries(names, **design):
    """Each sex alone, from 20 and from 30 years of history, one to ten years ahead."""
    tables = []
    for name in names:
        for sex in SEXES:
            data = country(name, sex)
            spans = [span for span in SPANS if span.stop <= data.ages[-1]]
            for window in (20, 30):
                origins = [
                    year
                    for year in range(1979, 2010, 10)
                    if data.years[0] + window <= year + 1 < data.years[-1] - 7
                ]
                table = backtest(data, origins=origins, horizon=10, window=window, spans=spans, **design)
                tables.append(table.assign(country=name, sex=sex, window=window))
    return pd.concat(tables)


def show_countries(title, table):
    each = show(title, table, ["span", "country"])
    # So that the noisy deaths of the smallest countries do not outweigh the rest.
    ratios = np.exp(np.log(each.ratio).groupby(["span", "model"]).mean())
    show(f"{title}, pooled", table, ["span"])
    print(f"\nThe geometric mean of the countries' ratios\n{ratios.unstack().round(3).to_string()}")


def choosing():
    show_countries("The countries that chose the default", countries(CHOOSING))


def held_out():
    show_countries("The other countries", countries([*EUROPE, "AUS", "CAN"]))


def panel_table(**design):
    """From at least ten and at most twenty years of history, every third origin, one to five years ahead."""
    tables = []
    for name in PANELS:
        for sex in sexes_of(name):
            data = panel(name, sex)
            origins = range(min(data.years[-1], LAST_YEAR) - 5, data.years[0] + 8, -3)
            table = backtest(data, origins=origins, horizon=5, window=20, **design)
            tables.append(table.assign(panel=name, sex=sex))
    return pd.concat(tables)


def panels():
    table = panel_table()
    show("Real groups", table, ["panel"])
    show("Real groups, pooled", table)


def england_table(reference, **design):
    tables = [
        backtest(
            panel("deciles", sex),
            origins=range(2010, 2015),
            horizon=5,
            reference=country("UK", sex) if reference else None,
            **design,
        ).assign(sex=sex)
        for sex in SEXES
    ]
    table = pd.concat(tables)
    # The gap that is quoted is that between the least and the most deprived.
    table.loc[table.group != table.group.iloc[-1], ["gap_absolute_error", "gap_covered"]] = np.nan
    return table


def england():
    for title, reference in (("UK reference", True), ("no reference", False)):
        table = england_table(reference)
        show(f"England's deciles, {title}", table)
        show("By sex", table, ["sex"])


def far_table(horizon, **design):
    """The sexes as the two groups of a country, from 15 years of history."""
    origins, tables = range(1964, LAST_YEAR + 1 - horizon, 5), []
    for name in CHOOSING:
        data = pm.MortalityData.combine(
            {sex: country(name, sex).select(years=range(1950, 2020)) for sex in SEXES}
        )
        tables.append(backtest(data, origins=origins, horizon=horizon, window=15, **design))
    table = pd.concat(tables)
    return table[table.horizon == horizon]


def far():
    for horizon in (15, 35):
        show(f"{horizon} years ahead", far_table(horizon))


def oldest():
    """The median's yearly improvement at 100 and 105, in per cent, at its worst over the deciles."""
    rows = {}
    for sex in SEXES:
        for label in ("default", "0.1"):
            fit = pm.fit(panel("deciles", sex).select(ages=range(40, 90)), MODELS[label])
            medians = pm.simulate(fit, seed=1).log_rate(ages=[100, 105]).quantiles([0.5]).iloc[:, 0]
            falls = -100 * medians.unstack("year").T.diff().dropna()
            rows[sex, label] = {
                "sd": falls.std().max(),
                "least 20-year mean": falls.rolling(20).mean().min().min(),
            }
    print(f"\nImprovement at 100 and 105\n{pd.DataFrame(rows).T.round(2).to_string()}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", pm.ProjmortWarning)
    sections = {
        each.__name__.replace("_", "-"): each for each in (choosing, held_out, panels, england, far, oldest)
    }
    for section in sys.argv[1:] or sections:
        sections[section]()
