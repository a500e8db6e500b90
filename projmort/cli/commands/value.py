"""`projmort value`."""

from typing import Annotated, Any

import typer

import projmort as pm
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import Out, flag, input_paths, with_sets
from projmort.cli.records import BasisSheet, RecordFlags, basis_files, demo_projection, loaded
from projmort.cli.scheme import SchemeFlags
from projmort.errors import SettingError
from projmort.report.output import Output
from projmort.valuation.measures import Measures

_DEMO_LIVES, _DEMO_PATHS = 4000, 2000


@app.command()
@with_sets
def value(
    *,
    context: typer.Context,
    out: Out,
    pensions: SchemeFlags,
    basis: Annotated[
        list[str] | None,
        flag(
            "FILE",
            "A saved projection or basis, or a life table; or female=FILE and male=FILE.",
            "--basis",
            "--projection",
        ),
    ] = None,
    basis_sheet: BasisSheet = None,
    level_error: Annotated[
        float | None, flag("SD", "Of the scheme's log level of mortality; by default the model's.")
    ] = None,
    lifetimes: Annotated[str, flag("expected|simulated", "Whether to draw who dies when.")] = "expected",
    simulations: Annotated[int | None, flag("N", "The draws, on rates with one path.")] = None,
    seed: Annotated[int | None, flag("N", "For those draws; by default the projection's.")] = None,
    levels: Annotated[str, flag("LEVELS", "The quantiles.")] = "0.05,0.5,0.95,0.995",
    reading: RecordFlags,
) -> None:
    """Value a scheme's pensions on saved rates, and write a workbook and a report."""
    from projmort.experience.expected import as_basis
    from projmort.report import value as job

    with reported() as warnings:
        named = pensions.files()
        if not (basis or pensions.demo):
            raise SettingError(
                "Give the rates with --basis, such as the projection.projmort of projmort run."
            )
        bases = basis_files(basis or [])
        inputs = input_paths(named | {f"basis {key}": path for key, path in bases.items()})
        output = Output("value", out, job.FILES, invocation(context, inputs, warnings))
        wanted = values.fractions("--levels", levels)
        given = loaded(bases, basis_sheet) if bases else demo_projection(_DEMO_PATHS)
        rates: Any = given if isinstance(given, Measures) else as_basis(given)
        scheme = pensions.read(rates, reading, _DEMO_LIVES)
        made = rates.portfolio(
            scheme.members,
            **scheme.terms | {"by": scheme.terms["by"] or ["status"] * pensions.demo},
            lifetimes=lifetimes,
            level_error=scheme.level_error if level_error is None else level_error,
            simulations=simulations,
            seed=seed,
        )
        title = rates._title if isinstance(rates, pm.MortalityBasis) else f"{rates.settings['model']} model"
        results = job.Valuation(made, title, wanted, output.invocation)
        chapter, files = job.contents(results)
        typer.echo(text.outcome(chapter, output, output.write(chapter, files)))
