"""`projmort value`."""

from typing import Annotated, Any

import pandas as pd
import typer

import projmort as pm
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reported
from projmort.cli.options import Out, flag, input_paths, with_sets
from projmort.cli.records import BasisSheet, RecordFlags, basis_files, demo_projection, loaded
from projmort.errors import DataWarning, SettingError, warn
from projmort.io.reading.records import column_named, read_records
from projmort.report.output import Output
from projmort.valuation.measures import Measures

_DEMO_LIVES, _DEMO_PATHS = 4000, 2000
_USUAL_INTEREST = 0.03


@app.command()
@with_sets
def value(
    *,
    context: typer.Context,
    members: Annotated[
        str | None, typer.Argument(metavar="MEMBERS", help="A row for each member: CSV, Excel or Parquet.")
    ] = None,
    out: Out,
    demo: Annotated[
        bool, flag(None, "Use the synthetic scheme, on the synthetic deciles.", "--demo")
    ] = False,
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
    interest: Annotated[
        str | None, flag("RATE", "Such as 0.03; or spot rates by term, such as 1=0.04,30=0.03.")
    ] = None,
    date: Annotated[
        str | None,
        flag("DAY", "Of the valuation, or a year; by default the first projected.", "--date", "--year"),
    ] = None,
    timing: Annotated[str, flag("advance|arrears", "When payments fall.")] = "advance",
    frequency: Annotated[int | None, flag("N", "Payments a year, for everyone.")] = None,
    guarantee: Annotated[float | None, flag("YEARS", "Paid regardless, for everyone.")] = None,
    escalation: Annotated[float | None, flag("RATE", "The yearly rise in payment, for everyone.")] = None,
    young_ages: Annotated[str | None, flag("constant|survive", "For lives younger than the rates.")] = None,
    experience: Annotated[
        str | None, flag("FILE", "The model.projmort of projmort experience, for multipliers.")
    ] = None,
    level_error: Annotated[
        float | None, flag("SD", "Of the scheme's log level of mortality; by default the model's.")
    ] = None,
    lifetimes: Annotated[str, flag("expected|simulated", "Whether to draw who dies when.")] = "expected",
    simulations: Annotated[int | None, flag("N", "The draws, on rates with one path.")] = None,
    seed: Annotated[int | None, flag("N", "For those draws; by default the projection's.")] = None,
    by: Annotated[list[str] | None, flag("COLUMNS", "Further columns to total by.")] = None,
    levels: Annotated[str, flag("LEVELS", "The quantiles.")] = "0.05,0.5,0.95,0.995",
    reading: RecordFlags,
) -> None:
    """Value a scheme's pensions on saved rates, and write a workbook and a report."""
    from projmort.experience.expected import as_basis
    from projmort.report import value as job

    with reported() as warnings:
        if demo == (members is not None):
            raise SettingError("Give either a file of members, or --demo for a synthetic scheme.")
        if not (basis or demo):
            raise SettingError(
                "Give the rates with --basis, such as the projection.projmort of projmort run."
            )
        bases = basis_files(basis or [])
        named = {"members": members, "experience": experience}
        inputs = input_paths(named | {f"basis {key}": path for key, path in bases.items()})
        output = Output("value", out, job.FILES, invocation(context, inputs, warnings))
        wanted = values.fractions("--levels", levels)
        if interest is None and not demo:
            warn(f"No --interest was given, so {_USUAL_INTEREST} is used.", DataWarning)
        curve = _USUAL_INTEREST if interest is None else _interest(interest)
        given = loaded(bases, basis_sheet) if bases else demo_projection(_DEMO_PATHS)
        rates: Any = given if isinstance(given, Measures) else as_basis(given)
        day, _ = rates._valuation_date(None, date, reading.date_order, None)
        frame = read_records(
            members or pm.datasets.synthetic_members(_DEMO_LIVES), on=day, **reading.reading()
        )
        frame.attrs["synthetic"] = demo
        if experience:
            frame, error = _with_multipliers(frame, pm.load(experience), day)
            level_error = error if level_error is None else level_error
        names = values.items(by, list(frame.columns)) or ["status"] * demo
        made = rates.portfolio(
            frame,
            interest=curve,
            date=day,
            timing=timing,
            frequency=frequency,
            guarantee=guarantee,
            escalation=escalation,
            by=[column_named(frame.columns, name) or name for name in names],
            young_ages=young_ages,
            lifetimes=lifetimes,
            level_error=level_error or 0.0,
            simulations=simulations,
            seed=seed,
        )
        title = rates._title if isinstance(rates, pm.MortalityBasis) else f"{rates.settings['model']} model"
        results = job.Valuation(made, title, wanted, output.invocation)
        chapter, files = job.contents(results)
        typer.echo(text.outcome(chapter, output, output.write(chapter, files)))


def _interest(given: str) -> float | dict[int, float]:
    try:
        if "=" not in given:
            return float(given)
        pairs = [pair.split("=") for pair in values.items([given])]
        curve = {int(term): float(rate) for term, rate in pairs}
    except ValueError:
        curve, pairs = {}, [[]]
    if len(curve) < len(pairs):
        raise SettingError(
            f"--interest takes a rate such as 0.03, or one for each term as in 1=0.04,30=0.03, not {given!r}."
        )
    return curve


def _with_multipliers(frame: pd.DataFrame, model: object, day: object) -> tuple[pd.DataFrame, float]:
    """The members with the model's multipliers, and the standard error of its overall level."""
    if not isinstance(model, pm.experience.ExperienceModel):
        raise SettingError(
            f"--experience takes the model.projmort of projmort experience, not a {type(model).__name__}."
        )
    if "multiplier" in frame:
        raise SettingError("The members have multipliers of their own. Drop that column, or --experience.")
    overall = model.overall(weights="amount" if model._by_amount else None)
    return frame.assign(multiplier=model.multipliers(frame, date=day)), float(overall["standard_error"])
