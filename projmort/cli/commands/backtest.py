"""`projmort backtest`."""

from collections.abc import Iterator
from typing import Annotated, Any

import pandas as pd
import typer

import projmort as pm
from projmort import _arrays
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import reported
from projmort.cli.options import (
    DataFlags,
    ModelFlags,
    PathFlags,
    Workers,
    flag,
    input_files,
    model_names,
    with_sets,
)
from projmort.errors import SettingError
from projmort.io.folder import Folder
from projmort.report import job

_USUAL_ORIGINS, _LEAST_HISTORY = 5, 8


@app.command()
@with_sets
def backtest(
    *,
    source: DataFlags,
    models: Annotated[list[str] | None, model_names("default,lee-carter")] = None,
    structure: ModelFlags,
    origins: Annotated[str | None, flag("YEARS", "By default the last five with a full horizon.")] = None,
    horizon: Annotated[int, flag("YEARS", "The years to forecast from each origin.")] = 5,
    window: Annotated[int | None, flag("YEARS", "Fit only this many years up to each origin.")] = None,
    age: Annotated[int | None, flag("AGE", "Of the life expectancy scored; by default 65.")] = None,
    fit_ages: Annotated[
        str | None, flag("RANGE", "Fit only these ages; older ones test the closure.")
    ] = None,
    spans: Annotated[list[str] | None, flag("RANGES", "The ages to score, such as 65-89,90-99.")] = None,
    interest: Annotated[
        float | None, flag("RATE", "Also score annuities at this rate, such as 0.03.")
    ] = None,
    basis: Annotated[str, flag("period|cohort", "Of the life expectancies and annuities.")] = "period",
    lag: Annotated[int | None, flag("YEARS", "The later years of the reference that --nowcast sees.")] = None,
    level: Annotated[float, flag("LEVEL", "Of the intervals scored.")] = 0.9,
    paths: Annotated[int, flag("N", "The futures to simulate for each forecast.")] = 2000,
    future: PathFlags,
    workers: Workers = None,
    out: Annotated[str | None, flag("DIR", "Also write backtest.csv and backtest.png here.")] = None,
) -> None:
    """Forecast from past years, and score the forecasts on what happened."""
    with reported():
        inputs = input_files(source, future).values()
        folder = None if out is None else Folder(out, ["backtest.csv", "backtest.png"], inputs)
        data = source.read()
        options: dict[str, Any] = {"basis": basis, **future.simulation(data)}
        table = pm.backtest(
            data,
            structure.models(values.items(models) or ["default", "lee-carter"]),
            origins=values.among("--origins", origins, data.years)
            or _usual_origins(data, max(horizon, lag or 0)),
            horizon=horizon,
            window=window,
            age=age,
            level=level,
            paths=paths,
            weights=structure.weights(data),
            clip=structure.clip,
            workers=workers,
            fit_ages=values.among("--fit-ages", fit_ages, data.ages, data.widths),
            spans=[_span(item) for item in values.items(spans)] or None,
            interest=interest,
            lag=lag,
            **options,
        )
        if folder is not None:
            folder.write(job.backtest_files(table))
        typer.echo("\n\n".join(text.scores(rows, data) for rows in _by_span(table)))


def _by_span(table: pd.DataFrame) -> Iterator[pd.DataFrame]:
    if "span" not in table:
        yield table
        return
    for label, rows in table.groupby("span", sort=False):
        span = _span(str(label))
        rows.attrs = {**table.attrs, "age": span.start, "to_age": span.stop}
        yield rows


def _span(text: str) -> range:
    ages = values.numbers("--spans", text)
    return range(ages[0], ages[-1] + 1)


def _usual_origins(data: pm.MortalityData, horizon: int) -> list[int]:
    origins = [year for year in data.years[_LEAST_HISTORY - 1 :].tolist() if year + horizon <= data.years[-1]]
    if not origins:
        raise SettingError(
            f"The years {_arrays.spans(data.years)} are too few to fit {_LEAST_HISTORY} and forecast {horizon}. "
            "Give --origins, or a shorter --horizon."
        )
    return origins[-_USUAL_ORIGINS:]
