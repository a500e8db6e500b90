"""`projmort run`."""

from typing import Annotated

import typer

import projmort as pm
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import DataFlags, ModelFlags, Out, PathFlags, Workers, flag, input_files, with_sets
from projmort.errors import ModelError
from projmort.fitting.bootstrap import KINDS
from projmort.report.output import Output
from projmort.report.run.results import Request, Results


@app.command()
@with_sets
def run(
    *,
    context: typer.Context,
    out: Out,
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
    from projmort.report.run.chapter import FILES, contents

    with reported() as warnings:
        output = Output("run", out, FILES, invocation(context, input_files(source, future), warnings))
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
            raise ModelError(fit.notes[-1], " Nothing was written; --allow-unconverged goes on regardless.")
        if (kind := options["uncertainty"]) in KINDS:
            options["uncertainty"] = pm.bootstrap(
                fit, kind=kind, refits=refits, seed=future.seed, workers=workers
            )
        projection = pm.simulate(fit, horizon=horizon, paths=paths, **options)
        results = Results(projection, request, data, output.invocation)
        typer.echo(text.run_summary(results, output, output.write(*contents(results))))
