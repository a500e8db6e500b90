"""`projmort backtest`."""

from typing import Annotated

import typer

import projmort as pm
from projmort._arrays import spans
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
        table = pm.backtest(
            data,
            structure.models(values.items(models) or ["default", "lee-carter"]),
            origins=values.among("--origins", origins, data.years) or _usual_origins(data, horizon),
            horizon=horizon,
            window=window,
            age=age,
            level=level,
            paths=paths,
            weights=structure.weights(data),
            clip=structure.clip,
            workers=workers,
            **future.simulation(data),
        )
        if folder is not None:
            folder.write(job.backtest_files(table))
        typer.echo(text.scores(table, data))


def _usual_origins(data: pm.MortalityData, horizon: int) -> list[int]:
    origins = [year for year in data.years[_LEAST_HISTORY - 1 :].tolist() if year + horizon <= data.years[-1]]
    if not origins:
        raise SettingError(
            f"The years {spans(data.years)} are too few to fit {_LEAST_HISTORY} and forecast {horizon}. "
            "Give --origins, or a shorter --horizon."
        )
    return origins[-_USUAL_ORIGINS:]
