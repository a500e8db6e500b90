"""
Improvement rates of UK males
=============================

Renshaw and Haberman's (2021) study, from two files of the Human Mortality Database. Run it as::

    python examples/uk_improvement_study.py UK.Deaths_1x1.txt UK.Exposures_1x1.txt --out study

Without paths it reads hmd/UK.Deaths_1x1.txt and hmd/UK.Exposures_1x1.txt under the folder PROJMORT_DATA.
"""

import argparse
import os
import sys
from functools import cache
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import projmort as pm

DIRECT, INTEGRATED = "improvement", "integrated-improvement"
END_YEARS = range(2009, 1994, -2)
START_YEARS = range(1960, 1991, 10)
# Projections from different windows are compared on the same men: those aged 65 in this year.
VALUATION_YEAR = 2010


@cache
def adult_fit(data, name, first, last, process=None):
    """The paper's section 6: ages 20-89, random periods, fixed cohorts and one dispersion for each age."""
    window = data.select(ages=range(20, 90), years=range(first, last + 1))
    return pm.fit(window, pm.model(name, random=["period"], period_process=process))


def project(fit):
    return pm.simulate(fit, horizon=20, paths=2000, seed=1, uncertainty="process", closure="hyperbolic")


def expectations(fit, year):
    """Quantiles of life expectancy at 65."""
    projection = project(fit)
    return pd.concat(
        {
            basis: projection.life_expectancy(ages=[65], years=[year], basis=basis).quantiles().iloc[0]
            for basis in ("period", "cohort")
        }
    )


def table_1(data):
    rows = {}
    for last in END_YEARS:
        plain = adult_fit(data, DIRECT, 1960, last).dynamics["period"]
        shifted = adult_fit(data, DIRECT, 1960, last, pm.Process(order=1, drift=True)).dynamics["period"]
        estimates = shifted.to_frame().drop("drift").rename({"rho": "rho with intercept"})
        rows[last] = pd.concat([plain.to_frame(), estimates]).stack()
    return pd.DataFrame(rows).T.rename_axis("last year")


def moving_windows(data):
    windows = sorted({*((1960, last) for last in END_YEARS), *((first, 2009) for first in START_YEARS)})
    rows = {
        (name, first, last): expectations(adult_fit(data, name, first, last), VALUATION_YEAR)
        for name in (DIRECT, INTEGRATED)
        for first, last in windows
    }
    return pd.DataFrame(rows).T.rename_axis(["model", "first year", "last year"])


def panels(rows, columns):
    figure = Figure(figsize=(4.6 * columns, 3.3 * rows))
    # Fixed margins, because fitting them to the labels takes longer than all the models do.
    figure.subplots_adjust(
        left=0.21 / columns, right=0.96, bottom=0.2 / rows, top=1 - 0.1 / rows, wspace=0.3, hspace=0.45
    )
    return figure, figure.subplots(rows, columns, squeeze=False)


def draw_statistics(data):
    figure, ((surface, by_age, by_year),) = panels(1, 3)
    improvements = pm.improvement.from_rates(data)
    pm.plot.improvement_map(improvements.rolling(5), ax=surface)
    pm.plot.improvement_by_age(improvements, ax=by_age)
    pm.plot.improvement_by_year(improvements, ax=by_year, window=5)
    figure.subplots_adjust(wspace=0.45, right=0.95)
    return figure


def draw_fit(fit):
    figure, (effects, residuals, scores) = panels(3, 3)
    pm.plot.effects(fit, ["age", "period", "cohort"], ax=effects)
    for kind, along, normal in zip(("cell", "period", "cohort"), residuals, scores, strict=True):
        pm.plot.residuals(fit, kind, ax=along)
        pm.plot.normal_scores(fit, kind, ax=normal)
    return figure


def draw_windows(table):
    figure, (row,) = panels(1, 2)
    for ax, moving, held, year in zip(
        row, ("last year", "first year"), ("first year", "last year"), (1960, 2009), strict=True
    ):
        for name, shift in ((DIRECT, -0.2), (INTEGRATED, 0.2)):
            part = table["cohort"].xs((name, year), level=("model", held))
            errors = [part[0.5] - part[0.05], part[0.95] - part[0.5]]
            ax.errorbar(part.index + shift, part[0.5], errors, fmt="o", label=name)
        ax.set(xlabel=f"{moving.capitalize()} of data ({held} {year})", ylabel="Years", xticks=part.index)
        ax.set_title(
            f"Cohort life expectancy at 65 in {VALUATION_YEAR}, 90% interval", loc="left", size="medium"
        )
    row[0].set_ylim(bottom=row[0].get_ylim()[0] - 0.7)
    row[0].legend(frameon=False, loc="lower left", ncols=2, fontsize="small")
    return figure


def study(deaths, exposures, out):
    data = pm.read(deaths, exposure=exposures, sex="male").select(ages=range(103), years=range(1960, 2017))
    fits = {name: pm.fit(data, name) for name in (DIRECT, INTEGRATED)}
    windows = moving_windows(data)
    later = pd.DataFrame({name: expectations(fit, 2017) for name, fit in fits.items()}).T
    tables = {
        "table_1": ("Table 1: AR(1) in the period effects, ages 20-89, from 1960", table_1(data), "{:.5f}"),
        "windows": (f"Life expectancy at 65 in {VALUATION_YEAR}, from moving windows", windows, "{:.2f}"),
        "all_ages": ("Life expectancy at 65 in 2017, from ages 0-102 with random cohorts", later, "{:.2f}"),
    }
    figures = {"statistics": draw_statistics(data), "windows": draw_windows(windows)}
    figures |= {name: draw_fit(fit) for name, fit in fits.items()}
    out.mkdir(parents=True, exist_ok=True)
    for name, (title, table, form) in tables.items():
        print(f"{title}\n{table.to_string(float_format=form.format)}\n")
        table.to_csv(out / f"{name}.csv")
    for name, figure in figures.items():
        figure.savefig(out / f"{name}.png", dpi=100)
    print(f"The tables and figures are in {out}")


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="*", type=Path, help="the file of deaths, then that of exposures")
    parser.add_argument("--out", type=Path, default=Path("uk_improvement_study"))
    arguments = parser.parse_args()
    files = arguments.files
    if not files and (folder := os.environ.get("PROJMORT_DATA")):
        files = [Path(folder, f"hmd/UK.{kind}_1x1.txt") for kind in ("Deaths", "Exposures")]
    if len(files) != 2:
        parser.error("give the files of deaths and of exposures, or set PROJMORT_DATA")
    try:
        study(*files, arguments.out)
    except pm.ProjmortError as error:
        sys.exit(str(error))


if __name__ == "__main__":
    main()
