"""`projmort capital`."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

import projmort as pm
from projmort._advice import Message
from projmort._arrays import choice
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import in_flags, invocation, reported
from projmort.cli.options import Out, Workers, flag, input_paths, model_names, with_sets
from projmort.cli.records import RecordFlags, demo_projection
from projmort.cli.scheme import SchemeFlags
from projmort.errors import ComparisonWarning, DataWarning, ModelError, SettingError, collected_warnings, warn
from projmort.report.output import Output

_DEMO_LIVES, _DEMO_PATHS = 2000, 2000
_USUAL_MODELS = ("lee-carter", "apc")


@app.command()
@with_sets
def capital(
    *,
    context: typer.Context,
    out: Out,
    pensions: SchemeFlags,
    projection: Annotated[
        list[str] | None, flag("FILE", "A saved projection. Repeat it to compare.", "--projection", "--basis")
    ] = None,
    models: Annotated[list[str] | None, model_names("lee-carter,apc beside a single model; or none")] = None,
    level: Annotated[float, flag("LEVEL", "The quantile that sets the capital.")] = 0.995,
    scenarios: Annotated[int | None, flag("N", "By default 10,000.")] = None,
    horizon: Annotated[int, flag("YEARS", "The years of new data.")] = 1,
    method: Annotated[str, flag("fast|exact", "A Taylor series, or a refit for every scenario.")] = "fast",
    checks: Annotated[int, flag("N", "Exact refits that check the fast method.")] = 4,
    seed: Annotated[int | None, flag("N", "For the scenarios; by default the projection's.")] = None,
    workers: Workers = None,
    shock: Annotated[float, flag("SHARE", "The standard formula's cut in q.")] = 0.2,
    cost_of_capital: Annotated[float, flag("RATE", "For the risk margin.")] = 0.06,
    taper: Annotated[float, flag("SHARE", "Of future capital, for each year ahead.")] = 1.0,
    floor: Annotated[float, flag("SHARE", "The least that the taper leaves.")] = 0.0,
    hedge: Annotated[str | None, flag("swap|q-forward", "Also measure an index hedge.")] = None,
    index: Annotated[
        list[str] | None, flag("LABELS", "The groups in the hedge's index; by default all.")
    ] = None,
    reading: RecordFlags,
) -> None:
    """Measure a scheme's capital for longevity risk under several models, and write a workbook and a report."""
    from projmort.capital.cuts import check_margin
    from projmort.report import capital as job

    with reported() as warnings:
        given_files, demo = pensions.files(), pensions.demo
        if not (projection or demo):
            raise SettingError(
                "Give the rates with --projection, such as the projection.projmort of projmort run."
            )
        if index and not hedge:
            raise SettingError("--index is that of a hedge. Give --hedge swap or --hedge q-forward too.")
        choice("--hedge", hedge or "swap", ["swap", "q-forward"])
        margin = {"rate": cost_of_capital, "taper": taper, "floor": floor}
        check_margin(**margin)
        values.fractions("--level", str(level))
        files = {f"projection {number}": path for number, path in enumerate(projection or [], 1)}
        inputs = input_paths(given_files | files)
        output = Output("capital", out, job.FILES, invocation(context, inputs, warnings))
        given = _loaded(projection) if projection else {"default": demo_projection(_DEMO_PATHS)}
        main = next(iter(given.values()))
        scheme = pensions.read(main, reading, _DEMO_LIVES)
        frame, terms = scheme.members, scheme.terms
        options: dict[str, Any] = {"horizon": horizon, "method": method, "checks": checks, "workers": workers}
        options |= {
            "seed": seed,
            "scenarios": (_DEMO_PATHS if demo else 10_000) if scenarios is None else scenarios,
        }

        measured: dict[str, job.Measured] = {}
        left_out = {}
        for label, make in _compared(given, models).items():
            try:
                with collected_warnings() as caught:
                    each = make()
                    stress = pm.capital.standard_formula(each, frame, shock=shock, **terms)
                    risk = pm.capital.one_year(each, frame, **options, **terms)
                    measured[label] = job.Measured(risk, stress, each.portfolio(frame, **terms))
            except ModelError as error:
                if not measured:
                    raise
                left_out[label] = Message(error).rendered(in_flags)
                warn(Message(f"The model {label} is left out. ", error), ComparisonWarning)
            for warning in caught:
                # What is wrong with the members is the same under every model.
                named = f"With the model {label}: " * (not isinstance(warning, DataWarning))
                warn(Message(named, warning), type(warning))
        hedged = None
        if hedge:
            labels = values.items(index, main.fit.data.groups) or None
            contract: dict[str, Any] = {
                "instrument": hedge,
                "index": None if labels == ["national"] else labels,
            }
            hedged = pm.capital.hedge(
                main, frame, seed=seed, level_error=scheme.level_error, **contract, **terms
            )
        chapter, made = job.contents(
            job.Assessment(measured, left_out, hedged, level, margin, output.invocation)
        )
        typer.echo(text.outcome(chapter, output, output.write(chapter, made)))


def _loaded(paths: list[str]) -> dict[str, pm.Projection]:
    """By the name of the model; or by that of the file, if the models' names do not tell them apart."""
    found = {}
    for path in dict.fromkeys(paths):
        if not isinstance(each := pm.load(path), pm.Projection):
            raise SettingError(
                f"{Path(path).name} holds a {type(each).__name__}. Capital needs a model to estimate again, such as "
                "the projection.projmort of projmort run."
            )
        found[path] = each
    by_model = {str(each.settings["model"]): each for each in found.values()}
    return by_model if len(by_model) == len(found) else found


def _compared(
    given: dict[str, pm.Projection], models: list[str] | None
) -> dict[str, Callable[[], pm.Projection]]:
    """The projections given, the members of an average, and other models on the first one's data."""
    from projmort.capital.models import with_model

    main = next(iter(given.values()))
    ready = given | {
        label: each for label, each in main.members.items() if len(main.members) > 1 and label not in given
    }
    names = values.items(models) if models else list(_USUAL_MODELS) * (len(ready) == 1)
    makers: dict[str, Callable[[], pm.Projection]] = {
        label: partial(ready.__getitem__, label) for label in ready
    }
    for name in names:
        if name not in ("none", *makers):
            makers[pm.model(name).name] = partial(with_model, main, name)
    return makers
