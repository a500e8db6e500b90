"""`projmort basis`."""

from collections.abc import Callable
from typing import Annotated, Any

import typer

import projmort as pm
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import invocation, reading, reported
from projmort.cli.options import (
    DataFlags,
    Interest,
    ModelFlags,
    Out,
    PathFlags,
    flag,
    input_files,
    input_paths,
    with_sets,
)
from projmort.cli.projecting import FitFlags
from projmort.data.labels import sex_of
from projmort.data.strata import BOTH
from projmort.errors import ProjmortError, SettingError
from projmort.io.reading.scales import read_improvement_scale
from projmort.report.output import Output


@app.command()
@with_sets
def basis(
    *,
    context: typer.Context,
    out: Out,
    source: DataFlags,
    method: Annotated[
        str, flag("NAME", "The basis to write: best-estimate, cmi-style or scale.")
    ] = "best-estimate",
    long_term_rate: Annotated[float | None, flag("RATE", "To converge to, such as 0.015 for 1.5%.")] = None,
    smoothing: Annotated[float, flag("S", "CMI-style: the period effect's smoothing.")] = 7.0,
    initial_addition: Annotated[float, flag("RATE", "CMI-style: added to the initial improvements.")] = 0.0,
    year_weights: Annotated[list[str] | None, flag("YEAR=WEIGHT", "CMI-style: such as 2022=0.25.")] = None,
    overlay: Annotated[int | None, flag("YEAR", "CMI-style: the first year of a fading pandemic.")] = None,
    base: Annotated[
        list[str] | None, flag("FILE", "Your base table; or SEX=FILE or GROUP=FILE for each.")
    ] = None,
    base_sheet: Annotated[str | None, flag("NAME", "Its sheet, or the position of its table.")] = None,
    base_year: Annotated[int | None, flag("YEAR", "The year of the base table.")] = None,
    scale: Annotated[list[str] | None, flag("FILE", "A published scale; or SEX=FILE for each.")] = None,
    scale_sheet: Annotated[str | None, flag("NAME", "Its sheet, or the position of its table.")] = None,
    scale_percent: Annotated[bool | None, flag(None, "Whether 1.5 in the scale means 1.5%.")] = None,
    multiplier: Annotated[float, flag("X", "On the force of mortality.")] = 1.0,
    age_rating: Annotated[int, flag("YEARS", "Treat lives as this much older.")] = 0,
    previous: Annotated[
        str | None, flag("FILE", "An earlier basis.projmort, to analyse the change from.")
    ] = None,
    valuation_ages: Annotated[str | None, flag("AGES", "To compare at; by default 65.")] = None,
    valuation_year: Annotated[
        int | None, flag("YEAR", "To compare in; by default the first to come.")
    ] = None,
    interest: Interest = 0.03,
    fitting: FitFlags,
    structure: ModelFlags,
    future: PathFlags,
) -> None:
    """Set a basis, and write a workbook and a report with its comparisons and sensitivities."""
    from projmort.bases.convergence import improvement_rate
    from projmort.report.basis.chapter import FILES, contents
    from projmort.report.basis.results import Job, Request

    with reported() as warnings:
        tables, scales = values.files("--base", base), values.files("--scale", scale)
        inputs = input_files(source, future) | input_paths({"previous": previous})
        for role, named in (("base", tables), ("scale", scales)):
            inputs |= input_paths({f"{role} {key}": path for key, path in named.items()})
        output = Output("basis", out, FILES, invocation(context, inputs, warnings))
        data = source.read()
        weights = structure.weights(data)
        options = future.simulation(data)
        cmi_weights = dict.fromkeys(() if overlay else options.get("shock_years") or (), 0.0)
        cmi_weights = {year: 0.0 for year in cmi_weights if year in data.years}
        cmi_weights |= (weights or {}) | _weights(year_weights)
        request = Request(
            method=method,
            long_term_rate=None
            if long_term_rate is None
            else improvement_rate("long_term_rate", long_term_rate),
            smoothing=smoothing,
            cmi={
                "initial_addition": improvement_rate("initial_addition", initial_addition),
                "weights": cmi_weights or None,
                "overlay": overlay,
            },
            base=_read("base", _base_table, tables, data.sex, base_sheet, year=base_year),
            base_year=base_year,
            scale=_read(
                "scale", read_improvement_scale, scales, data.sex, scale_sheet, percent=scale_percent
            ),
            adjustments={"multiplier": multiplier, "age_rating": age_rating},
            previous=pm.load(previous) if previous else None,
            year=valuation_year,
            ages=values.numbers("--valuation-ages", valuation_ages) or [max(65, int(data.ages[0]))],
            interest=interest,
        )
        projection = fitting.projection(data, structure, options)
        chapter, files = contents(Job(data, projection, request, output.invocation))
        typer.echo(text.outcome(chapter, output, output.write(chapter, files)))


def _base_table(path: str, *, year: int | None, **options: Any) -> Any:
    """`year` picks a table only from a file that has several."""
    try:
        return pm.read_life_table(path, **options)
    except ProjmortError:
        if year is None:
            raise
        return pm.read_life_table(path, year=year, **options)


def _read(
    name: str,
    reader: Callable[..., Any],
    files: dict[str, str],
    sex: str | None,
    sheet: str | None,
    **options: Any,
) -> Any:
    options["sheet"] = values.sheet(sheet)
    with reading(name, f"In --{name}: "):
        if "" in files:
            return reader(files[""], sex=sex, **options)
        one = None if sex == BOTH else sex
        return {
            key: reader(path, sex=one or sex_of(key.partition(":")[0]), **options)
            for key, path in files.items()
        } or None


def _weights(texts: list[str] | None) -> dict[int, float]:
    pairs = values.single_pairs("--year-weights", texts, "2022=0.25")
    try:
        return {
            year: float(weight)
            for years, weight in pairs.items()
            for year in values.numbers("--year-weights", years)
        }
    except ValueError:
        raise SettingError(
            f"--year-weights takes years and numbers, such as 2022=0.25, not {texts}."
        ) from None
