"""`projmort experience`."""

from typing import Annotated, Any

import typer

from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import Out, flag, input_paths, with_sets
from projmort.cli.records import BasisSheet, RecordFlags, basis_files, demo_projection, loaded
from projmort.data.synthetic_scheme import OBSERVED, synthetic_records
from projmort.errors import SettingError
from projmort.report.output import Output

_DEMO_PATHS = 500


@app.command()
@with_sets
def experience(
    *,
    context: typer.Context,
    records: Annotated[
        str | None, typer.Argument(metavar="RECORDS", help="A row for each life: CSV, Excel or Parquet.")
    ] = None,
    out: Out,
    demo: Annotated[
        bool, flag(None, "Use the synthetic scheme, against the synthetic deciles.", "--demo")
    ] = False,
    start: Annotated[str | None, flag("DATE", "The first day of the study, or its first year.")] = None,
    end: Annotated[str | None, flag("DATE", "The last day of the study, or its last year.")] = None,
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
    mix: Annotated[
        list[str] | None,
        flag("GROUP=SHARE", "Average the basis over these shares; or records, for their own."),
    ] = None,
    formula: Annotated[
        str | None, flag("FORMULA", "By default 'C(sex) + log(amount)', if the records allow.")
    ] = None,
    prior_sd: Annotated[
        str | None,
        flag("SD", "Of the log multiplier about the basis, in place of the usual; none for no shrinkage."),
    ] = None,
    by: Annotated[list[str] | None, flag("COLUMNS", "Further factors to tabulate by.")] = None,
    ages: Annotated[str | None, flag("RANGE", "The ages to study, such as 60-100.")] = None,
    amount_bands: Annotated[str | None, flag("AMOUNTS", "Where bands meet, such as 5000,10000.")] = None,
    invalid: Annotated[str, flag("error|drop", "What to do with records that cannot be right.")] = "error",
    death_labels: Annotated[list[str] | None, flag("VALUES", "The values of died that mean a death.")] = None,
    reading: RecordFlags,
) -> None:
    """Measure a scheme's mortality against a basis, and write a workbook and a report."""
    from projmort.experience import blend, study
    from projmort.experience.expected import as_basis
    from projmort.experience.glm import USUAL_PRIOR_SD
    from projmort.report import experience as job

    with reported() as warnings:
        if demo == (records is not None):
            raise SettingError("Give either a file of records, or --demo for a synthetic scheme.")
        if not (basis or demo) and (mix or formula):
            raise SettingError("--formula and --mix need a basis. Give one with --basis.")
        bases = basis_files(basis or [])
        inputs = input_paths({"records": records, **{f"basis {key}": path for key, path in bases.items()}})
        output = Output("experience", out, job.FILES, invocation(context, inputs, warnings))
        options: dict[str, Any] = {
            "start": start or (OBSERVED[0] if demo else None),
            "end": end or (OBSERVED[-1] if demo else None),
            "ages": values.numbers("--ages", ages) or None,
            "amount_bands": [values.number("--amount-bands", each) for each in values.items([amount_bands])]
            if amount_bands
            else None,
            "invalid": invalid,
            "death_labels": values.items(death_labels) or None,
        }
        prior_sd = prior_sd or str(USUAL_PRIOR_SD)
        spread = None if prior_sd.lower() == "none" else values.number("--prior-sd", prior_sd)
        made = study(records or synthetic_records(), **options, **reading.reading())
        standard, model = None, None
        if bases or demo:
            standard = as_basis(loaded(bases, basis_sheet) if bases else demo_projection(_DEMO_PATHS))
            standard = blend(standard, _mix(mix, made)) if mix else standard
            model = made.fit(standard, formula or job.usual_formula(made), prior_sd=spread)
        results = job.Experience(made, standard, model, values.items(by, made.factors), output.invocation)
        chapter, files = job.contents(results)
        typer.echo(text.outcome(chapter, output, output.write(chapter, files)))


def _mix(texts: list[str], made: object) -> Any:
    if texts == ["records"]:
        return made
    return {
        group: values.number("--mix", share)
        for group, share in values.single_pairs("--mix", texts, "1=0.2").items()
    }
