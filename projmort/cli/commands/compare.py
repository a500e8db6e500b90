"""`projmort compare`."""

from typing import Annotated, Any

import typer

import projmort as pm
from projmort.cli import text, values
from projmort.cli.app import app
from projmort.cli.messages import reported
from projmort.cli.options import (
    DataFlags,
    ModelFlags,
    OptionalOut,
    Workers,
    flag,
    input_files,
    model_names,
    with_sets,
)
from projmort.io.folder import Folder
from projmort.report.output import table_bytes

_GROUP_MODELS = [f"m{number}" for number in range(1, 16)]


@app.command()
@with_sets
def compare(
    *,
    source: DataFlags,
    models: Annotated[list[str] | None, model_names("m1 to m15")] = None,
    structure: ModelFlags,
    by: Annotated[str, flag("bic|aic", "The criterion to rank by.")] = "bic",
    workers: Workers = None,
    out: OptionalOut = None,
) -> None:
    """Fit several models, and rank them."""
    with reported():
        folder = None if out is None else Folder(out, ["comparison.csv"], input_files(source).values())
        data = source.read()
        options: dict[str, Any] = {"weights": structure.weights(data), "clip": structure.clip, "by": by}
        chosen = structure.models(values.items(models) or _GROUP_MODELS)
        table = pm.compare(data, chosen, workers=workers, **options)
        if folder is not None:
            folder.write({"comparison.csv": table_bytes(table.reset_index(), data.synthetic)})
        typer.echo(text.comparison(table, data))
