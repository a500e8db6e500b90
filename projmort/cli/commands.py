"""The four commands."""

import re
from dataclasses import replace
from typing import Annotated, Any

import typer

import projmort as pm
from projmort._arrays import spans
from projmort.cli import text, values
from projmort.cli.messages import in_flags, reported
from projmort.cli.options import DataFlags, ModelFlags, PathFlags, Workers, flag, input_files, with_sets
from projmort.errors import DataError, ModelError, SettingError
from projmort.fitting.bootstrap import KINDS
from projmort.output import job
from projmort.output.folder import Folder
from projmort.output.results import Origin, Request, Results

_GROUP_MODELS = [f"m{number}" for number in range(1, 16)]
_USUAL_ORIGINS, _LEAST_HISTORY = 5, 8

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 120},
)


def _version(asked: bool) -> None:
    if asked:
        typer.echo(f"projmort {pm.__version__}")
        raise typer.Exit


@app.callback()
def _projmort(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version and exit.")
    ] = False,
) -> None:
    """Stochastic mortality projection by deprivation group."""


@app.command()
@with_sets
def run(
    *,
    context: typer.Context,
    out: Annotated[str, flag("DIR", "The folder to write to. It is made if need be.")],
    source: DataFlags,
    model: Annotated[str | None, flag("NAME", "Such as m14, lee-carter or improvement.")] = None,
    structure: ModelFlags,
    max_iterations: Annotated[int, flag("N", "The most that the fit may take.")] = 300,
    allow_unconverged: Annotated[
        bool, flag(None, "Go on with a fit that did not converge.", "--allow-unconverged")
    ] = False,
    horizon: Annotated[int, flag("YEARS", "The years to project.")] = 50,
    paths: Annotated[int, flag("N", "The futures to simulate.")] = 10_000,
    future: PathFlags,
    refits: Annotated[int, flag("N", "For semiparametric or residual uncertainty.")] = 200,
    workers: Workers = None,
    expectancy_ages: Annotated[str | None, flag("AGES", "Of life expectancy, beside 65.")] = None,
    basis: Annotated[str, flag("period,cohort", "Of life expectancy: either or both.")] = "period",
    to_age: Annotated[int | None, flag("AGE", "Count only the years lived before this age.")] = None,
    levels: Annotated[str, flag("LEVELS", "The quantiles in the CSV files.")] = "0.05,0.5,0.95",
    gap: Annotated[
        tuple[str, str] | None, flag("A B", "Group A minus B; by default last minus first.")
    ] = None,
    interest: Annotated[float, flag("RATE", "For the report's annuities.")] = 0.03,
    report: Annotated[bool, flag(None, "Whether to write report.html.")] = True,
) -> None:
    """Fit, simulate, and write quantiles, a fan chart and a report."""
    with reported() as warnings:
        inputs = input_files(source, future)
        folder = Folder(out, job.FILES, inputs.values())
        request = Request(
            ages=values.numbers("--expectancy-ages", expectancy_ages),
            bases=list(dict.fromkeys(values.items([basis]))),
            to_age=to_age,
            levels=values.fractions("--levels", levels),
            gap=gap,
            interest=interest,
            report=report,
        )
        data = source.read()
        options = future.simulation(data)
        fit = pm.fit(
            data,
            structure.model(model),
            weights=structure.weights(data),
            clip=structure.clip,
            max_iterations=max_iterations,
        )
        if not (fit.converged or allow_unconverged):
            raise ModelError(f"{fit.notes[-1]} Nothing was written; --allow-unconverged goes on regardless.")
        if (kind := options["uncertainty"]) in KINDS:
            options["uncertainty"] = pm.bootstrap(
                fit, kind=kind, refits=refits, seed=future.seed, workers=workers
            )
        projection = pm.simulate(fit, horizon=horizon, paths=paths, **options)
        results = Results(projection, request, Origin(data, context.obj or [], inputs, warnings, in_flags))
        written = job.write_run(results, folder)
        typer.echo(text.run_summary(results, folder.path, written))


@app.command()
@with_sets
def check(
    *,
    source: DataFlags,
    strict: Annotated[bool, flag(None, "Exit with status 3 if anything looks wrong.", "--strict")] = False,
) -> None:
    """Say how a file was understood, and what in it looks wrong."""
    with reported() as warnings:
        try:
            checks = {title: data.check() for title, data in _each_sex(source).items()}
        except DataError as error:
            if (
                not re.search("is a life table|holds only probabilities", str(error))
                or source.exposure
                or source.rates
            ):
                raise
            typer.echo(text.life_table(source.life_table()))
            return
        typer.echo("\n\n".join(text.findings(title, found) for title, found in checks.items()))
        warnings.drop(finding.message for found in checks.values() for finding in found.findings)
    if strict and any(found.warnings for found in checks.values()):
        raise typer.Exit(3)


def _each_sex(source: DataFlags) -> dict[str, pm.MortalityData]:
    """A check need not choose between the sexes of a file: it can look at both."""
    try:
        return {"": source.read()}
    except DataError as error:
        if source.sex is not None or "more than one sex" not in str(error):
            raise
    return {
        f"{sex.capitalize()}s (--sex {sex})": replace(source, sex=sex).read() for sex in ("male", "female")
    }


def _models(names: list[str], structure: ModelFlags) -> dict[str, pm.Model | None]:
    return {name: structure.model(name) for name in names}


def _names_flag(usual: str) -> Any:
    return flag("NAMES", f"With commas between. By default {usual}.", "--models", "--model")


@app.command()
@with_sets
def compare(
    *,
    source: DataFlags,
    models: Annotated[list[str] | None, _names_flag("m1 to m15")] = None,
    structure: ModelFlags,
    by: Annotated[str, flag("bic|aic", "The criterion to rank by.")] = "bic",
    workers: Workers = None,
    out: Annotated[str | None, flag("DIR", "Also write comparison.csv here.")] = None,
) -> None:
    """Fit several models, and rank them."""
    with reported():
        folder = None if out is None else Folder(out, ["comparison.csv"], input_files(source).values())
        data = source.read()
        options: dict[str, Any] = {"weights": structure.weights(data), "clip": structure.clip, "by": by}
        chosen = _models(values.items(models) or _GROUP_MODELS, structure)
        table = pm.compare(data, chosen, workers=workers, **options)
        if folder is not None:
            folder.write({"comparison.csv": job.table_bytes(table.reset_index(), data.synthetic)})
        typer.echo(text.comparison(table, data))


@app.command()
@with_sets
def backtest(
    *,
    source: DataFlags,
    models: Annotated[list[str] | None, _names_flag("default,lee-carter")] = None,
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
            _models(values.items(models) or ["default", "lee-carter"], structure),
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
