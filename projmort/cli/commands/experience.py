"""`projmort experience`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from projmort.cli import values
from projmort.cli.app import app
from projmort.cli.messages import in_flags, reported
from projmort.cli.options import flag, with_sets
from projmort.cli.records import RecordFlags, basis_files, demo_projection, loaded
from projmort.data.synthetic_scheme import OBSERVED, synthetic_records
from projmort.errors import SettingError
from projmort.experience import Study, blend, study
from projmort.experience.expected import as_basis
from projmort.experience.glm import USUAL_PRIOR_SD
from projmort.io.folder import Folder
from projmort.report import experience as job
from projmort.report.page import Invocation

_DEMO_PATHS = 500


@app.command()
@with_sets
def experience(
    *,
    context: typer.Context,
    records: Annotated[
        str | None, typer.Argument(metavar="RECORDS", help="A row for each life: CSV, Excel or Parquet.")
    ] = None,
    out: Annotated[str, flag("DIR", "The folder to write to. It is made if need be.")],
    demo: Annotated[
        bool, flag(None, "Use the synthetic scheme, against the synthetic deciles.", "--demo")
    ] = False,
    start: Annotated[str | None, flag("DATE", "The first day of the study, or its first year.")] = None,
    end: Annotated[str | None, flag("DATE", "The last day of the study, or its last year.")] = None,
    basis: Annotated[
        list[str] | None,
        flag("FILE", "A saved basis or projection, or a life table; or female=FILE and male=FILE."),
    ] = None,
    mix: Annotated[
        list[str] | None,
        flag("GROUP=SHARE", "Average the basis over these shares; or records, for their own."),
    ] = None,
    formula: Annotated[
        str | None, flag("FORMULA", "By default 'C(sex) + log(amount)', if the records allow.")
    ] = None,
    prior_sd: Annotated[
        str, flag("SD", "Of the log multiplier about the basis; none for no shrinkage.")
    ] = str(USUAL_PRIOR_SD),
    by: Annotated[list[str] | None, flag("COLUMNS", "Further factors to tabulate by.")] = None,
    ages: Annotated[str | None, flag("RANGE", "The ages to study, such as 60-100.")] = None,
    amount_bands: Annotated[str | None, flag("AMOUNTS", "Where bands meet, such as 5000,10000.")] = None,
    invalid: Annotated[str, flag("error|drop", "What to do with records that cannot be right.")] = "error",
    death_labels: Annotated[list[str] | None, flag("VALUES", "The values of died that mean a death.")] = None,
    reading: RecordFlags,
) -> None:
    """Measure a scheme's mortality against a basis, and write a workbook and a report."""
    with reported() as warnings:
        if demo == (records is not None):
            raise SettingError("Give either a file of records, or --demo for a synthetic scheme.")
        if not (basis or demo) and (mix or formula):
            raise SettingError("--formula and --mix need a basis. Give one with --basis.")
        files = basis_files(basis or [])
        named = {"records": records, **{f"basis {key}".strip(): path for key, path in files.items()}}
        inputs = {role: Path(path).expanduser() for role, path in named.items() if path}
        folder = Folder(out, job.FILES, inputs.values())
        options: dict[str, Any] = {
            "start": start or (OBSERVED[0] if demo else None),
            "end": end or (OBSERVED[-1] if demo else None),
            "ages": values.numbers("--ages", ages) or None,
            "amount_bands": [_number("--amount-bands", each) for each in values.items([amount_bands])]
            if amount_bands
            else None,
            "invalid": invalid,
            "death_labels": values.items(death_labels) or None,
        }
        spread = None if prior_sd.lower() == "none" else _number("--prior-sd", prior_sd)
        made = study(records or synthetic_records(), **options, **reading.reading())
        standard, model = None, None
        if files or demo:
            standard = as_basis(loaded(files) if files else demo_projection(_DEMO_PATHS))
            standard = blend(standard, _mix(mix, made)) if mix else standard
            model = made.fit(standard, formula or job.usual_formula(made), prior_sd=spread)
        invocation = Invocation(context.obj or [], inputs, warnings, in_flags)
        results = job.Experience(made, standard, model, values.items(by, made.factors), invocation)
        written = job.write(results, folder)
        synthetic = ["Synthetic data: they describe no real scheme."] * bool(results.settings["synthetic"])
        typer.echo(
            "\n".join([*synthetic, *results.summary(), f"Wrote {', '.join(written)} in {folder.path}."])
        )


def _number(name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise SettingError(f"{name} takes plain numbers, not {text!r}.") from None


def _mix(texts: list[str], made: Study) -> Any:
    if texts == ["records"]:
        return made
    return {
        group: _number("--mix", share)
        for group, share in values.single_pairs("--mix", texts, "1=0.2").items()
    }
