"""`projmort run`."""

from typing import Annotated

import typer

from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import (
    DataFlags,
    Interest,
    ModelFlags,
    Out,
    PathFlags,
    ToAge,
    flag,
    input_files,
    with_sets,
)
from projmort.cli.projecting import FitFlags
from projmort.report.output import Output
from projmort.report.run.results import Request, Results


@app.command()
@with_sets
def run(
    *,
    context: typer.Context,
    out: Out,
    source: DataFlags,
    fitting: FitFlags,
    structure: ModelFlags,
    future: PathFlags,
    expectancy_ages: Annotated[str | None, flag("AGES", "Of life expectancy, beside 65.")] = None,
    basis: Annotated[str, flag("period,cohort", "Of life expectancy: either or both.")] = "period",
    to_age: ToAge = None,
    levels: Annotated[str, flag("LEVELS", "The quantiles in the CSV files.")] = "0.05,0.5,0.95",
    gap: Annotated[
        tuple[str, str] | None, flag("A B", "Group A minus B; by default last minus first.")
    ] = None,
    interest: Interest = 0.03,
    report: Annotated[bool, flag(None, "Whether to put this job in report.html.")] = True,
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
        projection = fitting.projection(data, structure, future.simulation(data))
        results = Results(projection, request, data, output.invocation)
        typer.echo(text.run_summary(results, output, output.write(*contents(results))))
